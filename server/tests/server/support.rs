//! Servers to test: in this process, or as the command.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use postgres::{Client, Config, NoTls, SimpleQueryMessage};
use scrollql::Database;
use scrollql_server::{Server, ServerOptions};

pub(crate) const PASSWORD: &str = "open sesame";

pub(crate) fn serve(database: &Database, adjust: impl FnOnce(&mut ServerOptions)) -> Server {
    let mut options = ServerOptions::default();
    options.address.set_port(0);
    options.password = Some(PASSWORD.into());
    adjust(&mut options);
    Server::start(database, &options).unwrap()
}

/// A database whose writers wait as long as any test could take, so that none depends on timing.
pub(crate) fn database_with(script: &str) -> Database {
    let mut options = scrollql::Options::default();
    options.busy_timeout = std::time::Duration::from_secs(120);
    let database = Database::in_memory_with(&options);
    database.session().execute_script(script).unwrap();
    database
}

pub(crate) fn server_with(script: &str) -> Server {
    serve(&database_with(script), |_| {})
}

pub(crate) fn config(address: SocketAddr) -> Config {
    let mut config = Client::configure();
    config.hostaddr(address.ip()).port(address.port()).user("ann").password(PASSWORD);
    config
}

pub(crate) fn connect(server: &Server) -> Client {
    config(server.address()).connect(NoTls).unwrap()
}

/// The rows as `1,a; 2,b`, or else the SQLSTATE.
pub(crate) fn text(client: &mut Client, sql: &str) -> String {
    let line = |message: &SimpleQueryMessage| {
        let SimpleQueryMessage::Row(row) = message else { return None };
        Some(Vec::from_iter((0..row.len()).map(|at| row.get(at).unwrap_or("NULL"))).join(","))
    };
    match client.simple_query(sql) {
        Ok(messages) => Vec::from_iter(messages.iter().filter_map(line)).join("; "),
        Err(error) => sql_state(&error),
    }
}

pub(crate) fn sql_state(error: &postgres::Error) -> String {
    error.code().map_or_else(|| error.to_string(), |code| code.code().into())
}

pub(crate) fn command(database: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scrollql-server"));
    command.arg(database).args(["--port", "0"]).env("SCROLLQL_PASSWORD", PASSWORD);
    command
}

/// The command, once it is listening. It is killed when this is dropped.
pub(crate) struct Process {
    pub(crate) child: Child,
    pub(crate) address: SocketAddr,
    pub(crate) printed_password: Option<String>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut process =
            Self { child, address: ServerOptions::default().address, printed_password: None };
        for line in BufReader::new(process.child.stdout.take().unwrap()).lines().map(Result::unwrap)
        {
            if let Some(address) = line.strip_prefix("listening on ") {
                process.address = address.parse().unwrap();
                return process;
            }
            process.printed_password = line.strip_prefix("password: ").map(Into::into);
        }
        panic!("the server did not start");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}
