//! SQL that others wrote: SQLite's test corpus and the Chinook sample database.

mod chinook;
mod logic;

use std::path::PathBuf;

fn shared(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(name)
}
