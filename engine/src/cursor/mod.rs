//! Reading a plan from outside: once through, or as a list to scroll.

mod base_table;
mod basis;
mod by_ordinal;
mod changes;
mod dynamic;
mod keyset;
mod model;
mod plan;
mod refresh;
mod row;
#[cfg(feature = "serde")]
mod row_serde;
mod row_versions;
mod rows;
mod scroll;
mod scroller;
mod sensitive;
mod snapshot;
mod stream;
mod watch;

pub use base_table::BaseTable;
pub use changes::{Refresh, RowChanges};
pub use model::{Concurrency, CursorModel, Fetch, FetchStatus};
pub use plan::{Conversion, CursorPlan};
pub use refresh::{ChangeFinder, FoundChanges};
pub use row::RowRef;
pub use rows::Rows;
pub use scroll::Cursor;
pub use watch::Watch;
