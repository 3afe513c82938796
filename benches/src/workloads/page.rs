//! A page after a token, single fetches, and the first rows of a filtered order.

use anyhow::{Context, Result, ensure};
use scrollql::engine::Rows;
use scrollql::{CursorModel, Fetch, PageRequest};

use super::jump::{BY_DATE, JOINED};
use super::{PAGE, SQLITE, Stage};
use crate::contest::{Role, Target, timed};
use crate::engines::{SCROLLQL, Step};
use crate::{Contest, Judge, Peer};

const FETCHED_ROWS: u64 = 100_000;

/// A query, and the keyset query that an expert would write for it.
struct Paged {
    name: &'static str,
    sql: &'static str,
    /// With its join order fixed, and a `#` for the key.
    by_hand: &'static str,
    key_columns: [usize; 2],
}

const PAGED: [Paged; 2] = [
    Paged {
        name: "J1",
        sql: BY_DATE,
        by_hand: "SELECT * FROM orders WHERE (placed, id) > (#) ORDER BY placed, id",
        key_columns: [2, 0],
    },
    Paged {
        name: "J2",
        sql: JOINED,
        by_hand: "SELECT o.*, i.*, p.* FROM items i CROSS JOIN orders o CROSS JOIN products p
            WHERE i.order_id = o.id AND p.id = i.product_id AND (i.order_id, i.line) > (#)
            ORDER BY i.order_id, i.line",
        key_columns: [5, 6],
    },
];

pub(super) fn in_the_shop(shop: &Stage, judge: &mut dyn Judge) -> Result<()> {
    for query in &PAGED {
        if judge.wants("P1") {
            judge.hold(after_a_token(shop, query, "shallow", 100)?)?;
            judge.hold(after_a_token(shop, query, "deep", shop.count(query.sql)? * 9 / 10)?)?;
        }
    }
    for (name, sql) in [("table", "SELECT * FROM orders"), ("J1", BY_DATE), ("J2", JOINED)] {
        if judge.wants("P2") || judge.wants("P3") {
            judge.hold(row_by_row(shop, name, sql)?)?;
        }
    }
    for (name, bound) in [("F1", 10_000), ("F2", 10)] {
        if judge.wants(name) {
            judge.hold(first_rows(shop, name, bound)?)?;
        }
    }
    Ok(())
}

fn after_a_token<'a>(
    shop: &'a Stage,
    query: &Paged,
    label: &str,
    depth: u64,
) -> Result<Contest<'a>> {
    let mut session = shop.ours.database.session();
    let statement = session.prepare(query.sql)?;
    let mut edge = session.page(&statement, (), &PageRequest::at(depth.into(), 1))?;
    let request = PageRequest::after(edge.next.context("the shop is too small")?, PAGE);
    let row = edge.rows.read_all()?.remove(0);
    let key = query.key_columns.map(|column| row[column].as_ref().quoted()).join(", ");

    let mut contest = Contest::new(format!("P1 {} {label}", query.name));
    contest.enter(SCROLLQL, Role::Subject(Some(Target::over(SQLITE, 1.0))), move |_, answer| {
        timed(|| {
            let mut page = session.page(&statement, (), &request)?;
            while let Some(row) = page.rows.next()? {
                answer.read(row)?;
            }
            Ok(())
        })
    });
    // DuckDB cannot compare a date in a row with text.
    let step = Step::new(format!("{} LIMIT {PAGE}", query.by_hand.replace('#', &key)));
    shop.enter_peers(&mut contest, move |peer, _| {
        Vec::from_iter((peer != Peer::Duckdb).then(|| step.clone()))
    });
    Ok(contest)
}

/// The same rows by FETCH NEXT, by FETCH PRIOR, and by draining the cursor's own plan.
fn row_by_row<'a>(shop: &'a Stage, name: &str, sql: &str) -> Result<Contest<'a>> {
    let database = &shop.ours.database;
    let rows = shop.count(sql)?.min(FETCHED_ROWS);
    let open = || database.session().cursor(sql, CursorModel::Dynamic, ());
    let mut contest = Contest::new(format!("P2-P3 {name}"));
    for (name, start, step, target) in [
        ("NEXT", 0, Fetch::Next, Target::over("drain", 1.0 / 2.0)),
        ("PRIOR", rows + 1, Fetch::Prior, Target::over("NEXT", 1.0 / 1.2)),
    ] {
        let mut cursor = open()?;
        ensure!(cursor.model() == CursorModel::Dynamic, "{sql} has no dynamic plan");
        cursor.fetch(Fetch::Absolute(start.into()))?;
        let start = cursor.marker();
        contest.enter(name, Role::Subject(Some(target)), move |_, answer| {
            cursor.restore(&start)?;
            let time = timed(|| {
                (0..rows)
                    .try_for_each(|_| answer.read(cursor.fetch(step)?.context("a row is missing")?))
            });
            if step == Fetch::Prior {
                answer.reverse();
            }
            time
        });
    }
    let plan = open()?.plan().fetch_plan().clone();
    contest.enter("drain", Role::Baseline, move |_, answer| {
        let mut all = Rows::open(&plan, &database.environment())?;
        timed(|| (0..rows).try_for_each(|_| answer.read(all.next()?.context("a row is missing")?)))
    });
    Ok(contest)
}

/// The peers are told how many rows are wanted, and the cursor is not.
fn first_rows<'a>(shop: &'a Stage, name: &str, bound: i64) -> Result<Contest<'a>> {
    const SQL: &str = "SELECT * FROM orders WHERE subtotal > ? ORDER BY placed, id";
    const ROWS: usize = 20;
    let mut session = shop.ours.database.session();
    let mut contest = Contest::new(name);
    let statement = session.prepare(SQL)?;
    contest.enter(SCROLLQL, Role::Subject(Some(Target::over(SQLITE, 1.0))), move |_, answer| {
        timed(|| {
            let mut cursor = session.cursor(&statement, CursorModel::FastForward, [bound])?;
            for _ in 0..ROWS {
                let Some(row) = cursor.fetch(Fetch::Next)? else { break };
                answer.read(row)?;
            }
            Ok(())
        })
    });
    let sql = format!("{} LIMIT {ROWS}", SQL.replace('?', &bound.to_string()));
    shop.enter_peers(&mut contest, move |_, _| vec![Step::new(&sql)]);
    Ok(contest)
}
