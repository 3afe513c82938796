//! From format 1 to format 2.

use fastrand::Rng;
use scrollql::{Database, Options, Session};

use super::compatibility::FILES;
use super::device::{Change, Disk};
use crate::support::{in_total_order, seeds, text};

const TABLES: [&str; 4] = ["every_type", "shop.kinds", "shop.parts", "sizes"];

fn header_of(file: &[u8]) -> &str {
    str::from_utf8(&file[..17]).unwrap()
}

fn contents(session: &mut Session) -> String {
    let rows = TABLES.map(|table| in_total_order(session, &format!("SELECT * FROM {table}")));
    format!("{rows:?}")
}

#[test]
fn a_file_keeps_its_format_until_it_is_written() {
    for file in FILES {
        for is_read_only in [true, false] {
            let disk = Disk::holding(file.into());
            let mut options = Options::default();
            options.is_read_only = is_read_only;
            let database = Database::open_on(disk.clone(), &options).unwrap();
            contents(&mut database.session());
            assert!(database.check().unwrap().problems.is_empty());
            let undone =
                database.session().execute_script("BEGIN; DELETE FROM shop.parts; ROLLBACK");
            assert_eq!(undone.is_err(), is_read_only);
            drop(database);
            assert!(disk.bytes.to_vec() == file);
        }
        for sql in ["DELETE FROM shop.parts", "VACUUM"] {
            let disk = Disk::holding(file.into());
            disk.open().unwrap().session().execute(sql, ()).unwrap();
            assert_eq!(header_of(&disk.bytes.to_vec()), "ScrollQL format 2", "{sql}");
        }
    }
}

#[test]
fn vacuum_compresses_the_leaves_of_format_1() {
    let padding = [b'.'; 200];
    let copies =
        |file: &[u8]| file.windows(padding.len()).filter(|bytes| *bytes == padding).count();
    let disk = Disk::holding(FILES[0].into());
    let database = disk.open().unwrap();
    // The names of `shop.kinds` are each in a row, in a key and in the records of two indexes.
    database.session().execute("VACUUM", ()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let backup = folder.path().join("copy.db");
    Disk::holding(FILES[0].into()).open().unwrap().backup(&backup).unwrap();
    drop(database);
    for migrated in [disk.bytes.to_vec(), std::fs::read(backup).unwrap()] {
        assert!(copies(&migrated) < copies(FILES[0]), "{} copies", copies(&migrated));
    }
}

#[test]
fn a_power_cut_at_any_point_of_a_migration_loses_nothing() {
    let mut cuts = 0;
    for file in FILES {
        let expected = contents(&mut Disk::holding(file.into()).open().unwrap().session());
        let disk = Disk::holding(file.into());
        disk.state().log = Some(Vec::new());
        let script = "CREATE TABLE new AS SELECT value FROM generate_series(1, 900); VACUUM";
        disk.open().unwrap().session().execute_script(script).unwrap();
        let log = disk.state().log.take().unwrap();

        let mut durable = file.to_vec();
        for unsynced in log.split(|change| matches!(change, Change::Sync)) {
            for seed in seeds(3) {
                let mut image = durable.clone();
                let mut random = Rng::with_seed(seed + cuts);
                unsynced.iter().for_each(|change| change.apply_by_chance(&mut image, &mut random));
                let is_first_format = header_of(&image) == "ScrollQL format 1";
                assert!(!is_first_format || image == file, "cut {cuts}");
                let database = Disk::holding(image).open().unwrap();
                let mut session = database.session();
                assert!(contents(&mut session) == expected, "cut {cuts}");
                if session.catalog().table("new").is_ok() {
                    assert_eq!(text(&mut session, "SELECT sum(value) FROM new"), "405450");
                }
                assert!(database.check().unwrap().problems.is_empty(), "cut {cuts}");
                cuts += 1;
            }
            unsynced.iter().for_each(|change| change.apply(&mut durable));
        }
    }
    assert!(cuts > 50, "{cuts} cuts");
}
