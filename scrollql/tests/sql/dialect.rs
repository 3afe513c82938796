//! The wider dialect: against SQLite, under each rewrite rule, and by the work that it takes.

use rusqlite::Connection;
use scrollql::{CursorModel, Database, ErrorKind, Fetch, Options, PageRequest, Value};

use crate::generator::dialect::Dialect;
use crate::support::{
    in_total_order, rows, rows_read, scrolled_every_way, seeds, session_with, text,
};

type Integers = Vec<Vec<Option<i64>>>;

fn sorted(rows: Vec<Vec<Value>>) -> Integers {
    let integer = |value: Value| {
        if let Value::Integer(number) = value {
            Some(number)
        } else {
            assert_eq!(value, Value::Null);
            None
        }
    };
    let mut rows =
        Integers::from_iter(rows.into_iter().map(|row| row.into_iter().map(integer).collect()));
    rows.sort();
    rows
}

fn in_sqlite(peer: &Connection, sql: &str) -> Integers {
    let mut statement = peer.prepare(sql).unwrap_or_else(|error| panic!("{sql}\n{error}"));
    let width = statement.column_count();
    let mut rows: Integers = statement
        .query_map([], |row| (0..width).map(|column| row.get(column)).collect())
        .unwrap()
        .map(Result::unwrap)
        .collect();
    rows.sort();
    rows
}

fn sqlite_with(script: &str) -> Connection {
    let peer = Connection::open_in_memory().unwrap();
    peer.execute_batch(&format!(
        "PRAGMA foreign_keys = ON; PRAGMA case_sensitive_like = ON; {script}"
    ))
    .unwrap();
    peer
}

#[test]
fn generated_queries_agree_with_sqlite_under_every_rule() {
    const RULES: [&str; 8] = [
        "CASTS",
        "EQUIVALENCES",
        "FACTORS",
        "KEY_JOINS",
        "OUTER_JOINS",
        "PREFIXES",
        "PUSHDOWN",
        "SEMI_JOINS",
    ];
    let mut plans = String::new();
    for seed in seeds(16) {
        let mut generator = Dialect::new(seed);
        let schema = generator.schema();
        let mut session = session_with(&schema);
        let peer = sqlite_with(&schema);
        for round in 0..40 {
            let query = generator.query(round as u32 % 3);
            let sql =
                format!("{} {}", query.ours, ["", "ORDER BY 2 DESC", "ORDER BY 1"][round / 3 % 3]);
            let expected = in_sqlite(&peer, &query.theirs);
            for hint in ["RECOMPILE", "DISABLE (RULES)", "FORCE (MERGE_JOINS)", "FORCE (ALL)"] {
                assert_eq!(
                    sorted(rows(&mut session, &format!("{sql} OPTION ({hint})"))),
                    expected,
                    "seed {seed}, {hint}: {sql}"
                );
            }
            let sequence = scrolled_every_way(&mut session, &sql)
                .unwrap_or_else(|error| panic!("seed {seed}: {sql}\n{error}"));
            for hint in
                [format!("DISABLE ({})", RULES[round % RULES.len()]), "FORCE (MERGE_JOINS)".into()]
            {
                assert_eq!(
                    in_total_order(&mut session, &format!("{sql} OPTION ({hint})")),
                    sequence,
                    "seed {seed}, {hint}: {sql}"
                );
            }
            assert_eq!(sorted(sequence), expected, "seed {seed}: {sql}");
            plans += &text(&mut session, &format!("EXPLAIN {sql}"));
        }
    }
    for operator in ["MergeJoin", "Window", "Numbering", "Recursion", "Series", "Within"] {
        assert!(plans.contains(operator), "no plan had {operator}");
    }
}

#[test]
fn cascades_and_upserts_agree_with_sqlite() {
    for seed in seeds(30) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut script = String::new();
        for (table, parents) in [("a", ["a", "a"]), ("b", ["a", "b"]), ("c", ["a", "b"])] {
            let [first, second] = parents.map(|parent| {
                let [delete, update] = [0; 2]
                    .map(|_| ["CASCADE", "CASCADE", "SET NULL", "NO ACTION"][random.usize(..4)]);
                format!("INT REFERENCES {parent} (id) ON DELETE {delete} ON UPDATE {update}")
            });
            script += &format!(
                "CREATE TABLE {table} (id INT PRIMARY KEY, p {first}, q {second}, n INT CHECK (n < 3));"
            );
            script += &if random.bool() {
                format!("CREATE INDEX {table}p ON {table} (p);")
            } else {
                String::new()
            };
        }
        let mut session = session_with(&script);
        let peer = sqlite_with(&script);
        let mut changes = 0;
        for _ in 0..150 {
            let table = ["a", "a", "b", "b", "c"][random.usize(..5)];
            let [id, other] = [0; 2].map(|_| random.u8(..8));
            let [p, q] = [0; 2]
                .map(|_| if random.bool() { "NULL".into() } else { random.u8(..8).to_string() });
            let sql = match random.u8(..8) {
                0 => format!("DELETE FROM {table} WHERE id = {id}"),
                1 => format!("UPDATE {table} SET id = {other} WHERE id = {id}"),
                2 | 3 => format!(
                    "INSERT INTO {table} VALUES ({id}, {p}, {q}, 0), ({other}, NULL, NULL, 0) ON CONFLICT (id) DO UPDATE SET p = excluded.p, n = n + 1"
                ),
                _ => {
                    format!("INSERT INTO {table} VALUES ({id}, {p}, {q}, 0) ON CONFLICT DO NOTHING")
                }
            };
            let outcome = session.execute(&sql, ()).ok();
            assert_eq!(
                outcome,
                peer.execute(&sql, []).ok().map(|rows| rows as u64),
                "seed {seed}: {sql}"
            );
            changes += outcome.unwrap_or(0);
            for all in ["a", "b", "c"].map(|table| format!("SELECT * FROM {table}")) {
                assert_eq!(
                    sorted(rows(&mut session, &all)),
                    in_sqlite(&peer, &all),
                    "seed {seed}: {sql}"
                );
            }
        }
        assert!(changes > 20);
    }
}

const BIG: &str = "CREATE TABLE t (id INT PRIMARY KEY, g INT, name TEXT);
    INSERT INTO t SELECT n, n % 7, 'n' || n FROM generate_series(1, 30000) AS n;
    CREATE INDEX ON t (g); CREATE INDEX ON t (name)";

#[test]
fn rows_patterns_and_row_numbers_are_sought() {
    let mut session = session_with(BIG);
    for (sql, expected) in [
        ("SELECT id FROM t WHERE (g, id) > (3, 29990) ORDER BY g, id LIMIT 3", "29991; 29998; 4"),
        ("SELECT id FROM t WHERE (g, id) IN ((1, 8), (2, 8), (2, 9))", "8; 9"),
        ("SELECT count(*) FROM t WHERE name LIKE 'n2%'", "11111"),
        ("SELECT count(*) FROM t WHERE name ILIKE 'N2999%'", "11"),
        (
            "SELECT id, total FROM (SELECT id, row_number() OVER (ORDER BY g) AS n, count(*) OVER () AS total FROM t) AS s WHERE n BETWEEN 20000 AND 20001",
            "19996,30000; 20003,30000",
        ),
        (
            "SELECT row_number() OVER (ORDER BY name DESC) FROM t ORDER BY name DESC LIMIT 1 OFFSET 25000",
            "25001",
        ),
        ("SELECT rank() OVER (ORDER BY g), lead(id) OVER (ORDER BY g) FROM t LIMIT 1", "1,14"),
        (
            "WITH RECURSIVE up (id) AS (SELECT 30000 UNION ALL SELECT t.id / 2 FROM up JOIN t USING (id)) SELECT count(*) FROM up",
            "16",
        ),
    ] {
        assert_eq!(text(&mut session, sql), expected, "{sql}");
        assert!(rows_read(&mut session, sql) < 100, "{sql}");
    }
    let mut bound =
        session.query("SELECT id FROM t WHERE name LIKE ?", scrollql::params!["n1234_"]).unwrap();
    assert_eq!((bound.read_all().unwrap().len(), bound.rows_read()), (10, 11));

    session.execute("SET kept_lists = off", ()).unwrap();
    // With no index, the step's hash table is built once, and not for each of 3,000 levels.
    let chain = "WITH RECURSIVE up (id) AS (SELECT 1 UNION ALL SELECT t.id + 10 FROM up JOIN t ON t.id + 0 = up.id) SELECT count(*) FROM up";
    assert_eq!((text(&mut session, chain), rows_read(&mut session, chain)), ("3001".into(), 30000));

    // Columns that might be NULL do not make every row meet every other.
    let absent = "SELECT count(*) FROM t WHERE (g, id % 9) NOT IN (SELECT id % 5, g FROM t) OPTION (MAXDOP 1)";
    let expected = (1..=30000).filter(|n| n % 7 > 4 || n % 9 > 6).count();
    assert_eq!(text(&mut session, absent), expected.to_string());
    assert!(rows_read(&mut session, absent) <= 90_000);

    let sql = "SELECT row_number() OVER (ORDER BY name), id FROM t";
    let mut cursor = session.cursor(sql, CursorModel::Dynamic, ()).unwrap();
    cursor.fetch(Fetch::Last).unwrap();
    session.execute("DELETE FROM t WHERE id = 1", ()).unwrap();
    assert_eq!(cursor.fetch(Fetch::Prior).unwrap().unwrap().get::<i64>(0).unwrap(), 29998);
    let token = session.page(sql, (), &PageRequest::at(20000, 5)).unwrap().next.unwrap();
    let mut page = session.page(sql, (), &PageRequest::after(token, 5)).unwrap();
    assert_eq!(page.rows.read_all().unwrap()[0][0], Value::from(20006));
    assert!(cursor.rows_read() < 100 && page.rows.rows_read() < 100);
}

#[test]
fn windows_and_recursions_give_the_same_rows_when_they_spill() {
    let mut options = Options::default();
    options.memory_bytes = 100_000;
    let mut roomy = session_with(BIG);
    let mut cramped = Database::in_memory_with(&options).session();
    cramped.execute_script(BIG).unwrap();
    for sql in [
        "SELECT max(name) OVER (ORDER BY id ROWS BETWEEN 9000 PRECEDING AND 4000 FOLLOWING), lag(name, 7000) OVER (ORDER BY id) FROM t",
        "SELECT sum(id) OVER (PARTITION BY g % 2 ORDER BY id DESC RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) FROM t",
        "WITH RECURSIVE r (id) AS (SELECT id FROM t UNION ALL SELECT id / 100 FROM r WHERE id > 99) SELECT * FROM r",
    ] {
        assert_eq!(rows(&mut cramped, sql), rows(&mut roomy, sql), "{sql}");
        assert!(text(&mut cramped, &format!("EXPLAIN ANALYZE {sql}")).contains("spills"), "{sql}");
    }
    let error = cramped.execute("SELECT string_agg(name, ',') FROM t", ()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OutOfMemory);
}

#[test]
fn definitions_outlive_the_process_and_tokens_outlive_analyze() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::default();
    options.memory_bytes = 1 << 20;
    let open = || Database::open_with(folder.path().join("d"), &options).unwrap().session();
    let sql = "SELECT id FROM t ORDER BY g";
    let token = {
        let mut session = open();
        session.execute_script(BIG).unwrap();
        session.execute_script(
            "CREATE TABLE c (n SERIAL, t INT REFERENCES t ON DELETE CASCADE, later INT REFERENCES later, took INTERVAL CHECK (took > '0 s'));
             INSERT INTO c (t, took) VALUES (1, '1 mon -2 days'), (2, NULL); CREATE VIEW v (total) AS SELECT sum(extra) FROM (SELECT 1 AS extra) AS s",
        ).unwrap();
        session.page(sql, (), &PageRequest::first(1)).unwrap().next.unwrap()
    };
    open().execute_script("ALTER TABLE t ADD extra INT DEFAULT 2, DROP name; ANALYZE; CREATE TABLE later (id INT PRIMARY KEY)").unwrap();

    let mut session = open();
    assert_eq!(
        session.page(sql, (), &PageRequest::after(token, 1)).unwrap().rows.read_all().unwrap(),
        [[Value::from(14)]]
    );
    let table = session.database().store().snapshot().table("t").unwrap();
    let distinct =
        Vec::from_iter(table.columns().iter().map(|column| column.statistics().unwrap().distinct));
    assert!(matches!(distinct[..], [27_000..=30_000, 7, 1]), "{distinct:?}");
    assert_eq!(
        text(&mut session, "SELECT sum(id + g + extra), min(total) FROM t, v"),
        "450165000,1"
    );
    session.execute_script("DELETE FROM t WHERE id = 2; INSERT INTO c DEFAULT VALUES").unwrap();
    assert_eq!(text(&mut session, "SELECT n, took FROM c"), "1,1 mon -2 days; 3,NULL");
    let mut failure = |sql| session.execute(sql, ()).unwrap_err().kind();
    assert_eq!(failure("UPDATE c SET took = -took"), ErrorKind::CheckViolation);
    assert_eq!(failure("UPDATE c SET later = 1"), ErrorKind::ForeignKeyViolation);

    // By hand, a check is refused and not passed over.
    let mut transaction = session.database().store().begin().unwrap();
    let child = transaction.snapshot().table("c").unwrap();
    assert_eq!(
        transaction.insert(&child, [vec![Value::Null; 4]]).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
}

#[test]
fn long_chains_work_and_exploding_ones_are_refused() {
    let mut session = session_with(
        "CREATE TABLE list (id INT PRIMARY KEY, up INT REFERENCES list ON DELETE CASCADE); CREATE INDEX ON list (up);
         INSERT INTO list SELECT n, nullif(n - 1, 0) FROM generate_series(1, 20000) AS n; DELETE FROM list WHERE id = 2",
    );
    let chain = |length: usize, from: &str| {
        let links = (1..=length).map(|n| {
            format!(
                ", q{n} AS (SELECT max(a.id) AS id FROM {})",
                from.replace('#', &(n - 1).to_string())
            )
        });
        format!(
            "WITH q0 AS (SELECT id FROM list){} SELECT * FROM q{length}",
            String::from_iter(links)
        )
    };
    assert_eq!(text(&mut session, &chain(90, "q# a")), "1");
    assert_eq!(text(&mut session, &format!("SELECT 1{}", " EXCEPT SELECT 2".repeat(90))), "1");
    let full_joins = String::from_iter((1..40).map(|n| format!(" FULL JOIN list l{n} USING (id)")));
    for sql in
        [chain(1000, "q# a"), chain(40, "q# a, q# b"), format!("SELECT 1 FROM list{full_joins}")]
    {
        assert_eq!(session.execute(&sql, ()).unwrap_err().kind(), ErrorKind::Limit);
    }
}

/// SQLite is no oracle for this: the bundled one gives 0 for every row.
#[test]
fn a_frame_may_start_past_the_end_of_some_partitions() {
    let mut session = session_with(
        "CREATE TABLE t (a INT, b INT);
         INSERT INTO t VALUES (3, NULL), (3, 2), (2, 0), (1, 0), (2, 2), (4, 0), (3, 1), (5, NULL), (4, 5)",
    );
    let sql = "SELECT count(*) FILTER (WHERE a > 2) OVER (PARTITION BY b % 2 ORDER BY b, a
               ROWS BETWEEN 2 FOLLOWING AND UNBOUNDED FOLLOWING) FROM t ORDER BY b % 2, b, a";
    assert_eq!(text(&mut session, sql), "0; 0; 2; 1; 1; 0; 0; 0; 0");
}
