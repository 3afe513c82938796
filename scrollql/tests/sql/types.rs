//! UUIDs, instants, times and JSON wherever a value can go, and the types of parameters.

use scrollql::csv::ImportOptions;
use scrollql::{DataType, Database, ErrorKind, Json, Value, params};

use crate::batches::outcome;
use crate::support::{rows, rows_read, scrolled_every_way, session_with, text};

/// Each type, and how to make a different value of it from each `n`, in an order of its own.
const KINDS: [(&str, &str); 4] = [
    ("UUID", "CAST(md5(CAST(n AS TEXT)) AS UUID)"),
    ("TIMESTAMPTZ", "TIMESTAMPTZ '1969-12-01 00:00+05:30' + n * 37 % 3001 * INTERVAL '61 minutes'"),
    ("TIME", "TIME '00:00' + n * 37 % 3001 * INTERVAL '28.5 seconds'"),
    ("JSON", "json_build_object('k', n % 7, 'n', n)"),
];

#[test]
fn each_type_is_a_key_in_a_file_an_index_and_a_token() {
    for (kind, value) in KINDS {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("keys.db");
        let script = format!(
            "CREATE TABLE t (k {kind} PRIMARY KEY, other {kind}, n INT); CREATE INDEX ON t (other DESC);
             INSERT INTO t SELECT {value}, CASE WHEN n % 5 > 0 THEN {value} END, n FROM generate_series(1, 3000) AS n; VACUUM"
        );
        Database::open(&path).unwrap().session().execute_script(&script).unwrap();
        let database = Database::open(&path).unwrap();
        assert!(database.check().unwrap().problems.is_empty());
        let mut session = database.session();

        let mut expected =
            rows(&mut session, &format!("SELECT {value} FROM generate_series(1, 3000) AS n"));
        expected.sort_by(|a, b| a[0].as_ref().compare(b[0].as_ref()));
        assert_eq!(rows(&mut session, "SELECT k FROM t ORDER BY k"), expected, "{kind}");
        assert_eq!(
            scrolled_every_way(&mut session, "SELECT other FROM t WHERE n < 60 ORDER BY other")
                .unwrap()
                .len(),
            59
        );

        let some = &expected[1234][0];
        for given in [some.clone(), some.to_string().into()] {
            let mut found = session.query("SELECT k FROM t WHERE k = ?", [given]).unwrap();
            assert_eq!(
                (found.read_all().unwrap(), found.rows_read()),
                (vec![vec![some.clone()]], 1),
                "{kind}"
            );
        }
        for sql in [
            format!("SELECT count(*), count(DISTINCT other), min(other), max(other) FROM t WHERE n > 0 AND k > '{some}'"),
            "SELECT a.other, count(*) FROM t a JOIN t b ON b.other = a.other AND a.n <= b.n GROUP BY 1 ORDER BY 1".into(),
        ] {
            assert_eq!(outcome(&mut session, &sql), outcome(&mut session, &format!("{sql} OPTION (DISABLE (VECTORS))")));
        }
    }
}

#[test]
fn each_type_is_imported_and_read_by_serde() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Event {
        id: String,
        at: String,
        opens: String,
        body: Vec<u8>,
    }
    let mut session = session_with("");
    let file = "id,at,opens,body\nA0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11,2024-03-01T00:30:00+01:00,08:05,\"[1,2]\"\n";
    let mut options = ImportOptions::default();
    let types = [
        ("id", DataType::Uuid),
        ("at", DataType::TimestampTz),
        ("opens", DataType::Time),
        ("body", DataType::Json),
    ];
    options.types = types.map(|(name, data_type)| (name.into(), data_type)).into();
    session.import_csv(std::io::Cursor::new(file), "events", &options, |_| {}).unwrap();
    let event: Event =
        session.query("SELECT * FROM events", ()).unwrap().deserialize().next().unwrap().unwrap();
    assert_eq!(
        [event.id, event.at, event.opens],
        ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "2024-02-29T23:30:00Z", "08:05:00"]
    );
    assert_eq!(event.body, [1, 2]);
}

#[test]
fn a_list_is_one_parameter_and_is_looked_up_by_its_items() {
    let mut session = session_with(
        "CREATE TABLE t (id INT PRIMARY KEY, doc JSON); CREATE INDEX ON t ((doc ->> 'owner'));
         INSERT INTO t SELECT n, json_build_object('owner', 'user ' || n % 1000) FROM generate_series(1, 20000) AS n",
    );
    let select = session.prepare("SELECT id FROM t WHERE id = ANY(?) ORDER BY id").unwrap();
    for list in
        [Value::list([9, 5, 9, 77_777]), "{9,5,NULL}".into(), Json::parse("[5, 9]").unwrap().into()]
    {
        let mut found = session.query(&select, [list]).unwrap();
        assert_eq!(found.read_all().unwrap(), [[5.into()], [9.into()]]);
        assert!(found.rows_read() < 20, "{}", found.rows_read());
    }
    assert_eq!(session.execute(&select, ["5, 9"]).unwrap_err().kind(), ErrorKind::InvalidValue);
    assert!(rows_read(&mut session, "SELECT id FROM t WHERE doc ->> 'owner' = 'user 7'") <= 41);
}

#[test]
fn a_statement_is_described_without_being_run() {
    let mut session = session_with(
        "CREATE TABLE t (id UUID PRIMARY KEY, price DECIMAL, day DATE, doc JSON, name TEXT)",
    );
    for (sql, expected) in [
        (
            "INSERT INTO t VALUES ($1, $2, $3, $4, $5) RETURNING day",
            "uuid decimal date json text -> date",
        ),
        ("INSERT INTO t (id, day) VALUES (?, ?), (?, ?)", "uuid date uuid date -> "),
        ("UPDATE t SET price = price * $2 WHERE id = ANY($1)", "uuid[] decimal -> "),
        (
            "SELECT ?, day FROM t WHERE day BETWEEN ? AND ? LIMIT ? OFFSET ?",
            "text date date integer integer -> text date",
        ),
        (
            "SELECT count(*) FROM t WHERE ($1 IS NULL OR day = $1) AND name LIKE $2 AND $3",
            "date text boolean -> integer",
        ),
        (
            "SELECT coalesce(price, ?), CAST(? AS TIME), doc ->> ? FROM t WHERE id IN (?, ?)",
            "decimal time text uuid uuid -> decimal time text",
        ),
        ("DELETE FROM t WHERE (day, id) > ($1, $2)", "date uuid -> "),
        (
            "PAGE (SELECT day FROM t WHERE price > $1) SIZE $2 AFTER $3",
            "decimal integer text -> date text text integer integer",
        ),
        ("DROP TABLE t", " -> "),
    ] {
        let description = session.describe(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
        let parameters = description
            .parameters
            .iter()
            .map(|own| format!("{}{}", own.data_type, if own.is_list { "[]" } else { "" }));
        let fields = description.fields.iter().map(|field| field.data_type().to_string());
        assert_eq!(
            format!(
                "{} -> {}",
                Vec::from_iter(parameters).join(" "),
                Vec::from_iter(fields).join(" ")
            ),
            expected,
            "{sql}"
        );
    }
    assert_eq!(text(&mut session, "SELECT count(*) FROM t"), "0");
    // A value of another type than was inferred is still taken.
    let found = session.query_row("SELECT ? + 1", params![0.5], |row| row.get::<f64>(0));
    assert_eq!(found.unwrap(), Some(1.5));
}

#[test]
fn distinct_on_and_ties_scroll_like_any_list() {
    let mut session = session_with(
        "CREATE TABLE t AS SELECT n, n % 4 AS g, n * 7 % 5 AS p FROM generate_series(1, 20) AS n",
    );
    for (sql, expected) in [
        ("SELECT DISTINCT ON (g) n FROM t ORDER BY g, p DESC", [12, 17, 2, 7]),
        ("SELECT TOP 2 WITH TIES n FROM t ORDER BY p", [5, 10, 15, 20]),
    ] {
        assert_eq!(
            scrolled_every_way(&mut session, sql).unwrap(),
            expected.map(|n| [Value::from(n)]),
            "{sql}"
        );
    }
}

#[test]
fn a_random_value_is_drawn_once_for_each_row_that_is_written_and_never_in_a_query() {
    let mut session = session_with(
        "CREATE TABLE t (id UUID PRIMARY KEY DEFAULT gen_random_uuid(), a DOUBLE, b DOUBLE); CREATE INDEX ON t (a);
         INSERT INTO t (a, b) SELECT r, r FROM (SELECT value AS r FROM generate_series(1, 500)) s",
    );
    session
        .append_columns("t", &["a"], |rows| (0..500).try_for_each(|_| rows.push([0.0])))
        .unwrap();
    let mut returned = rows(&mut session, "UPDATE t SET a = random(), b = random() RETURNING a");
    returned.sort_by(|a, b| a[0].as_ref().compare(b[0].as_ref()));
    assert_eq!(rows(&mut session, "SELECT a FROM t ORDER BY a"), returned);
    assert_eq!(
        text(&mut session, "SELECT count(DISTINCT a), count(*) FILTER (WHERE a = b) FROM t"),
        "1000,0"
    );
    for sql in [
        "SELECT random()",
        "INSERT INTO t (a) SELECT r FROM (SELECT random() AS r FROM t) s, generate_series(1, 3)",
        "WITH s AS (SELECT random() AS r) UPDATE t SET a = r FROM s",
        "CREATE INDEX ON t (a + random())",
        "CREATE VIEW v AS SELECT gen_random_uuid()",
    ] {
        assert_eq!(session.execute(sql, ()).unwrap_err().kind(), ErrorKind::Unsupported, "{sql}");
    }
}
