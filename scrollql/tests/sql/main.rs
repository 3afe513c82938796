//! SQL through the public API.

mod copy;
mod cursors;
mod differential;
mod generator;
mod scripts;
mod sessions;
mod support;
mod work;
