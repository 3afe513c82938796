//! Generated writes and queries against SQLite, and against ourselves with other plans.

use std::collections::BTreeSet;

use scrollql::engine::{Conformance, Explanation};
use scrollql::planner::Command;
use scrollql::{CursorModel, Database, Fetch, Session, Statement, Value};

use crate::generator::{Generator, Query, SCHEMA};
use crate::support::{rows, seeds};

/// The same tables three times: with random indexes, with none, and in SQLite.
pub(crate) struct Replicas {
    pub(crate) database: Database,
    pub(crate) indexed: Session,
    pub(crate) plain: Session,
    sqlite: rusqlite::Connection,
}

impl Replicas {
    pub(crate) fn new(generator: &mut Generator) -> Self {
        Self::in_database(Database::in_memory(), generator)
    }

    /// `database` is the one that gets the indexes.
    pub(crate) fn in_database(database: Database, generator: &mut Generator) -> Self {
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        let mut indexed = database.session();
        let mut plain = Database::in_memory().session();
        sqlite.execute_batch(&format!("PRAGMA foreign_keys = ON; {SCHEMA}")).unwrap();
        plain.execute_script(SCHEMA).unwrap();
        indexed.execute_script(&format!("{SCHEMA}{}", generator.indexes().join(";"))).unwrap();
        let mut replicas = Self { database, indexed, plain, sqlite };
        (0..generator.random.usize(..250)).for_each(|_| replicas.write(&generator.insert()));
        replicas
    }

    /// All three must change as many rows, or all must refuse.
    pub(crate) fn write(&mut self, sql: &str) {
        let expected = self.sqlite.execute(sql, ()).map(|changed| changed as u64);
        for session in [&mut self.indexed, &mut self.plain] {
            let found = session.execute(sql, ());
            assert_eq!(
                found.as_ref().ok(),
                expected.as_ref().ok(),
                "{sql}\n{found:?}\n{expected:?}"
            );
        }
    }

    /// For a write that names a row id, since SQLite gives out other ones.
    pub(crate) fn write_without_sqlite(&mut self, sql: &str) {
        assert_eq!(self.indexed.execute(sql, ()).ok(), self.plain.execute(sql, ()).ok(), "{sql}");
    }

    pub(crate) fn sqlite_rows(&self, sql: &str) -> Vec<Vec<Value>> {
        let mut statement = self.sqlite.prepare(sql).unwrap();
        let width = statement.column_count();
        let value = |value: rusqlite::types::ValueRef| match value.as_i64_or_null() {
            Ok(number) => Value::from(number),
            Err(_) => value.as_str().unwrap().into(),
        };
        let rows = statement
            .query_map((), |row| Ok((0..width).map(|i| value(row.get_ref_unwrap(i))).collect()));
        rows.unwrap().map(Result::unwrap).collect()
    }

    /// Ties may come in any order, and a slice may take any of them.
    pub(crate) fn check(&self, query: &Query, found: &[Vec<Value>]) {
        let keys = |rows: &[Vec<Value>]| -> Vec<Vec<Value>> {
            rows.iter()
                .map(|row| query.order.iter().map(|column| row[*column].clone()).collect())
                .collect()
        };
        assert_eq!(keys(found), keys(&self.sqlite_rows(&query.sql)), "{}", query.sql);
        let sorted = |rows: &[Vec<Value>]| {
            let mut rows: Vec<_> = rows.iter().map(|row| format!("{row:?}")).collect();
            rows.sort();
            rows.into_iter()
        };
        let mut allowed = sorted(&self.sqlite_rows(&query.unsliced));
        assert!(sorted(found).all(|row| allowed.any(|other| other == row)), "{}", query.sql);
    }
}

pub(crate) fn collect_names(explanation: &Explanation, names: &mut BTreeSet<String>) {
    names.insert(explanation.description.name.clone());
    explanation.inputs.iter().for_each(|input| collect_names(input, names));
}

#[test]
fn queries_and_writes_agree_with_sqlite() {
    let mut operators = BTreeSet::new();
    let mut with_rows = 0;
    for seed in seeds(150) {
        let mut generator = Generator::new(seed);
        let mut replicas = Replicas::new(&mut generator);
        for round in 0..40 {
            replicas.write(&generator.write());
            let query = generator.query();
            let found = [&mut replicas.indexed, &mut replicas.plain]
                .map(|session| rows(session, &query.sql));
            found.iter().for_each(|found| replicas.check(&query, found));
            let count =
                rows(&mut replicas.indexed, &format!("SELECT count(*) FROM ({}) q", query.sql));
            assert_eq!(count, [[Value::from(found[0].len() as i64)]], "{}", query.sql);
            with_rows += usize::from(found[0].len() > 1);

            let environment = replicas.database.environment();
            let command = Statement::parse(&query.sql)
                .unwrap()
                .plan(&environment, &Default::default())
                .unwrap();
            let Command::Query(plan) = &*command else { panic!("{command:?}") };
            collect_names(&plan.explain(), &mut operators);
            if round == 0 && found[0].len() < 200 {
                Conformance::new(plan, &environment).check().unwrap();
            }
        }
    }
    // Whether there are threads depends on the machine.
    operators.remove("Exchange");
    // The oracle for kept lists tries these.
    operators.retain(|name| !name.starts_with("Kept"));
    let expected = "Any Cache Concatenate Count Filter HashAggregate HashJoin IndexSeek KeyLookup \
                    Limit Merge MergeJoin NestedLoops Project ReverseTies Sort SortTies Spool StreamAggregate Subquery \
                    Switch TopN Values VirtualCursor WeightedAggregate WeightedCursor";
    assert_eq!(Vec::from_iter(operators).join(" "), expected);
    assert!(with_rows > 1500, "only {with_rows} queries had rows to compare");
}

#[test]
fn a_static_cursor_has_one_sequence_whatever_the_plan_and_the_way_it_is_read() {
    for seed in seeds(60) {
        let mut generator = Generator::new(seed + (1 << 32));
        let mut replicas = Replicas::new(&mut generator);
        for _ in 0..25 {
            let query = generator.query();
            let [mut forward, mut scrolled] = [&mut replicas.plain, &mut replicas.indexed]
                .map(|session| session.cursor(&query.sql, CursorModel::Static, ()).unwrap());
            let read = |row: Option<scrollql::RowRef>| row.map(|row| row.to_vec().unwrap());
            let expected: Vec<_> =
                std::iter::from_fn(|| read(forward.fetch(Fetch::Next).unwrap())).collect();
            replicas.check(&query, &expected);
            replicas.write(&generator.write());

            for _ in 0..5 {
                let row = generator.random.usize(..=expected.len());
                let found = read(scrolled.fetch(Fetch::Absolute(row as i128 + 1)).unwrap());
                assert_eq!(found.as_ref(), expected.get(row), "{}", query.sql);
            }
            assert_eq!(scrolled.count().unwrap(), expected.len() as u128);
            scrolled.fetch(Fetch::Absolute(i128::MAX)).unwrap();
            let backward = std::iter::from_fn(|| read(scrolled.fetch(Fetch::Prior).unwrap()));
            assert!(backward.eq(expected.into_iter().rev()), "{}", query.sql);
        }
    }
}
