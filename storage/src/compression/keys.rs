//! Keys, stored as the columns of the records that they are made of.
//!
//! A tree does not know what it indexes, so those columns are found by trial. Take the keys
//! `7E F8 81 01` and `7E FA 81 02` with the records (1, 7) and (2, 5). Of all the columns and
//! orders, the second column descending gives `7E F8` and `7E FA`, with which the keys begin. The
//! first column ascending then gives the rest of both. Keys that no columns explain, such as those of
//! a merged index, are front-coded.

use super::strings::{self, Strings};
use super::{MAX_BYTES, read_count};
use crate::file::varint::{self, Reader};
use crate::{Key, OrderedColumn, Record, SortOrder};

/// An order is stored as its position here.
const ORDERS: [SortOrder; 4] =
    [SortOrder::ASC, SortOrder::DESC, SortOrder::ASC.nulls_last(), SortOrder::DESC.nulls_first()];

/// Appends the keys of some records.
pub(super) fn write(keys: &[&[u8]], records: &[&[u8]], out: &mut Vec<u8>) {
    let Some(codes) = find_columns(keys, records) else {
        varint::push(out, 0);
        return strings::write(keys, out);
    };
    varint::push(out, codes.len() as u64);
    codes.into_iter().for_each(|code| varint::push(out, code as u64));
}

/// The [codes](column_of) of one column or more, from which every key is made.
fn find_columns(keys: &[&[u8]], records: &[&[u8]]) -> Option<Vec<usize>> {
    let width = Record::new(records.first()?).field_count()?;
    let mut codes = Vec::new();
    let mut rests = keys.to_vec();
    while codes.is_empty() || rests.iter().any(|rest| !rest.is_empty()) {
        let explain = |code| Some(code).zip(strip_column(&rests, records, column_of(code)));
        let (code, shorter) = (0..width * ORDERS.len()).find_map(explain)?;
        codes.push(code);
        rests = shorter;
    }
    Some(codes)
}

fn column_of(code: usize) -> OrderedColumn {
    OrderedColumn::new(code / ORDERS.len(), ORDERS[code % ORDERS.len()])
}

/// What is left of each key after a column of its record, if every key begins with that.
fn strip_column<'a>(
    keys: &[&'a [u8]],
    records: &[&[u8]],
    OrderedColumn { column, order }: OrderedColumn,
) -> Option<Vec<&'a [u8]>> {
    let mut prefix = Key::new();
    let strip = |(key, record): (&&'a [u8], &&[u8])| {
        prefix.clear();
        prefix.push_field(Record::new(record), column, order).ok()?;
        key.strip_prefix(&*prefix)
    };
    keys.iter().zip(records).map(strip).collect()
}

/// Reads the keys of some records.
pub(super) fn read(reader: &mut Reader<'_>, records: &Strings) -> Option<Strings> {
    let column_count = read_count(reader)?;
    if column_count == 0 {
        return strings::read(reader, records.len());
    }
    let read_column = |_| usize::try_from(reader.number()?).ok().map(column_of);
    let columns: Vec<_> = (0..column_count).map(read_column).collect::<Option<_>>()?;
    let mut all_keys = Key::new();
    let mut ends = Vec::with_capacity(records.len());
    for row in 0..records.len() {
        let record = Record::new(records.get(row));
        for OrderedColumn { column, order } in &columns {
            all_keys.push_field(record, *column, *order).ok()?;
            if all_keys.len() > MAX_BYTES {
                return None;
            }
        }
        ends.push(all_keys.len() as u32);
    }
    Strings::from_parts(&all_keys, ends)
}
