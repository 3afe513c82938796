//! Plans built by hand: conformance, answers against brute force, and work counted.

mod answers;
mod conformance;
mod cursors;
mod fixture;
mod kept;
mod mistakes;
mod nesting;
mod ordering;
mod ranks;
mod weighted;
mod work;
