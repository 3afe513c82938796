//! `scrollql import` and `scrollql check`.

use std::path::Path;

use crate::{Run, run_in};

fn csv(folder: &Path, sql: &str) -> String {
    let Run { out, err, .. } = run_in(folder, &["a.db", "--format", "csv", "-c", sql], b"");
    out + &err
}

#[test]
fn a_csv_file_names_its_table_and_a_failure_leaves_no_database() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str], input: &[u8]| {
        run_in(folder.path(), &[&["import", "a.db"], arguments].concat(), input)
    };
    std::fs::write(folder.path().join("May sales.TSV"), b"day\tcaf\xE9\n03/04/2024\t007\n")
        .unwrap();
    let refused = run(&["May sales.TSV"], b"");
    assert!(refused.status == 1 && refused.err.contains("--date-order dmy"), "{}", refused.err);
    assert!(!folder.path().join("a.db").exists());

    let done = run(&["May sales.TSV", "--date-order", "dmy"], b"");
    assert_eq!(done.out, "imported 1 row into \"May sales\"\n  day date\n  café text\n");
    assert!(done.status == 0 && done.err.contains("Windows-1252"));
    assert_eq!(run(&["-", "--table", "may sales", "--append"], "CAFÉ\nx\n".as_bytes()).status, 0);
    assert_eq!(csv(folder.path(), "SELECT * FROM [may sales]"), "day,café\n2024-04-03,007\n,x\n");
}

#[test]
fn a_sqlite_database_comes_with_its_keys_and_a_list_of_what_did_not() {
    let folder = tempfile::tempdir().unwrap();
    let source = rusqlite::Connection::open(folder.path().join("source")).unwrap();
    source
        .execute_batch(
            "PRAGMA foreign_keys = OFF;
             CREATE VIEW late AS SELECT * FROM early;
             CREATE TABLE child (
               a TEXT, b INT, up REFERENCES [the parent] ON DELETE CASCADE, stray INT REFERENCES [the parent],
               mixed INT, twice AS (b * 2), PRIMARY KEY (b, a), CHECK (b > 0 AND a <> 'it''s)'), CHECK (a GLOB '*'));
             CREATE TABLE [the parent] (
               id INTEGER PRIMARY KEY AUTOINCREMENT, name VARCHAR(3) NOT NULL UNIQUE COLLATE NOCASE, price NUMERIC(5,2),
               at DATETIME DEFAULT CURRENT_TIMESTAMP, day DATE DEFAULT (date('now', '+1 day')), ok BOOLEAN DEFAULT 1, data BLOB);
             CREATE INDEX by_up ON child (up DESC);
             CREATE INDEX partial ON child (a) WHERE b > 1;
             CREATE VIEW early AS SELECT name FROM [the parent] WHERE name LIKE '%';
             CREATE TABLE vacant (up REFERENCES [the parent]);
             CREATE TRIGGER noted AFTER DELETE ON child BEGIN SELECT 1; END;
             CREATE VIRTUAL TABLE words USING fts5 (body);
             INSERT INTO [the parent] VALUES (1, 'long name', 1.5, '2024-01-02 03:04:05', '2024-01-02', 0, x'00'), (9, 'x', 2, NULL, NULL, 1, NULL);
             DELETE FROM [the parent] WHERE id = 9;
             INSERT INTO child VALUES ('a', 1, 1, 7, 1), ('b', 2, NULL, NULL, 'two')",
        )
        .unwrap();
    let import =
        |more: &[&str]| run_in(folder.path(), &[&["import", "a.db", "source"], more].concat(), b"");
    let done = import(&[]);
    let script = ".schema\nSELECT * FROM child; SELECT * FROM [the parent]; SELECT * FROM late;
                  INSERT INTO [the parent] (name) VALUES ('new') RETURNING id, ok";
    insta::assert_snapshot!("sqlite", done.out + &done.err + &csv(folder.path(), script));
    assert_eq!(
        [import(&[]), import(&["--replace"]), import(&["--skip", "1"])].map(|run| run.status),
        [1, 0, 1]
    );
}

#[test]
fn what_a_sqlite_import_converts_or_may_read_otherwise_is_told() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("source");
    let source = rusqlite::Connection::open(&path).unwrap();
    for (sql, status, told) in [
        (
            "CREATE TABLE t (v, at DATETIME); INSERT INTO t VALUES (1, NULL), ('x', NULL)",
            0,
            "t.v has values of several types, which all become text",
        ),
        (
            "CREATE VIEW a AS SELECT v FROM t WHERE [at] > '2024-01-02'",
            0,
            "at compares as a timestamp",
        ),
        ("CREATE VIEW b AS SELECT 1 x UNION SELECT 2 INTERSECT SELECT 2", 0, "INTERSECT binds"),
        (
            "CREATE TABLE u (k PRIMARY KEY); INSERT INTO u VALUES (1), ('1')",
            1,
            "k has values of several types",
        ),
    ] {
        source.execute_batch(sql).unwrap();
        let run = run_in(folder.path(), &["import", ":memory:", "source"], b"");
        assert!(run.status == status && run.err.contains(told), "{sql}: {}", run.err);
    }
    let piped = run_in(folder.path(), &["import", "a.db", "-"], &std::fs::read(path).unwrap());
    assert!(piped.status == 1 && piped.err.contains("give the path"), "{}", piped.err);
}

#[test]
fn check_heeds_the_timeout() {
    let folder = tempfile::tempdir().unwrap();
    csv(folder.path(), "CREATE TABLE t AS SELECT value FROM generate_series(1, 1000000)");
    let run = run_in(folder.path(), &["check", "a.db", "--timeout", "0.000001"], b"");
    assert!(run.status == 1 && run.err.contains("ran out of time"), "{}", run.err);
}

#[test]
fn check_passes_a_sound_file_and_names_what_is_damaged() {
    let folder = tempfile::tempdir().unwrap();
    let (path, check) =
        (folder.path().join("a.db"), || run_in(folder.path(), &["check", "a.db"], b""));
    assert!(check().status == 1 && !path.exists());
    csv(folder.path(), "CREATE TABLE t (s TEXT UNIQUE); INSERT INTO t VALUES ('needle')");
    assert_eq!(check().out, "ok: 1 table, 1 row, 1 index, 0 foreign keys\n");
    let mut bytes = std::fs::read(&path).unwrap();
    for at in Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at..].starts_with(b"needle"))) {
        bytes[at] ^= 1;
    }
    std::fs::write(&path, bytes).unwrap();
    let damaged = check();
    assert!(damaged.status == 1 && damaged.err.contains("fails its checksum"), "{}", damaged.err);
}
