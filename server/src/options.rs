//! How a server is set up.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

/// The settings of a [`Server`](crate::Server). The defaults are safe on a machine with other users.
#[derive(Clone)]
#[non_exhaustive]
pub struct ServerOptions {
    /// Where to listen. The default is `127.0.0.1:5433`, and port 0 means any that is free.
    pub address: SocketAddr,
    /// The password of every user name. By default the server makes one at random.
    pub password: Option<String>,
    /// With this, clients can ask for encryption. At any address but loopback they must.
    pub tls: Option<Tls>,
    /// Whether connections may go unencrypted at an address other than loopback. The default is false.
    pub allows_plaintext: bool,
    /// Whether clients are refused every write. The embedding program can still write.
    pub is_read_only: bool,
    /// What one client, or all of them, may use.
    pub limits: Limits,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::LOCALHOST, 5433).into(),
            password: None,
            tls: None,
            allows_plaintext: false,
            is_read_only: false,
            limits: Limits::default(),
        }
    }
}

/// Leaves out the password.
impl fmt::Debug for ServerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerOptions")
            .field("address", &self.address)
            .field("tls", &self.tls)
            .field("allows_plaintext", &self.allows_plaintext)
            .field("is_read_only", &self.is_read_only)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}

/// The files with which a server proves who it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tls {
    /// The server's certificate and then any intermediate ones, in PEM.
    pub certificate: PathBuf,
    /// Its private key, in PEM.
    pub key: PathBuf,
}

impl Tls {
    /// The files are read when the server starts.
    pub fn new(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate: certificate.into(), key: key.into() }
    }
}

/// A client that passes a limit gets an error that names it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// How many clients may be logged in together. The default is 250.
    pub connections: usize,
    /// The size of one message from a client, and of one row of a COPY. The default is 64 MiB.
    pub message_bytes: usize,
    /// The cursors and named portals of one connection. The default is 256.
    pub cursors: usize,
    /// The named prepared statements of one connection. The default is 4,096.
    pub prepared_statements: usize,
    /// The time from connecting to having logged in. The default is 10 seconds.
    pub login: Duration,
    /// How long a client may stop in the middle of sending a message or of reading a result. The default is 30 seconds.
    pub stall: Duration,
    /// How long a client may be silent in a transaction or a COPY. The default is a minute.
    pub idle_transaction: Duration,
    /// How long it may be silent while it has a cursor, which may hold a snapshot. The default is an hour.
    pub idle_cursor: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 250,
            message_bytes: 64 << 20,
            cursors: 256,
            prepared_statements: 4096,
            login: Duration::from_secs(10),
            stall: Duration::from_secs(30),
            idle_transaction: Duration::from_secs(60),
            idle_cursor: Duration::from_secs(3600),
        }
    }
}
