//! sqlparser's parser, with the few moves that reading a statement by hand needs.

use scrollql_engine::{Error, ErrorKind, Result};
use sqlparser::ast::Ident;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use super::dialect::ScrollDialect;
use super::spans::bytes_within;
use super::{Hints, limits, place};

/// Clauses of other dialects that can follow a complete statement.
const OTHER_CLAUSES: &str = "AND CHAIN,AS,CASCADE,FOR UPDATE,FROM,INTO,LIMIT,ON COMMIT,ON CONFLICT,\
                             ON DUPLICATE,OPTION,ORDER BY,OUTPUT,RETURNING,STRICT,TO,USING,WITH,WITHOUT ROWID";

pub(super) struct Reader {
    pub(super) parser: Parser<'static>,
    pub(super) hints: Hints,
    pub(super) plan_format: scrollql_engine::PlanFormat,
    /// The text and where it begins, for a statement that stores some of it.
    pub(super) source: Option<(String, Location)>,
}

/// Lets `?` take both sqlparser's errors and ours.
pub(super) enum Failure {
    Parser(ParserError),
    Own(Error),
}

pub(super) type Outcome<T> = Result<T, Failure>;

impl From<ParserError> for Failure {
    fn from(error: ParserError) -> Self {
        Self::Parser(error)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Own(error)
    }
}

impl Reader {
    /// Reads all of `tokens` with `read`.
    pub(super) fn read<T>(
        tokens: Vec<TokenWithSpan>,
        origin: Location,
        read: impl FnOnce(&mut Self) -> Outcome<T>,
    ) -> Result<T> {
        let end = tokens.last().map_or(origin, |last| last.span.start);
        let start = tokens.first().map_or(origin, |first| first.span.start);
        limits::check_tokens(&tokens)?;
        let is_long = tokens.len() > limits::SHORT_STATEMENT;
        let parser = Parser::new(&ScrollDialect)
            .with_recursion_limit(2 * limits::DEEPEST_TREE)
            .with_tokens_with_locations(tokens);
        let mut reader =
            Self { parser, hints: Hints::default(), plan_format: Default::default(), source: None };
        let read_all = || read(&mut reader).and_then(|value| reader.expect_end().map(|()| value));
        let outcome = if is_long {
            limits::on_large_stack(read_all)
        } else {
            limits::on_usual_stack(read_all)
        };
        outcome.map_err(|failure| match failure {
            Failure::Own(error) => error,
            Failure::Parser(ParserError::RecursionLimitExceeded) => {
                Error::new(ErrorKind::Limit, "the statement is nested too deeply").at(place(start))
            }
            Failure::Parser(ParserError::ParserError(text) | ParserError::TokenizerError(text)) => {
                syntax_error(&text, Some(reader.location()).filter(|at| at.line > 0).unwrap_or(end))
            }
        })
    }

    pub(super) fn location(&self) -> Location {
        self.parser.peek_token_ref().span.start
    }

    /// The text from a token to the last that has been read.
    pub(super) fn text_from(&self, first: usize) -> String {
        let span = Span::new(
            self.parser.token_at(first).span.start,
            self.parser.get_current_token().span.end,
        );
        self.source
            .as_ref()
            .map_or_else(String::new, |(sql, origin)| sql[bytes_within(sql, *origin, span)].into())
    }

    /// The next token in capitals, if it is a word without quotes.
    pub(super) fn next_word(&self) -> Option<String> {
        match &self.parser.peek_token_ref().token {
            Token::Word(word) if word.quote_style.is_none() => Some(word.value.to_uppercase()),
            _ => None,
        }
    }

    /// Takes the next token if it is one of these words. Many are not keywords to sqlparser.
    pub(super) fn one_of<'w>(&mut self, words: &[&'w str]) -> Option<&'w str> {
        let next = self.next_word()?;
        let found = words.iter().find(|word| **word == next)?;
        self.parser.advance_token();
        Some(found)
    }

    pub(super) fn word(&mut self, word: &str) -> bool {
        self.one_of(&[word]).is_some()
    }

    pub(super) fn expect(&mut self, word: &str) -> Outcome<()> {
        if self.word(word) { Ok(()) } else { self.expected(word) }
    }

    /// Takes a phrase if its first word is next.
    pub(super) fn phrase(&mut self, first: &str, rest: &[&str]) -> Outcome<bool> {
        let is_there = self.word(first);
        if is_there {
            rest.iter().try_for_each(|word| self.expect(word))?;
        }
        Ok(is_there)
    }

    /// Reads `(item, ...)` if a parenthesis is next.
    pub(super) fn optional_list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Outcome<Vec<T>> {
        let mut items = Vec::new();
        if self.parser.consume_token(&Token::LParen) {
            while items.is_empty() || self.parser.consume_token(&Token::Comma) {
                items.push(item(self)?);
            }
            self.parser.expect_token(&Token::RParen)?;
        }
        Ok(items)
    }

    pub(super) fn column_list(&mut self) -> Outcome<Vec<Ident>> {
        self.optional_list(|reader| Ok(reader.parser.parse_identifier()?))
    }

    pub(super) fn expected<T>(&self, what: &str) -> Outcome<T> {
        Ok(self.parser.expected_ref(what, self.parser.peek_token_ref())?)
    }

    /// An error at the next token.
    pub(super) fn refuse<T>(&self, kind: ErrorKind, message: impl Into<String>) -> Outcome<T> {
        Err(Error::new(kind, message).at(place(self.location())).into())
    }

    pub(super) fn unsupported<T>(&self, what: &str) -> Outcome<T> {
        self.refuse(ErrorKind::Unsupported, format!("{what} is not supported"))
    }

    fn expect_end(&mut self) -> Outcome<()> {
        let mut has_ended = false;
        while self.parser.consume_token(&Token::SemiColon) {
            has_ended = true;
        }
        if self.parser.peek_token_ref().token == Token::EOF {
            return Ok(());
        }
        if has_ended {
            return self.refuse(ErrorKind::Syntax, "expected one statement, but found more");
        }
        let is_next = |(ahead, word): (usize, &str)| {
            self.parser.peek_nth_token_ref(ahead).to_string().eq_ignore_ascii_case(word)
        };
        match OTHER_CLAUSES.split(',').find(|clause| clause.split(' ').enumerate().all(is_next)) {
            Some(clause) => self.unsupported(&format!("{clause} in this statement")),
            None => self.expected("the end of the statement"),
        }
    }
}

/// sqlparser gives its place only as part of its message.
fn syntax_error(text: &str, otherwise: Location) -> Error {
    let split = || {
        let (message, at) = text.rsplit_once(" at Line: ")?;
        let (line, column) = at.split_once(", Column: ")?;
        Some((message, Location::new(line.parse().ok()?, column.parse().ok()?)))
    };
    let (message, location) = split().unwrap_or((text, otherwise));
    let message = match message.strip_prefix("No infix parser for token ") {
        Some(_) => "this is not an operator",
        None => message,
    };
    let message = message
        .replacen("Expected: ", "expected ", 1)
        .replacen(", found: EOF", ", but the statement ends", 1)
        .replacen(", found: ", ", but found ", 1);
    Error::new(ErrorKind::Syntax, format!("syntax error: {message}")).at(place(location))
}
