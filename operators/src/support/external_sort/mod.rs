//! Sorting records by their keys within a memory budget. Every operator that spills is built on this.

mod bar;
mod by_columns;
mod merger;
mod ordinals;
mod run;
mod sorted;
mod sorter;

pub(crate) use by_columns::{ColumnSorter, SortedColumns};
pub(crate) use ordinals::Ordinals;
pub(crate) use run::{Entry, SortRun};
pub(crate) use sorted::Sorted;
pub(crate) use sorter::Sorter;
