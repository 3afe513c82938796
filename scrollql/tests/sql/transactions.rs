//! Savepoints, modes, deferred keys, temporary tables, and changes that rebuild a table.

use std::collections::BTreeSet;
use std::time::Duration;

use scrollql::{Database, Options, Session};

use crate::support::{seeds, session_with, text};

fn sql_state(session: &mut Session, sql: &str) -> &'static str {
    session.execute(sql, ()).err().map_or("done", |error| error.sql_state())
}

/// Two sessions that never wait for each other.
fn pair(script: &str) -> [Session; 2] {
    let mut options = Options::default();
    options.busy_timeout = Duration::ZERO;
    let database = Database::in_memory_with(&options);
    database.session().execute_script(script).unwrap();
    [database.session(), database.session()]
}

#[test]
fn savepoints_undo_what_a_model_says_in_a_file_a_temporary_table_and_a_kept_list() {
    const TABLES: [&str; 2] = ["shared", "own"];
    let listed = |session: &mut Session, table: &str| {
        text(session, &format!("SELECT n FROM {table} WHERE n % 50 = 0 ORDER BY -n"))
    };
    let expected = |rows: &BTreeSet<i64>| {
        Vec::from_iter(rows.iter().rev().filter(|n| *n % 50 == 0).map(i64::to_string)).join("; ")
    };
    for seed in seeds(6) {
        let mut random = fastrand::Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("saved.db");
        let mut options = Options::default();
        options.memory_bytes = if seed % 2 == 0 { 256 << 10 } else { 64 << 20 };
        let mut session = Database::open_with(&path, &options).unwrap().session();
        let columns = "(n INT PRIMARY KEY, padding TEXT UNIQUE)";
        session
            .execute_script(&format!(
                "CREATE TABLE shared {columns}; CREATE TEMP TABLE own {columns}; BEGIN"
            ))
            .unwrap();
        let mut model = [BTreeSet::new(), BTreeSet::new()];
        // The first is the last commit, and the rest are savepoints.
        let mut saved = vec![model.clone()];
        for _ in 0..150 {
            let target = random.usize(..2);
            let table = TABLES[target];
            let first = random.i64(..).rem_euclid(5000);
            let last = first + random.i64(0..900);
            let savepoint = random.usize(..saved.len());
            let sql = match random.u8(..10) {
                0..3 => {
                    model[target].extend(first..=last);
                    format!(
                        "INSERT INTO {table} SELECT n, md5(n || '') FROM generate_series({first}, {last}) AS n ON CONFLICT DO NOTHING"
                    )
                }
                3..5 => {
                    model[target].retain(|n| !(first..=last).contains(n));
                    format!("DELETE FROM {table} WHERE n BETWEEN {first} AND {last}")
                }
                5..7 => {
                    saved.push(model.clone());
                    format!("SAVEPOINT s{}", saved.len() - 1)
                }
                7 if savepoint > 0 => {
                    saved.truncate(savepoint);
                    format!("RELEASE s{savepoint}")
                }
                7 => {
                    saved = vec![model.clone()];
                    "COMMIT; BEGIN".into()
                }
                _ => {
                    saved.truncate(savepoint + 1);
                    model = saved[savepoint].clone();
                    if savepoint > 0 {
                        format!("ROLLBACK TO s{savepoint}")
                    } else {
                        "ROLLBACK; BEGIN".into()
                    }
                }
            };
            session
                .execute_script(&sql)
                .unwrap_or_else(|error| panic!("seed {seed}: {sql}: {error}"));
            assert_eq!(
                TABLES.map(|table| listed(&mut session, table)),
                model.each_ref().map(expected),
                "seed {seed}: {sql}"
            );
        }
        session.execute("COMMIT", ()).unwrap();
        drop(session);
        let database = Database::open(&path).unwrap();
        let report = database.check().unwrap();
        assert!(report.tables == 1 && report.problems.is_empty(), "seed {seed}: {report:?}");
        assert_eq!(listed(&mut database.session(), "shared"), expected(&model[0]));
    }
}

#[test]
fn a_mode_decides_who_waits_and_who_conflicts() {
    for (begin, of_other, of_own) in [
        ("BEGIN; SELECT * FROM t", "done", "40001"),
        ("BEGIN ISOLATION LEVEL READ COMMITTED; SELECT * FROM t", "done", "done"),
        ("BEGIN IMMEDIATE", "55P03", "done"),
        ("BEGIN; SELECT * FROM t FOR UPDATE", "55P03", "done"),
        ("BEGIN READ ONLY", "done", "25006"),
        ("BEGIN; CREATE TEMP TABLE own AS SELECT 1 AS n", "done", "40001"),
    ] {
        let [mut own, mut other] = pair("CREATE TABLE t (n INT)");
        own.execute_script(begin).unwrap();
        let states =
            [&mut other, &mut own].map(|session| sql_state(session, "INSERT INTO t VALUES (1)"));
        assert_eq!(states, [of_other, of_own], "{begin}");
    }
}

#[test]
fn a_temporary_table_is_its_sessions_alone() {
    let [mut first, mut second] =
        pair("CREATE TABLE t AS SELECT value AS n FROM generate_series(1, 5000)");
    for (session, divisor) in [(&mut first, 2), (&mut second, 5)] {
        session
            .execute(&format!("CREATE TEMP TABLE t AS SELECT n FROM t WHERE n % {divisor} = 0"), ())
            .unwrap();
    }
    // It is asked for often enough to be kept.
    let count = "SELECT count(*) FROM t JOIN public.t p USING (n) WHERE t.n % 3 = 0";
    for _ in 0..8 {
        assert_eq!([&mut first, &mut second].map(|session| text(session, count)), ["833", "333"]);
    }
    assert_eq!(text(&mut first.database().session(), count), "1666");
    assert_ne!(
        sql_state(&mut first, "CREATE TABLE child (n INT REFERENCES pg_temp.t (n))"),
        "done"
    );
}

#[test]
fn a_deferred_key_is_checked_at_the_commit_and_no_plan_relies_on_it() {
    let mut session = session_with(
        "CREATE TABLE parent (id INT PRIMARY KEY);
         CREATE TABLE child (id INT PRIMARY KEY, parent INT NOT NULL REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
         BEGIN; INSERT INTO child VALUES (1, 7)",
    );
    assert_eq!(
        text(&mut session, "SELECT count(*) FROM child JOIN parent ON parent.id = child.parent"),
        "0"
    );
    assert_eq!(sql_state(&mut session, "COMMIT"), "23503");
    assert_eq!(
        (session.is_in_transaction(), text(&mut session, "SELECT * FROM child").as_str()),
        (false, "")
    );

    session
        .execute_script(
            "BEGIN; INSERT INTO child VALUES (1, 7); INSERT INTO parent VALUES (7); COMMIT",
        )
        .unwrap();
    session.execute_script("BEGIN; DELETE FROM parent; SAVEPOINT s; DELETE FROM child; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO s").unwrap();
    assert_eq!(sql_state(&mut session, "COMMIT"), "23503");
}

#[test]
fn a_rebuilt_table_keeps_its_indexes_keys_and_numbering() {
    let mut session = session_with(
        "CREATE TABLE t (id SERIAL UNIQUE, code TEXT CHECK (length(CAST(code AS TEXT)) < 3)); CREATE INDEX by_code ON t (code);
         CREATE TABLE child (id INT REFERENCES t (id) ON DELETE CASCADE);
         INSERT INTO t (code) VALUES ('9'), ('10'), ('x'); INSERT INTO child VALUES (1), (2)",
    );
    let alter = "ALTER TABLE t ADD PRIMARY KEY (id), ALTER code TYPE INT USING CAST(code AS INT)";
    assert_eq!(sql_state(&mut session, alter), "22P02");
    session
        .execute_script(&format!(
            "DELETE FROM t WHERE code = 'x'; {alter}; INSERT INTO t (code) VALUES (11)"
        ))
        .unwrap();
    assert_eq!(
        text(&mut session, "SELECT * FROM t WITH (INDEX = by_code) ORDER BY code"),
        "1,9; 2,10; 4,11"
    );
    assert_eq!(sql_state(&mut session, "INSERT INTO t (code) VALUES (100)"), "23514");
    session.execute("DELETE FROM t WHERE id = 1", ()).unwrap();
    assert_eq!(text(&mut session, "SELECT * FROM child"), "2");
    assert!(session.database().check().unwrap().problems.is_empty());
}
