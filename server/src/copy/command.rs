//! The syntax of COPY with STDIN or STDOUT.

use crate::failure::{Result, fail};
use crate::lexer::{Kind, Lexer, quote_name};
use crate::values::Format;

pub(crate) enum CopyCommand {
    In { table: Table, layout: Layout },
    Out { query: String, layout: Layout },
}

pub(crate) struct Table {
    pub(super) schema: Option<String>,
    pub(super) name: String,
    /// Empty for all of them.
    pub(super) columns: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Text,
    Csv,
    Binary,
}

pub(crate) struct Layout {
    pub(super) style: Style,
    pub(super) delimiter: u8,
    pub(super) null: String,
    pub(super) has_header: bool,
    pub(super) quote: u8,
    pub(super) escape: u8,
}

struct CopyOption {
    name: String,
    value: Option<String>,
}

impl CopyCommand {
    /// Reads what follows COPY. Gives `None` if it names a file, which the engine then refuses.
    pub(crate) fn parse(mut lexer: Lexer<'_>) -> Result<Option<Self>> {
        let query = if lexer.eat("(") {
            lexer.enclosed()?.into()
        } else {
            let table = Table::parse(&mut lexer)?;
            if lexer.eat("from stdin") {
                return Ok(Some(Self::In { table, layout: Layout::new(options(lexer)?)? }));
            }
            table.query()
        };
        if !lexer.eat("to stdout") {
            return Ok(None);
        }
        Ok(Some(Self::Out { query, layout: Layout::new(options(lexer)?)? }))
    }
}

impl Table {
    fn parse(lexer: &mut Lexer<'_>) -> Result<Self> {
        let mut table = Self { schema: None, name: lexer.name()?, columns: Vec::new() };
        if lexer.eat(".") {
            table.schema = Some(std::mem::replace(&mut table.name, lexer.name()?));
        }
        if lexer.eat("(") {
            while table.columns.is_empty() || lexer.eat(",") {
                table.columns.push(lexer.name()?);
            }
            lexer.expect(")")?;
        }
        Ok(table)
    }

    pub(super) fn query(&self) -> String {
        let columns = Vec::from_iter(self.columns.iter().map(|column| quote_name(column)));
        let columns = if columns.is_empty() { "*".into() } else { columns.join(", ") };
        let path =
            Vec::from_iter(self.schema.iter().chain([&self.name]).map(|part| quote_name(part)));
        format!("SELECT {columns} FROM {}", path.join("."))
    }
}

/// Reads either `(FORMAT csv, DELIMITER ';')` or the older `CSV DELIMITER AS ';'`.
fn options(mut lexer: Lexer<'_>) -> Result<Vec<CopyOption>> {
    lexer.eat("with");
    let is_enclosed = lexer.eat("(");
    let mut options = Vec::new();
    while if is_enclosed { options.is_empty() || lexer.eat(",") } else { lexer.peek().is_some() } {
        let name = lexer.name()?;
        lexer.eat("as");
        let has_value = lexer.peek().is_some_and(|token| {
            token.kind == Kind::Text || (is_enclosed && token.kind != Kind::Sign)
        });
        let value = has_value.then(|| lexer.value()).transpose()?;
        options.push(match name.as_str() {
            "csv" | "binary" if !is_enclosed => {
                CopyOption { name: "format".into(), value: Some(name) }
            }
            "format" | "delimiter" | "null" | "header" | "quote" | "escape" | "encoding"
            | "freeze" => CopyOption { name, value },
            _ => fail!(FEATURE_NOT_SUPPORTED, "{} is not supported in COPY", name.to_uppercase()),
        });
    }
    if is_enclosed {
        lexer.expect(")")?;
    }
    lexer.expect_end().map(|()| options)
}

impl Layout {
    fn new(options: Vec<CopyOption>) -> Result<Self> {
        let format = options.iter().find(|option| option.name == "format");
        let style = match format
            .map(|format| format.value.as_deref().unwrap_or_default().to_lowercase())
            .as_deref()
        {
            None | Some("text") => Style::Text,
            Some("csv") => Style::Csv,
            Some("binary") => Style::Binary,
            Some(other) => fail!(
                INVALID_PARAMETER_VALUE,
                "the format of COPY is text, csv or binary, and not {other}"
            ),
        };
        let (delimiter, null) = if style == Style::Csv { (b',', "") } else { (b'\t', "\\N") };
        let mut layout = Self {
            style,
            delimiter,
            null: null.into(),
            has_header: false,
            quote: b'"',
            escape: b'"',
        };
        let mut escape = None;
        for CopyOption { name, value } in &options {
            let word = value.as_deref().unwrap_or("on").to_lowercase();
            let sign = value.as_ref().and_then(|value| <[u8; 1]>::try_from(value.as_bytes()).ok());
            match (name.as_str(), style, sign.filter(|sign| !b"\r\n".contains(&sign[0]))) {
                // FREEZE is a hint for PostgreSQL's own storage.
                ("format" | "freeze", ..) => {}
                ("encoding", ..) if ["utf8", "utf-8"].contains(&word.as_str()) => {}
                ("header", ..) if ["off", "false", "0"].contains(&word.as_str()) => {
                    layout.has_header = false
                }
                ("header", Style::Text | Style::Csv, _)
                    if ["on", "true", "1"].contains(&word.as_str()) =>
                {
                    layout.has_header = true
                }
                ("null", Style::Text | Style::Csv, _) if let Some(null) = value => {
                    layout.null = null.clone()
                }
                ("delimiter", Style::Text | Style::Csv, Some([sign])) => layout.delimiter = sign,
                ("quote", Style::Csv, Some([sign])) => layout.quote = sign,
                ("escape", Style::Csv, Some([sign])) => escape = Some(sign),
                _ => fail!(
                    INVALID_PARAMETER_VALUE,
                    "this COPY cannot have {word:?} as its {}",
                    name.to_uppercase()
                ),
            }
        }
        layout.escape = escape.unwrap_or(layout.quote);
        layout.require_unambiguous().map(|()| layout)
    }

    fn require_unambiguous(&self) -> Result<()> {
        let is_taken = match self.style {
            Style::Csv => self.delimiter == self.quote,
            _ => matches!(self.delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9'),
        };
        if is_taken {
            fail!(
                INVALID_PARAMETER_VALUE,
                "{:?} cannot be the delimiter",
                char::from(self.delimiter)
            );
        }
        let is_special = |byte| {
            [self.delimiter, b'\r', b'\n'].contains(&byte)
                || (self.style == Style::Csv && byte == self.quote)
        };
        if self.null.bytes().any(is_special) {
            fail!(
                INVALID_PARAMETER_VALUE,
                "the text for NULL cannot have a delimiter, a quote or a line break"
            );
        }
        Ok(())
    }

    pub(super) fn value_format(&self) -> Format {
        if self.style == Style::Binary { Format::Binary } else { Format::Text }
    }
}
