//! Reading a plan from outside: once through, or as a list to scroll.

mod row;
mod rows;
mod scroll;

pub use row::{ColumnIndex, RowRef};
pub use rows::Rows;
pub use scroll::{Cursor, CursorModel, Fetch, FetchStatus};
