use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{
    Column, DataType, Dependency, Direction, Index, IndexDefinition, MemoryDevice, Record,
    Snapshot, Stamp, Store, StoreOptions, Table, TableDefinition, TableReads, Transaction, Value,
};

type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

fn store_with_table(store: Store) -> (Store, Arc<Table>) {
    let mut transaction = store.begin().unwrap();
    let columns = ["id", "a", "b"].map(|name| Column::new(name, DataType::Integer));
    let definition = columns.into_iter().fold(TableDefinition::new("t"), TableDefinition::column);
    let table = transaction.create_table(definition.primary_key(["id"])).unwrap();
    transaction.insert(&table, (0..200).map(|id| [id, id % 7, 0].map(Value::from))).unwrap();
    transaction.create_index(&table, IndexDefinition::new(["a"])).unwrap();
    transaction.commit().unwrap();
    let table = store.snapshot().table("t").unwrap();
    (store, table)
}

fn entries(snapshot: &Snapshot, index: &Index) -> Entries {
    let mut cursor = snapshot.cursor(index).unwrap();
    let mut entries = Entries::new();
    while cursor.step(Direction::Forward).unwrap() {
        entries.insert(cursor.key().into(), cursor.record().bytes().into());
    }
    entries
}

fn write_at_random(transaction: &mut Transaction, table: &Table, random: &mut fastrand::Rng) {
    let row = [random.i64(0..260), random.i64(0..7), random.i64(0..3)].map(Value::from);
    // An insert of a key that is there fails, and leaves a branch in the history.
    let _ = transaction.edit(table, |edit| match random.u8(0..3) {
        0 => edit.insert(&row),
        1 => edit.update(&row[..1], &row).map(drop),
        _ => edit.delete(&row[..1]).map(drop),
    });
}

#[test]
fn any_snapshot_is_rebuilt_from_any_other() {
    let on_device = Store::open_on(MemoryDevice::default(), StoreOptions::default()).unwrap();
    for (store, table) in [Store::in_memory(), on_device].map(store_with_table) {
        let mut random = fastrand::Rng::with_seed(1);
        let stamped = |snapshot: Snapshot| {
            (Stamp::new(&snapshot, [Dependency::on_all_of(&table)].into()).unwrap(), snapshot)
        };
        let mut moments = vec![stamped(store.snapshot())];
        for _ in 0..20 {
            let mut transaction = store.begin().unwrap();
            (0..8).for_each(|_| write_at_random(&mut transaction, &table, &mut random));
            moments.push(stamped(transaction.snapshot()));
            if random.bool() {
                transaction.commit().unwrap();
            }
        }
        for ((stamp, then), (_, now)) in
            moments.iter().flat_map(|a| moments.iter().map(move |b| (a, b)))
        {
            let difference = stamp.difference(now, usize::MAX).unwrap().unwrap();
            for index in table.indexes() {
                assert_eq!(entries(&difference.before, index), entries(then, index));
            }
            let [old, new] = [then, now].map(|snapshot| entries(snapshot, table.primary_index()));
            let gone = old.iter().filter(|(key, row)| new.get(*key) != Some(row));
            let reported = difference.rows.iter().filter_map(|row| row.old().map(Record::bytes));
            assert!(reported.eq(gone.map(|(_, row)| &row[..])));
            let come = new.iter().filter(|(key, row)| old.get(*key) != Some(row));
            let reported =
                difference.rows.iter().filter_map(|row| row.present().map(Record::bytes));
            assert!(reported.eq(come.map(|(_, row)| &row[..])));
        }
    }
}

#[test]
fn updates_of_other_columns_are_no_difference_even_when_the_log_overflows() {
    let options = StoreOptions { memory_bytes: 0, ..StoreOptions::default() };
    let (store, table) = store_with_table(Store::in_memory_with(options));
    let stamp = |column| {
        Stamp::new(&store.snapshot(), [Dependency::new(&table, vec![column])].into()).unwrap()
    };
    let [of_a, of_b] = [1, 2].map(stamp);
    let mut transaction = store.begin().unwrap();
    for (b, id) in (1..1000).zip((0..200).cycle()) {
        let row = [id, id % 7, b].map(Value::from);
        transaction.edit(&table, |edit| edit.update(&row[..1], &row)).unwrap();
    }
    transaction.commit().unwrap();
    assert!(of_a.difference(&store.snapshot(), 0).unwrap().unwrap().rows.is_empty());
    assert!(of_b.difference(&store.snapshot(), usize::MAX).unwrap().is_none());
}

#[test]
fn an_observed_snapshot_tells_which_tables_were_read() {
    let (store, table) = store_with_table(Store::in_memory());
    let reads = TableReads::default();
    let snapshot = reads.observe(&store.snapshot());
    assert!(reads.dependencies(&snapshot).is_empty());
    snapshot.cursor(&table.indexes()[1]).unwrap();
    assert!(Arc::ptr_eq(&reads.dependencies(&snapshot)[0].table, &table));
}
