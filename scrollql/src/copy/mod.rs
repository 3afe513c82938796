//! COPY: CSV files into tables, and queries into CSV files.

mod load;
mod save;

pub(crate) use load::load;
pub(crate) use save::save;
