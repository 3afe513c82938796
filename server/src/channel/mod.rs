//! Messages to and from one client, within the limits on their size and time.

mod transport;

use std::io;
use std::net::TcpStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage, ProtocolVersion};
use rustls::ServerConfig;

use self::transport::Transport;
use crate::failure::{Failure, Result, fatal, utf8};
use crate::options::Limits;

/// Output is sent when there is this much, and a message that is being received must grow by this much in each
/// period of the stall limit.
const CHUNK_BYTES: usize = 32 << 10;
/// A stranger may not make the server hold more.
const LOGIN_MESSAGE_BYTES: usize = 10_000;
const LENGTH_BYTES: usize = 4;

pub(crate) enum Received {
    Message(PgWireFrontendMessage),
    /// A Query or a Parse whose text is not UTF-8.
    Unreadable {
        is_simple_query: bool,
        failure: Failure,
    },
    /// No message began in the time that was given.
    Silence,
}

pub(crate) struct Channel {
    transport: Transport,
    limits: Limits,
    /// Present until the client has logged in.
    login_deadline: Option<Instant>,
    input: BytesMut,
    output: BytesMut,
    scratch: Box<[u8]>,
    /// After a failed write, the client may have half of a message.
    is_broken: bool,
}

impl Channel {
    pub(crate) fn new(stream: Arc<TcpStream>, limits: Limits) -> io::Result<Self> {
        const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
        Ok(Self {
            transport: Transport::new(stream, limits.stall)?,
            limits,
            login_deadline: Some(Instant::now() + limits.login.min(CENTURY)),
            input: BytesMut::new(),
            output: BytesMut::new(),
            scratch: vec![0; CHUNK_BYTES].into(),
            is_broken: false,
        })
    }

    pub(crate) fn start_tls(&mut self, config: Arc<ServerConfig>) -> Result<()> {
        // Anyone on the path could have put these bytes there.
        if !self.input.is_empty() {
            fatal!(PROTOCOL_VIOLATION, "unencrypted data followed the request for TLS");
        }
        Ok(self.transport.start_tls(config)?)
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.transport.is_encrypted()
    }

    pub(crate) fn note_logged_in(&mut self) {
        self.login_deadline = None;
    }

    /// The bytes of a message that has no type byte, as the first ones do not.
    pub(crate) fn receive_opening(&mut self) -> Result<BytesMut> {
        self.frame(0)
    }

    pub(crate) fn receive(&mut self, patience: Option<Duration>) -> Result<Received> {
        if self.input.is_empty() && self.login_deadline.is_none() {
            let deadline = patience.and_then(|patience| Instant::now().checked_add(patience));
            if !self.read_some(deadline)? {
                return Ok(Received::Silence);
            }
        }
        let mut frame = self.frame(1)?;
        // The decoder would put replacement characters in the SQL, and those might be stored.
        if let [kind @ (b'Q' | b'P'), _, _, _, _, body @ ..] = &frame[..] {
            let is_simple_query = *kind == b'Q';
            let mut texts = body.split(|byte| *byte == 0).take(if is_simple_query { 1 } else { 2 });
            if let Some(failure) = texts.find_map(|text| utf8(text).err()) {
                return Ok(Received::Unreadable { is_simple_query, failure });
            }
        }
        if frame[0] == b'F' {
            fatal!(
                FEATURE_NOT_SUPPORTED,
                "the FunctionCall message, which large objects use, is not supported"
            );
        }
        let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        context.awaiting_frontend_ssl = false;
        context.awaiting_frontend_startup = false;
        decoded(|| Ok(PgWireFrontendMessage::decode(&mut frame, &context)?)).map(Received::Message)
    }

    /// One whole message, whose length comes after so many bytes.
    fn frame(&mut self, before_length: usize) -> Result<BytesMut> {
        self.fill(before_length + LENGTH_BYTES)?;
        let length_bytes = self.input[before_length..].first_chunk().copied().unwrap_or_default();
        let length = u32::from_be_bytes(length_bytes) as usize;
        let most = if self.login_deadline.is_some() {
            LOGIN_MESSAGE_BYTES
        } else {
            self.limits.message_bytes
        };
        if length < LENGTH_BYTES {
            fatal!(PROTOCOL_VIOLATION, "a message cannot have a length of {length}");
        }
        if length > most {
            fatal!(
                PROGRAM_LIMIT_EXCEEDED,
                "a message of {length} bytes is over the limit of {most}"
            );
        }
        self.fill(before_length + length)?;
        let frame = self.input.split_to(before_length + length);
        if length > 4 * CHUNK_BYTES {
            // What is left would keep the whole allocation alive.
            self.input = BytesMut::from(&self.input[..]);
        }
        Ok(frame)
    }

    fn fill(&mut self, wanted: usize) -> Result<()> {
        while self.input.len() < wanted {
            let goal = wanted.min(self.input.len() + CHUNK_BYTES);
            let deadline =
                self.login_deadline.or_else(|| Instant::now().checked_add(self.limits.stall));
            while self.input.len() < goal {
                if self.read_some(deadline)? {
                    continue;
                }
                if self.login_deadline.is_some() {
                    fatal!(
                        CONNECTION_FAILURE,
                        "the client did not log in within {:?}",
                        self.limits.login
                    );
                }
                fatal!(
                    CONNECTION_FAILURE,
                    "the client stalled for {:?} within a message",
                    self.limits.stall
                );
            }
        }
        Ok(())
    }

    /// Returns false at the deadline.
    fn read_some(&mut self, deadline: Option<Instant>) -> Result<bool> {
        match self.transport.read(&mut self.scratch, deadline) {
            Ok(0) => fatal!(CONNECTION_FAILURE, "the client has closed the connection"),
            Ok(length) => self.input.extend_from_slice(&self.scratch[..length]),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => return Ok(false),
            Err(error) => return Err(error.into()),
        }
        Ok(true)
    }

    /// Queues a message. If much is queued, this waits for the client to take it.
    pub(crate) fn send(&mut self, message: &impl Message) -> Result<()> {
        let start = self.output.len();
        message.encode(&mut self.output).inspect_err(|_| self.output.truncate(start))?;
        if self.output.len() >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Sends the answer to a request for encryption, which is not a whole message.
    pub(crate) fn answer(&mut self, byte: u8) -> Result<()> {
        self.output.extend_from_slice(&[byte]);
        self.flush()
    }

    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.is_broken {
            fatal!(CONNECTION_FAILURE, "the client has stopped reading");
        }
        let outcome = self.transport.write_all(&self.output);
        self.is_broken = outcome.is_err();
        self.output.clear();
        if self.output.capacity() > 4 * CHUNK_BYTES {
            self.output = BytesMut::new();
        }
        Ok(outcome?)
    }

    pub(crate) fn report(&mut self, failure: &Failure) -> Result<()> {
        self.send(&failure.to_error()).and_then(|()| self.flush())
    }
}

/// Runs one of `pgwire`'s decoders on a whole message. They panic if it is shorter than its fields say.
pub(crate) fn decoded<T>(decode: impl FnOnce() -> Result<Option<T>>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(decode)).unwrap_or(Ok(None))? {
        Some(message) => Ok(message),
        None => fatal!(PROTOCOL_VIOLATION, "a message is shorter than its fields"),
    }
}
