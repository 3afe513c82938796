//! Writes with far more index entries than fit in memory.

use scrollql::storage::TemporarySpace;
use scrollql::{Database, ErrorKind};

use super::device::{Change, Disk};
use super::small_memory;
use crate::support::text;

const SCHEMA: &str = "CREATE TABLE t (id INT PRIMARY KEY, code INT UNIQUE, kind INT, parent INT);
                      CREATE INDEX ON t (kind DESC)";

/// The codes are distinct, and in no order.
fn insert(rows: usize) -> String {
    format!(
        "INSERT INTO t SELECT n, n * 7919 % 1000003, n * 31 % 977, n / 2 FROM generate_series(0, {rows} - 1) AS n"
    )
}

fn open(disk: &Disk, temporary: &Disk) -> Database {
    let mut options = small_memory();
    options.memory_bytes *= 4;
    let temporary = temporary.clone();
    options.temporary_space = TemporarySpace::on_devices(move || Ok(temporary.sibling()));
    let database = Database::open_on(disk.clone(), &options).unwrap();
    database.session().execute_script(SCHEMA).unwrap();
    database
}

fn assert_is_whole(database: &Database, rows: usize) {
    assert_eq!(text(&mut database.session(), "SELECT count(*) FROM t"), rows.to_string());
    assert!(database.check().unwrap().problems.is_empty());
}

#[test]
fn the_bytes_written_by_a_load_grow_as_its_rows_do() {
    let written = |rows| {
        let disk = Disk::default();
        let database = open(&disk, &Disk::default());
        disk.state().log = Some(Vec::new());
        database.session().execute(&insert(rows), ()).unwrap();
        database.session().execute("CREATE INDEX ON t (kind, code)", ()).unwrap();
        assert_is_whole(&database, rows);
        let length = |change| if let Change::Write(_, bytes) = change { bytes.len() } else { 0 };
        disk.state().log.take().unwrap().into_iter().map(length).sum::<usize>()
    };
    let few = written(5_000);
    let many = written(50_000);
    assert!(many < 13 * few, "{few} and {many} bytes");
}

#[test]
fn a_load_needs_no_temporary_space() {
    for operations in [0, 1, 9, 40] {
        let temporary = Disk::default();
        temporary.state().failing = operations..u64::MAX;
        let database = open(&Disk::default(), &temporary);
        match database.session().execute(&insert(20_000), ()) {
            Ok(_) => assert_is_whole(&database, 20_000),
            // Runs that were written and cannot be read are lost.
            Err(error) => {
                assert!(operations > 1 && error.kind() == ErrorKind::Io, "{error}");
                assert_is_whole(&database, 0);
            }
        }
        assert!(temporary.state().has_failed);
    }
    let temporary = Disk::default();
    temporary.state().capacity = Some(100_000);
    let database = open(&Disk::default(), &temporary);
    database.session().execute(&insert(20_000), ()).unwrap();
    assert!(temporary.state().has_failed);
    assert_is_whole(&database, 20_000);
}

#[test]
fn the_first_row_whose_key_is_taken_is_the_one_reported() {
    let database = open(&Disk::default(), &Disk::default());
    let code = "CASE n WHEN 9000 THEN 7919 * 100 WHEN 15000 THEN 7919 ELSE n * 7919 % 1000003 END";
    let sql = insert(20_000).replace("n * 7919 % 1000003", code);
    let error = database.session().execute(&sql, ()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::UniqueViolation);
    assert!(error.message().contains("(code) = (791900)"), "{error}");
    assert_is_whole(&database, 0);
}

#[test]
fn a_large_write_may_take_keys_that_it_frees_and_refer_to_rows_that_it_adds() {
    let database = open(&Disk::default(), &Disk::default());
    let mut session = database.session();
    session.execute("ALTER TABLE t ADD FOREIGN KEY (parent) REFERENCES t", ()).unwrap();
    session.execute(&insert(20_000), ()).unwrap();
    session.execute("UPDATE t SET code = (code + 7919) % 1000003, kind = kind + 1", ()).unwrap();
    assert_is_whole(&database, 20_000);
    let orphans = "INSERT INTO t SELECT -n, NULL, 0, CASE WHEN n < 9000 THEN n % 5 ELSE 20000 END FROM generate_series(1, 9999) AS n";
    assert_eq!(session.execute(orphans, ()).unwrap_err().kind(), ErrorKind::ForeignKeyViolation);
}
