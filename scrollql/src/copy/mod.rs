//! COPY: CSV files into tables, and queries into files.

mod json_lines;
mod load;
#[cfg(feature = "parquet")]
mod parquet;
mod save;

use std::collections::HashSet;

pub use json_lines::JsonLines;
pub(crate) use load::load;
pub(crate) use save::save;

/// The names, with `_2` and so on after any that repeats an earlier one in any case.
#[doc(hidden)]
pub fn distinct_names<'n>(names: impl IntoIterator<Item = &'n str>) -> Vec<String> {
    let mut taken = HashSet::new();
    let distinct = |name: &str| {
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        std::iter::once(name.into())
            .chain(numbered)
            .find(|own: &String| taken.insert(own.to_lowercase()))
    };
    names.into_iter().filter_map(distinct).collect()
}
