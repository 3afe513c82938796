//! Text to tokens.

use std::collections::HashSet;

use scrollql_engine::{Error, ErrorKind, Parameter, Result, bail};
use sqlparser::ast::DollarQuotedString;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer, TokenizerError};

use super::dialect::ScrollDialect;
use super::spans::SourceText;
use super::{At, lists, place};

const MAX_PARAMETERS: usize = 1_000_000;

/// The tokens of text that begins at `origin`, without space and comments. The last is always the
/// end of the text, so that an error there has a place too.
pub(super) fn tokenize(sql: &str, origin: Location) -> Result<Vec<TokenWithSpan>> {
    let shift = |at: Location| match at.line {
        1 => Location::new(origin.line, origin.column + at.column - 1),
        line => Location::new(origin.line + line - 1, at.column),
    };
    let mut tokens = with_any_line_ends(sql).map_err(|error| {
        let message = format!("syntax error: {}", error.message.to_lowercase());
        Error::new(ErrorKind::Syntax, message).at(place(shift(error.location)))
    })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    for token in &mut tokens {
        (token.span.start, token.span.end) = (shift(token.span.start), shift(token.span.end));
        unquote(&mut token.token);
    }
    refuse_odd_numbers(&tokens)?;
    lists::open_brackets(&mut tokens, tokenize)?;
    let end = tokens.last().map_or(origin, |last| last.span.end);
    tokens.push(TokenWithSpan::at(Token::EOF, end, end));
    Ok(tokens)
}

/// Makes one kind of token of `'text'`, `E'text'`, `U&'text'` and `$$text$$`.
fn unquote(token: &mut Token) {
    if let Token::EscapedStringLiteral(text)
    | Token::UnicodeStringLiteral(text)
    | Token::DollarQuotedString(DollarQuotedString { value: text, .. }) = token
    {
        *token = Token::SingleQuotedString(std::mem::take(text));
    }
}

/// sqlparser ends a line, and so a `--` comment, only at LF. It is given one for each lone CR, and
/// quoted text that spans lines is then read again as it was written.
fn with_any_line_ends(sql: &str) -> Result<Vec<TokenWithSpan>, TokenizerError> {
    let tokenize = |sql: &str| Tokenizer::new(&ScrollDialect, sql).tokenize_with_location();
    let is_lone = |at: &usize| !sql[*at..].starts_with("\r\n");
    let lone_returns = Vec::from_iter(sql.match_indices('\r').map(|(at, _)| at).filter(is_lone));
    if lone_returns.is_empty() {
        return tokenize(sql);
    }
    let mut uniform = sql.to_owned();
    lone_returns.into_iter().for_each(|at| uniform.replace_range(at..=at, "\n"));

    let mut tokens = tokenize(&uniform)?;
    let mut source = SourceText::new(sql, Location::new(1, 1));
    for TokenWithSpan { token, span } in &mut tokens {
        if span.start.line != span.end.line
            && !matches!(token, Token::Whitespace(_))
            && let Some(as_written) = tokenize(source.text_of(*span))?.pop()
        {
            *token = as_written.token;
        }
    }
    Ok(tokens)
}

/// sqlparser would read `1_000` or `0b11` as a number and an alias, and `0x10` as a blob.
fn refuse_odd_numbers(tokens: &[TokenWithSpan]) -> Result<()> {
    for (position, TokenWithSpan { token, span }) in tokens.iter().enumerate() {
        let is_odd = match (token, tokens.get(position + 1)) {
            (Token::Number(..), Some(TokenWithSpan { token: Token::Word(word), span: next })) => {
                word.quote_style.is_none() && next.start == span.end
            }
            (Token::HexStringLiteral(digits), _) => {
                span.end.column == span.start.column + digits.len() as u64 + 2
            }
            _ => false,
        };
        if is_odd {
            let message =
                "syntax error: a number runs into a word; write it in decimal digits alone";
            return Err(Error::new(ErrorKind::Syntax, message).at(place(span.start)));
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Anonymous,
    Numbered,
    Named,
}

/// Makes each parameter one placeholder token, `$1` or `:name`, and lists the parameters. The list begins
/// with those of an `earlier` text, and a `?` comes after them.
pub(super) fn number_parameters(
    tokens: &mut Vec<TokenWithSpan>,
    earlier: &[Parameter],
) -> Result<Vec<Parameter>> {
    tokens.dedup_by(|name, colon| match (&colon.token, &name.token) {
        (Token::Colon, Token::Word(word)) if colon.span.end == name.span.start => {
            colon.token = Token::Placeholder(format!(":{}", word.value));
            true
        }
        _ => false,
    });
    let (numbered, named): (Vec<_>, Vec<_>) =
        earlier.iter().cloned().partition(|own| own.name().starts_with('$'));
    let seen = named.iter().map(|own| format!(":{}", own.name())).collect();
    let mut list = ParameterList { style: None, highest: numbered.len(), named, seen };
    for token in tokens {
        if let Token::Placeholder(text) = &mut token.token {
            list.add(text).at(|| token.span.start)?;
        }
    }
    let numbered = (1..=list.highest).map(|number| Parameter::named(&format!("${number}")));
    Ok(numbered.chain(list.named).collect())
}

struct ParameterList {
    style: Option<Style>,
    highest: usize,
    named: Vec<Parameter>,
    seen: HashSet<String>,
}

impl ParameterList {
    fn add(&mut self, text: &mut String) -> Result<()> {
        let (style, number) = match text.split_at(1) {
            (":", _) => (Style::Named, None),
            ("?", "") => (Style::Anonymous, Some(self.highest + 1)),
            (_, digits) => match digits.parse() {
                Ok(number @ 1..) => (Style::Numbered, Some(number)),
                _ => bail!(Syntax, "{text} is not a parameter; write ?, $1 or :name"),
            },
        };
        if *self.style.get_or_insert(style) != style {
            bail!(Syntax, "one statement cannot mix ?, $1 and :name parameters");
        }
        match number {
            Some(MAX_PARAMETERS..) => {
                bail!(Limit, "there must be under {MAX_PARAMETERS} parameters")
            }
            Some(number) => {
                (self.highest, *text) = (self.highest.max(number), format!("${number}"))
            }
            None if self.seen.insert(text.clone()) => self.named.push(Parameter::named(&text[1..])),
            None => {}
        }
        Ok(())
    }
}
