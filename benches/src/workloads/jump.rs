//! Counting a result and jumping into it.

use anyhow::Result;
use scrollql::{Cursor, CursorModel, Fetch, Params, Session, Statement};

use super::{PAGE, Stage, WARMING_RUNS};
use crate::contest::{Role, Target, timed};
use crate::engines::Step;
use crate::timing::CHECKED_RUN;
use crate::{Answer, Contest, Judge, Peer};

pub(super) const BY_DATE: &str = "SELECT * FROM orders ORDER BY placed, id";
pub(super) const JOINED: &str = "SELECT * FROM orders o JOIN items i ON i.order_id = o.id
    JOIN products p ON p.id = i.product_id ORDER BY o.id, i.line";
const PRODUCT: &str = "SELECT * FROM orders o, employees e, customers, products
    WHERE o.employee IN (4, 5, 6) AND e.id IN (1, 2, 3)";
const MANY_TO_MANY: &str = "SELECT * FROM customers c JOIN products p ON p.category = c.region
    ORDER BY c.name, c.id, p.price, p.id";
const CHAIN: &str = "SELECT * FROM customers c JOIN orders o ON o.customer_id = c.id
    JOIN items i ON i.order_id = o.id WHERE c.region < 10
    ORDER BY c.name, c.id, o.placed, o.id, i.line";

pub(super) fn in_a_product(traders: &Stage, judge: &mut dyn Judge) -> Result<()> {
    jump(traders, judge, "V1", PRODUCT, [Some(200.0), None])
}

pub(super) fn in_the_shop(shop: &Stage, judge: &mut dyn Judge) -> Result<()> {
    jump(shop, judge, "J1", BY_DATE, [Some(100.0), None])?;
    jump(shop, judge, "J2", JOINED, [Some(500.0), None])?;
    jump(shop, judge, "J3", MANY_TO_MANY, [Some(200.0), Some(10_000.0)])?;
    jump(shop, judge, "J4", CHAIN, [Some(2.0), Some(300.0)])?;
    if judge.wants("depth") { by_depth(shop, judge) } else { Ok(()) }
}

/// Counts a result, and reads a page from some thousandths of the way in.
pub(super) fn count_and_read(
    mut cursor: Cursor,
    thousandths: u128,
    answer: &mut Answer,
) -> Result<()> {
    let count = cursor.count()?;
    answer.push([count]);
    let mut step = Fetch::Absolute((count * thousandths / 1000 + 1) as i128);
    for _ in 0..PAGE {
        let Some(row) = cursor.fetch(std::mem::replace(&mut step, Fetch::Next))? else { break };
        answer.read(row)?;
    }
    Ok(())
}

/// "First" parses and plans the text, and finds nothing kept. "Again" goes to another place in
/// the prepared query each time.
fn jump(
    stage: &Stage,
    judge: &mut dyn Judge,
    name: &str,
    sql: &str,
    speedups: [Option<f64>; 2],
) -> Result<()> {
    if !judge.wants(name) {
        return Ok(());
    }
    let [first, again] = speedups.map(|speedup| Role::Subject(speedup.map(Target::over_fastest)));
    let database = &stage.ours.database;
    let mut contest = Contest::new(name);
    let mut session = database.session();
    contest.enter("first", first, move |_, answer| {
        database.memory().forget_all();
        timed(|| count_and_read(session.cursor(sql, CursorModel::Static, ())?, 900, answer))
    });
    let mut session = database.session();

    let prepared = session.prepare(sql)?;
    contest.enter("again", again, move |run, answer| {
        warm(&mut session, &prepared)?;
        timed(|| {
            count_and_read(
                session.cursor(&prepared, CursorModel::Static, ())?,
                place_for(run),
                answer,
            )
        })
    });
    if [MANY_TO_MANY, CHAIN].contains(&sql) {
        enter_written(&mut contest, database.session(), sql)?;
    }

    let unordered = sql.split("ORDER BY").next().unwrap_or(sql);
    let offset = stage.count(sql)? * 9 / 10;
    if unordered == sql {
        contest.compared_rows = 1;
    }
    stage.enter_peers(&mut contest, move |_, _| {
        vec![Step::new(unordered.replacen('*', "count(*)", 1)), page_at(sql, offset)]
    });
    enter_scroll_cursor(stage, &mut contest, sql, &["MOVE ALL IN c"], offset);
    judge.hold(contest)?;
    database.memory().forget_all();
    Ok(())
}

/// In thousandths.
fn place_for(run: u64) -> u128 {
    if run == CHECKED_RUN { 900 } else { fastrand::Rng::with_seed(run).u128(..990) }
}

fn warm(session: &mut Session, query: &Statement) -> Result<()> {
    let mut jump = || {
        count_and_read(session.cursor(query, CursorModel::Static, ())?, 900, &mut Answer::default())
    };
    (0..WARMING_RUNS).try_for_each(|_| jump())
}

/// The same as "again", just after a commit that moves one customer, and so all of that customer's rows.
fn enter_written(contest: &mut Contest<'_>, mut session: Session, sql: &str) -> Result<()> {
    let prepared = session.prepare(sql)?;
    let customer = session
        .query("SELECT name, id FROM customers WHERE region < 10 LIMIT 1", ())?
        .read_all()?
        .concat();
    let rename = session.prepare("UPDATE customers SET name = ? WHERE id = ?")?;
    contest.enter(
        "written",
        Role::Subject(Some(Target::over("again", 0.1))),
        move |run, answer| {
            session.execute(&rename, scrollql::params!["Moved", customer[1].clone()])?;
            warm(&mut session, &prepared)?;
            session.execute(&rename, Params::from(customer.clone()))?;
            timed(|| {
                count_and_read(
                    session.cursor(&prepared, CursorModel::Static, ())?,
                    place_for(run),
                    answer,
                )
            })
        },
    );
    Ok(())
}

fn page_at(sql: &str, offset: u64) -> Step {
    Step::new(format!("{sql} LIMIT {PAGE} OFFSET {offset}"))
}

fn enter_scroll_cursor<'a>(
    stage: &'a Stage,
    contest: &mut Contest<'a>,
    sql: &str,
    counting: &[&str],
    offset: u64,
) {
    let Some((_, postgres)) = stage.peers.iter().find(|(peer, _)| *peer == Peer::Postgres) else {
        return;
    };
    let mut steps = vec![Step::new(format!("BEGIN; DECLARE c SCROLL CURSOR FOR {sql}"))];
    steps.extend(counting.iter().copied().map(Step::new));
    steps.push(Step::new(format!("MOVE ABSOLUTE {offset} IN c; FETCH {PAGE} FROM c; COMMIT")));
    contest.enter("PostgreSQL cursor", Role::Peer, move |_, answer| postgres.run(&steps, answer));
}

/// The same page at several depths.
fn by_depth(shop: &Stage, judge: &mut dyn Judge) -> Result<()> {
    let deepest = shop.count(BY_DATE)? * 9 / 10;
    let depths =
        std::iter::successors(Some(deepest), |depth| Some(depth / 10).filter(|depth| *depth > 0));
    for depth in Vec::from_iter(depths).into_iter().rev() {
        let mut contest =
            shop.contest(&format!("depth {depth}"), None, move |_| vec![page_at(BY_DATE, depth)]);
        contest.depth = Some(depth);
        shop.enter_peers(&mut contest, move |_, _| vec![page_at(BY_DATE, depth)]);
        enter_scroll_cursor(shop, &mut contest, BY_DATE, &[], depth);
        judge.hold(contest)?;
    }
    Ok(())
}
