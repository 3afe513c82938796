//! Values as bytes: keys, which compare, and records, which are read. `docs/file-format.md` gives
//! the layouts.

mod byte_list;
mod head;
mod integer_field;
mod key;
mod order;
mod packed;
mod record;
mod record_writer;
mod row;
mod sort;
mod string_sort;
mod temporal;
#[cfg(test)]
mod tests;

pub use byte_list::ByteList;
pub(crate) use head::compare_past_heads;
pub use head::head_of;
pub(crate) use integer_field::IntegerField;
pub use key::Key;
pub use order::{OrderedColumn, SortOrder};
pub use packed::{Packed, Scaled};
pub use record::Record;
pub(crate) use record::RecordLayout;
pub use record_writer::RecordWriter;
pub use row::Row;
pub use sort::{sort_in_parts, sort_stoppably};
pub(crate) use string_sort::{sort_strings, sort_strings_in_parts};
pub(crate) use temporal::{
    days_since_epoch, microseconds_since_epoch, pack_date, pack_timestamp, unpack_date,
    unpack_timestamp,
};
