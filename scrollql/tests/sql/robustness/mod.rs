//! Nothing lost and nothing wrong: crashes, faults, damage, threads and limits.

mod cancelling;
mod compatibility;
mod concurrency;
mod crashes;
mod damage;
mod device;
mod faults;
mod ledger;
mod limits;
mod loading;
mod migration;
mod recovery;
mod upkeep;

use scrollql::Options;

/// So little that a few thousand rows are staged in the file, and sorts spill.
fn small_memory() -> Options {
    let mut options = Options::default();
    options.memory_bytes = 1 << 20;
    options
}
