//! The module `scrollql._native`: what the Python package cannot do quickly enough in Python.
//!
//! It uses only ScrollQL's public API. All of the engine's work runs through a [`handle::Handle`], which releases the
//! GIL, listens for Ctrl-C and turns a panic into an exception. Python objects are made afterwards, from batches.

mod arrow;
mod chunk;
mod connection;
mod cursor;
mod error;
mod files;
mod fork;
mod handle;
mod json;
mod list;
mod objects;
mod page;
mod parameters;
mod reader;
mod signals;

use pyo3::prelude::*;

/// The C library gives freed memory straight back to the system, and an export then spends half its time in page faults.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<arrow::ArrowSource>()?;
    module.add_class::<connection::Connection>()?;
    module.add_class::<cursor::Cursor>()?;
    module.add_class::<list::Snapshot>()?;
    module.add_function(wrap_pyfunction!(fork::after_fork, module)?)
}
