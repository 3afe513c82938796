//! A client that sends single messages, as no driver would let a test do.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use postgres_protocol::authentication::sasl::{ChannelBinding, ScramSha256};

use crate::support::PASSWORD;

pub(crate) struct Wire {
    pub(crate) stream: TcpStream,
    /// The body of BackendKeyData.
    pub(crate) key: Vec<u8>,
}

impl Wire {
    pub(crate) fn open(address: SocketAddr) -> Self {
        Self { stream: TcpStream::connect(address).unwrap(), key: Vec::new() }
    }

    pub(crate) fn log_in(address: SocketAddr) -> Self {
        let mut wire = Self::open(address);
        wire.send_opening(b"\0\x03\0\0user\0ann\0\0");
        wire.receive().unwrap();
        let mut scram = ScramSha256::new(PASSWORD.as_bytes(), ChannelBinding::unsupported());
        let length = (scram.message().len() as u32).to_be_bytes();
        wire.send(b'p', &[b"SCRAM-SHA-256\0", &length[..], scram.message()].concat());
        scram.update(&wire.receive().unwrap().1[4..]).unwrap();
        wire.send(b'p', scram.message());
        scram.finish(&wire.receive().unwrap().1[4..]).unwrap();
        wire.key = std::iter::from_fn(|| wire.receive()).find(|(kind, _)| *kind == b'K').unwrap().1;
        assert_eq!(wire.replies(), "Z:I");
        wire
    }

    pub(crate) fn send_opening(&mut self, body: &[u8]) {
        self.stream.write_all(&[&(body.len() as u32 + 4).to_be_bytes(), body].concat()).unwrap();
    }

    pub(crate) fn send(&mut self, kind: u8, body: &[u8]) -> &mut Self {
        self.stream
            .write_all(&[&[kind], &(body.len() as u32 + 4).to_be_bytes()[..], body].concat())
            .unwrap();
        self
    }

    pub(crate) fn query(&mut self, sql: &str) -> String {
        self.send(b'Q', format!("{sql}\0").as_bytes()).replies()
    }

    pub(crate) fn parse(&mut self, name: &str, sql: &str) -> &mut Self {
        self.send(b'P', format!("{name}\0{sql}\0\0\0").as_bytes())
    }

    /// With no parameters.
    pub(crate) fn bind(&mut self, portal: &str, statement: &str) -> &mut Self {
        self.send(b'B', format!("{portal}\0{statement}\0\0\0\0\0\0\0").as_bytes())
    }

    pub(crate) fn execute(&mut self, portal: &str, most_rows: u32) -> &mut Self {
        self.send(b'E', &[portal.as_bytes(), b"\0", &most_rows.to_be_bytes()].concat())
    }

    pub(crate) fn run(&mut self, sql: &str) -> &mut Self {
        self.parse("", sql).bind("", "").execute("", 0)
    }

    pub(crate) fn sync(&mut self) -> String {
        self.send(b'S', b"").replies()
    }

    pub(crate) fn receive(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut header = [0; 5];
        self.stream.read_exact(&mut header).ok()?;
        let [kind, length @ ..] = header;
        let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
        self.stream.read_exact(&mut body).ok()?;
        Some((kind, body))
    }

    /// The messages up to ReadyForQuery or the end of the connection: the type of each, and the part that matters.
    pub(crate) fn replies(&mut self) -> String {
        let mut replies = Vec::new();
        while let Some((kind, body)) = self.receive() {
            let text = String::from_utf8_lossy(&body[if kind == b'D' { 6 } else { 0 }..]);
            let detail = match kind {
                b'E' | b'N' => text.split('\0').find_map(|field| field.strip_prefix('C')),
                b'C' | b'D' | b'Z' | b'S' => text.split('\0').next(),
                _ => None,
            };
            replies.push(format!(
                "{}{}",
                char::from(kind),
                detail.map(|detail| format!(":{detail}")).unwrap_or_default()
            ));
            if kind == b'Z' {
                return replies.join(" ");
            }
        }
        replies.push("closed".into());
        replies.join(" ")
    }
}
