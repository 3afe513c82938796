use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::{Date, Decimal, Key, RecordWriter, SortOrder, Value};

#[derive(Clone, Debug, PartialEq)]
struct Entry {
    key: Vec<u8>,
    record: Vec<u8>,
}

impl Entry {
    fn new(row: &[Value], key_columns: &[(usize, SortOrder)]) -> Self {
        let mut key = Key::new();
        key_columns.iter().for_each(|(column, order)| key.push(row[*column].as_ref(), *order));
        let record = RecordWriter::default().encode(row, row.len()).unwrap().to_vec();
        Self { key: key.to_vec(), record }
    }
}

fn compressed(entries: &[Entry]) -> Vec<u8> {
    let keys: Vec<_> = entries.iter().map(|entry| &*entry.key).collect();
    let records: Vec<_> = entries.iter().map(|entry| &*entry.record).collect();
    let mut bytes = Vec::new();
    compress(&keys, &records, &mut bytes);
    bytes
}

fn decompressed(bytes: &[u8]) -> Option<Vec<Entry>> {
    let mut reader = Reader::new(bytes);
    let Entries { keys, records } = decompress(&mut reader).filter(|_| reader.is_empty())?;
    let entry = |row| Entry { key: keys.get(row).to_vec(), record: records.get(row).to_vec() };
    Some((0..keys.len()).map(entry).collect())
}

fn integer() -> impl Strategy<Value = i64> {
    prop_oneof![-3_i64..300, any::<i64>(), Just(i64::MIN), Just(i64::MAX)]
}

/// The values of one column, which are of one type but for NULLs.
fn column(count: usize) -> impl Strategy<Value = Vec<Value>> {
    let decimal = |(digits, scale)| Value::from(Decimal::from_i128_with_scale(digits, scale));
    let types = vec![
        integer().prop_map(Value::from).boxed(),
        (integer().prop_map(i128::from), 0_u32..4).prop_map(decimal).boxed(),
        (-1_i128 << 90..1 << 90, 0_u32..4).prop_map(decimal).boxed(),
        (1_i16..3000).prop_map(|year| Value::from(Date::new(year, 2, 3).unwrap())).boxed(),
        any::<bool>().prop_map(Value::from).boxed(),
        any::<f64>().prop_map(Value::from).boxed(),
        "[ab\0]{0,3}".prop_map(Value::from).boxed(),
        "x{0,70}[a-c]{0,9}".prop_map(Value::from).boxed(),
    ];
    let with_nulls = move |values| vec(prop_oneof![1 => Just(Value::Null), 6 => values], count);
    proptest::sample::select(types).prop_flat_map(with_nulls)
}

fn table() -> impl Strategy<Value = Vec<Entry>> {
    let order = (any::<bool>(), any::<bool>()).prop_map(|(is_descending, has_nulls_last)| {
        let order = if is_descending { SortOrder::DESC } else { SortOrder::ASC };
        if has_nulls_last { order.nulls_last() } else { order.nulls_first() }
    });
    let parts = (1_usize..15, 1_usize..7).prop_flat_map(move |(count, width)| {
        (vec(column(count), width), vec((0..width, order.clone()), 0..4))
    });
    parts.prop_map(|(columns, key)| {
        let row = |row: usize| columns.iter().map(|column| column[row].clone()).collect::<Vec<_>>();
        (0..columns[0].len()).map(|index| Entry::new(&row(index), &key)).collect()
    })
}

proptest! {
    #[test]
    fn numbers_come_back(list in vec(integer(), 0..200), shift in 0..64, is_sorted: bool) {
        let mut list: Vec<i64> = list.into_iter().map(|number| number >> shift).collect();
        if is_sorted {
            list.sort_unstable();
        }
        let mut bytes = Vec::new();
        numbers::write(&list, &mut bytes);
        let mut reader = Reader::new(&bytes);
        prop_assert_eq!(numbers::read(&mut reader, list.len()), Some(list));
        prop_assert!(reader.is_empty());
    }

    #[test]
    fn rows_come_back(entries in table()) {
        prop_assert_eq!(decompressed(&compressed(&entries)), Some(entries));
    }

    #[test]
    fn bytes_that_are_no_rows_come_back(pairs in vec((vec(0_u8..4, 0..5), vec(0_u8..5, 0..6)), 1..4)) {
        let entries: Vec<_> = pairs.into_iter().map(|(key, record)| Entry { key, record }).collect();
        prop_assert_eq!(decompressed(&compressed(&entries)), Some(entries));
    }

    #[test]
    fn damage_gives_no_more_than_a_leaf(entries in table(), changes: Vec<(prop::sample::Index, u8)>) {
        let mut bytes = compressed(&entries);
        for (place, byte) in changes.into_iter().take(4) {
            *place.get_mut(&mut bytes) = byte;
            let entries = decompressed(&bytes).unwrap_or_default();
            prop_assert!(entries.iter().map(|entry| entry.key.len()).sum::<usize>() <= MAX_BYTES);
            prop_assert!(entries.iter().map(|entry| entry.record.len()).sum::<usize>() <= MAX_BYTES);
        }
    }
}

#[test]
fn keys_that_the_records_hold_take_a_byte_for_each_column() {
    let rows: Vec<_> = (0..300_i64).map(|n| [Value::from(n), Value::from(n * n % 97)]).collect();
    let size = |key: &[(usize, SortOrder)]| {
        compressed(&rows.iter().map(|row| Entry::new(row, key)).collect::<Vec<_>>()).len()
    };
    let by_first = size(&[(0, SortOrder::ASC)]);
    assert_eq!(size(&[(1, SortOrder::DESC), (0, SortOrder::ASC)]), by_first + 1);
    // The first column takes no bits, and the second takes seven.
    assert!(by_first < 300, "{by_first} bytes");
}
