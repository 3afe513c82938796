//! Records, taken apart into columns and put together again.

use super::strings::{self, Strings};
use super::{MAX_BYTES, columns, read_count};
use crate::Record;
use crate::encoding::RecordLayout;
use crate::file::varint::{self, Reader};

/// Appends records, without their number.
pub(super) fn write(records: &[&[u8]], out: &mut Vec<u8>) {
    let Some(fields) = fields_by_column(records) else {
        varint::push(out, 0);
        return strings::write(records, out);
    };
    varint::push(out, (fields.len() / records.len()) as u64);
    fields.chunks(records.len()).for_each(|column| columns::write(column, out));
}

/// The first field of every record, then the second, and so on. `None` unless the records have the
/// same number of fields, which those of a merged index need not, and [`assemble`] would remake them.
fn fields_by_column<'a>(records: &[&'a [u8]]) -> Option<Vec<&'a [u8]>> {
    let width = Record::new(records.first()?).field_count().filter(|width| *width > 0)?;
    let mut fields = vec![&[][..]; width * records.len()];
    for (row, record) in records.iter().enumerate() {
        let mut field_bytes = 0;
        for column in 0..width {
            let field = Record::new(record).raw(column)?;
            fields[column * records.len() + row] = field;
            field_bytes += field.len();
        }
        if RecordLayout::new(width, field_bytes).length != record.len() {
            return None;
        }
    }
    Some(fields)
}

/// Reads `count` records.
pub(super) fn read(reader: &mut Reader<'_>, count: usize) -> Option<Strings> {
    // Each field has an offset, so there are no more fields than bytes.
    let width = read_count(reader).filter(|width| width * count <= MAX_BYTES)?;
    if width == 0 {
        return strings::read(reader, count);
    }
    let mut columns = Vec::with_capacity(width);
    let mut room = MAX_BYTES;
    for _ in 0..width {
        let column = columns::read(reader, count)?;
        room = room.checked_sub(column.total_length())?;
        columns.push(column);
    }
    assemble(&columns, count)
}

fn assemble(columns: &[Strings], count: usize) -> Option<Strings> {
    let mut field_bytes = vec![0; count];
    for column in columns {
        field_bytes.iter_mut().zip(column.lengths()).for_each(|(sum, length)| *sum += length);
    }
    let layouts = field_bytes.iter().map(|bytes| RecordLayout::new(columns.len(), *bytes));
    let mut records = Strings::with_room(count, layouts.clone().map(|layout| layout.length).sum())?;
    for (row, RecordLayout { offset_width, .. }) in layouts.enumerate() {
        let start = records.total_length();
        records.skip(columns.len() * offset_width);
        for (index, column) in columns.iter().enumerate() {
            // No record is long enough to need offsets of more than two bytes.
            let [high, low] = ((records.total_length() - start) as u16).to_be_bytes();
            records.set(start + index * offset_width, high);
            records.set(start + (index + 1) * offset_width - 1, low);
            records.extend_from(column, row);
        }
        records.close();
    }
    Some(records)
}
