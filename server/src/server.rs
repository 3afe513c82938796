//! Accepting connections, and stopping.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;
use std::{fmt, io};

use scrollql::Database;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};

use crate::channel::Channel;
use crate::connection::Connection;
use crate::failure::{Failure, Result, code};
use crate::login::{Authenticator, random_password};
use crate::options::ServerOptions;
use crate::registry::{Registration, Registry};

/// The engine needs 2 MiB, and the rest is for the syntax trees of catalog queries.
const STACK_BYTES: usize = 8 << 20;

/// A running server. Dropping it ends every connection, rolls back their transactions and frees the port.
pub struct Server {
    address: SocketAddr,
    password: String,
    registry: Arc<Registry>,
    threads: Vec<JoinHandle<()>>,
}

/// What every connection is served from.
struct Service {
    database: Database,
    options: ServerOptions,
    authenticator: Authenticator,
}

impl Server {
    /// Listens, and serves clients on threads of its own.
    ///
    /// SQL from a client can never name a file, whatever the database's own options allow.
    pub fn start(database: &Database, options: &ServerOptions) -> io::Result<Self> {
        let limits = options.limits;
        if [limits.login, limits.stall, limits.idle_transaction, limits.idle_cursor]
            .contains(&Duration::ZERO)
        {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "a time limit must be above zero",
            ));
        }
        let password = options.password.clone().map_or_else(random_password, Ok)?;
        let authenticator = Authenticator::new(options, &password)?;
        let listener = listen(options.address).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on {}: {error}", options.address))
        })?;
        let registry = Arc::new(Registry::new(limits.connections));
        let mut server =
            Self { address: listener.local_addr()?, password, registry, threads: Vec::new() };

        let registry = Arc::clone(&server.registry);
        server
            .threads
            .push(Builder::new().name("scrollql-watch".into()).spawn(move || registry.watch())?);
        let service = Arc::new(Service {
            database: database.clone(),
            options: options.clone(),
            authenticator,
        });
        let registry = Arc::clone(&server.registry);
        let accept = move || service.accept_all(&listener, &registry);
        server.threads.push(Builder::new().name("scrollql-accept".into()).spawn(accept)?);
        Ok(server)
    }

    /// Where it listens, with the port that was chosen if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The password that it was given, or else the one that it made.
    pub fn password(&self) -> &str {
        &self.password
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.registry.begin_stopping();
        // Only a connection wakes a thread that is waiting for one.
        let mut own = self.address;
        if own.ip().is_unspecified() {
            own.set_ip(if own.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        while self.threads.iter().any(|thread| !thread.is_finished()) {
            drop(TcpStream::connect_timeout(&own, Duration::from_secs(1)));
            self.registry.close_all();
            std::thread::sleep(Duration::from_millis(1));
        }
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
        self.registry.close_all();
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

/// The queue is longer than the standard library's, since a pool opens all its connections at once.
fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // On Windows this would let another program take over the port.
    socket.set_reuse_address(cfg!(unix))?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

impl Service {
    fn accept_all(self: Arc<Self>, listener: &TcpListener, registry: &Arc<Registry>) {
        for stream in listener.incoming().take_while(|_| !registry.is_stopping()) {
            if stream.and_then(|stream| self.accept(stream, registry)).is_err() {
                // The process may be out of threads or files for now.
                std::thread::sleep(Duration::from_millis(10));
            }
        }
    }

    fn accept(self: &Arc<Self>, stream: TcpStream, registry: &Arc<Registry>) -> io::Result<()> {
        // Finds a client whose machine went away while it was idle.
        SockRef::from(&stream)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)))?;
        let stream = Arc::new(stream);
        let mut channel = Channel::new(Arc::clone(&stream), self.options.limits)?;
        let registration = match registry.register(&stream) {
            Ok(registration) => registration,
            Err(failure) => {
                drop(channel.report(&failure));
                return Ok(());
            }
        };
        let service = Arc::clone(self);
        let serve = move || {
            let outcome = service.serve(&mut channel, &registration);
            // When the last connection has left the registry, none may still hold the database.
            drop(service);
            if let Err(mut failure) = outcome {
                if registration.registry().is_stopping() {
                    failure = Failure::new(code::ADMIN_SHUTDOWN, "the server is shutting down");
                }
                drop(channel.report(&failure.fatal()));
            }
        };
        Builder::new().name("scrollql-client".into()).stack_size(STACK_BYTES).spawn(serve).map(drop)
    }

    fn serve(&self, channel: &mut Channel, registration: &Registration) -> Result<()> {
        match self.authenticator.log_in(channel, registration.registry())? {
            Some(startup) => {
                Connection::open(channel, &self.database, &self.options, registration, &startup)?
                    .serve()
            }
            None => Ok(()),
        }
    }
}
