//! ScrollQL's benchmarks: data, workloads and the other engines. The `scrollql-bench` command and
//! Criterion both time the same [`Contest`]s.

mod answer;
mod contest;
mod data;
mod device;
mod engines;
mod harness;
mod memory;
mod models;
mod report;
mod timing;
mod workloads;

pub use answer::Answer;
pub use contest::{Contest, Judge};
pub use data::{Dataset, tpch_queries};
pub use device::SlowDevice;
pub use engines::{Peer, load};
pub use harness::{Settings, advise, compare};
pub use report::Report;
pub use workloads::{Lineup, run_workloads};
