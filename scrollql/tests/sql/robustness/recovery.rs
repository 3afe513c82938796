//! Copying what is left of a damaged file.

use std::collections::BTreeSet;

use fastrand::Rng;
use scrollql::{Database, ErrorKind, PageRequest, RecoveryReport, Result};
use tempfile::TempDir;

use super::damage::damaged;
use super::device::Disk;
use crate::support::{rows, seeds, text};

/// The last three commits are in the journal, until the file is closed.
const SHOP: &str = "
    CREATE TABLE kinds (id INT PRIMARY KEY, name TEXT UNIQUE);
    CREATE TABLE items (kind INT REFERENCES kinds, label TEXT CHECK (label <> ''));
    CREATE MERGED INDEX both_tables ON kinds (id), items (kind);
    CREATE VIEW few AS SELECT * FROM items LIMIT 3;
    INSERT INTO kinds SELECT value, CASE value WHEN 450 THEN 'a rarity' ELSE 'kind ' || value || repeat('.', 60) END
        FROM generate_series(1, 900);
    INSERT INTO items SELECT value % 900 + 1, 'item ' || value FROM generate_series(1, 3000);
    INSERT INTO kinds VALUES (901, 'late');
    UPDATE items SET label = 'changed' WHERE rowid = 5;
    DELETE FROM items WHERE rowid = 6";

struct Images {
    closed: Vec<u8>,
    crashed: Vec<u8>,
}

fn images(script: &str) -> Images {
    let disk = Disk::default();
    let database = Database::open_on(disk.clone(), &Default::default()).unwrap();
    database.session().execute_script(script).unwrap();
    let crashed = disk.bytes.to_vec();
    drop(database);
    Images { closed: disk.bytes.to_vec(), crashed }
}

struct Recovered {
    report: RecoveryReport,
    database: Database,
    _folder: TempDir,
}

/// Also checks that the old file is as it was, and that the new one is sound.
fn recover(bytes: &[u8]) -> Result<Recovered> {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old.db", "new.db"].map(|name| folder.path().join(name));
    std::fs::write(&old, bytes).unwrap();
    let report = Database::recover(&old, &new);
    assert!(std::fs::read(&old).unwrap() == bytes && new.exists() == report.is_ok());
    let report = report?;
    let database = Database::open(&new).unwrap();
    let check = database.check().unwrap();
    assert!(check.problems.is_empty() && check.rows == report.rows, "{check:?}");
    Ok(Recovered { report, database, _folder: folder })
}

fn contents(database: &Database) -> BTreeSet<String> {
    let sql =
        "SELECT id || name FROM kinds UNION ALL SELECT rowid || ' ' || kind || label FROM items";
    let has_tables = database.session().catalog().table("items").is_ok();
    let all = if has_tables { rows(&mut database.session(), sql) } else { Vec::new() };
    all.iter().map(|row| row[0].to_string()).collect()
}

/// The file has a text whole only if it begins unlike the one before it.
fn flip_each(bytes: &[u8], needle: &str) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let places =
        Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at..].starts_with(needle.as_bytes())));
    assert!(!places.is_empty());
    places.into_iter().for_each(|at| bytes[at] ^= 1);
    bytes
}

#[test]
fn a_sound_file_is_copied_whole_with_its_definitions_and_its_tokens() {
    let Images { closed, crashed } = images(SHOP);
    let original = Disk::holding(closed.clone()).open().unwrap();
    let describe = |database: &Database| {
        let page =
            database.session().page("SELECT * FROM items", (), &PageRequest::first(9)).unwrap();
        (
            scrollql::planner::schema_sql(&database.session().catalog(), |_| true),
            page.next,
            contents(database),
        )
    };
    for bytes in [closed, crashed] {
        let Recovered { report, database, .. } = &recover(&bytes).unwrap();
        assert_eq!((report.tables, report.rows, &report.losses[..]), (2, 3900, &[][..]));
        assert!(describe(database) == describe(&original));
        assert_eq!(
            text(&mut database.session(), "INSERT INTO items VALUES (1, 'x') RETURNING rowid"),
            "3001"
        );
    }
}

#[test]
fn a_damaged_leaf_loses_only_its_rows_and_the_keys_that_need_them() {
    let Images { closed, crashed } = images(SHOP);
    for bytes in [closed, crashed] {
        let Recovered { report, database, .. } = &recover(&flip_each(&bytes, "a rarity")).unwrap();
        let mut session = database.session();
        let gap = "SELECT count(*), min(value) - 1, max(value) + 1 FROM generate_series(1, 901)
                   WHERE value NOT IN (SELECT id FROM kinds)";
        let [lost, before, after] = &rows(&mut session, gap)[0][..] else { unreachable!() };
        assert_eq!(
            report.losses[0],
            format!("{lost} rows of table kinds, between (id) = ({before}) and (id) = ({after})")
        );
        assert!(report.losses[1].starts_with("foreign key items_kind_fkey"), "{report:?}");
        assert!(report.rows > 3750, "{report:?}");
        assert_eq!(text(&mut session, "SELECT label FROM items WHERE rowid IN (5, 6)"), "changed");
    }
}

#[test]
fn damage_to_the_last_commit_of_a_crashed_file_does_not_cost_all_of_it() {
    let load = "CREATE TABLE t AS SELECT CASE value WHEN 4321 THEN 'a rarity' ELSE 'row ' || value END AS s
        FROM generate_series(1, 9000)";
    let report = recover(&flip_each(&images(load).crashed, "a rarity")).unwrap().report;
    assert!((8000..9000).contains(&report.rows) && report.losses.len() == 1, "{report:?}");

    let report = recover(&flip_each(&images(SHOP).crashed, "late")).unwrap().report;
    assert_eq!(report.rows, 3899);
    assert!(report.losses.contains(&"the changes of 1 of the last 3 commits".into()), "{report:?}");
}

#[test]
fn whatever_the_damage_no_row_is_made_up_and_no_loss_is_unreported() {
    let Images { closed, crashed } = images(SHOP);
    let whole = contents(&Disk::holding(closed.clone()).open().unwrap());
    // These were there before the last two commits.
    let earlier = BTreeSet::from(["5 6item 5".to_owned(), "6 7item 6".to_owned()]);
    let mut files = 0;
    let mut rows_left = 0;
    for (sound, was_closed) in [(closed, true), (crashed, false)] {
        for seed in seeds(60) {
            files += 1;
            match recover(&damaged(&sound, &mut Rng::with_seed(seed))) {
                Ok(Recovered { report, database, .. }) => {
                    let found = contents(&database);
                    assert!(
                        found.difference(&whole).all(|row| earlier.contains(row)),
                        "seed {seed}"
                    );
                    // A last commit of which no trace is left cannot be known of.
                    let unknowable = if was_closed { 0 } else { 1 };
                    let is_whole = found.symmetric_difference(&whole).count() <= unknowable;
                    assert!(is_whole || !report.losses.is_empty(), "seed {seed}: {report:?}");
                    rows_left += found.len();
                }
                Err(error) => assert_eq!(error.kind(), ErrorKind::Corrupt, "seed {seed}: {error}"),
            }
        }
    }
    println!("{rows_left} rows of {} were recovered", files * whole.len());
    assert!(rows_left > files * whole.len() * 8 / 10);
}

#[test]
fn recovery_replaces_no_file_and_refuses_what_was_never_a_database() {
    assert!(
        recover(&b"id,name\n".repeat(2000)).is_err_and(|error| error.kind() == ErrorKind::Corrupt)
    );
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.db");
    std::fs::write(&path, images(SHOP).closed).unwrap();
    assert_eq!(Database::recover(&path, &path).unwrap_err().kind(), ErrorKind::InUse);
}

#[test]
#[cfg(unix)]
fn a_backup_and_a_recovered_file_have_the_permissions_of_their_source() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let [source, backup, recovered] = ["a", "b", "c"].map(|name| folder.path().join(name));
    let database = Database::open(&source).unwrap();
    std::fs::set_permissions(&source, PermissionsExt::from_mode(0o640)).unwrap();
    database.backup(&backup).unwrap();
    Database::recover(&backup, &recovered).unwrap();
    let modes =
        [backup, recovered].map(|path| path.metadata().unwrap().permissions().mode() & 0o777);
    assert_eq!(modes, [0o640; 2]);
}
