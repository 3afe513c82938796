//! The rows of a dump: the lines after a COPY, and the constants of an INSERT.

use std::collections::HashSet;
use std::io::BufRead;

use scrollql::engine::bail;
use scrollql::storage::TableName;
use scrollql::{DataType, Result, Session, Value, ValueRef};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::script::Script;
use super::statement::{Words, key_of};
use super::survey::{Survey, has_too_many_digits};

fn first_word_is(sql: &str, word: &str) -> bool {
    sql.split_whitespace().next().is_some_and(|first| first.eq_ignore_ascii_case(word))
}

/// Such a statement may be long, and defines nothing.
pub(super) fn has_rows(sql: &str) -> bool {
    first_word_is(sql, "INSERT")
}

pub(super) fn is_copy_of_rows(sql: &str) -> bool {
    first_word_is(sql, "COPY") && Words::of(sql).is_ok_and(|words| words.has("FROM stdin"))
}

/// Where rows go, and how they are to be read.
pub(super) struct Destinations<'s> {
    pub(super) survey: &'s Survey,
    /// The tables and columns of the type `char(n)`, whose padding PostgreSQL writes but ignores.
    pub(super) padded: HashSet<(String, String)>,
}

/// A table, and the columns that rows have values for.
struct Target {
    table: TableName,
    columns: Vec<String>,
    types: Vec<DataType>,
    is_padded: Vec<bool>,
}

impl Target {
    fn read(words: &mut Words, session: &Session, destinations: &Destinations<'_>) -> Result<Self> {
        let table = destinations.survey.whole_of(words.table_name()?);
        let catalog = session.catalog();
        let own = catalog.table(&table)?;
        let columns = match words.group() {
            Some(names) => names.list().iter_mut().map(Words::name).collect::<Result<_>>()?,
            None => Vec::from_iter(own.columns().iter().map(|column| column.name().to_owned())),
        };
        let types =
            columns.iter().map(|name| Ok(own.columns()[own.column_position(name)?].data_type()));
        let is_padded = columns
            .iter()
            .map(|name| destinations.padded.contains(&(key_of(&table), name.clone())))
            .collect();
        Ok(Self { types: types.collect::<Result<_>>()?, is_padded, table, columns })
    }

    fn row<T: AsRef<str>>(&self, texts: &[Option<T>]) -> Result<Vec<Value>> {
        if texts.len() != self.columns.len() {
            bail!(
                InvalidValue,
                "the row has {} values for {} columns",
                texts.len(),
                self.columns.len()
            );
        }
        let values = texts.iter().enumerate().map(|(position, text)| {
            let Some(text) = text.as_ref().map(T::as_ref) else { return Ok(Value::Null) };
            let text = if self.is_padded[position] { text.trim_end_matches(' ') } else { text };
            value_of(text, self.types[position])
                .map_err(|error| error.within(format_args!("column {}", self.columns[position])))
        });
        values.collect()
    }

    fn append(
        &self,
        session: &mut Session,
        mut next: impl FnMut() -> Result<Option<Vec<Value>>>,
    ) -> Result<u64> {
        let columns = Vec::from_iter(self.columns.iter().map(String::as_str));
        session.append_columns(&self.table, &columns, |rows| {
            std::iter::from_fn(|| next().transpose()).try_for_each(|row| rows.push(row?))
        })
    }
}

/// Reads text as PostgreSQL would for a column, and refuses to round it.
fn value_of(text: &str, data_type: DataType) -> Result<Value> {
    let value = match ValueRef::Text(text).cast(data_type) {
        // A script may have `1962/2/18`, which can mean only one thing.
        Err(_) if data_type.is_temporal() && text.find('/') == Some(4) => {
            ValueRef::Text(&text.replacen('/', "-", 2)).cast(data_type)
        }
        value => value,
    }?;
    if data_type == DataType::Decimal && has_too_many_digits(text) {
        bail!(Overflow, "{text} has more digits than a decimal can keep");
    }
    Ok(value)
}

/// `words` follow COPY.
pub(super) fn copy(
    mut words: Words,
    script: &mut Script<impl BufRead>,
    session: &mut Session,
    destinations: &Destinations<'_>,
) -> Result<()> {
    let target = Target::read(&mut words, session, destinations)?;
    if !words.eat("FROM stdin") || !words.is_done() {
        bail!(Unsupported, "only COPY ... FROM stdin, with no options, can be imported");
    }
    let next = || {
        let Some(line) = script.copy_row()? else { return Ok(None) };
        let texts = line
            .split('\t')
            .map(|field| Some(field).filter(|field| *field != "\\N").map(unescaped).transpose());
        target.row(&texts.collect::<Result<Vec<_>>>()?).map(Some)
    };
    target.append(session, next).map(drop)
}

/// Knows the escapes that PostgreSQL writes.
fn unescaped(field: &str) -> Result<String> {
    let mut text = String::with_capacity(field.len());
    let mut characters = field.chars();
    while let Some(character) = characters.next() {
        text.push(match (character, (character == '\\').then(|| characters.next()).flatten()) {
            (plain, None) | (_, Some(plain @ '\\')) => plain,
            (_, Some('b')) => '\u{8}',
            (_, Some('f')) => '\u{c}',
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('t')) => '\t',
            (_, Some('v')) => '\u{b}',
            (_, Some(other)) => bail!(Unsupported, "the escape \\{other} is not supported"),
        });
    }
    Ok(text)
}

/// Loads an INSERT that has only constants. Returns false for any other, and for one with an ON CONFLICT.
pub(super) fn insert(
    sql: &str,
    session: &mut Session,
    destinations: &Destinations<'_>,
) -> Result<bool> {
    let Ok(mut tokens) = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize() else {
        return Ok(false);
    };
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let is_values = |token: &Token| matches!(token, Token::Word(word) if word.keyword == sqlparser::keywords::Keyword::VALUES);
    let Some(values) = tokens.iter().position(is_values) else { return Ok(false) };
    let mut head =
        Words::of(&Vec::from_iter(tokens[..values].iter().map(Token::to_string)).join(" "))?;
    let Some(rows) = constant_rows(&tokens[values + 1..]).filter(|_| head.eat("INSERT INTO"))
    else {
        return Ok(false);
    };
    let target = Target::read(&mut head, session, destinations)?;
    head.eat("OVERRIDING SYSTEM VALUE");
    if !head.is_done() || rows[0].len() < target.columns.len() {
        return Ok(false);
    }
    let mut rows = rows.iter();
    target.append(session, || rows.next().map(|texts| target.row(texts)).transpose()).map(|_| true)
}

fn constant_rows(mut rest: &[Token]) -> Option<Vec<Vec<Option<String>>>> {
    let mut rows = Vec::new();
    loop {
        rest = rest.strip_prefix(&[Token::LParen])?;
        let (inside, after) = rest.split_at(rest.iter().position(|token| *token == Token::RParen)?);
        rows.push(
            inside.split(|token| *token == Token::Comma).map(constant).collect::<Option<_>>()?,
        );
        match &after[1..] {
            [] => return Some(rows),
            more => rest = more.strip_prefix(&[Token::Comma])?,
        }
    }
}

/// The inner `None` is NULL.
fn constant(tokens: &[Token]) -> Option<Option<String>> {
    match tokens {
        [
            Token::SingleQuotedString(text)
            | Token::NationalStringLiteral(text)
            | Token::EscapedStringLiteral(text)
            | Token::SingleQuotedByteStringLiteral(text)
            | Token::Number(text, _),
        ] => Some(Some(text.clone())),
        [Token::Minus, Token::Number(digits, _)] => Some(Some(format!("-{digits}"))),
        [Token::Word(word)] if word.quote_style.is_none() => {
            match word.value.to_lowercase().as_str() {
                "null" => Some(None),
                truth @ ("true" | "false") => Some(Some(truth.into())),
                _ => None,
            }
        }
        _ => None,
    }
}
