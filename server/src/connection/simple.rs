//! The simple protocol: a script in one message, and its results as text.

use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::Connection;
use super::execute::Arguments;
use super::results::{Outcome, row_description, send_rows};
use crate::failure::Result;
use crate::lexer;
use crate::request::Request;
use crate::values::Format;

impl Connection<'_> {
    pub(super) fn run_script(&mut self, script: &str) -> Result<()> {
        self.statements.remove("");
        self.portals.remove("");
        let mut statements = lexer::statements(script).peekable();
        if statements.peek().is_none() {
            return self.channel.send(&EmptyQueryResponse::new());
        }
        while let Some(range) = statements.next() {
            let tag = self
                .run_to_end(&script[range.clone()])
                .map_err(|failure| failure.located(script, range.start))?;
            // A client may take the last tag as word that its script has committed.
            if statements.peek().is_none() {
                self.commit_implicit()?;
            }
            tag.iter().try_for_each(|tag| self.channel.send(tag))?;
        }
        Ok(())
    }

    /// Sends any rows, and leaves the tag to the caller.
    fn run_to_end(&mut self, sql: &str) -> Result<Option<CommandComplete>> {
        let request = Request::parse(sql, &self.session)?;
        let outcome = self.start(&request, Arguments::default())?;
        let formats = vec![Format::Text; outcome.fields().map_or(0, |fields| fields.len())];
        if let Some(fields) = outcome.fields() {
            self.channel.send(&row_description(fields, &formats, sql)?)?;
        }
        match outcome {
            Outcome::Empty => Ok(None),
            Outcome::Done(tag) => Ok(Some(CommandComplete::new(tag))),
            Outcome::Rows { mut rows, tag } => {
                send_rows(self.channel, &mut rows, tag, &formats, u64::MAX)
            }
        }
    }
}
