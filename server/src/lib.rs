//! Serves a ScrollQL database over PostgreSQL's protocol, so that any of its drivers can use it.
//!
//! A program that embeds a database can serve it too, and go on using it meanwhile:
//!
//! ```
//! use scrollql::Database;
//! use scrollql_server::{Server, ServerOptions};
//!
//! let database = Database::in_memory();
//! let mut options = ServerOptions::default();
//! options.address.set_port(0); // any free port
//! options.is_read_only = true;
//! let server = Server::start(&database, &options)?;
//! println!("PGPASSWORD={} psql -h 127.0.0.1 -p {}", server.password(), server.address().port());
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! Each connection has a thread and a [`Session`](scrollql::Session) of its own. The engine's calls
//! block and its rows are pulled, so a thread that waits for a slow client is all the back-pressure
//! that is needed. `pgwire` supplies the messages and SCRAM.

mod channel;
mod connection;
mod copy;
mod failure;
mod introspection;
mod lexer;
mod login;
mod options;
mod registry;
mod request;
mod server;
mod settings;
mod values;

pub use options::{Limits, ServerOptions, Tls};
pub use server::Server;

/// Runs the Rust in the manual as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/server.md")]
struct Manual;
