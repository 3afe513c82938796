//! Each generated query against SQLite, and then against itself in every way that it can be run.

use std::collections::BTreeSet;

use scrollql::engine::Direction;
use scrollql::planner::{PageOrigin, PageShape};
use scrollql::storage::MemoryDevice;
use scrollql::{
    CursorModel, Database, ErrorKind, Fetch, Options, PageRequest, Result, Session, Statement,
    Value,
};

use crate::differential::{Replicas, collect_names};
use crate::generator::{Generator, Query};
use crate::support::{in_total_order, rows, scrolled_every_way, seeds, session_with};

/// Our text, and the same query for SQLite.
fn any_query(generator: &mut Generator, round: usize) -> (String, Query) {
    let query = match round % 3 {
        0 => {
            let nested = generator.nested_query();
            return (nested.sql, nested.for_sqlite);
        }
        1 => generator.query(),
        _ => generator.wide_query(),
    };
    (query.sql.clone(), query)
}

/// Whether each model, each page by position and each jump gives the same sequence.
pub(crate) fn check_every_way(
    session: &mut Session,
    sql: &str,
    expected: &[Vec<Value>],
    random: &mut fastrand::Rng,
) -> Result<()> {
    assert_eq!(scrolled_every_way(session, sql)?, expected, "{sql}");
    for model in
        [CursorModel::Static, CursorModel::Keyset, CursorModel::Dynamic, CursorModel::FastForward]
    {
        let mut cursor = session.cursor(sql, model, ())?;
        let at = random.usize(..=expected.len());
        let mut fetch = Fetch::Relative(at as i128 + 1);
        for position in at..(at + 4).min(expected.len() + 1) {
            let found =
                cursor.fetch(std::mem::replace(&mut fetch, Fetch::Next))?.map(|row| row.to_vec());
            assert_eq!(
                found.transpose()?.as_ref(),
                expected.get(position),
                "{model} at {position}: {sql}"
            );
        }
    }
    let at = random.usize(..=expected.len());
    let mut page = session.page(sql, (), &PageRequest::at(at as u128, 3).with_total())?;
    assert_eq!(page.rows.read_all()?, expected[at..expected.len().min(at + 3)], "at {at}: {sql}");
    assert_eq!(
        [page.offset, page.total],
        [at, expected.len()].map(|rows| Some(rows as u128)),
        "{sql}"
    );

    let mut after = session.page(sql, (), &PageRequest::after(page.start, 2).with_total())?;
    assert_eq!(
        after.rows.read_all()?,
        expected[at..expected.len().min(at + 2)],
        "after {at}: {sql}"
    );
    let mut before = session.page(sql, (), &PageRequest::before(after.start, 2).with_total())?;
    assert_eq!(before.rows.read_all()?, expected[at.saturating_sub(2)..at], "before {at}: {sql}");
    assert_eq!(
        [before.offset, after.offset],
        [at.saturating_sub(2), at].map(|rows| Some(rows as u128)),
        "{sql}"
    );
    Ok(())
}

const LIST_RULES: [&str; 16] = [
    "CONSTANTS",
    "DUPLICATES",
    "EXTREMES",
    "FOREIGN_KEYS",
    "JOIN_KEYS",
    "MONOTONIC",
    "ONE_ROW_JOINS",
    "PARENT_GROUPS",
    "RANGE_MERGES",
    "RANKS",
    "REVERSED_TIES",
    "ROW_SUBQUERIES",
    "SKIP_SCANS",
    "SORT_KEYS",
    "SPLIT_JOINS",
    "TOP_N",
];

#[test]
fn no_rule_for_lists_changes_their_rows_or_their_order() {
    let mut operators = BTreeSet::new();
    let mut rules_at_work = BTreeSet::new();
    for seed in seeds(24) {
        let mut generator = Generator::new(seed + (11 << 32));
        let mut replicas = Replicas::new(&mut generator);
        (0..150).for_each(|_| replicas.write(&generator.insert()));
        replicas.indexed.execute_script(&generator.list_indexes().join(";")).unwrap();
        for _ in 0..25 {
            let query = generator.list_query();
            let hinted = |hints: &str| format!("{} OPTION ({hints})", query.sql);
            let expected = in_total_order(
                &mut replicas.plain,
                &hinted("DISABLE (ALL, RULES), FORCE (FLATTEN)"),
            );
            replicas.check(&query, &expected);

            const FORCED: &str = "FORCE (RULES, RANGE_MERGES, REVERSED_TIES, SKIP_SCANS)";
            let plan = |hints: &str| {
                let statement = Statement::parse(&hinted(hints)).unwrap();
                let shape = PageShape::new(PageOrigin::Offset, Direction::Forward, 3);
                let plan = statement.plan_page(
                    shape,
                    &replicas.database.environment(),
                    &Default::default(),
                );
                plan.unwrap_or_else(|error| panic!("{}\n{error}", query.sql)).plan().explain()
            };
            let forced = plan(FORCED);
            collect_names(&forced, &mut operators);
            let mut hints = vec!["MAXDOP 0".to_owned(), FORCED.to_owned()];
            for rule in LIST_RULES {
                let without = format!("{FORCED}, DISABLE ({rule})");
                if plan(&without).to_string() != forced.to_string() {
                    rules_at_work.insert(rule);
                    hints.push(without);
                }
            }
            for sql in hints.iter().map(|hints| hinted(hints)) {
                let found = rows(&mut replicas.indexed, &sql);
                replicas.check(&query, &found);
                check_every_way(&mut replicas.indexed, &sql, &expected, &mut generator.random)
                    .unwrap_or_else(|error| panic!("seed {seed}: {sql}\n{error}"));
            }
        }
    }
    assert_eq!(Vec::from_iter(rules_at_work), LIST_RULES);
    for name in ["CountBefore", "FirstOfGroups", "MergeLoops", "ReverseTies", "SkipScan"] {
        assert!(operators.contains(name), "no plan had a {name}");
    }
}

#[test]
fn a_query_has_one_answer_whatever_its_plan_memory_threads_and_cursor() {
    let mut runs = 0;
    let mut starved = 0;
    for seed in seeds(16) {
        let mut generator = Generator::new(seed + (9 << 32));
        let mut options = Options::default();
        options.memory_bytes = [64 << 10, 1 << 30][seed as usize % 2];
        options.threads = (1 + seed as usize / 2 % 2).try_into().unwrap();
        let mut replicas = Replicas::in_database(
            Database::open_on(MemoryDevice::default(), &options).unwrap(),
            &mut generator,
        );
        for round in 0..12 {
            replicas.write(&generator.write());
            let (sql, for_sqlite) = any_query(&mut generator, round);
            // Flattening decides the order of ties, so a plan without it is compared only with SQLite's.
            let [_, expected] = ["DISABLE (FLATTEN)", "FORCE (FLATTEN)"].map(|hint| {
                let sql = format!("{sql} OPTION (DISABLE (ALL, RULES), {hint}, MAXDOP 1)");
                let rows = in_total_order(&mut replicas.plain, &sql);
                replicas.check(&for_sqlite, &rows);
                rows
            });
            for hint in ["MAXDOP 0", "DISABLE (RULES), FORCE (FLATTEN)", "FORCE (ALL)"] {
                runs += 1;
                let sql = format!("{sql} OPTION ({hint})");
                if let Err(error) =
                    check_every_way(&mut replicas.indexed, &sql, &expected, &mut generator.random)
                {
                    assert!(
                        error.kind() == ErrorKind::OutOfMemory && seed % 2 == 0,
                        "seed {seed}: {sql}\n{error}"
                    );
                    starved += 1;
                }
            }
        }
        assert!(replicas.database.check().unwrap().problems.is_empty());
    }
    println!("{runs} queries were run in every way, and {starved} of them lacked memory");
    assert!(starved < runs / 20);
}

/// A session runs a prepared statement's operators again, wherever the last run left them.
#[test]
fn a_prepared_query_remembers_nothing_of_its_last_run() {
    for seed in seeds(16) {
        let mut generator = Generator::new(seed + (10 << 32));
        let mut replicas = Replicas::new(&mut generator);
        for round in 0..18 {
            let (sql, for_sqlite) = any_query(&mut generator, round);
            let hint = ["MAXDOP 0", "FORCE (ALL)"][round % 2];
            let statement = replicas.indexed.prepare(&format!("{sql} OPTION ({hint})")).unwrap();
            for _ in 0..3 {
                let mut unfinished = replicas.indexed.query(&statement, ()).unwrap();
                (0..generator.random.u8(..4)).for_each(|_| _ = unfinished.next().unwrap());
                drop(unfinished);
                replicas.write(&generator.write());
                let found = replicas.indexed.query(&statement, ()).unwrap().read_all().unwrap();
                replicas.check(&for_sqlite, &found);
            }
            replicas.database.memory().forget_all();
            assert_eq!(replicas.database.memory().used(), 0, "{sql}");
        }
    }
}

/// The second term rejects the row that the first fails on. In the second run it overflows, which the third must not notice.
#[test]
fn whether_a_prepared_query_fails_does_not_depend_on_its_last_run() {
    let mut session = session_with(
        "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT);
         INSERT INTO t SELECT value, value, value FROM generate_series(1, 200)",
    );
    let sql = "SELECT count(*) FROM t WHERE 100 / (a - $1) > 0 AND b * $2 < 10";
    let statement = session.prepare(sql).unwrap();
    let mut run = |values: [i64; 2]| {
        session.execute(&statement, values).map(drop).map_err(|error| error.kind())
    };
    let first = run([100, 1]);
    _ = run([0, i64::MAX / 100]);
    assert_eq!([first, run([100, 1])], [Ok(()), Ok(())]);
}
