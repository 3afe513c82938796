//! The words of a statement of PostgreSQL, for telling its kind and for respelling it.

use std::collections::HashMap;

use scrollql::planner::quote_name;
use scrollql::storage::TableName;
use scrollql::{Error, ErrorKind, Result};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

/// Some tokens, with their text as it was written, and what is left to read of them.
#[derive(Clone)]
pub(super) struct Words {
    tokens: Vec<Token>,
    position: usize,
}

pub(super) fn name_sql(name: &TableName) -> String {
    format!("{}.{}", quote_name(name.schema()), quote_name(name.name()))
}

/// For looking a table up without regard to case.
pub(super) fn key_of(name: &TableName) -> String {
    name_sql(name).to_lowercase()
}

fn is(token: &Token, word: &str) -> bool {
    match token {
        Token::Word(own) => own.quote_style.is_none() && own.value.eq_ignore_ascii_case(word),
        other => other.to_string() == word,
    }
}

impl Words {
    pub(super) fn of(sql: &str) -> Result<Self> {
        let tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).with_unescape(false).tokenize();
        let mut tokens = tokens.map_err(|error| Error::new(ErrorKind::Syntax, error.message))?;
        // pg_dump can be told to quote every name, even those of types and functions.
        for token in &mut tokens {
            if let Token::Word(word) = token
                && word.quote_style.is_some()
                && word.value == quote_name(&word.value.to_lowercase())
            {
                word.quote_style = None;
            }
        }
        Ok(Self { tokens, position: 0 })
    }

    fn peek(&self) -> Option<&Token> {
        self.tokens[self.position..].iter().find(|token| !matches!(token, Token::Whitespace(_)))
    }

    pub(super) fn is_done(&self) -> bool {
        self.peek().is_none()
    }

    pub(super) fn next(&mut self) -> Option<Token> {
        let skipped = self.tokens[self.position..]
            .iter()
            .position(|token| !matches!(token, Token::Whitespace(_)))?;
        self.position += skipped + 1;
        Some(self.tokens[self.position - 1].clone())
    }

    /// Passes over some keywords or signs, separated by spaces, if all of them are next.
    pub(super) fn eat(&mut self, words: &str) -> bool {
        let start = self.position;
        let are_next =
            words.split(' ').all(|word| self.next().is_some_and(|token| is(&token, word)));
        if !are_next {
            self.position = start;
        }
        are_next
    }

    pub(super) fn begins_with(&self, words: &str) -> bool {
        self.clone().eat(words)
    }

    /// Passes over everything up to and including some words outside parentheses, if they come at all.
    pub(super) fn skip_past(&mut self, words: &str) -> bool {
        let start = self.position;
        while !self.eat(words) {
            if self.group().is_none() && self.next().is_none() {
                self.position = start;
                return false;
            }
        }
        true
    }

    pub(super) fn has(&self, words: &str) -> bool {
        self.clone().skip_past(words)
    }

    /// In lower case, unless it is quoted.
    pub(super) fn name(&mut self) -> Result<String> {
        match self.next() {
            Some(Token::Word(word)) if word.quote_style.is_some() => {
                Ok(word.value.replace("\"\"", "\""))
            }
            Some(Token::Word(word)) => Ok(word.value.to_lowercase()),
            other => Err(Error::new(
                ErrorKind::Syntax,
                format!("expected a name, but found {}", other.unwrap_or(Token::EOF)),
            )),
        }
    }

    pub(super) fn table_name(&mut self) -> Result<TableName> {
        let _ = self.eat("IF NOT EXISTS") || self.eat("IF EXISTS");
        self.eat("ONLY");
        let first = self.name()?;
        Ok(if self.eat(".") { TableName::new(first, self.name()?) } else { first.as_str().into() })
    }

    pub(super) fn integer(&mut self) -> Option<i64> {
        let sign = if self.eat("-") { "-" } else { "" };
        format!("{sign}{}", self.next()?).parse().ok()
    }

    /// The name of a table or a sequence that is written as text.
    pub(super) fn quoted_table_name(&mut self) -> Option<TableName> {
        let Token::SingleQuotedString(text) = self.next()? else { return None };
        Self::of(&text.replace("''", "'")).and_then(|mut words| words.table_name()).ok()
    }

    /// What is inside the parentheses or brackets that are next, if some are.
    pub(super) fn group(&mut self) -> Option<Self> {
        if !self.eat("(") && !self.eat("[") {
            return None;
        }
        let start = self.position;
        let mut depth = 1;
        while depth > 0 {
            match self.next()? {
                Token::LParen | Token::LBracket => depth += 1,
                Token::RParen | Token::RBracket => depth -= 1,
                _ => {}
            }
        }
        Some(Self { tokens: self.tokens[start..self.position - 1].into(), position: 0 })
    }

    /// At least one token, and then all up to the first of some words that is outside parentheses.
    pub(super) fn until(&mut self, stops: &[&str]) -> Self {
        let start = self.position;
        while self.group().is_some() || self.next().is_some() {
            let before = self.position;
            let is_stop = stops.iter().any(|stop| self.eat(stop));
            self.position = before;
            if is_stop {
                break;
            }
        }
        Self { tokens: self.tokens[start..self.position].into(), position: 0 }
    }

    /// What is in the next parentheses, cut at commas. Empty if none are next.
    pub(super) fn group_items(&mut self) -> Vec<Self> {
        self.group().map(Self::list).unwrap_or_default()
    }

    /// The rest, cut at commas.
    pub(super) fn list(mut self) -> Vec<Self> {
        let mut items = Vec::new();
        while !self.is_done() {
            items.push(self.until(&[","]));
            self.eat(",");
        }
        items
    }

    pub(super) fn text(&self) -> String {
        String::from_iter(self.tokens[self.position..].iter().map(Token::to_string)).trim().into()
    }

    /// The rest in ScrollQL's spelling. `types` has what stands for each of the dump's own types.
    pub(super) fn respelled(&self, types: &HashMap<String, String>) -> String {
        let mut rest = self.clone();
        let mut sql = String::new();
        while let Some(token) = rest.tokens.get(rest.position).cloned() {
            if let Token::Whitespace(_) = token {
                rest.position += 1;
                sql.push(' ');
            } else if rest.eat("::") {
                let start = rest.position;
                match rest.table_name().ok().and_then(|name| types.get(&key_of(&name))) {
                    Some(ours) => sql += &format!("::{ours}"),
                    None => {
                        rest.position = start;
                        sql += "::";
                    }
                }
            } else if let Some((_, ours)) = SPELLINGS.iter().find(|(theirs, _)| rest.eat(theirs)) {
                sql += ours;
            } else {
                rest.position += 1;
                sql += &token.to_string();
            }
        }
        sql
    }
}

/// pg_dump writes LIKE as an operator, and names what is only the default.
const SPELLINGS: [(&str, &str); 9] = [
    ("~~", " LIKE "),
    ("~~*", " ILIKE "),
    ("!~~", " NOT LIKE "),
    ("!~~*", " NOT ILIKE "),
    ("USING btree", ""),
    ("USING hash", ""),
    ("ON ONLY", "ON "),
    ("MATCH SIMPLE", ""),
    ("pg_catalog .", ""),
];
