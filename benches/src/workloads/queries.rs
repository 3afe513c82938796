//! Plain statements: subqueries, scans, joins, lookups and writes.

use anyhow::Result;

use super::{SQLITE, STATS, Stage};
use crate::contest::Target;
use crate::data::{for_sqlite, tpch_queries};
use crate::engines::Step;
use crate::{Contest, Judge, Peer};

const QUERIES: [(&str, &str); 4] = [
    ("N1", "SELECT count(*) FROM products p
        WHERE price > (SELECT avg(price) FROM products WHERE category = p.category)"),
    ("N2", "SELECT count(*) FROM orders o
        WHERE subtotal > (SELECT avg(subtotal) FROM orders WHERE customer_id = o.customer_id)"),
    ("T1", "SELECT count(*), sum(qty) FROM items WHERE qty + line > 12"),
    ("T2", "SELECT p.category, sum(i.qty * p.price) FROM orders o JOIN items i ON i.order_id = o.id
        JOIN products p ON p.id = i.product_id WHERE o.subtotal < 5000 GROUP BY p.category ORDER BY 1"),
];

const LOOKUPS: usize = 1000;
/// Enough to include the checkpoints that both ScrollQL and SQLite put off.
const COMMITS: u64 = 500;

pub(super) fn in_the_shop(shop: &Stage, judge: &mut dyn Judge) -> Result<()> {
    for (name, sql) in QUERIES {
        if judge.wants(name) {
            judge.hold(same_for_all(shop, name, Target::over_fastest(1.0 / 1.5), move |_| {
                vec![Step::new(sql)]
            }))?;
        }
    }
    if !judge.wants("T4") {
        return Ok(());
    }
    let orders = shop.count("SELECT * FROM orders")?;
    judge.hold(same_for_all(
        shop,
        &format!("T4 {LOOKUPS} lookups"),
        Target::over(SQLITE, 1.0),
        move |run| {
            let mut random = fastrand::Rng::with_seed(run);
            let ids = (0..LOOKUPS).map(|_| random.i64(0..orders as i64));
            vec![Step::for_each("SELECT * FROM orders WHERE id = ?", ids)]
        },
    ))?;

    judge.note_once("T4 load", 2.0, &shop.load_times);

    // This adds orders, so it comes last. DuckDB is in memory, and has nothing to make durable.
    let inserts = move |run: u64| {
        let ids = (0..COMMITS).map(|number| (orders + run * COMMITS + number) as i64);
        vec![Step::for_each(
            "INSERT INTO orders SELECT n, 0, '2020-02-02', n % 10000 * 7919 % 10000, 'new' FROM (SELECT ? + 0 AS n) AS given RETURNING id",
            ids,
        )]
    };
    let mut commits =
        shop.contest(&format!("T4 {COMMITS} commits"), Some(Target::over(SQLITE, 1.0)), inserts);
    shop.enter_peers(
        &mut commits,
        move |peer, run| if peer == Peer::Duckdb { Vec::new() } else { inserts(run) },
    );
    judge.hold(commits)
}

fn same_for_all<'a>(
    stage: &'a Stage,
    name: &str,
    target: Target,
    steps: impl Fn(u64) -> Vec<Step> + Copy + 'a,
) -> Contest<'a> {
    let mut contest = stage.contest(name, Some(target), steps);
    stage.enter_peers(&mut contest, move |_, run| steps(run));
    contest
}

pub(super) fn tpch(stage: &Stage, scale_factor: f64, judge: &mut dyn Judge) -> Result<()> {
    let in_dialect = |peer, sql: &str| {
        vec![Step::new(if peer == Peer::Sqlite { for_sqlite(sql) } else { sql.into() })]
    };
    for (number, sql) in (1..).zip(&tpch_queries(scale_factor)) {
        let mut contest =
            stage.contest(&format!("T3 Q{number}"), Some(Target::over(SQLITE, 1.0)), |_| {
                vec![Step::new(sql)]
            });
        stage.enter_peers(&mut contest, move |peer, _| in_dialect(peer, sql));
        judge.hold(contest)?;
    }
    Ok(())
}

/// SQLite holds a timestamp as its text, so it needs no cast of one.
pub(super) fn stats(stage: &Stage, queries: &[String], judge: &mut dyn Judge) -> Result<()> {
    for (number, sql) in (1..).zip(queries) {
        let name = format!("{STATS} Q{number}");
        let mut contest =
            stage.contest(&name, Some(Target::over_fastest(0.5)), |_| vec![Step::new(sql)]);
        stage.enter_peers(&mut contest, move |peer, _| {
            vec![Step::new(if peer == Peer::Sqlite {
                sql.replace("::timestamp", "")
            } else {
                sql.clone()
            })]
        });
        judge.hold(contest)?;
    }
    Ok(())
}
