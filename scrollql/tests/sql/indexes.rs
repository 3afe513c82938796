//! Partial indexes and indexes on expressions.

use scrollql::planner::schema_sql;
use scrollql::storage::{IndexDefinition, IndexExpression, IndexKey, Row, Table};
use scrollql::{
    CursorModel, DataType, Database, ErrorKind, Fetch, PageRequest, Session, SortOrder, Value,
};

use crate::lists::LIBRARY;
use crate::oracle::check_every_way;
use crate::support::{in_total_order, rows, rows_read, seeds, session_with, text};

fn refusal(session: &mut Session, sql: &str) -> ErrorKind {
    session.execute(sql, ()).unwrap_err().kind()
}

#[test]
fn the_index_that_explain_names_makes_a_list_a_descent() {
    for list in [
        "SELECT id FROM book ORDER BY upper(title) DESC, id DESC",
        "SELECT id FROM book ORDER BY title COLLATE unicode",
        "SELECT id FROM book ORDER BY hash(id, 7)",
        "SELECT id FROM loan WHERE due % 2 = 1 ORDER BY lent",
        "SELECT id FROM loan WHERE lender <> taker AND due IS NOT NULL AND branch = 3 ORDER BY lent",
        "SELECT id FROM book WHERE title LIKE '%1%' ORDER BY shelf + donor",
        "SELECT id FROM loan WHERE due > 10 ORDER BY lent",
    ] {
        let mut session = session_with(LIBRARY);
        session.execute("SET kept_lists = off", ()).unwrap();
        let sql = format!("{list} LIMIT 5 OFFSET 1000");
        let expected = in_total_order(&mut session, &sql);
        let token = session.page(list, (), &PageRequest::at(995, 5)).unwrap().end;
        assert!(rows_read(&mut session, &sql) > 1000, "{sql}");

        let plan = text(&mut session, &format!("EXPLAIN {sql}"));
        let advice =
            plan.split_once("an index on ").and_then(|(_, rest)| rest.split_once(" would make it"));
        session.execute(&format!("CREATE INDEX ON {}", advice.expect(&plan).0), ()).unwrap();
        assert_eq!(in_total_order(&mut session, &sql), expected, "{sql}");
        assert!(rows_read(&mut session, &sql) <= 10, "{sql}");
        assert_eq!(
            rows_read(&mut session, &format!("SELECT count(*) FROM ({list}) q")),
            0,
            "{sql}"
        );
        let mut page = session.page(list, (), &PageRequest::after(token, 5).with_total()).unwrap();
        assert_eq!((page.rows.read_all().unwrap(), page.offset), (expected, Some(1000)), "{sql}");
        assert!(page.rows.rows_read() < 25, "{sql}");

        let without = format!("{sql} OPTION (DISABLE (INDEXED_EXPRESSIONS, PARTIAL_INDEXES))");
        assert!(rows_read(&mut session, &without) > 1000, "{sql}");
    }
}

#[test]
fn a_partial_index_serves_only_the_parameters_that_it_has_the_rows_for() {
    let mut session = session_with(LIBRARY);
    session.execute("CREATE INDEX ON loan (due) WHERE branch = 3 AND lender > 4", ()).unwrap();
    let sql = "SELECT id FROM loan WHERE branch = ? AND lender >= ? ORDER BY due, id LIMIT 3";
    let list = session.prepare(sql).unwrap();
    let plain = session.prepare(&format!("{sql} OPTION (DISABLE (PARTIAL_INDEXES))")).unwrap();
    for (values, is_served) in [([3, 5], true), ([2, 5], false), ([3, 4], false), ([3, 9], true)] {
        let expected = session.query(&plain, values).unwrap().read_all().unwrap();
        let mut found = session.query(&list, values).unwrap();
        assert_eq!(found.read_all().unwrap(), expected, "{values:?}");
        assert_eq!(found.rows_read() < 15, is_served, "{values:?}: {}", found.rows_read());
    }
}

const ACCOUNTS: &str = "
    CREATE TABLE account (id INT PRIMARY KEY, email TEXT, kind TEXT, note TEXT, is_gone BOOLEAN DEFAULT false);
    CREATE UNIQUE INDEX live_email ON account (lower(email)) WHERE NOT is_gone;
    CREATE INDEX by_number ON account (CAST(note AS INT) DESC) WHERE kind = 'number';
    INSERT INTO account VALUES (1, 'Ada@x', 'number', '12', false), (2, 'ADA@x', 'word', 'twelve', true);";

#[test]
fn a_unique_index_holds_among_its_own_rows() {
    let mut session = session_with(ACCOUNTS);
    assert_eq!(
        refusal(&mut session, "INSERT INTO account (id, email) VALUES (3, 'ada@X')"),
        ErrorKind::UniqueViolation
    );
    assert_eq!(
        refusal(&mut session, "UPDATE account SET is_gone = false"),
        ErrorKind::UniqueViolation
    );
    assert_eq!(
        refusal(&mut session, "CREATE UNIQUE INDEX ON account (upper(email))"),
        ErrorKind::UniqueViolation
    );
    assert_eq!(session.catalog().table("account").unwrap().all_columns().len(), 9);
    session.execute("UPDATE account SET is_gone = NOT is_gone", ()).unwrap();
    let upsert = "INSERT INTO account (id, email) VALUES (4, 'aDa@x') ON CONFLICT (lower(email))";
    let update = "DO UPDATE SET email = excluded.email RETURNING *";
    assert_eq!(refusal(&mut session, &format!("{upsert} {update}")), ErrorKind::Invalid);
    assert_eq!(
        text(&mut session, &format!("{upsert} WHERE is_gone = false {update}")),
        "2,aDa@x,word,twelve,false"
    );
    // The index says nothing of the other rows.
    assert_eq!(
        text(&mut session, "SELECT count(*) FROM account WHERE lower(email) = 'ada@x'"),
        "2"
    );
    assert_eq!(
        text(
            &mut session,
            "SELECT id FROM account WHERE kind = 'number' AND CAST(note AS INT) = 12"
        ),
        "1"
    );
}

#[test]
fn what_cannot_be_indexed_is_refused() {
    let mut session = session_with(ACCOUNTS);
    for (sql, kind) in [
        ("CREATE INDEX ON account (id) WHERE now() > '2020-01-01'", ErrorKind::Invalid),
        ("CREATE INDEX ON account ((SELECT 1))", ErrorKind::Unsupported),
        ("CREATE INDEX ON account (count(*))", ErrorKind::Invalid),
        ("CREATE INDEX ON account ('email')", ErrorKind::Invalid),
        ("CREATE INDEX ON account (id) WHERE email", ErrorKind::Type),
        ("CREATE INDEX ON account (lower(mail))", ErrorKind::UnknownName),
        ("CREATE INDEX ON account (1 / (id - 1))", ErrorKind::DivisionByZero),
        ("SELECT * FROM account WITH (INDEX = live_email)", ErrorKind::Unsupported),
        ("SELECT \"lower(email)\" FROM account", ErrorKind::UnknownName),
    ] {
        assert_eq!(refusal(&mut session, sql), kind, "{sql}");
    }
}

#[test]
fn indexes_follow_their_columns_and_take_their_hidden_ones_along() {
    let mut session = session_with(ACCOUNTS);
    let mut cursor = session.cursor("SELECT email FROM account", CursorModel::Dynamic, ()).unwrap();
    cursor.fetch(Fetch::Next).unwrap();
    session.execute("CREATE INDEX twin ON account (LOWER(\"email\"), length(kind))", ()).unwrap();
    assert_eq!(cursor.fetch(Fetch::Next).unwrap().unwrap().get::<&str>(0).unwrap(), "ADA@x");
    session
        .execute_script(
            "ALTER TABLE account RENAME COLUMN email TO \"e mail\"; ALTER TABLE account ADD COLUMN age INT DEFAULT 3;
             ALTER TABLE account DROP COLUMN kind; INSERT INTO account (id, \"e mail\") VALUES (3, 'Bo@x')",
        )
        .unwrap();
    let schema = schema_sql(&session.catalog(), |_| true);
    assert_eq!(
        schema[1..],
        ["CREATE UNIQUE INDEX live_email ON account (lower(\"e mail\")) WHERE NOT is_gone;"]
    );
    assert_eq!(
        text(
            &mut session,
            "SELECT * FROM account WHERE lower(\"e mail\") = 'bo@x' AND NOT is_gone"
        ),
        "3,Bo@x,NULL,false,3"
    );
    assert!(session.database().check().unwrap().problems.is_empty());
    session.execute("DROP INDEX live_email", ()).unwrap();
    assert_eq!(session.catalog().table("account").unwrap().all_columns().len(), 5);
    assert!(session.database().check().unwrap().problems.is_empty());
}

#[test]
fn indexes_with_expressions_and_conditions_are_stored() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("accounts.db");
    Database::open(&path).unwrap().session().execute_script(ACCOUNTS).unwrap();

    let mut session = Database::open(&path).unwrap().session();
    assert_eq!(
        refusal(&mut session, "UPDATE account SET is_gone = false"),
        ErrorKind::UniqueViolation
    );
    let schema = schema_sql(&session.catalog(), |_| true);
    assert_eq!(schema_sql(&session_with(&schema.concat()).catalog(), |_| true), schema);
}

#[test]
fn an_index_from_other_collation_data_is_not_trusted() {
    struct Stale;
    impl scrollql::storage::Checker for Stale {
        fn allows(&mut self, _: &Table, _: usize, _: &dyn Row) -> scrollql::Result<bool> {
            Ok(true)
        }

        fn evaluate(
            &mut self,
            _: &Table,
            _: &IndexExpression,
            _: &dyn Row,
        ) -> scrollql::Result<Value> {
            Ok(Value::Blob([0].into()))
        }
    }
    let mut session = session_with(
        "CREATE TABLE t (a TEXT COLLATE unicode); INSERT INTO t VALUES ('b'), ('Ä'), ('c')",
    );
    let mut transaction = session.database().store().begin().unwrap();
    let stale = IndexExpression::new("a COLLATE unicode", DataType::Blob)
        .with_collation_version("long ago");
    let index = IndexDefinition::new([IndexKey::expression(stale, SortOrder::ASC)]).named("old");
    transaction
        .create_index_checked(session.catalog().table("t").unwrap(), index, &mut Stale)
        .unwrap();
    transaction.commit().unwrap();

    assert_eq!(text(&mut session, "SELECT a FROM t ORDER BY a LIMIT 2"), "Ä; b");
    let error = session.execute("INSERT INTO t VALUES ('d')", ()).unwrap_err();
    assert!(error.message().contains("long ago"), "{error}");
    let repair = "DELETE FROM t WHERE a = 'c'; DROP INDEX old; CREATE INDEX ON t (a); INSERT INTO t VALUES ('a')";
    session.execute_script(repair).unwrap();
    assert_eq!(text(&mut session, "SELECT a FROM t ORDER BY a"), "a; Ä; b");
}

const TABLES: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, a TEXT COLLATE NOCASE, b TEXT COLLATE RTRIM, c TEXT, n INT, m INT);
    CREATE TABLE u (a TEXT COLLATE NOCASE, c TEXT, n INT);";
const TEXTS: &[&str] =
    &["'a'", "'A'", "'a '", "'b'", "'B'", "'ab'", "'Ab'", "'_'", "'é'", "''", "NULL"];
const NUMBERS: &[&str] = &["0", "1", "2", "3", "NULL"];
const KEYS: &[&str] = &[
    "a",
    "b",
    "c",
    "n",
    "a COLLATE BINARY",
    "c COLLATE NOCASE",
    "n + m",
    "length(c)",
    "coalesce(n, 9)",
    "abs(m - 2)",
];
const CONDITIONS: &[&str] = &[
    "n = 1",
    "n IN (1, 2)",
    "n > 0",
    "n >= 1",
    "n > 1",
    "n < 2",
    "n IS NULL",
    "n IS NOT NULL",
    "m <> 2",
    "n = m",
    "n + m > 2",
    "a = 'a'",
    "a > 'a'",
    "b = 'a'",
    "c = 'A' COLLATE NOCASE",
    "length(c) = 1",
    "(n = 1 OR m = 1)",
    "a IN ('B', 'ab')",
    "a BETWEEN 'A' AND 'b'",
    "c IS NOT NULL",
    "coalesce(n, 9) = 9",
];
/// Each gives only numbers, since SQLite may show any of the texts that are equal by a collation.
const QUERIES: &[&str] = &[
    "SELECT id FROM t WHERE {where} ORDER BY {key}, id",
    "SELECT id FROM t WHERE {where} ORDER BY {key} DESC, {key}, id DESC",
    "SELECT count(*) FROM t WHERE {where}",
    "SELECT count(*), min(id) FROM t WHERE {where} GROUP BY {key} ORDER BY 2",
    "SELECT count(DISTINCT {key}) FROM t WHERE {where}",
    "SELECT count(*) FROM (SELECT DISTINCT {key} x FROM t WHERE {where}) q",
    "SELECT id, rank() OVER (PARTITION BY {key} ORDER BY {key}) FROM t WHERE {where} ORDER BY id",
    "SELECT id, u.rowid FROM (SELECT * FROM t WHERE {where}) q JOIN u ON q.a = u.c ORDER BY 1, 2",
    "SELECT u.rowid, q.id FROM u LEFT JOIN (SELECT * FROM t WHERE {where}) q USING (a) ORDER BY 1, 2",
    "SELECT rowid FROM u WHERE EXISTS (SELECT 1 FROM t WHERE {where} AND t.n = u.n) ORDER BY 1",
    "SELECT rowid FROM u WHERE a IN (SELECT c FROM t WHERE {where}) ORDER BY 1",
    "SELECT rowid FROM u WHERE a NOT IN (SELECT a FROM t WHERE {where}) ORDER BY 1",
    "SELECT count(*) FROM (SELECT a FROM t WHERE {where} UNION SELECT c FROM u) q",
    "SELECT count(*) FROM (SELECT a FROM t WHERE {where} INTERSECT SELECT a FROM u) q",
    "SELECT length(max(a)), count(*) FROM t WHERE {where}",
    "SELECT id FROM t WHERE {where} OR {where} ORDER BY {key}, id",
];

/// Fills each `{name}` with a choice of its own.
fn filled(template: &str, name: &str, mut choose: impl FnMut() -> String) -> String {
    let mut parts = template.split(name);
    parts.next().unwrap().to_owned() + &String::from_iter(parts.map(|part| choose() + part))
}

#[test]
fn collations_and_indexes_agree_with_sqlite_through_writes() {
    let mut partial_scans = 0;
    for seed in seeds(30) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut session = session_with(TABLES);
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        sqlite.execute_batch(TABLES).unwrap();
        // So few that a query often has those of an index.
        let conditions = random.choose_multiple(CONDITIONS, 4);
        let keys = random.choose_multiple(KEYS, 4);
        let write = |session: &mut Session, template: &str, random: &mut fastrand::Rng| {
            let mut sql = template.to_owned();
            for (name, choices) in [("{text}", TEXTS), ("{number}", NUMBERS)] {
                sql = filled(&sql, name, || (*random.choice(choices).unwrap()).into());
            }
            sql = filled(&sql, "{where}", || (**random.choice(&conditions).unwrap()).into());
            sql = filled(&sql, "{key}", || (**random.choice(&keys).unwrap()).into());
            let ours = session.execute(&sql, ());
            assert_eq!(
                ours.is_ok(),
                sqlite.execute_batch(&sql).is_ok(),
                "seed {seed}: {sql}: {ours:?}"
            );
        };
        for round in 0..60 {
            let insert = format!(
                "INSERT INTO t VALUES ({round}, {{text}}, {{text}}, {{text}}, {{number}}, {{number}})"
            );
            write(&mut session, &insert, &mut random);
            let other = match round {
                0 => "CREATE UNIQUE INDEX one ON t ({key}, m) WHERE {where} AND {where}".to_owned(),
                10 | 20 => {
                    format!("CREATE INDEX partial{round} ON t ({{key}} DESC) WHERE {{where}}")
                }
                30 | 40 => format!("CREATE INDEX whole{round} ON t ({{key}}, m)"),
                50 => "DROP INDEX whole30".into(),
                _ if round % 3 == 0 => "INSERT INTO u VALUES ({text}, {text}, {number})".into(),
                _ if round % 7 == 0 => {
                    format!("DELETE FROM t WHERE {{where}} AND id % 5 = {}", round % 5)
                }
                _ => format!(
                    "UPDATE t SET a = {{text}}, n = {{number}} WHERE id = {}",
                    random.u32(..round)
                ),
            };
            write(&mut session, &other, &mut random);
        }
        assert!(session.database().check().unwrap().problems.is_empty());
        for template in QUERIES {
            let sql = filled(template, "{where}", || {
                let count = random.usize(1..=2);
                Vec::from_iter(
                    random.choose_multiple(&conditions, count).into_iter().map(|term| **term),
                )
                .join(" AND ")
            });
            let sql = filled(&sql, "{key}", || (**random.choice(&keys).unwrap()).into());
            let mut statement = sqlite.prepare(&sql).unwrap();
            let width = statement.column_count();
            let as_values = |row: &rusqlite::Row| {
                (0..width).map(|at| row.get::<_, Option<i64>>(at).map(Value::from)).collect()
            };
            let expected: Vec<Vec<Value>> =
                statement.query_map([], as_values).unwrap().map(Result::unwrap).collect();
            partial_scans += usize::from(
                text(&mut session, &format!("EXPLAIN {sql}")).contains("index partial"),
            );
            for hint in ["MAXDOP 0", "FORCE (ALL)", "DISABLE (INDEXED_EXPRESSIONS)"] {
                let sql = format!("{sql} OPTION ({hint})");
                assert_eq!(rows(&mut session, &sql), expected, "seed {seed}: {sql}");
                check_every_way(&mut session, &sql, &expected, &mut random)
                    .unwrap_or_else(|error| panic!("seed {seed}: {sql}\n{error}"));
            }
        }
    }
    assert!(partial_scans > 50, "{partial_scans}");
}
