//! Just enough of SQL's tokens to cut a script into statements, and to read those that the server runs itself.
//!
//! Tokens are found one at a time and borrow their text, so a statement of any size costs no memory here.

use std::ops::Range;

use crate::failure::{Result, fail};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// A keyword, a name or a number.
    Word,
    QuotedName,
    Text,
    Sign,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'s> {
    pub(crate) kind: Kind,
    /// With any quotes.
    pub(crate) written: &'s str,
}

#[derive(Clone, Copy)]
pub(crate) struct Lexer<'s> {
    rest: &'s str,
}

impl Token<'_> {
    /// Whether it is this keyword or sign.
    pub(crate) fn is(self, expected: &str) -> bool {
        self.written.eq_ignore_ascii_case(expected)
    }

    /// What it stands for: a word in lower case, or what is inside quotes.
    pub(crate) fn value(self) -> String {
        let inside = |skipped: usize| {
            self.written.get(skipped..self.written.len().saturating_sub(1)).unwrap_or("")
        };
        match (self.kind, self.written.as_bytes()[0]) {
            (Kind::QuotedName, _) => inside(1).replace("\"\"", "\""),
            (Kind::Text, b'\'') => inside(1).replace("''", "'"),
            (Kind::Text, b'$') => {
                let tag = dollar_tag(self.written).unwrap_or_default();
                self.written[tag.len()..].strip_suffix(tag).unwrap_or_default().into()
            }
            (Kind::Text, _) => {
                String::from_utf8_lossy(&unescape(inside(2).replace("''", "'").as_bytes())).into()
            }
            (Kind::Word | Kind::Sign, _) => self.written.to_lowercase(),
        }
    }
}

impl<'s> Iterator for Lexer<'s> {
    type Item = Token<'s>;

    /// A quote or a comment that is never closed takes in the rest of the text, and the engine reports it.
    fn next(&mut self) -> Option<Token<'s>> {
        self.rest = self.rest();
        let (kind, length) = match self.rest.as_bytes() {
            [] => return None,
            [b'/', b'*', ..] => (Kind::Sign, self.rest.len()),
            [b'"', ..] => (Kind::QuotedName, quoted_length(self.rest.as_bytes(), None)),
            [b'\'', ..] => (Kind::Text, quoted_length(self.rest.as_bytes(), None)),
            [b'e' | b'E', quoted @ ..] if quoted.starts_with(b"'") => {
                (Kind::Text, 1 + quoted_length(quoted, Some(b'\\')))
            }
            _ if let Some(tag) = dollar_tag(self.rest) => {
                let closed = self.rest[tag.len()..].find(tag).map(|inside| inside + 2 * tag.len());
                (Kind::Text, closed.unwrap_or(self.rest.len()))
            }
            bytes => {
                match bytes.iter().take_while(|byte| is_in_word(**byte) || **byte == b'$').count() {
                    0 => (Kind::Sign, 1),
                    length => (Kind::Word, length),
                }
            }
        };
        let (written, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some(Token { kind, written })
    }
}

impl<'s> Lexer<'s> {
    pub(crate) fn new(sql: &'s str) -> Self {
        Self { rest: sql }
    }

    /// The text from the next token on.
    pub(crate) fn rest(self) -> &'s str {
        let mut rest = self.rest.trim_ascii_start();
        while let Some(length) = comment_length(rest.as_bytes()) {
            rest = rest[length..].trim_ascii_start();
        }
        rest
    }

    pub(crate) fn peek(mut self) -> Option<Token<'s>> {
        self.next()
    }

    /// Passes over some keywords or signs, separated by spaces, if all of them are next.
    pub(crate) fn eat(&mut self, expected: &str) -> bool {
        let mut ahead = *self;
        let is_next =
            expected.split(' ').all(|word| ahead.next().is_some_and(|token| token.is(word)));
        if is_next {
            *self = ahead;
        }
        is_next
    }

    pub(crate) fn expect(&mut self, expected: &str) -> Result<()> {
        if self.eat(expected) { Ok(()) } else { self.unexpected(&expected.to_uppercase()) }
    }

    pub(crate) fn expect_end(&self) -> Result<()> {
        if self.rest().is_empty() { Ok(()) } else { self.unexpected("the end of the statement") }
    }

    pub(crate) fn name(&mut self) -> Result<String> {
        self.take_if(|kind| matches!(kind, Kind::Word | Kind::QuotedName), "a name")
    }

    /// A word, or anything in quotes.
    pub(crate) fn value(&mut self) -> Result<String> {
        self.take_if(|kind| kind != Kind::Sign, "a value")
    }

    /// What is inside the parentheses that have just been opened.
    pub(crate) fn enclosed(&mut self) -> Result<&'s str> {
        let start = self.rest;
        let mut depth = 1;
        while let Some(token) = self.next() {
            depth += i64::from(token.is("(")) - i64::from(token.is(")"));
            if depth == 0 {
                return Ok(&start[..start.len() - self.rest.len() - 1]);
            }
        }
        self.unexpected(")")
    }

    fn take_if(&mut self, is_wanted: fn(Kind) -> bool, expected: &str) -> Result<String> {
        match self.peek() {
            Some(token) if is_wanted(token.kind) => {
                self.next();
                Ok(token.value())
            }
            _ => self.unexpected(expected),
        }
    }

    fn unexpected<T>(&self, expected: &str) -> Result<T> {
        let found = self.peek().map_or("the end", |token| token.written);
        fail!(SYNTAX_ERROR, "expected {expected}, but found {found}")
    }
}

/// Where each statement of a script is, without its semicolon. Empty ones are left out.
pub(crate) fn statements(script: &str) -> impl Iterator<Item = Range<usize>> {
    let mut lexer = Lexer::new(script);
    std::iter::from_fn(move || {
        while lexer.eat(";") {}
        let start = script.len() - lexer.rest().len();
        let has_semicolon = lexer.any(|token| token.is(";"));
        (start < script.len())
            .then(|| start..script.len() - lexer.rest.len() - usize::from(has_semicolon))
    })
}

pub(crate) fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Reads the backslash escapes of an `E'...'` string, which are also those of COPY's text format.
pub(crate) fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(rest.len());
    while !rest.is_empty() {
        let (byte, after) = match rest {
            [b'\\', b'0'..=b'7', ..] => leading_number(&rest[1..], 8, 3),
            [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => {
                leading_number(&rest[2..], 16, 2)
            }
            [b'\\', letter, after @ ..] => {
                let control = b"bfnrtv".iter().position(|known| known == letter);
                (control.map_or(*letter, |position| b"\x08\x0c\n\r\t\x0b"[position]), after)
            }
            _ => (rest[0], &rest[1..]),
        };
        bytes.push(byte);
        rest = after;
    }
    bytes
}

fn leading_number(bytes: &[u8], radix: u32, most_digits: usize) -> (u8, &[u8]) {
    let digits = bytes.iter().take(most_digits).map_while(|byte| char::from(*byte).to_digit(radix));
    let number = digits.clone().fold(0, |number, digit| number * radix + digit);
    (number as u8, &bytes[digits.count()..])
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// Such as `$$` or `$body$`, but not `$1`.
fn dollar_tag(text: &str) -> Option<&str> {
    let name = text
        .strip_prefix('$')
        .filter(|name| !name.starts_with(|first: char| first.is_ascii_digit()))?;
    let length = name.bytes().take_while(|byte| is_in_word(*byte)).count();
    name[length..].starts_with('$').then(|| &text[..length + 2])
}

/// `bytes` begins with the quote, which stands for itself where it is doubled.
fn quoted_length(bytes: &[u8], escape: Option<u8>) -> usize {
    let mut position = 1;
    while let Some(&byte) = bytes.get(position) {
        let is_pair =
            Some(byte) == escape || (byte == bytes[0] && bytes.get(position + 1) == Some(&byte));
        if byte == bytes[0] && !is_pair {
            return position + 1;
        }
        position += 1 + usize::from(is_pair);
    }
    bytes.len()
}

/// A block comment may hold others. One that is never closed is not a comment.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    if bytes.starts_with(b"--") {
        return Some(bytes.iter().position(|byte| b"\n\r".contains(byte)).unwrap_or(bytes.len()));
    }
    let mut depth = 0;
    let mut position = 0;
    loop {
        match &bytes[position..] {
            [b'/', b'*', ..] => (depth, position) = (depth + 1, position + 2),
            [b'*', b'/', ..] if depth > 0 => (depth, position) = (depth - 1, position + 2),
            [_, ..] if depth > 0 => position += 1,
            _ => return None,
        }
        if depth == 0 {
            return Some(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_semicolon_outside_quotes_and_comments_ends_a_statement() {
        let parts = [
            "a 'x;''y'",
            r"b E'\';' ",
            "c \"é;\"\"\"",
            "d $q$;$$;$q$ $1",
            "e /* /* ; */ ; */ -- ;\n",
            "f 'open;",
        ];
        let script = format!(";; -- first\n{}", parts.join(";"));
        assert_eq!(Vec::from_iter(statements(&script).map(|range| &script[range])), parts);
        assert_eq!(statements(" ; /* nothing */ ").count(), 0);
    }

    #[test]
    fn values_lose_their_quotes() {
        let values =
            Lexer::new(r#"Word "Na""me" 'it''s' E'\t\x41\101\q' $a$'$a$ ' "#).map(Token::value);
        assert_eq!(Vec::from_iter(values), ["word", "Na\"me", "it's", "\tAAq", "'", ""]);
    }
}
