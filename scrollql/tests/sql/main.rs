//! SQL through the public API.

mod copy;
mod corpus;
mod cursors;
mod dialect;
mod differential;
mod extensions;
mod generator;
mod locks;
mod mechanisms;
mod models;
mod nested;
mod pages;
mod scans;
mod scripts;
mod sessions;
mod support;
mod switching;
mod weighted;
mod work;
