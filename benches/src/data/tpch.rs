//! TPC-H's tables and queries, as the `tpchgen` crate has them.

use std::fmt::Display;

use scrollql::{DataType, Value, ValueRef};
use tpchgen::generators::*;

use super::{Dataset, Table};

/// The validation values of the specification. Those of queries 11, 17 and 18 are changed, to find rows at small scales.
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
    "GERMANY|FRACTION",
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

/// The 22 queries, for data of a scale factor. The view of query 15 is written as a query of WITH.
pub fn tpch_queries(scale_factor: f64) -> Vec<String> {
    let fraction = format!("{:.8}", 0.00005 / scale_factor);
    let query = |(number, values): (i32, &str)| {
        let mut script = tpchgen::q_and_a::queries::query(number)
            .unwrap_or_default()
            .replace(":s", "0")
            .replace("day (3)", "day");
        for (at, value) in Vec::from_iter(values.split('|')).into_iter().enumerate().rev() {
            script = script.replace(&format!(":{}", at + 1), &value.replace("FRACTION", &fraction));
        }
        let mut statements = script.split(';').map(str::trim);
        let first = statements.next().unwrap_or_default();
        match first.strip_prefix("create view").and_then(|view| view.split_once(" as")) {
            Some((name, view)) => {
                format!("with {name} as ({view}) {}", statements.next().unwrap_or_default())
            }
            None => first.into(),
        }
    };
    (1..).zip(PARAMETERS).map(query).collect()
}

impl Dataset {
    /// TPC-H's own data, which takes no seed.
    pub fn tpch(scale_factor: f64) -> Self {
        macro_rules! rows {
            ($generator:ident) => {
                $generator::new(scale_factor, 1, 1).iter()
            };
        }
        let tables = vec![
            Table::new("region", "r_regionkey INTEGER, r_name TEXT, r_comment TEXT", "r_regionkey")
                .parsing(rows!(RegionGenerator)),
            Table::new("nation", "n_nationkey INTEGER, n_name TEXT, n_regionkey INT NOT NULL, n_comment TEXT", "n_nationkey")
                .referring(&["(n_regionkey) REFERENCES region"])
                .parsing(rows!(NationGenerator)),
            Table::new("part", "p_partkey INTEGER, p_name TEXT, p_mfgr TEXT, p_brand TEXT, p_type TEXT, p_size INT, \
                 p_container TEXT, p_retailprice DECIMAL(15,2), p_comment TEXT", "p_partkey")
                .parsing(rows!(PartGenerator)),
            Table::new("supplier", "s_suppkey INTEGER, s_name TEXT, s_address TEXT, s_nationkey INT NOT NULL, \
                 s_phone TEXT, s_acctbal DECIMAL(15,2), s_comment TEXT", "s_suppkey")
                .referring(&["(s_nationkey) REFERENCES nation"])
                .parsing(rows!(SupplierGenerator)),
            Table::new("partsupp", "ps_partkey INT, ps_suppkey INT, ps_availqty INT, ps_supplycost DECIMAL(15,2), \
                 ps_comment TEXT", "ps_partkey, ps_suppkey")
                .referring(&["(ps_partkey) REFERENCES part", "(ps_suppkey) REFERENCES supplier"])
                .parsing(rows!(PartSuppGenerator)),
            Table::new("customer", "c_custkey INTEGER, c_name TEXT, c_address TEXT, c_nationkey INT NOT NULL, \
                 c_phone TEXT, c_acctbal DECIMAL(15,2), c_mktsegment TEXT, c_comment TEXT", "c_custkey")
                .referring(&["(c_nationkey) REFERENCES nation"])
                .parsing(rows!(CustomerGenerator)),
            Table::new("orders", "o_orderkey INTEGER, o_custkey INT NOT NULL, o_orderstatus TEXT, \
                 o_totalprice DECIMAL(15,2), o_orderdate DATE, o_orderpriority TEXT, o_clerk TEXT, \
                 o_shippriority INT, o_comment TEXT", "o_orderkey")
                .referring(&["(o_custkey) REFERENCES customer"])
                .parsing(rows!(OrderGenerator)),
            Table::new("lineitem", "l_orderkey INT, l_partkey INT NOT NULL, l_suppkey INT NOT NULL, l_linenumber INT, \
                 l_quantity DECIMAL(15,2), l_extendedprice DECIMAL(15,2), l_discount DECIMAL(15,2), \
                 l_tax DECIMAL(15,2), l_returnflag TEXT, l_linestatus TEXT, l_shipdate DATE, \
                 l_commitdate DATE, l_receiptdate DATE, l_shipinstruct TEXT, l_shipmode TEXT, l_comment TEXT", "l_orderkey, l_linenumber")
                .referring(&["(l_orderkey) REFERENCES orders", "(l_partkey, l_suppkey) REFERENCES partsupp"])
                .parsing(rows!(LineItemGenerator)),
        ];
        Self::new(tables, &["orders (o_custkey)", "lineitem (l_partkey, l_suppkey)"])
    }
}

impl Table {
    fn parsing(mut self, rows: impl Iterator<Item: Display>) -> Self {
        let types = [
            (" INT", DataType::Integer),
            (" DECIMAL", DataType::Decimal),
            (" DATE", DataType::Date),
        ];
        let type_of = |column: &str| {
            types
                .iter()
                .find(|(name, _)| column.contains(name))
                .map_or(DataType::Text, |entry| entry.1)
        };
        let types = Vec::from_iter(self.columns.split(", ").map(type_of));
        for line in rows.map(|row| row.to_string()) {
            let parse = |(text, to): (&str, &DataType)| {
                ValueRef::Text(text).cast(*to).expect("the generator keeps to the types")
            };
            self.push(
                Vec::from_iter(line.split('|').zip(&types).map(parse)).iter().map(Value::as_ref),
            );
        }
        self
    }
}

/// SQLite has no dates or decimals, and lacks some standard syntax.
pub(crate) fn for_sqlite(sql: &str) -> String {
    let mut words = Vec::from_iter(
        sql.replace('(', " ( ").replace(')', " ) ").split_whitespace().map(String::from),
    );
    let mut at = 0;
    while at < words.len() {
        let (taken, new) = match Vec::from_iter(words[at..].iter().map(String::as_str))[..] {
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
