//! The statements that control transactions, and the clauses by which a query takes the right to write.

use scrollql_engine::storage::CheckTime;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::ddl::define;
use super::reader::{Outcome, Reader};
use super::{DefineAction, Syntax, TransactionCommand};

/// What a transaction sees of the commits of others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// Each statement sees all that was committed before it, and no write is a conflict.
    ReadCommitted,
    /// It reads one snapshot, and cannot write once that is out of date.
    #[default]
    Serializable,
}

/// What a statement says of a transaction. Whatever it does not say stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Modes {
    pub isolation: Option<Isolation>,
    pub is_read_only: Option<bool>,
    /// Whether it takes the right to write as it begins.
    pub is_immediate: bool,
}

/// A statement about a transaction, other than a plain BEGIN, COMMIT or ROLLBACK.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Control {
    Begin(Modes),
    SetModes(Modes),
    SetDefaultModes(Modes),
    Savepoint(String),
    Release(String),
    RollBackTo(String),
}

/// How a query with `FOR UPDATE` or `FOR SHARE` meets another writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Locking {
    Wait,
    NoWait,
}

/// The locking that a statement asks for, at any depth. The `FOR UPDATE` that ends a DECLARE is the cursor's own.
pub(super) fn locking_of(tokens: &[TokenWithSpan]) -> Option<Locking> {
    let keyword = |token: &TokenWithSpan| match &token.token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    };
    let has = |wanted| tokens.iter().any(|token| keyword(token) == wanted);
    let is_lock = |pair: &[TokenWithSpan]| {
        keyword(&pair[0]) == Keyword::FOR
            && matches!(
                keyword(&pair[1]),
                Keyword::UPDATE | Keyword::SHARE | Keyword::NO | Keyword::KEY
            )
    };
    let last = tokens.windows(2).rposition(is_lock)?;
    let is_cursors_own = has(Keyword::DECLARE)
        && has(Keyword::CURSOR)
        && tokens.windows(2).position(is_lock) == Some(last)
        && !tokens[last..].iter().any(|token| token.token == Token::RParen);
    (!is_cursors_own).then(|| if has(Keyword::NOWAIT) { Locking::NoWait } else { Locking::Wait })
}

impl Reader {
    pub(super) fn begin(&mut self) -> Outcome<Syntax> {
        let is_immediate = matches!(
            self.one_of(&["DEFERRED", "IMMEDIATE", "EXCLUSIVE"]),
            Some("IMMEDIATE" | "EXCLUSIVE")
        );
        self.one_of(&["TRANSACTION", "TRAN", "WORK"]);
        Ok(match (Modes { is_immediate, ..self.modes()? }) {
            modes if modes == Modes::default() => Syntax::Transaction(TransactionCommand::Begin),
            modes => Syntax::Control(Control::Begin(modes)),
        })
    }

    pub(super) fn start(&mut self) -> Outcome<Syntax> {
        if self.next_word().as_deref() != Some("TRANSACTION") {
            return self.expected("TRANSACTION");
        }
        self.begin()
    }

    pub(super) fn end_transaction(&mut self, command: TransactionCommand) -> Outcome<Syntax> {
        self.one_of(&["TRANSACTION", "TRAN", "WORK"]);
        if command == TransactionCommand::Rollback && self.word("TO") {
            return self.savepoint_name().map(Control::RollBackTo).map(Syntax::Control);
        }
        Ok(Syntax::Transaction(command))
    }

    pub(super) fn savepoint(&mut self) -> Outcome<Syntax> {
        Ok(Syntax::Control(Control::Savepoint(self.parser.parse_identifier()?.value)))
    }

    pub(super) fn release(&mut self) -> Outcome<Syntax> {
        self.savepoint_name().map(Control::Release).map(Syntax::Control)
    }

    fn savepoint_name(&mut self) -> Outcome<String> {
        if matches!(self.parser.peek_nth_token_ref(1).token, Token::Word(_)) {
            self.word("SAVEPOINT");
        }
        Ok(self.parser.parse_identifier()?.value)
    }

    /// What follows SET, if it is about transactions.
    pub(super) fn set_transaction(&mut self) -> Outcome<Option<Syntax>> {
        if self.word("CONSTRAINTS") {
            return self.set_constraints().map(Some);
        }
        let is_default =
            self.parser.peek_nth_token_ref(1).to_string().eq_ignore_ascii_case("CHARACTERISTICS")
                && self.phrase("SESSION", &["CHARACTERISTICS", "AS", "TRANSACTION"])?;
        if !is_default && !self.word("TRANSACTION") {
            return Ok(None);
        }
        let before = self.parser.index();
        let modes = self.modes()?;
        if self.parser.index() == before {
            return self.expected("ISOLATION LEVEL, READ ONLY or READ WRITE");
        }
        Ok(Some(Syntax::Control(if is_default {
            Control::SetDefaultModes(modes)
        } else {
            Control::SetModes(modes)
        })))
    }

    fn set_constraints(&mut self) -> Outcome<Syntax> {
        let names = match self.word("ALL") {
            true => Vec::new(),
            false => self.parser.parse_comma_separated(|parser| parser.parse_identifier())?,
        };
        let time = match self.one_of(&["DEFERRED", "IMMEDIATE"]) {
            Some("DEFERRED") => CheckTime::Commit,
            Some(_) => CheckTime::EndOfStatement,
            None => return self.expected("DEFERRED or IMMEDIATE"),
        };
        Ok(define(false, DefineAction::SetConstraints(names, time)))
    }

    /// DEFERRABLE asks that a reader never fail for the sake of a writer, and here none does.
    fn modes(&mut self) -> Outcome<Modes> {
        let mut modes = Modes::default();
        loop {
            match self.one_of(&["ISOLATION", "READ", "DEFERRABLE", "NOT"]) {
                Some("ISOLATION") => modes.isolation = Some(self.isolation()?),
                Some("READ") => match self.one_of(&["ONLY", "WRITE"]) {
                    Some(access) => modes.is_read_only = Some(access == "ONLY"),
                    None => return self.expected("ONLY or WRITE"),
                },
                Some("NOT") => self.expect("DEFERRABLE")?,
                Some(_) => {}
                None => return Ok(modes),
            }
            let _ = self.parser.consume_token(&Token::Comma);
        }
    }

    /// A level that ScrollQL lacks is given the next stricter, as the standard allows.
    fn isolation(&mut self) -> Outcome<Isolation> {
        self.expect("LEVEL")?;
        if self.phrase("REPEATABLE", &["READ"])?
            || self.one_of(&["SERIALIZABLE", "SNAPSHOT"]).is_some()
        {
            return Ok(Isolation::Serializable);
        }
        if self.word("READ") && self.one_of(&["COMMITTED", "UNCOMMITTED"]).is_some() {
            return Ok(Isolation::ReadCommitted);
        }
        self.expected("SERIALIZABLE, REPEATABLE READ or READ COMMITTED")
    }
}
