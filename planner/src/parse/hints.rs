//! The OPTION clause.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};

#[derive(Clone, Copy, Default)]
pub(crate) struct Hints {
    /// `FAST n`: how many rows are expected to be read.
    pub(crate) row_goal: Option<u64>,
    /// `RECOMPILE`: the plan is not to be kept.
    pub(crate) recompiles: bool,
}

impl Reader {
    pub(super) fn starts_hints(&self) -> bool {
        matches!(&self.parser.peek_token_ref().token, Token::Word(word) if word.keyword == Keyword::OPTION)
            && self.parser.peek_nth_token_ref(1).token == Token::LParen
    }

    /// Reads `OPTION (hint, ...)` if it is next.
    pub(super) fn hints(&mut self) -> Outcome<()> {
        if self.starts_hints() {
            self.parser.advance_token();
            self.optional_list(Self::hint)?;
        }
        Ok(())
    }

    fn hint(&mut self) -> Outcome<()> {
        match self.one_of(&["FAST", "RECOMPILE", "MAXDOP"]) {
            Some("FAST") => self.hints.row_goal = Some(self.number_from(1)?),
            Some("RECOMPILE") => self.hints.recompiles = true,
            // An upper limit on threads, which a plan on one thread always keeps.
            Some(_) => drop(self.number_from(0)?),
            None => return self.unsupported("a hint other than FAST, RECOMPILE or MAXDOP"),
        }
        Ok(())
    }

    fn number_from(&mut self, least: u64) -> Outcome<u64> {
        match &self.parser.peek_token_ref().token {
            Token::Number(digits, _)
                if let Some(number) = digits.parse().ok().filter(|n| *n >= least) =>
            {
                self.parser.advance_token();
                Ok(number)
            }
            _ => self.expected(&format!("a whole number from {least}")),
        }
    }
}
