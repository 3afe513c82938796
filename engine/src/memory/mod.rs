//! The memory budget, and rows that are kept within it or on disk.

mod budget;
mod cache;
mod own_values;
mod row_buffer;
mod tape;

pub use budget::{MemoryBudget, Reservation};
pub use cache::{Kept, KeptKind, KeptList, Spilling};
pub use row_buffer::RowBuffer;
pub(crate) use row_buffer::SpillCounter;
pub use tape::Tape;
