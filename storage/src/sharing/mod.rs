//! How several users share a store: whose turn it is to write, what each sees of the changes, and
//! which rows each has locked.

mod access;
mod holders;
mod locks;
mod view;

pub(crate) use access::{Access, WriteTurn};
pub(crate) use holders::Holders;
pub use holders::SnapshotHolder;
pub use locks::RowLock;
pub use view::LiveView;
