//! VACUUM, SET, PIN and UNPIN.

use std::time::Duration;

use scrollql_engine::ErrorKind;
use sqlparser::tokenizer::Token;

use super::Syntax;
use super::reader::{Outcome, Reader};

impl Reader {
    pub(super) fn vacuum(&mut self) -> Outcome<Syntax> {
        Ok(if self.word("INTO") { Syntax::Backup(self.quoted_text()?) } else { Syntax::Vacuum })
    }

    pub(super) fn pin(&mut self) -> Outcome<Syntax> {
        let name = self.list_name()?;
        self.expect("AS")?;
        Ok(Syntax::Pin(name, self.parser.parse_query()?))
    }

    /// In lower case.
    pub(super) fn list_name(&mut self) -> Outcome<String> {
        self.expect("LIST")?;
        Ok(self.parser.parse_identifier()?.value.to_lowercase())
    }

    pub(super) fn set(&mut self) -> Outcome<Syntax> {
        if let Some(syntax) = self.set_transaction()? {
            return Ok(syntax);
        }
        let Some(setting) = self.one_of(&["STATEMENT_TIMEOUT", "KEPT_LISTS"]) else {
            self.parser.prev_token();
            return self.unsupported(
                "SET of anything but statement_timeout, kept_lists, TRANSACTION and CONSTRAINTS",
            );
        };
        if !self.parser.consume_token(&Token::Eq) {
            self.expect("TO")?;
        }
        if setting == "KEPT_LISTS" { self.keeping() } else { self.timeout() }
    }

    fn keeping(&mut self) -> Outcome<Syntax> {
        match self.one_of(&["ON", "TRUE", "OFF", "FALSE", "DEFAULT"]) {
            Some("DEFAULT") => Ok(Syntax::SetKeeping(None)),
            Some(word) => Ok(Syntax::SetKeeping(Some(matches!(word, "ON" | "TRUE")))),
            None => self.expected("ON, OFF or DEFAULT"),
        }
    }

    fn timeout(&mut self) -> Outcome<Syntax> {
        if self.word("DEFAULT") {
            return Ok(Syntax::SetTimeout(None));
        }
        let (Token::Number(text, _) | Token::SingleQuotedString(text)) =
            self.parser.peek_token().token
        else {
            return self.expected("milliseconds, or a time such as '5s'");
        };
        let Some(timeout) = duration(&text) else {
            return self
                .refuse(ErrorKind::InvalidValue, "write the time as a number and ms, s, min or h");
        };
        self.parser.advance_token();
        Ok(Syntax::SetTimeout(Some(timeout).filter(|timeout| !timeout.is_zero())))
    }
}

fn duration(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit.trim() {
        "" | "ms" => 0.001,
        "s" => 1.0,
        "min" => 60.0,
        "h" => 3600.0,
        _ => return None,
    };
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * seconds).ok()
}
