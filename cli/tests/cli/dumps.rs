//! Dumps and scripts of PostgreSQL and SQLite.

use std::path::Path;
use std::process::Command;

use crate::{csv, import, run_in};

/// It has much that ScrollQL lacks, around tables whose rows must all arrive.
const SHOP: &str = r#"
    CREATE SCHEMA audit;
    CREATE TYPE mood AS ENUM ('glad', 'sad');
    CREATE DOMAIN price AS numeric(8, 2) CHECK (VALUE >= 0);
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $f$ BEGIN /* ; */ DELETE FROM "Order Lines"; RETURN NEW; END $f$;
    CREATE TABLE people (
        id serial PRIMARY KEY, boss int REFERENCES people ON DELETE SET NULL, name varchar(20) NOT NULL UNIQUE DEFAULT 'it''s',
        feels mood DEFAULT 'glad', tags text[], photo bytea, seen timestamptz, shout text GENERATED ALWAYS AS (upper(name)) STORED,
        CHECK (name LIKE '%' AND name NOT IN ('x', 'y')));
    CREATE TABLE "Order Lines" (n bigint GENERATED ALWAYS AS IDENTITY, who int REFERENCES people ON DELETE CASCADE, cost price, doc jsonb);
    CREATE TABLE audit.log (at date, flags bit(3), ok boolean);
    INSERT INTO people (id, boss, name, tags, photo, seen) VALUES (1, 2, E'tab\t\\N; -- \n\\.', '{a,"b c"}', '\x00ff', '2024-01-01 01:00+01'),
        (2, NULL, '', NULL, NULL, NULL);
    SELECT setval('people_id_seq', 40);
    INSERT INTO "Order Lines" (who, cost, doc) VALUES (1, 1.5, '{"a": [1]}'), (2, 0, NULL);
    INSERT INTO audit.log VALUES ('1999-12-31', '101', true);
    CREATE TABLE sales (code char(5), day date) PARTITION BY RANGE (day);
    CREATE TABLE old_sales PARTITION OF sales FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
    CREATE TABLE new_sales PARTITION OF sales DEFAULT;
    CREATE INDEX ON sales (day);
    INSERT INTO sales VALUES ('ab  ', '2019-01-01'), ('ab', '2024-01-01');
    ALTER TABLE audit.log ADD CHECK (NOT ok) NOT VALID, ADD CHECK (at > '1990-01-01') NOT VALID;
    CREATE INDEX by_name ON people (lower(name)) WHERE boss IS NOT NULL;
    CREATE INDEX by_doc ON "Order Lines" USING gin (doc);
    CREATE VIEW spending AS SELECT p.name, sum(o.cost) AS total FROM people p JOIN "Order Lines" o ON o.who = p.id WHERE p.feels = 'glad' GROUP BY 1;
    CREATE TRIGGER touching AFTER UPDATE ON audit.log FOR EACH ROW EXECUTE FUNCTION touch();
    GRANT SELECT ON people TO PUBLIC;
"#;

fn check_shop(script: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let run = import(folder.path(), "shop.sql", script, &[]);
    for told in [
        "CREATE FUNCTION touch",
        "CREATE TRIGGER touching",
        "GRANT",
        "index by_doc is left out",
        "type mood are text",
        "domain price lack its rules",
        "people.tags is text",
        "log.flags is text",
    ] {
        assert!(run.status == 0 && run.err.contains(told), "{told}: {}", run.err);
    }
    for (sql, expected) in [
        (
            "SELECT * FROM people WHERE id = 1",
            "1,2,\"tab\t\\N; -- \n\\.\",glad,\"{a,\"\"b c\"\"}\",\\x00ff,2024-01-01 00:00:00+00,\"TAB\t\\N; -- \n\\.\"\n",
        ),
        ("SELECT count(*) FROM sales WHERE code = 'ab'", "2\n"),
        ("SELECT * FROM audit.log", "1999-12-31,101,true\n"),
        ("SELECT total FROM spending ORDER BY 1", "0.00\n1.50\n"),
        ("INSERT INTO people DEFAULT VALUES RETURNING id, name, feels", "41,it's,glad\n"),
        ("INSERT INTO \"Order Lines\" (who) VALUES (41) RETURNING n", "3\n"),
        (
            "DELETE FROM people WHERE id = 2; SELECT n, boss FROM \"Order Lines\" JOIN people ON id = who ORDER BY n",
            "1,\n3,\n",
        ),
    ] {
        let found = csv(folder.path(), sql);
        assert_eq!(found.split_once('\n').unwrap().1, expected, "{found}{}", run.err);
    }
    for (sql, refusal) in [
        ("INSERT INTO people (name) VALUES ('x')", "check"),
        ("INSERT INTO audit.log (at) VALUES ('1980-01-01')", "check"),
        ("INSERT INTO people DEFAULT VALUES", "duplicate"),
        ("DROP INDEX by_name; x", "syntax"),
    ] {
        assert!(csv(folder.path(), sql).to_lowercase().contains(refusal), "{sql}: {}", run.err);
    }
    assert!(import(folder.path(), "shop.sql", script, &[]).err.contains("--replace"));
    assert_eq!(import(folder.path(), "shop.sql", script, &["--replace"]).out, run.out);
}

#[test]
fn a_script_of_postgresql_loads_and_what_is_skipped_is_listed() {
    check_shop(SHOP.as_bytes());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn so_does_each_form_of_what_pg_dump_makes_of_it() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("shop.sql"), SHOP).unwrap();
    let script = "psql -qX -v ON_ERROR_STOP=1 -f shop.sql && pg_dump -f 1 && pg_dump --inserts -f 2 && pg_dump --column-inserts --clean --quote-all-identifiers -f 3";
    let output = Command::new("pg_virtualenv")
        .current_dir(&folder)
        .args(["-t", "sh", "-c", script])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    for form in ["1", "2", "3"] {
        check_shop(&std::fs::read(folder.path().join(form)).unwrap());
    }
}

#[test]
fn a_column_with_a_value_that_only_postgresql_has_stays_text() {
    let script = "BEGIN TRANSACTION;\nCREATE TABLE t (id serial, until date, n numeric, f float8);
        COPY t (until, n, f) FROM stdin;\ninfinity\t0.12345678901234567890123456789012\tNaN\n\\.\nCOMMIT;";
    let folder = tempfile::tempdir().unwrap();
    let run = import(folder.path(), "t.sql", script, &[]);
    assert_eq!(run.err.matches("is text, since it has a value").count(), 2, "{}", run.err);
    assert_eq!(
        csv(folder.path(), "SELECT * FROM t"),
        "id,until,n,f\n1,infinity,0.12345678901234567890123456789012,NaN\n"
    );
}

#[test]
fn a_dump_that_is_cut_or_broken_loads_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let tables = "CREATE TABLE a (id int, n numeric);\nCREATE TABLE b (id int);\nALTER TABLE ONLY a ADD CONSTRAINT k PRIMARY KEY (id);\n";
    for (script, cause) in [
        (format!("{tables}COPY b (id) FROM stdin;\n1\n"), "ends in the middle of a COPY"),
        (format!("--\n-- PostgreSQL database dump\n{tables}"), "cut short"),
        (format!("{tables}COPY b (id) FROM stdin;\n1\nx\n\\.\n"), "line 6: column id"),
        (
            format!("{tables}INSERT INTO a VALUES (1, 0.12345678901234567890123456789012);"),
            "more digits",
        ),
        (
            format!(
                "{tables}ALTER TABLE b ADD FOREIGN KEY (id) REFERENCES a;\nINSERT INTO b VALUES (7);"
            ),
            "FOREIGN KEY (id) REFERENCES a of b",
        ),
        (format!("{tables}COPY b FROM 'other.csv';"), "only COPY ... FROM stdin"),
        ("BEGIN TRANSACTION;\nCREATE TABLE t (n);\nINSERT INTO t VALUES (1);".into(), "no COMMIT"),
        ("BEGIN TRANSACTION;\nCOMMIT;\nATTACH 'made' AS other;".into(), "line 3"),
    ] {
        let run = import(folder.path(), "dump.sql", &script, &[]);
        assert!(run.status == 1 && run.err.contains(cause), "{script}: {}", run.err);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn a_dump_of_sqlite_loads_as_its_database_would() {
    let dump = "PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\nCREATE TABLE [a;b] (id INTEGER PRIMARY KEY AUTOINCREMENT, s, x BLOB);
        INSERT INTO \"a;b\" VALUES(1,replace('one\\ntwo;','\\n',char(10)),X'00ff');\nDELETE FROM sqlite_sequence;\nINSERT INTO sqlite_sequence VALUES('a;b',7);
        CREATE TRIGGER t AFTER DELETE ON [a;b] BEGIN SELECT CASE 1 WHEN 1 THEN 2 END; DELETE FROM [a;b]; END;\nCOMMIT;";
    let folder = tempfile::tempdir().unwrap();
    let run = import(folder.path(), "dump", dump, &[]);
    assert!(run.status == 0 && run.err.contains("trigger t"), "{}", run.err);
    assert_eq!(
        csv(folder.path(), "INSERT INTO [a;b] (s) VALUES ('new'); SELECT * FROM [a;b]"),
        "id,s,x\n1,\"one\ntwo;\",\\x00ff\n8,new,\n"
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_sample_dumps_load_whole() {
    let dumps = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/dumps");
    for (name, sql, expected) in [
        (
            "northwind-pg_dump.sql",
            "SELECT count(*), sum(quantity) FROM order_details JOIN orders USING (order_id)",
            "2155,51317",
        ),
        (
            "Chinook_PostgreSql.sql",
            "SELECT count(*), sum(total), min(invoice_date) FROM invoice",
            "412,2328.60,2021-01-01 00:00:00",
        ),
        (
            "chinook-sqlite-dump.sql",
            "SELECT count(*) FROM PlaylistTrack JOIN Track USING (TrackId)",
            "8715",
        ),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let run =
            run_in(folder.path(), &["import", "a.db", dumps.join(name).to_str().unwrap()], b"");
        assert!(run.status == 0 && !run.err.contains("left out"), "{name}: {}", run.err);
        assert_eq!(csv(folder.path(), sql).lines().nth(1), Some(expected), "{name}");
        assert_eq!(run_in(folder.path(), &["check", "a.db"], b"").status, 0);
    }
}
