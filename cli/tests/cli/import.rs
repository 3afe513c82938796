//! `scrollql import` and `scrollql check`.

use crate::{Run, csv, run_in};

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
    let piped = run_in(folder.path(), &["import", ":memory:", "-"], &std::fs::read(path).unwrap());
    let direct = run_in(folder.path(), &["import", ":memory:", "source"], b"");
    assert_eq!((piped.status, piped.err), (direct.status, direct.err));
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
    let path = folder.path().join("a.db");
    let check = || run_in(folder.path(), &["check", "a.db"], b"");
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
    assert!(damaged.err.contains("scrollql recover"), "{}", damaged.err);

    let recovered = run_in(folder.path(), &["recover", "a.db", "b.db"], b"");
    assert!(
        recovered.status == 0 && recovered.out.starts_with("lost: 1 row of table t"),
        "{}",
        recovered.out
    );
    assert_eq!(run_in(folder.path(), &["check", "b.db"], b"").status, 0);
}

#[test]
fn a_sqlite_import_drops_and_changes_nothing_without_naming_it() {
    let folder = tempfile::tempdir().unwrap();
    let source = rusqlite::Connection::open(folder.path().join("source")).unwrap();
    source.create_collation("PHONEBOOK", |a, b| b.cmp(a)).unwrap();
    let script = "
        PRAGMA journal_mode = WAL;
        CREATE TABLE mail_content (id INTEGER PRIMARY KEY, body TEXT); INSERT INTO mail_content VALUES (4, 'hi');
        CREATE VIRTUAL TABLE mail USING fts5 (body, content = 'mail_content');
        CREATE TABLE log (line TEXT); INSERT INTO log (rowid, line) VALUES (-3, 'a'), (0, 'b'), (70, 'c');
        CREATE TABLE codes (code TEXT PRIMARY KEY); INSERT INTO codes (rowid, code) VALUES (9, 'x');
        CREATE TABLE ticks (fine DATETIME UNIQUE, padded DATETIME, price DECIMAL, ok BOOLEAN);
        INSERT INTO ticks VALUES ('2020-02-02 02:02:02.0000001', '2020-02-02T02:02:02.5000000', 0.1, 1),
                                 ('2020-02-02 02:02:02.0000002', NULL, 0.2, 0);
        CREATE TABLE people (name TEXT COLLATE PHONEBOOK UNIQUE, weight REAL); INSERT INTO people VALUES ('Al', 7.5);
        CREATE VIEW same AS SELECT padded, ok, (SELECT sum(price) FROM ticks) AS total, rowid AS n FROM ticks;
        CREATE VIEW other AS SELECT weight % 2 AS rest FROM people;
        CREATE VIEW failing AS SELECT (SELECT line FROM log) AS one";
    source.execute_batch(script).unwrap();
    drop(source);

    let Run { status, err, .. } = run_in(folder.path(), &["import", "a.db", "source"], b"");
    assert_eq!(status, 0, "{err}");
    for told in [
        "virtual table mail: its module is SQLite's, and so are its tables mail_data",
        "the rowid of codes",
        "the type DATETIME of ticks.fine",
        "COLLATE PHONEBOOK in people.name",
        "view other gives other rows",
        "view failing fails when it is read",
    ] {
        assert!(err.contains(told), "{told}: {err}");
    }
    assert!(!err.contains("view same") && !err.contains("padded"), "{err}");
    let script =
        "SELECT * FROM mail_content; INSERT INTO log VALUES ('d'); SELECT rowid, * FROM log;
                  SELECT max(fine) AS fine FROM ticks; SELECT name FROM people";
    assert_eq!(
        csv(folder.path(), script),
        "id,body\n4,hi\nrowid,line\n-3,a\n0,b\n70,c\n71,d\nfine\n2020-02-02 02:02:02.0000002\nname\nAl\n"
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[test]
fn a_sqlite_import_has_what_is_still_in_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let source = rusqlite::Connection::open(folder.path().join("open")).unwrap();
    source
        .execute_batch(
            "PRAGMA journal_mode = WAL; CREATE TABLE t (n INT); INSERT INTO t VALUES (1)",
        )
        .unwrap();
    for (from, to) in [("open", "copy"), ("open-wal", "copy-wal")] {
        std::fs::copy(folder.path().join(from), folder.path().join(to)).unwrap();
    }
    for name in ["open", "copy"] {
        assert_eq!(
            run_in(folder.path(), &["import", ":memory:", name], b"").out,
            "imported 1 row into t\n"
        );
    }
    assert!(!folder.path().join("copy-shm").exists());
}

#[test]
fn a_sqlite_import_carries_collations_and_partial_and_expression_indexes() {
    let folder = tempfile::tempdir().unwrap();
    let script = "
        CREATE TABLE user (name TEXT COLLATE NOCASE PRIMARY KEY, code TEXT, gone INT COLLATE NOCASE, UNIQUE (code COLLATE RTRIM));
        CREATE TABLE tag (name TEXT, PRIMARY KEY (name COLLATE NOCASE)) WITHOUT ROWID;
        CREATE UNIQUE INDEX live ON user (length(name) DESC, [code] COLLATE NOCASE) WHERE gone IS NULL; -- a remark
        CREATE INDEX exact ON user (name COLLATE BINARY);
        CREATE INDEX odd ON user (json_valid(code));
        INSERT INTO user VALUES ('bo', 'x', NULL), ('Al', 'X', 1), ('Cy', 'y', NULL); INSERT INTO tag VALUES ('a')";
    rusqlite::Connection::open(folder.path().join("source"))
        .unwrap()
        .execute_batch(script)
        .unwrap();
    let Run { status, err, .. } = run_in(folder.path(), &["import", "a.db", "source"], b"");
    assert!(status == 0 && err.lines().count() == 1 && err.contains("index odd of user"), "{err}");

    let run = |sql: &str| run_in(folder.path(), &["a.db", "--format", "csv", "-c", sql], b"");
    assert_eq!(run("SELECT name FROM user ORDER BY name").out, "name\nAl\nbo\nCy\n");
    for (insert, index) in [
        ("user VALUES ('AL', 'z', 1)", "user_name_key"),
        ("user VALUES ('Di', 'x ', 1)", "user_code_key"),
        ("user VALUES ('Di', 'Y', NULL)", "live"),
        ("tag VALUES ('A')", "tag_name_key"),
    ] {
        let refusal = run(&format!("INSERT INTO {insert}")).err;
        assert!(refusal.contains(&format!("unique index {index} ")), "{insert}: {refusal}");
    }
    assert_eq!(run("INSERT INTO user VALUES ('Di', 'Y', 1)").status, 0);
}
