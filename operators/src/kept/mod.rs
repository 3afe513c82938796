//! Lists that are kept between runs, and repaired after writes.
//!
//! A kept list is a keyset in a counted tree: the key is the query's total order, and the record has
//! what is needed to look the row up. A count or a jump is one descent of that tree. Where one row of a
//! join's root table stands for many rows of the result, its entry carries their number as a weight.
//!
//! Each version of a list belongs to one state of its tables. For another state, the rows that differ
//! come from the store's history. Each is mapped to the part of the list that it can affect, that part
//! is computed before and after, and the entries are replaced. Versions share all other nodes.
//!
//! | Stage | Module |
//! | --- | --- |
//! | What a list is | `definition`; `steps` for one by hand |
//! | Its entries | `support::weighted_tree` |
//! | Its versions, which all runs share | `shared` |
//! | Finding, building and repairing one | `keeper`, `runner`, `repair` |
//! | Reading one | `scan` |
//! | Choosing between one and an ordinary plan | `choice`, `count` |
//! | Telling a cursor what changed | `refresh` |
//!
//! The planner describes its lists with the items of this module. They are not part of the API.

mod choice;
mod count;
mod definition;
mod keeper;

mod refresh;
mod repair;
mod runner;
mod scan;
mod shared;
mod steps;
mod writer;

pub use choice::{Request, choose};
pub use count::{Counting, count};
pub use definition::{Deferred, Definition, Fingerprint, List, Policy, Rule, Step};

pub use keeper::LEAST_WORK;
pub use refresh::Tracing;
pub use scan::{Reading, scan};
pub use shared::unpin;
pub use steps::{Keeping, Repair};
