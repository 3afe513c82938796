//! Files that are cut short, have wrong bytes, or are not ours.

use fastrand::Rng;
use scrollql::storage::MemoryDevice;
use scrollql::{Database, ErrorKind};

use super::device::{Disk, ledger_on};
use super::{ledger, small_memory};
use crate::support::{seeds, text};

const TRANSACTIONS: i64 = 8;

/// Sectors of zeros are mostly unused, so the places are chosen among the others.
pub(super) fn damaged(sound: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    // Headers and pointers are at the start of a page.
    let reach = [8, 64, 320, 4096][random.usize(..4)];
    let page = std::iter::repeat_with(|| {
        [0, 1, random.usize(..sound.len() / 4096)][random.usize(..12).min(2)] * 4096
    })
    .find(|page| sound[*page..page + 4096].iter().any(|byte| *byte != 0))
    .unwrap();
    let at = page + random.usize(..reach);
    match random.u8(..10) {
        0 => bytes.truncate([at, page][random.usize(..2)].max(1)),
        1 => bytes[page..page + 4096].fill(0),
        2 => bytes.copy_within(page..page + 4096, random.usize(..sound.len() / 4096) * 4096),
        3 => random.fill(&mut bytes[at..sound.len().min(at + 100)]),
        _ => bytes[at] ^= 1 << random.u8(..8),
    }
    bytes
}

#[test]
fn a_damaged_file_gives_its_own_rows_or_says_that_it_is_damaged() {
    let disk = Disk::default();
    let database = ledger_on(&disk, TRANSACTIONS);
    let crashed = disk.bytes.to_vec();
    drop(database);
    let mut refused = 0;
    let mut harmless = 0;
    // After a crash, damage to the last commit looks like that commit's being cut short.
    for (sound, least) in [(disk.bytes.to_vec(), TRANSACTIONS), (crashed, TRANSACTIONS - 1)] {
        for seed in seeds(400) {
            let bytes = damaged(&sound, &mut Rng::with_seed(seed));
            let device = MemoryDevice::from(bytes.clone());
            let mut options = small_memory();
            options.is_read_only = seed % 2 == 0;
            match Database::open_on(device.clone(), &options)
                .and_then(|database| ledger::committed(&database))
            {
                Ok(found) => {
                    assert!((least..=TRANSACTIONS).contains(&found), "seed {seed}: {found}");
                    harmless += 1;
                }
                Err(error) => {
                    assert!(
                        matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Format),
                        "seed {seed}: {error}"
                    );
                    refused += 1;
                }
            }
            assert!(!options.is_read_only || device.to_vec() == bytes, "seed {seed}");
        }
    }
    println!("{refused} damaged files were refused, and {harmless} gave the right rows");
    assert!(refused > harmless / 2);
}

#[test]
fn the_other_tables_of_a_damaged_file_can_be_read_and_check_names_the_one() {
    let disk = Disk::default();
    let script =
        "CREATE TABLE harmed AS SELECT CASE value WHEN 1500 THEN 'the needle' ELSE 'hay ' || value END AS s
                  FROM generate_series(1, 3000);
                  CREATE TABLE whole AS SELECT value FROM generate_series(1, 3000)";
    disk.open().unwrap().session().execute_script(script).unwrap();
    let mut bytes = disk.bytes.to_vec();
    let at = bytes.windows(10).position(|text| text == b"the needle").unwrap();
    bytes[at] ^= 1;
    let disk = Disk::holding(bytes);
    for is_read_only in [true, false, true] {
        let mut options = small_memory();
        options.is_read_only = is_read_only;
        let database = Database::open_on(disk.clone(), &options).unwrap();
        let mut session = database.session();
        assert_eq!(
            session.execute("SELECT max(s) FROM harmed", ()).unwrap_err().kind(),
            ErrorKind::Corrupt
        );
        assert_eq!(text(&mut session, "SELECT sum(value) FROM whole"), "4501500");
        let report = database.check().unwrap();
        assert!(
            report.tables == 1 && report.problems[1].message().starts_with("table harmed"),
            "{report:?}"
        );
    }
}

#[test]
fn a_file_that_is_not_ours_is_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let [path, peer] = ["other", "peer.db"].map(|name| folder.path().join(name));
    rusqlite::Connection::open(&peer).unwrap().execute("CREATE TABLE t (n)", ()).unwrap();
    for (bytes, message) in [
        (std::fs::read(&peer).unwrap(), "a SQLite database"),
        (b"ScrollQL format 3\n".repeat(999), "format version 3"),
        (b"redb\x1A\x0A\xA9\x0D\x0A".repeat(999), "not a ScrollQL database"),
        (vec![0; 8192], "not a ScrollQL database"),
        (vec![0], "not a ScrollQL database"),
    ] {
        std::fs::write(&path, &bytes).unwrap();
        for error in
            [Database::open(&path), Database::open_read_only(&path)].map(Result::unwrap_err)
        {
            assert!(
                error.kind() == ErrorKind::Format && error.message().contains(message),
                "{error}"
            );
        }
        assert_eq!(std::fs::read(&path).unwrap(), bytes);
    }
    assert_eq!(Database::open(folder.path()).unwrap_err().kind(), ErrorKind::Format);
}

#[test]
fn opening_a_file_and_only_reading_it_writes_nothing() {
    let disk = Disk::default();
    let database = ledger_on(&disk, TRANSACTIONS);
    let crashed = disk.bytes.to_vec();
    drop(database);
    for bytes in [disk.bytes.to_vec(), crashed] {
        let disk = Disk::holding(bytes);
        disk.state().log = Some(Vec::new());
        let database = disk.open().unwrap();
        assert_eq!(ledger::committed(&database).unwrap(), TRANSACTIONS);
        let idle = "BEGIN; DELETE FROM lines WHERE number = 8; ROLLBACK; DELETE FROM commits WHERE number = 0;
                    CREATE TABLE IF NOT EXISTS commits (n INT)";
        database.session().execute_script(idle).unwrap();
        drop(database);
        assert_eq!(disk.state().log.take().unwrap().len(), 0);

        // A snapshot from before the first write is still good after it.
        let database = disk.open().unwrap();
        let mut before = database.session().query("SELECT count(text) FROM lines", ()).unwrap();
        super::device::commit(&database, TRANSACTIONS + 1).unwrap();
        assert_eq!(before.read_all().unwrap(), [[67.into()]]);
        drop((before, database));
        assert_eq!(ledger::committed(&disk.open().unwrap()).unwrap(), TRANSACTIONS + 1);
    }
}
