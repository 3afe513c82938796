//! Files and tokens of format version 1, which every later release must read. They are never made again:
//! `format-1/contents.sql` is what wrote them.

use scrollql::planner::schema_sql;
use scrollql::storage::{MemoryDevice, View};
use scrollql::{Database, ErrorKind, Options, PageRequest, Params, Value};

use crate::support::{in_total_order, session_with, text};

pub(super) const FILES: [&[u8]; 2] =
    [include_bytes!("format-1/closed.db"), include_bytes!("format-1/crashed.db")];

fn open(file: &[u8]) -> Database {
    Database::open_on(MemoryDevice::from(file.to_vec()), &Options::default()).unwrap()
}

#[test]
fn a_file_of_version_1_has_its_definitions_and_rows_and_can_be_written() {
    let mut expected = session_with(include_str!("format-1/contents.sql"));
    for database in FILES.map(open) {
        let mut session = database.session();
        assert_eq!(
            schema_sql(&session.catalog(), |_| true),
            schema_sql(&expected.catalog(), |_| true)
        );
        for table in ["every_type", "shop.kinds", "shop.parts", "sizes"] {
            let sql = format!("SELECT * FROM {table}");
            assert_eq!(
                in_total_order(&mut session, &sql),
                in_total_order(&mut expected, &sql),
                "{table}"
            );
        }
        assert_eq!(
            text(&mut session, "INSERT INTO every_type (kind) VALUES (1) RETURNING n, ok"),
            "15,true"
        );
        let refused = session.execute("UPDATE every_type SET exact = 13", ()).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::CheckViolation);
        // This encodes every key anew, and compares it with the one that is stored.
        assert!(database.check().unwrap().problems.is_empty());
    }
}

#[test]
fn a_token_of_version_1_leads_to_its_page() {
    let mut session = open(FILES[0]).session();
    for (sql, values, request, expected) in [
        (
            "SELECT n FROM every_type ORDER BY ok DESC, exact, rough, words, bytes, day, moment, span",
            Params::default(),
            PageRequest::after(
                "BXDDO1Anx_vkmGp5CQsOFx0gIyw6AQAEA4MDfjfkPIgAdZwFw6nmvKIGAP8HAiEIAfoLtB3XX_8JDP____4AAAACkgkIAAIBveLNfgTxxoV1zIxT",
                9,
            ),
            [9].as_slice(),
        ),
        (
            "SELECT k.id, line FROM shop.kinds k JOIN shop.parts p ON p.kind = k.id WHERE k.id >= ? ORDER BY k.id",
            [1].into(),
            PageRequest::before("BCyiJ2LjgCvDg7aXAwUHAjwCPAIBaPsANNRbWyovC7X5", 9),
            &[1, 1],
        ),
        (
            "select kind from sizes order by size, kind desc;",
            Params::default(),
            PageRequest::after("BSgpGq0DBvvkmGp5AgQCAQI8N_9cEYOZOOat15pa", 2),
            &[2, 1],
        ),
    ] {
        let rows = session.page(sql, values, &request).unwrap().rows.map(|row| row.get(0));
        assert_eq!(rows.collect::<Result<Vec<i64>, _>>().unwrap(), expected, "{sql}");
    }
}

/// Each token is the one that the first release gave after the first row of its query.
#[test]
fn queries_of_every_shape_have_the_tokens_of_version_1() {
    #[derive(serde::Deserialize)]
    struct Pinned {
        sql: String,
        parameters: Vec<String>,
        token: String,
    }
    let mut session = open(FILES[0]).session();
    for line in include_str!("format-1/tokens.jsonl").lines() {
        let Pinned { sql, parameters, token } = serde_json::from_str(line).unwrap();
        let values = Vec::from_iter(parameters.into_iter().map(Value::from));
        let mut page = |request| session.page(&sql, values.clone(), &request).expect(&sql);
        assert_eq!(page(PageRequest::first(1)).next.as_ref(), Some(&token), "{sql}");
        let expected = page(PageRequest::first(4)).rows.read_all().unwrap();
        assert_eq!(
            page(PageRequest::after(token, 3)).rows.read_all().unwrap(),
            expected[1..],
            "{sql}"
        );
    }
}

#[test]
fn a_stored_view_is_read_though_its_text_would_now_be_refused() {
    let database = Database::in_memory();
    let sql = "SELECT 'a' 'name', CAST('b' AS CHAR(1 OCTETS)) AS b FROM (SELECT 1) x GLOBAL
               WINDOW w AS (), w AS (ORDER BY nothing) ORDER BY -1";
    let mut transaction = database.store().begin().unwrap();
    transaction.create_view(View::new("old", sql)).and_then(|()| transaction.commit()).unwrap();
    assert_eq!(text(&mut database.session(), "SELECT name, b FROM old"), "a,b");
    assert!(database.session().execute(sql, ()).is_err());
}
