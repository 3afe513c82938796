//! The bytes of a COPY from the client, which may be cut into messages anywhere.

use std::time::Duration;

use bytes::{Buf, Bytes};
use pgwire::messages::PgWireFrontendMessage as Frontend;

use crate::channel::{Channel, Received};
use crate::failure::{Result, fail, fatal};

pub(super) struct Input<'c> {
    channel: &'c mut Channel,
    patience: Duration,
    unread: Bytes,
    is_done: bool,
}

impl<'c> Input<'c> {
    pub(super) fn new(channel: &'c mut Channel, patience: Duration) -> Self {
        Self { channel, patience, unread: Bytes::new(), is_done: false }
    }

    #[inline]
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        while self.unread.is_empty() && !self.is_done {
            self.receive()?;
        }
        Ok(self.unread.first().copied())
    }

    #[inline]
    pub(super) fn next_byte(&mut self) -> Result<Option<u8>> {
        Ok(self.peek()?.inspect(|_| self.unread.advance(1)))
    }

    /// Passes over the next byte if it is this one.
    pub(super) fn eat(&mut self, expected: u8) -> Result<bool> {
        Ok(self.peek()? == Some(expected) && self.next_byte()?.is_some())
    }

    pub(super) fn exactly(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < length {
            if self.peek()?.is_none() {
                fail!(BAD_COPY_FILE_FORMAT, "the data ends too soon");
            }
            bytes.extend_from_slice(
                &self.unread.split_to(self.unread.len().min(length - bytes.len())),
            );
        }
        Ok(bytes)
    }

    fn receive(&mut self) -> Result<()> {
        match self.channel.receive(Some(self.patience))? {
            Received::Message(Frontend::CopyData(data)) => self.unread = data.data,
            Received::Message(Frontend::CopyDone(_)) => self.is_done = true,
            Received::Message(Frontend::CopyFail(reason)) => {
                fail!(QUERY_CANCELED, "the client has given up the COPY: {}", reason.message)
            }
            // A client sends these after Execute, before it knows that the statement is a COPY.
            Received::Message(Frontend::Flush(_) | Frontend::Sync(_)) => {}
            Received::Silence => {
                fatal!(
                    IDLE_IN_TRANSACTION_TIMEOUT,
                    "the client was silent for {:?} during a COPY",
                    self.patience
                )
            }
            _ => fatal!(
                PROTOCOL_VIOLATION,
                "the client sent another message in the middle of a COPY"
            ),
        }
        Ok(())
    }
}
