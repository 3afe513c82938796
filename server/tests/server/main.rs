//! The server, through its socket. The tests that are ignored need what `.ci/install-clients` installs.

mod clients;
mod copy;
mod driver;
mod load;
mod protocol;
mod safety;
mod support;
mod wire;
