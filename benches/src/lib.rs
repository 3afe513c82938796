//! Data for ScrollQL's benchmarks.

mod device;
mod shop;
mod sqlite;
mod traders;

pub use device::SlowDevice;
pub use shop::load_shop;
pub use sqlite::{copy_to_sqlite, to_sqlite};
pub use traders::traders_script;
