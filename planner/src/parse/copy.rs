//! COPY.

use scrollql_engine::ErrorKind;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Copy, CopySource, CopyTo, Syntax};
use super::{CsvFormat, DateOrder, DecimalMark};

/// What the options of a COPY have said, beyond its [`CsvFormat`].
#[derive(Default)]
struct Given {
    kind: Option<FileKind>,
    has_one_for_csv: bool,
}

/// What `COPY ... TO` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub enum FileKind {
    Csv,
    JsonLines,
    Parquet,
}

impl FileKind {
    fn of_path(path: &str) -> Self {
        match path.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).as_deref() {
            Some("jsonl" | "ndjson") => Self::JsonLines,
            Some("parquet") => Self::Parquet,
            _ => Self::Csv,
        }
    }
}

impl Reader {
    pub(super) fn copy(&mut self) -> Outcome<Syntax> {
        let source = match self.parser.peek_token_ref().token {
            Token::LParen => CopySource::Query(self.parser.parse_query()?),
            _ => CopySource::Table(self.parser.parse_object_name(false)?, self.column_list()?),
        };
        let ways: &[_] = if let CopySource::Query(_) = source { &["TO"] } else { &["FROM", "TO"] };
        let Some(way) = self.one_of(ways) else { return self.expected(&ways.join(" or ")) };
        let is_to_stdout = way == "TO" && self.word("STDOUT");
        let path = match self.next_word().as_deref() {
            _ if is_to_stdout => None,
            Some(end @ ("STDIN" | "STDOUT" | "PROGRAM")) => {
                return self.unsupported(&format!("COPY {way} {end}"));
            }
            _ => Some(self.quoted_text()?),
        };
        let mut format = CsvFormat::default();
        let mut options = Given::default();
        self.word("WITH");
        if self
            .optional_list(|reader| reader.copy_option(way, &mut format, &mut options))?
            .is_empty()
        {
            // The older form has no parentheses or commas: `CSV HEADER DELIMITER ';'`.
            while self.next_word().is_some() {
                self.copy_option(way, &mut format, &mut options)?;
            }
        }
        let written_path = path.as_deref().filter(|_| way == "TO");
        let implied = written_path.filter(|_| !options.has_one_for_csv).map(FileKind::of_path);
        let kind = options.kind.or(implied).unwrap_or(FileKind::Csv);
        if kind != FileKind::Csv && written_path.is_none() {
            return self.unsupported("a FORMAT other than csv, except in COPY TO a file,");
        } else if kind != FileKind::Csv && options.has_one_for_csv {
            return self.refuse(ErrorKind::Invalid, "only the csv format has options");
        }
        if format.delimiter == format.quote {
            return self.refuse(ErrorKind::Invalid, "DELIMITER and QUOTE must differ");
        }
        let is_special = |byte| [format.delimiter, format.quote, b'\r', b'\n', 0].contains(&byte);
        if way == "TO"
            && (format.null.bytes().any(is_special) || format.null.starts_with('\u{FEFF}'))
        {
            let message = "NULL cannot have the delimiter, the quote or a line break in it";
            return self.refuse(ErrorKind::Invalid, message);
        }
        Ok(match (source, path) {
            (CopySource::Table(table, columns), Some(path)) if way == "FROM" => {
                Syntax::Copy(Copy { table, columns, path, format })
            }
            (source, path) => Syntax::CopyTo(CopyTo { source, path, format, kind }),
        })
    }

    fn copy_option(&mut self, way: &str, format: &mut CsvFormat, given: &mut Given) -> Outcome<()> {
        const OPTIONS: [&str; 11] = [
            "CSV",
            "FORMAT",
            "HEADER",
            "DELIMITER",
            "QUOTE",
            "NULL",
            "ENCODING",
            "SKIP",
            "DECIMAL",
            "DATE_ORDER",
            "SPREADSHEET",
        ];
        let option = self.one_of(&OPTIONS);
        given.has_one_for_csv |= option != Some("FORMAT");
        match option {
            Some(option @ ("SKIP" | "DECIMAL" | "DATE_ORDER" | "SPREADSHEET"))
                if (option == "SPREADSHEET") != (way == "TO") =>
            {
                self.parser.prev_token();
                return self.unsupported(&format!("{option} in COPY {way}"));
            }
            Some("FORMAT") => {
                given.kind =
                    Some(match self.parser.parse_identifier()?.value.to_lowercase().as_str() {
                        "csv" => FileKind::Csv,
                        "json" | "jsonl" => FileKind::JsonLines,
                        "parquet" => FileKind::Parquet,
                        _ => {
                            self.parser.prev_token();
                            return self.unsupported("a FORMAT other than csv, jsonl and parquet");
                        }
                    })
            }
            Some("HEADER") => format.has_header = self.truth(),
            Some("SPREADSHEET") => format.is_for_spreadsheet = self.truth(),
            Some("SKIP") => format.skipped_lines = self.number_from(0)?,
            Some("DECIMAL") => {
                format.decimal_mark =
                    Some(self.choice(&[(".", DecimalMark::Point), (",", DecimalMark::Comma)])?)
            }
            Some("DATE_ORDER") => {
                format.date_order = Some(self.choice(&[
                    ("dmy", DateOrder::DayMonthYear),
                    ("mdy", DateOrder::MonthDayYear),
                    ("ymd", DateOrder::YearMonthDay),
                ])?)
            }
            Some("DELIMITER") => format.delimiter = self.single_byte()?,
            Some("QUOTE") => format.quote = self.single_byte()?,
            Some("NULL") => format.null = self.quoted_text()?,
            Some("ENCODING") => format.encoding = Some(self.quoted_text()?),
            Some(_) => {}
            None => return self.expected(&format!("one of {}", OPTIONS[1..].join(", "))),
        }
        Ok(())
    }

    /// An option with no value is on.
    pub(super) fn truth(&mut self) -> bool {
        !matches!(self.one_of(&["TRUE", "ON", "FALSE", "OFF"]), Some("FALSE" | "OFF"))
    }

    fn choice<T: Clone>(&mut self, choices: &[(&str, T)]) -> Outcome<T> {
        let text = self.quoted_text()?;
        if let Some((_, chosen)) = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text))
        {
            return Ok(chosen.clone());
        }
        self.parser.prev_token();
        self.expected(
            &Vec::from_iter(choices.iter().map(|(name, _)| format!("'{name}'"))).join(" or "),
        )
    }

    pub(super) fn quoted_text(&mut self) -> Outcome<String> {
        let Token::SingleQuotedString(text) = self.parser.peek_token().token else {
            return self.expected("text in single quotes");
        };
        self.parser.advance_token();
        Ok(text)
    }

    fn single_byte(&mut self) -> Outcome<u8> {
        match self.quoted_text()?.as_bytes() {
            b"\\t" => Ok(b'\t'),
            [byte] if !b"\r\n".contains(byte) => Ok(*byte),
            _ => {
                self.parser.prev_token();
                self.expected("one ASCII character, or '\\t'")
            }
        }
    }
}
