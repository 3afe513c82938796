//! A client's socket, encrypted or not, on which no wait is endless.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::{ServerConfig, ServerConnection, Stream};

pub(super) struct Transport {
    socket: Socket,
    tls: Option<Box<ServerConnection>>,
}

/// The deadline is below TLS, which may read many times for one byte.
struct Socket {
    stream: Arc<TcpStream>,
    read_deadline: Option<Instant>,
    has_read_timeout: bool,
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left =
            self.read_deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left == Some(Duration::ZERO) {
            return Err(io::ErrorKind::TimedOut.into());
        }
        if left.is_some() || self.has_read_timeout {
            self.stream.set_read_timeout(left)?;
            self.has_read_timeout = left.is_some();
        }
        (&*self.stream).read(buffer).map_err(as_timeout)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self.stream).write(bytes).map_err(as_timeout)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Unix reports a timeout as "would block", which TLS would take as a reason to try again.
fn as_timeout(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::WouldBlock { io::ErrorKind::TimedOut.into() } else { error }
}

impl Transport {
    pub(super) fn new(stream: Arc<TcpStream>, write_timeout: Duration) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(write_timeout))?;
        Ok(Self {
            socket: Socket { stream, read_deadline: None, has_read_timeout: false },
            tls: None,
        })
    }

    /// The handshake happens during the next read.
    pub(super) fn start_tls(&mut self, config: Arc<ServerConfig>) -> io::Result<()> {
        self.tls = Some(Box::new(ServerConnection::new(config).map_err(io::Error::other)?));
        Ok(())
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.tls.is_some()
    }

    pub(super) fn read(
        &mut self,
        buffer: &mut [u8],
        deadline: Option<Instant>,
    ) -> io::Result<usize> {
        self.socket.read_deadline = deadline;
        loop {
            let outcome = match &mut self.tls {
                Some(tls) => Stream::new(&mut **tls, &mut self.socket).read(buffer),
                None => self.socket.read(buffer),
            };
            match outcome {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(0),
                outcome => return outcome,
            }
        }
    }

    pub(super) fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else { return self.socket.write_all(bytes) };
        let mut stream = Stream::new(&mut **tls, &mut self.socket);
        stream.write_all(bytes).and_then(|()| stream.flush())
    }
}
