//! The `postgres` crate, which sends and reads every value in binary.

use std::time::{Duration, SystemTime};

use postgres::error::ErrorPosition;
use postgres::types::Type;
use postgres::{IsolationLevel, NoTls};

use crate::support::{config, connect, database_with, serve, server_with, sql_state, text};

const NUMBERS: &str = "CREATE TABLE t (n INT PRIMARY KEY, word TEXT);
    INSERT INTO t SELECT value, 'w' || value * 7919 % 40000 FROM generate_series(1, 40000)";

#[test]
fn statements_are_described_and_take_values_of_those_types() {
    let server =
        server_with("CREATE TABLE v (i INT, t TEXT, b BOOL, f DOUBLE, x BLOB, at TIMESTAMPTZ)");
    let mut client = connect(&server);
    let insert =
        client.prepare("INSERT INTO v VALUES ($1, $2, $3, $4, $5, $6) RETURNING *").unwrap();
    let types = [Type::INT8, Type::TEXT, Type::BOOL, Type::FLOAT8, Type::BYTEA, Type::TIMESTAMPTZ];
    assert_eq!(insert.params(), types);
    assert!(insert.columns().iter().map(|column| column.type_()).eq(&types));
    assert_eq!(text(&mut client, "SELECT count(*) FROM v"), "0");

    let at = SystemTime::UNIX_EPOCH + Duration::from_micros(1_500_000);
    let row =
        client.query_one(&insert, &[&-7_i64, &"é", &true, &0.5, &&[0_u8, 255][..], &at]).unwrap();
    assert_eq!(
        (row.get(0), row.get(1), row.get(2), row.get(3), row.get(5)),
        (-7_i64, "é", true, 0.5, at)
    );
    assert_eq!(text(&mut client, "SELECT * FROM v"), "-7,é,t,0.5,\\x00ff,1970-01-01 00:00:01.5+00");

    let count = "SELECT count(*) FROM v WHERE i = ANY($1) AND ($2::text IS NULL OR t = $2)";
    let row =
        client.query_one(count, &[&vec![Some(3_i64), None, Some(-7)], &None::<&str>]).unwrap();
    assert_eq!(row.get::<_, i64>("count"), 1);
    let narrow =
        client.query_typed("SELECT t FROM v WHERE i = $1", &[(&-7_i16, Type::INT2)]).unwrap();
    assert_eq!(narrow[0].get::<_, &str>(0), "é");
}

#[test]
fn a_statement_whose_columns_have_changed_is_refused() {
    let server = server_with("CREATE TABLE v (i INT); INSERT INTO v VALUES (1)");
    let mut client = connect(&server);
    let select = client.prepare("SELECT * FROM v").unwrap();
    client.batch_execute("ALTER TABLE v ALTER i TYPE TEXT").unwrap();
    assert_eq!(sql_state(&client.query(&select, &[]).unwrap_err()), "0A000");
}

#[test]
fn an_error_has_its_position_in_the_whole_script() {
    let server = server_with("");
    let error = connect(&server).batch_execute("SELECT 'é';\n SELECT 1,\n  nothing").unwrap_err();
    assert_eq!(error.as_db_error().unwrap().position(), Some(&ErrorPosition::Original(26)));
}

#[test]
fn the_four_cursor_models_see_what_they_should_of_another_clients_write() {
    for (model, expected) in [
        ("STATIC", "2,b; 4,d"),
        ("FAST_FORWARD", "2,b; 4,d"),
        ("KEYSET", "2,B; 4,d"),
        ("DYNAMIC", "2,B; 3,c; 4,d"),
    ] {
        let server = server_with(
            "CREATE TABLE t (n INT PRIMARY KEY, s TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'b'), (4, 'd')",
        );
        let mut reader = connect(&server);
        let declare =
            format!("DECLARE c CURSOR {model} FOR SELECT * FROM t ORDER BY n; FETCH NEXT FROM c");
        assert_eq!(text(&mut reader, &declare), "1,a");
        connect(&server)
            .batch_execute("UPDATE t SET s = 'B' WHERE n = 2; INSERT INTO t VALUES (3, 'c')")
            .unwrap();
        assert_eq!(text(&mut reader, "FETCH ALL FROM c"), expected, "{model}");
        if model == "STATIC" {
            assert_eq!(reader.query("REFRESH c", &[]).unwrap().len(), 2);
            assert_eq!(reader.execute("MOVE ABSOLUTE 2 FROM c", &[]).unwrap(), 1);
            assert_eq!(
                reader.query_one("FETCH NEXT FROM c", &[]).unwrap().get::<_, &str>("s"),
                "c"
            );
        }
    }
}

#[test]
fn a_cursor_jumps_into_a_join_of_over_a_billion_rows() {
    let server = server_with(NUMBERS);
    let mut client = connect(&server);
    let jump = "DECLARE c SCROLL CURSOR FOR SELECT a.n, b.n FROM t a, t b ORDER BY 1, 2; FETCH ABSOLUTE 1200000042 FROM c";
    assert_eq!(text(&mut client, jump), "30001,42");
}

#[test]
fn connections_share_kept_lists_and_page_tokens() {
    let server = server_with(NUMBERS);
    let [mut first, mut second] = [connect(&server), connect(&server)];
    let list = "SELECT n FROM t WHERE n % 3 = 0 ORDER BY word";
    first.batch_execute(&format!("PIN LIST thirds AS {list}")).unwrap();
    assert!(
        text(&mut second, &format!("EXPLAIN ANALYZE {list} LIMIT 5 OFFSET 9000"))
            .contains("reused 1")
    );

    let page = "PAGE (SELECT n FROM t WHERE n > $1 ORDER BY n) SIZE 2 AFTER $2 WITH TOTAL";
    let rows = first.query(page, &[&100_i64, &None::<&str>]).unwrap();
    let rows = second.query(page, &[&100_i64, &rows[0].get::<_, &str>("page_next")]).unwrap();
    assert_eq!(
        ["n", "page_offset", "page_total"].map(|name| rows[0].get::<_, i64>(name)),
        [103, 2, 39_900]
    );
}

#[test]
fn only_a_stricter_isolation_level_conflicts_and_then_it_says_to_retry() {
    let server = server_with("CREATE TABLE t (n INT); INSERT INTO t VALUES (0)");
    let [mut first, mut second] = [connect(&server), connect(&server)];
    for (level, expected) in [
        (IsolationLevel::ReadCommitted, Ok(1)),
        (IsolationLevel::Serializable, Err("40001".into())),
    ] {
        let mut transaction = first.build_transaction().isolation_level(level).start().unwrap();
        transaction.query("SELECT * FROM t", &[]).unwrap();
        second.execute("UPDATE t SET n = n + 1", &[]).unwrap();
        assert_eq!(
            transaction.execute("UPDATE t SET n = n + 1", &[]).map_err(|error| sql_state(&error)),
            expected
        );
    }
}

#[test]
fn a_cursor_for_update_holds_up_other_writers() {
    let server = server_with("CREATE TABLE t (n INT PRIMARY KEY)");
    let [mut first, mut second] = [connect(&server), connect(&server)];
    for (clause, expected) in [("", ""), ("FOR UPDATE", "55P03")] {
        first
            .batch_execute(&format!(
                "ROLLBACK; BEGIN; DECLARE c CURSOR FOR SELECT n FROM t {clause}"
            ))
            .unwrap();
        assert_eq!(text(&mut second, "SELECT n FROM t FOR UPDATE NOWAIT"), expected);
    }
}

#[test]
fn settings_are_applied_or_refused_and_never_ignored() {
    let server = server_with("");
    let mut client =
        config(server.address()).options("-c statement_timeout=1").connect(NoTls).unwrap();
    assert_eq!(
        text(&mut client, "SELECT sum(value % 7) FROM generate_series(1, 1000000000000000)"),
        "57014"
    );
    client.batch_execute("SET statement_timeout = 0").unwrap();
    for (sql, expected) in [
        (
            "BEGIN; SET LOCAL statement_timeout = '9s'; SHOW statement_timeout; COMMIT; SHOW statement_timeout",
            "9s; 0",
        ),
        (
            "SET TIME ZONE 'UTC'; SET NAMES 'utf8'; SET search_path = \"$user\", public; SHOW TIME ZONE",
            "UTC",
        ),
        ("SET TIME ZONE 'Europe/Paris'", "0A000"),
        ("SET client_encoding = latin1", "0A000"),
        ("SET work_mem = '1GB'", "42704"),
        ("SET server_version = 9", "55P02"),
        ("SET default_transaction_read_only = on", ""),
        ("CREATE TABLE t (n INT)", "25006"),
        (
            "SELECT current_user, current_schema(), current_setting('transaction_read_only')",
            "ann,public,on",
        ),
        ("DISCARD ALL", ""),
    ] {
        assert_eq!(text(&mut client, sql), expected, "{sql}");
    }
}

#[test]
fn the_catalog_is_true_and_what_it_lacks_is_refused_by_name() {
    let database = database_with(
        "CREATE TABLE pg_films (pg_rating INT, version INT); INSERT INTO pg_films VALUES (12, 1)",
    );
    let server = serve(&database, |_| {});
    let mut client = connect(&server);
    for (sql, expected) in [
        ("SELECT pg_rating, version FROM pg_films", "12,1"),
        (
            "SELECT attname FROM pg_attribute WHERE attrelid = 'pg_films'::regclass ORDER BY attnum",
            "pg_rating; version",
        ),
        (
            "SELECT table_name FROM information_schema.tables WHERE table_schema = current_schema()",
            "pg_films",
        ),
        (
            "BEGIN; CREATE TEMP TABLE mine (n INT); SELECT tablename FROM pg_tables ORDER BY 1; ROLLBACK",
            "mine; pg_films",
        ),
        ("SELECT to_regclass('mine') IS NULL", "t"),
    ] {
        assert_eq!(text(&mut client, sql), expected, "{sql}");
    }
    for (sql, name) in [
        ("SELECT * FROM pg_catalog.pg_stat_activity", "pg_stat_activity"),
        ("SELECT reltuples FROM pg_class", "reltuples"),
        ("SELECT pg_table_size(oid) FROM pg_class", "pg_table_size"),
        ("SELECT 1 FROM pg_class, pg_films", "pg_films"),
    ] {
        let error = client.query(sql, &[]).unwrap_err();
        assert!(error.as_db_error().unwrap().message().contains(name), "{sql}: {error:?}");
    }
}
