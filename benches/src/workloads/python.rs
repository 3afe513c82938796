//! The Python package: fetching against `sqlite3`, export to Arrow against DuckDB, and Dask on one worker and on two.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};

use super::SQLITE;
use crate::contest::{Role, Target};
use crate::engines::{
    Duckdb, Engine, Ours, Python, Reading, SCROLLQL, Step, output_of, version_of,
};
use crate::{Contest, Dataset, Judge, Lineup, Peer};

pub(crate) const NAME: &str = "python";
pub(crate) const DASK: &str = "dask";

struct Query {
    label: &'static str,
    sql: &'static str,
}

const fn query(label: &'static str, sql: &'static str) -> Query {
    Query { label, sql }
}

/// What is read from one dataset. Each engine gives these rows in the same order.
struct Queries {
    fetched: &'static [Query],
    looked_up: &'static str,
    exported: &'static [Query],
}

const OF_THE_SHOP: Queries = Queries {
    fetched: &[
        query("orders", "SELECT * FROM orders WHERE id < 200000 ORDER BY id"),
        query("join", "SELECT i.order_id, i.qty, p.name, p.price FROM items i JOIN products p ON p.id = i.product_id
            WHERE i.order_id < 50000 ORDER BY i.order_id, i.line"),
    ],
    looked_up: "SELECT * FROM orders WHERE id = ?",
    exported: &[
        query("orders", "SELECT * FROM orders"),
        query("items", "SELECT * FROM items"),
        query("filtered", "SELECT * FROM orders WHERE subtotal % 3 = 0"),
    ],
};

/// Most of its columns are decimals and dates, which `sqlite3` gives as floats and strings.
const OF_TPCH: Queries = Queries {
    fetched: &[query(
        "lineitem",
        "SELECT * FROM lineitem WHERE l_orderkey < 100000 ORDER BY l_orderkey, l_linenumber",
    )],
    looked_up: "SELECT * FROM part WHERE p_partkey = ?",
    exported: &[query("lineitem", "SELECT * FROM lineitem")],
};

/// Of the shop. The column `qty` of each is summed.
const SPLIT: &[Query] = &[
    query(
        "join",
        "SELECT i.qty, p.price, o.note FROM orders o JOIN items i ON i.order_id = o.id
            JOIN products p ON p.id = i.product_id ORDER BY o.id, i.line",
    ),
    query(
        "filtered",
        "SELECT order_id, qty FROM items WHERE product_id % 3 > 0 ORDER BY order_id, line",
    ),
    query("sorted", "SELECT id, note, subtotal AS qty FROM orders ORDER BY note"),
];

/// Fails with the reason if `python3` lacks what one of the two workloads needs.
pub(crate) fn require_packages(workload: &str) -> Result<()> {
    let other = if workload == DASK { "distributed" } else { "pyarrow" };
    let found =
        ["scrollql", other].into_iter().try_for_each(|package| version_of(package).map(drop));
    found.with_context(|| {
        format!("the {workload} workload needs `pip install './python[dask]' distributed`")
    })
}

/// A workload whose packages are missing is left out.
pub(super) fn run(lineup: &Lineup, judge: &mut dyn Judge) -> Result<()> {
    let shop = || Dataset::shop(lineup.scale, lineup.seed);
    if judge.wants(NAME) && require_packages(NAME).is_ok() {
        judge.announce(NAME);
        compare("shop", &shop(), &OF_THE_SHOP, lineup, judge)?;
        compare("TPC-H", &Dataset::tpch(lineup.tpch_factor()), &OF_TPCH, lineup, judge)?;
    }
    if judge.wants(DASK) && require_packages(DASK).is_ok() {
        judge.announce(DASK);
        let folder = tempfile::tempdir()?;
        Ours::start(folder.path())?.load(&shop())?;
        let file = folder.path().join("scrollql");
        SPLIT.iter().try_for_each(|query| judge.hold(on_dask(query, &file)))?;
    }
    Ok(())
}

fn compare(
    name: &str,
    data: &Dataset,
    queries: &Queries,
    lineup: &Lineup,
    judge: &mut dyn Judge,
) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    Ours::start(folder)?.load(data)?;
    let ours = Python::start("scrollql", &folder.join("scrollql"))?;
    let contest = |label: String, target, steps: &[Step], reading| {
        let mut contest = Contest::new(format!("{NAME} {label}"));
        enter(
            &mut contest,
            SCROLLQL,
            Role::Subject(Some(target)),
            Entry { python: &ours, steps: steps.into(), reading, lineup },
        );
        contest
    };

    if lineup.peers.contains(&Peer::Sqlite) {
        Peer::Sqlite.start(folder, lineup.timeout)?.load(data)?;
        let python = &Python::start("sqlite3", &folder.join("sqlite"))?;
        let mut hold = |label: String, step: Step, [own, reading]: [Reading; 2]| {
            let mut contest =
                contest(label, Target::over(SQLITE, 1.0), std::slice::from_ref(&step), own);
            enter(
                &mut contest,
                SQLITE,
                Role::Peer,
                Entry { python, steps: vec![step], reading, lineup },
            );
            judge.hold(contest)
        };
        for Query { label, sql } in queries.fetched {
            hold(format!("fetchall {label}"), Step::new(*sql), [Reading::Fetchall; 2])?;
            hold(format!("fetchmany {label}"), Step::new(*sql), [Reading::Fetchmany; 2])?;
            hold(format!("fetchone {label}"), Step::new(*sql), [Reading::Fetchone; 2])?;
            hold(format!("list {label}"), Step::new(*sql), [Reading::List, Reading::Fetchall])?;
        }
        let ids = (0..1000).map(|number| 1 + number * 7919 % 2000);
        hold(
            format!("lookups {name}"),
            Step::for_each(queries.looked_up, ids),
            [Reading::Fetchall; 2],
        )?;
    }

    if lineup.peers.contains(&Peer::Duckdb) {
        let duckdb = Duckdb::start(folder, lineup.timeout)?;
        duckdb.load(data)?;
        let rival = Peer::Duckdb.name();
        for Query { label, sql } in queries.exported {
            for (way, own) in [("Arrow", Reading::Arrow), ("list to Arrow", Reading::ListToArrow)] {
                let steps = vec![Step::new(*sql)];
                let mut contest =
                    contest(format!("{way} {label}"), Target::over(rival, 0.5), &steps, own);
                enter(
                    &mut contest,
                    rival,
                    Role::Peer,
                    Entry { python: &duckdb.python, steps, reading: Reading::Arrow, lineup },
                );
                judge.hold(contest)?;
            }
        }
    }
    Ok(())
}

struct Entry<'a> {
    python: &'a Python,
    steps: Vec<Step>,
    reading: Reading,
    lineup: &'a Lineup,
}

fn enter<'a>(contest: &mut Contest<'a>, name: &'static str, role: Role, entry: Entry<'a>) {
    let Entry { python, steps, reading, lineup } = entry;
    contest.enter(name, role, move |_, answer| python.run(&steps, reading, lineup.timeout, answer));
}

/// Each run starts a cluster of its own, which is not timed.
fn on_dask<'a>(query: &'a Query, file: &'a Path) -> Contest<'a> {
    let mut contest = Contest::new(format!("{DASK} {}", query.label));
    for (name, role, workers) in [
        ("two workers", Role::Subject(Some(Target::over("one worker", 1.0))), "2"),
        ("one worker", Role::Baseline, "1"),
    ] {
        contest.enter(name, role, move |_, answer| {
            let script = include_str!("dask_driver.py");
            let output = output_of(
                Command::new("python3").args(["-c", script, workers, query.sql]).arg(file),
            )?;
            let (seconds, sum) = output.split_once(' ').context("Python gave no answer")?;
            answer.push([sum]);
            Ok(Duration::from_secs_f64(seconds.parse()?))
        });
    }
    contest
}
