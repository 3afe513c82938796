//! Rows kept in memory or on disk, and the operators made from them.

mod buffered;
mod row_buffer;
mod spool;
mod tape;

pub use buffered::{Buffered, Producer, Progress};
pub use row_buffer::RowBuffer;
pub use tape::Tape;
