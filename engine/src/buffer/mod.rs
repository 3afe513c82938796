//! Rows kept in memory, and the operators made from them.

mod buffered;
mod row_buffer;
mod spool;

pub use buffered::{Buffered, Producer, Progress};
pub use row_buffer::RowBuffer;
