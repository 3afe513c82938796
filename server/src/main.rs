//! The `scrollql-server` command.

use std::env::VarError;
use std::error::Error;
use std::net::ToSocketAddrs;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Parser;
use scrollql::{Database, Options};
use scrollql_server::{Limits, Server, ServerOptions, Tls};
use signal_hook::consts::{SIGINT, SIGTERM};

const PASSWORD_VARIABLE: &str = "SCROLLQL_PASSWORD";

/// Serves a ScrollQL database to PostgreSQL clients.
///
/// Any user name logs in with the password in SCROLLQL_PASSWORD. If that is not set, one is made and printed.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The database file, which is created if it does not exist
    database: PathBuf,
    /// The address to listen on; any but loopback needs TLS or --allow-plaintext
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port to listen on, or 0 for any that is free
    #[arg(long, default_value_t = 5433)]
    port: u16,
    /// The server's certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Accept unencrypted connections at an address other than loopback
    #[arg(long)]
    allow_plaintext: bool,
    /// Refuse every write, and never change the file
    #[arg(long)]
    read_only: bool,
    /// Memory for the cache and for queries
    #[arg(long, value_name = "SIZE", default_value = "1GB", value_parser = size)]
    memory: usize,
    /// The most threads for one statement [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten, next_help_heading = "Limits")]
    limits: LimitArguments,
}

#[derive(clap::Args)]
struct LimitArguments {
    /// Clients that are logged in together
    #[arg(long, value_name = "N", default_value_t = Limits::default().connections)]
    max_connections: usize,
    /// One message from a client, or one row of a COPY
    #[arg(long, value_name = "SIZE", default_value_t = Limits::default().message_bytes, value_parser = size)]
    max_message: usize,
    /// The cursors and portals of a connection
    #[arg(long, value_name = "N", default_value_t = Limits::default().cursors)]
    max_cursors: usize,
    /// The prepared statements of a connection
    #[arg(long, value_name = "N", default_value_t = Limits::default().prepared_statements)]
    max_prepared: usize,
    /// The time to log in
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().login.as_secs())]
    login_timeout: u64,
    /// A stop in the middle of a message or a result
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().stall.as_secs())]
    stall_timeout: u64,
    /// Silence in a transaction
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().idle_transaction.as_secs())]
    idle_transaction_timeout: u64,
    /// Silence while a cursor is open
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().idle_cursor.as_secs())]
    idle_cursor_timeout: u64,
    /// The wait for another client's transaction
    #[arg(long, value_name = "SECONDS", default_value_t = 90)]
    busy_timeout: u64,
    /// The time of one statement [default: none]
    #[arg(long, value_name = "SECONDS")]
    statement_timeout: Option<NonZeroU64>,
}

fn size(text: &str) -> Result<usize, String> {
    const LEAST: usize = 64 << 10;
    match parse_size::Config::new().with_binary().parse_size(text).map(usize::try_from) {
        Ok(Ok(bytes @ LEAST..)) => Ok(bytes),
        Ok(Ok(_)) => Err("the least is 64KB".into()),
        _ => Err("write a number and then KB, MB or GB".into()),
    }
}

impl Arguments {
    fn for_database(&self) -> Options {
        let mut options = Options::default();
        options.memory_bytes = self.memory;
        options.threads = self.threads.unwrap_or(options.threads);
        options.is_read_only = self.read_only;
        options.busy_timeout = Duration::from_secs(self.limits.busy_timeout);
        options.statement_timeout =
            self.limits.statement_timeout.map(|seconds| Duration::from_secs(seconds.get()));
        options
    }

    fn for_server(&self) -> Result<ServerOptions, Box<dyn Error>> {
        let mut options = ServerOptions::default();
        let addresses = (self.host.as_str(), self.port).to_socket_addrs().ok();
        options.address = addresses
            .and_then(Iterator::min)
            .ok_or_else(|| format!("{} is not an address", self.host))?;
        options.password = match std::env::var(PASSWORD_VARIABLE) {
            Ok(password) => Some(password),
            Err(VarError::NotPresent) => None,
            Err(VarError::NotUnicode(_)) => {
                return Err(format!("{PASSWORD_VARIABLE} is not UTF-8").into());
            }
        };
        options.tls = self
            .tls_cert
            .as_ref()
            .zip(self.tls_key.as_ref())
            .map(|(cert, key)| Tls::new(cert, key));
        options.allows_plaintext = self.allow_plaintext;
        options.is_read_only = self.read_only;
        options.limits = self.limits.to_limits();
        if !options.address.ip().to_canonical().is_loopback()
            && options.tls.is_none()
            && !self.allow_plaintext
        {
            let host = &self.host;
            return Err(format!(
                "{host} is not loopback; give --tls-cert and --tls-key, or --allow-plaintext"
            )
            .into());
        }
        Ok(options)
    }
}

impl LimitArguments {
    fn to_limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.connections = self.max_connections;
        limits.message_bytes = self.max_message;
        limits.cursors = self.max_cursors;
        limits.prepared_statements = self.max_prepared;
        limits.login = Duration::from_secs(self.login_timeout);
        limits.stall = Duration::from_secs(self.stall_timeout);
        limits.idle_transaction = Duration::from_secs(self.idle_transaction_timeout);
        limits.idle_cursor = Duration::from_secs(self.idle_cursor_timeout);
        limits
    }
}

fn run(arguments: &Arguments) -> Result<(), Box<dyn Error>> {
    let is_told_to_stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&is_told_to_stop))?;
    }
    let options = arguments.for_server()?;
    let database = Database::open_with(&arguments.database, &arguments.for_database())?;
    let server = Server::start(&database, &options)?;
    if options.password.is_none() {
        println!("password: {}", server.password());
    }
    println!("listening on {}", server.address());
    while !is_told_to_stop.load(Ordering::Relaxed) {
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
