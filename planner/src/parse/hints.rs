//! The OPTION clause.

use std::num::NonZeroUsize;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use crate::mechanism::{Mechanism, Policy};

#[derive(Clone, Copy, Default)]
pub(crate) struct Hints {
    /// `FAST n`: how many rows are expected to be read.
    pub(crate) row_goal: Option<u64>,
    /// `RECOMPILE`: the plan is not to be kept.
    pub(crate) recompiles: bool,
    /// `MAXDOP n`, of which 0 sets no limit.
    pub(crate) most_threads: Option<NonZeroUsize>,
    /// `DISABLE (...)` and `FORCE (...)`.
    pub(crate) policies: [Policy; Mechanism::NAMED.len()],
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
        match self.one_of(&["FAST", "RECOMPILE", "MAXDOP", "DISABLE", "FORCE"]) {
            Some("FAST") => self.hints.row_goal = Some(self.number_from(1)?),
            Some("RECOMPILE") => self.hints.recompiles = true,
            Some("MAXDOP") => {
                self.hints.most_threads =
                    NonZeroUsize::new(self.number_from(0)?.try_into().unwrap_or(0))
            }
            Some(word) => {
                let policy = if word == "FORCE" { Policy::WhereverItCan } else { Policy::Never };
                if self.optional_list(|reader| reader.mechanism(policy))?.is_empty() {
                    return self.expected("a list of mechanisms");
                }
            }
            None => {
                return self
                    .unsupported("a hint other than FAST, RECOMPILE, MAXDOP, DISABLE or FORCE");
            }
        }
        Ok(())
    }

    fn mechanism(&mut self, policy: Policy) -> Outcome<()> {
        if self.word("ALL") {
            self.hints.policies.fill(policy);
        } else if let Some((_, mechanism)) =
            Mechanism::NAMED.iter().find(|(name, _)| self.word(name))
        {
            self.hints.policies[*mechanism as usize] = policy;
        } else {
            return self.expected(&format!(
                "ALL or one of {}",
                Mechanism::NAMED.map(|(name, _)| name).join(", ")
            ));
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
