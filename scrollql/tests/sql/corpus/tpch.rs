//! The 22 queries of TPC-H, as the `tpchgen` crate has them, against SQLite on its data.

use std::fmt::Display;

use rusqlite::Connection;
use rusqlite::types::Value as Theirs;
use scrollql::{DataType, Session, Value};
use tpchgen::generators::*;

use crate::support::{rows, scrolled_every_way, session_with, text};

const SCALE: f64 = 0.01;

const SCHEMA: &str = "
    CREATE TABLE region (r_regionkey INT PRIMARY KEY, r_name TEXT, r_comment TEXT);
    CREATE TABLE nation (n_nationkey INT PRIMARY KEY, n_name TEXT, n_regionkey INT NOT NULL REFERENCES region, n_comment TEXT);
    CREATE TABLE part (p_partkey INT PRIMARY KEY, p_name TEXT, p_mfgr TEXT, p_brand TEXT, p_type TEXT, p_size INT,
        p_container TEXT, p_retailprice DECIMAL(15,2), p_comment TEXT);
    CREATE TABLE supplier (s_suppkey INT PRIMARY KEY, s_name TEXT, s_address TEXT, s_nationkey INT NOT NULL REFERENCES nation,
        s_phone TEXT, s_acctbal DECIMAL(15,2), s_comment TEXT);
    CREATE TABLE partsupp (ps_partkey INT REFERENCES part, ps_suppkey INT REFERENCES supplier, ps_availqty INT,
        ps_supplycost DECIMAL(15,2), ps_comment TEXT, PRIMARY KEY (ps_partkey, ps_suppkey));
    CREATE TABLE customer (c_custkey INT PRIMARY KEY, c_name TEXT, c_address TEXT, c_nationkey INT NOT NULL REFERENCES nation,
        c_phone TEXT, c_acctbal DECIMAL(15,2), c_mktsegment TEXT, c_comment TEXT);
    CREATE TABLE orders (o_orderkey INT PRIMARY KEY, o_custkey INT NOT NULL REFERENCES customer, o_orderstatus TEXT,
        o_totalprice DECIMAL(15,2), o_orderdate DATE, o_orderpriority TEXT, o_clerk TEXT, o_shippriority INT, o_comment TEXT);
    CREATE TABLE lineitem (l_orderkey INT REFERENCES orders, l_partkey INT NOT NULL, l_suppkey INT NOT NULL, l_linenumber INT,
        l_quantity DECIMAL(15,2), l_extendedprice DECIMAL(15,2), l_discount DECIMAL(15,2), l_tax DECIMAL(15,2), l_returnflag TEXT,
        l_linestatus TEXT, l_shipdate DATE, l_commitdate DATE, l_receiptdate DATE, l_shipinstruct TEXT, l_shipmode TEXT,
        l_comment TEXT, PRIMARY KEY (l_orderkey, l_linenumber), FOREIGN KEY (l_partkey, l_suppkey) REFERENCES partsupp);
    CREATE INDEX by_customer ON orders (o_custkey);
    CREATE INDEX by_part ON lineitem (l_partkey, l_suppkey);";

/// The validation values of the specification. Those of queries 11, 17 and 18 are changed, to find rows at this scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|0.005",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#25|LG BOX",
    "280",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

fn load(session: &mut Session, peer: &Connection, table: &str, rows: impl Iterator<Item: Display>) {
    let lines = Vec::from_iter(rows.map(|row| row.to_string().trim_end_matches('|').to_owned()));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, lines.join("\n")).unwrap();
    session
        .execute(&format!("COPY {table} FROM '{}' (DELIMITER '|')", file.path().display()), ())
        .unwrap();
    let marks = Vec::from_iter(lines[0].split('|').map(|_| "?")).join(", ");
    let mut insert = peer.prepare(&format!("INSERT INTO {table} VALUES ({marks})")).unwrap();
    for line in lines {
        insert.execute(rusqlite::params_from_iter(line.split('|'))).unwrap();
    }
}

/// SQLite has no dates or decimals, and lacks some standard syntax.
fn for_sqlite(sql: &str) -> String {
    let mut words = Vec::from_iter(
        sql.replace('(', " ( ").replace(')', " ) ").split_whitespace().map(String::from),
    );
    let mut at = 0;
    while at < words.len() {
        let (taken, new) = match Vec::from_iter(words[at..].iter().map(String::as_str))[..] {
            ["date", day, sign, "interval", count, unit, "(", _, ")", ..] => {
                (9, shifted(day, sign, count, unit))
            }
            ["date", day, sign, "interval", count, unit, ..] => {
                (6, shifted(day, sign, count, unit))
            }
            ["date", day, ..] => (2, day.to_owned()),
            ["extract", "(", "year", "from", column, ")", ..] => {
                (6, format!("CAST(strftime('%Y', {column}) AS INT)"))
            }
            ["substring", "(", column, "from", start, "for", count, ..] => {
                (7, format!("substr({column}, {start}, {count}"))
            }
            ["0.06", sign, "0.01", ..] => (3, format!("round(0.06 {sign} 0.01, 2)")),
            ["c_orders", "(", _, _, ")", ..] => (5, "c_orders".into()),
            ["count", "(", "o_orderkey", ")", ..] => (4, "count(o_orderkey) AS c_count".into()),
            [other, ..] => (1, other.to_owned()),
            [] => break,
        };
        words.splice(at..at + taken, [new]);
        at += 1;
    }
    words.join(" ")
}

fn shifted(day: &str, sign: &str, count: &str, unit: &str) -> String {
    format!("date({day}, '{sign}{} {unit}')", count.trim_matches('\''))
}

fn agree(ours: &Value, theirs: &Theirs) -> bool {
    let number = match theirs {
        Theirs::Integer(whole) => *whole as f64,
        Theirs::Real(number) => *number,
        Theirs::Text(text) => return ours.to_string() == *text,
        _ => return false,
    };
    matches!(ours.as_ref().cast(DataType::Double), Ok(Value::Double(own)) if (own - number).abs() <= 1e-9 * number.abs())
}

#[test]
fn every_query_gives_the_rows_that_sqlite_gives() {
    let (mut session, peer) = (session_with(SCHEMA), Connection::open_in_memory().unwrap());
    peer.execute_batch(&format!("PRAGMA case_sensitive_like = ON; BEGIN; {SCHEMA}")).unwrap();
    macro_rules! load {
        ($($table:literal: $generator:ident),+) => {$(
            load(&mut session, &peer, $table, $generator::new(SCALE, 1, 1).iter());
        )+};
    }
    load!("region": RegionGenerator, "nation": NationGenerator, "part": PartGenerator, "supplier": SupplierGenerator);
    load!("partsupp": PartSuppGenerator, "customer": CustomerGenerator, "orders": OrderGenerator, "lineitem": LineItemGenerator);
    peer.execute_batch("COMMIT; ANALYZE").unwrap();
    session.execute("ANALYZE", ()).unwrap();
    assert_eq!(text(&mut session, "SELECT count(*) FROM lineitem"), "60175");

    for (number, values) in (1..).zip(PARAMETERS) {
        let template = tpchgen::q_and_a::queries::query(number).unwrap().replace(":s", "0");
        let values = Vec::from_iter(values.split('|'));
        let script = values
            .iter()
            .enumerate()
            .rev()
            .fold(template, |sql, (at, value)| sql.replace(&format!(":{}", at + 1), value));
        for sql in script.split(';').map(str::trim).filter(|sql| !sql.is_empty()) {
            if !sql.starts_with("select") {
                session.execute(sql, ()).unwrap();
                peer.execute_batch(&for_sqlite(sql)).unwrap();
                continue;
            }
            let mut statement = peer.prepare(&for_sqlite(sql)).unwrap();
            let width = statement.column_count();
            let theirs = statement
                .query_map([], |row| (0..width).map(|column| row.get(column)).collect())
                .unwrap();
            let theirs: Vec<Vec<Theirs>> = theirs.map(Result::unwrap).collect();
            for ours in [rows(&mut session, sql), scrolled_every_way(&mut session, sql).unwrap()] {
                assert!(!ours.is_empty() && ours.len() == theirs.len(), "query {number}");
                for (ours, theirs) in ours.iter().zip(&theirs) {
                    assert!(
                        ours.iter().zip(theirs).all(|(a, b)| agree(a, b)),
                        "query {number}: {ours:?} is not {theirs:?}"
                    );
                }
            }
        }
    }
}
