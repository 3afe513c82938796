//! Two small tables with NULLs, ties and dangling references, before and after random changes.

use std::sync::Arc;

use scrollql_operators::PlanBuilder;
use scrollql_operators::engine::storage::{
    Column, IndexDefinition, IndexKey, Store, Table, TableDefinition,
};
use scrollql_operators::engine::*;

/// A row of integers. Everything in these tests is one, or NULL.
pub(crate) type Ints = Vec<Option<i64>>;

#[derive(Clone)]
pub(crate) struct Fixture {
    /// `(id, g, v)`, with indexes `g` and `g_desc_v`.
    pub(crate) a: Arc<Table>,
    /// `(id, a_id, w)`, with index `a_id`.
    pub(crate) b: Arc<Table>,
    pub(crate) snapshot: Snapshot,
    pub(crate) changed: Snapshot,
}

pub(crate) fn table(name: &str, columns: &[&str]) -> TableDefinition {
    let integer = |name: &&str| Column::new(*name, DataType::Integer);
    let definition = TableDefinition::new(name).primary_key([columns[0]]);
    columns.iter().map(integer).fold(definition, TableDefinition::column)
}

impl Fixture {
    pub(crate) fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let store = Store::in_memory();
        let mut transaction = store.begin().unwrap();
        let descending = [IndexKey::new("g", SortOrder::DESC), "v".into()];
        let a = table("a", &["id", "g", "v"])
            .index(IndexDefinition::new(["g"]).named("g"))
            .index(IndexDefinition::new(descending).named("g_desc_v"));
        let b =
            table("b", &["id", "a_id", "w"]).index(IndexDefinition::new(["a_id"]).named("a_id"));
        let [a, b] = [a, b].map(|definition| transaction.create_table(definition).unwrap());

        let [snapshot, changed] = [80, 35].map(|percent_touched| {
            for (table, ids, values) in [(&a, 0..25, 0..6), (&b, 0..40, 0..25)] {
                for id in ids {
                    if random.u8(0..100) >= percent_touched {
                        continue;
                    }
                    transaction.edit(table, |edit| edit.delete(&[id.into()])).unwrap();
                    let mut value = |range| (random.u8(0..8) > 0).then(|| random.i64(range));
                    let row = [id.into(), value(values.clone()).into(), value(0..10).into()];
                    if random.u8(0..4) > 0 {
                        transaction.insert(table, [row]).unwrap();
                    }
                }
            }
            transaction.snapshot()
        });
        Self { a, b, snapshot, changed }
    }

    pub(crate) fn environment(&self) -> Environment {
        Environment::new(self.snapshot.clone()).with_bindings(Bindings::new().with("x", 2))
    }

    pub(crate) fn rows(&self, plan: PlanBuilder) -> Vec<Ints> {
        drain(&mut Rows::open(&plan.build().unwrap(), &self.environment()).unwrap())
    }
}

pub(crate) fn ints(row: RowRef<'_>) -> Ints {
    (0..row.fields().len()).map(|column| row.get(column).unwrap()).collect()
}

pub(crate) fn drain(rows: &mut Rows) -> Vec<Ints> {
    std::iter::from_fn(|| rows.next().unwrap().map(ints)).collect()
}

/// How many seeds a generated test runs. `SCROLLQL_SEEDS` asks for a longer run.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SCROLLQL_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}
