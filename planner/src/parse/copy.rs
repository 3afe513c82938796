//! COPY.

use scrollql_engine::ErrorKind;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Copy, CopySource, CopyTo, Syntax};
use crate::CsvFormat;

impl Reader {
    pub(super) fn copy(&mut self) -> Outcome<Syntax> {
        let source = match self.parser.peek_token_ref().token {
            Token::LParen => CopySource::Query(self.parser.parse_query()?),
            _ => CopySource::Table(self.parser.parse_object_name(false)?, self.column_list()?),
        };
        let ways: &[_] = if let CopySource::Query(_) = source { &["TO"] } else { &["FROM", "TO"] };
        let Some(way) = self.one_of(ways) else { return self.expected(&ways.join(" or ")) };
        if let Some(end @ ("STDIN" | "STDOUT" | "PROGRAM")) = self.next_word().as_deref() {
            return self.unsupported(&format!("COPY {way} {end}"));
        }
        let (path, mut format) = (self.quoted_text()?, CsvFormat::default());
        self.word("WITH");
        if self.optional_list(|reader| reader.copy_option(&mut format))?.is_empty() {
            // The older form has no parentheses or commas: `CSV HEADER DELIMITER ';'`.
            while self.next_word().is_some() {
                self.copy_option(&mut format)?;
            }
        }
        if format.delimiter == format.quote {
            return self.refuse(ErrorKind::Invalid, "DELIMITER and QUOTE must differ");
        }
        Ok(match (source, way) {
            (CopySource::Table(table, columns), "FROM") => {
                Syntax::Copy(Copy { table, columns, path, format })
            }
            (source, _) => Syntax::CopyTo(CopyTo { source, path, format }),
        })
    }

    fn copy_option(&mut self, format: &mut CsvFormat) -> Outcome<()> {
        match self.one_of(&["FORMAT", "CSV", "HEADER", "DELIMITER", "QUOTE", "NULL", "ENCODING"]) {
            Some("FORMAT")
                if !self.parser.parse_identifier()?.value.eq_ignore_ascii_case("csv") =>
            {
                self.parser.prev_token();
                return self.unsupported("a FORMAT other than csv");
            }
            Some("HEADER") => {
                let value = self.one_of(&["TRUE", "ON", "FALSE", "OFF"]);
                format.has_header = !matches!(value, Some("FALSE" | "OFF"));
            }
            Some("DELIMITER") => format.delimiter = self.single_byte()?,
            Some("QUOTE") => format.quote = self.single_byte()?,
            Some("NULL") => format.null = self.quoted_text()?,
            Some("ENCODING") => format.encoding = Some(self.quoted_text()?),
            Some(_) => {}
            None => return self.expected("FORMAT, HEADER, DELIMITER, QUOTE, NULL or ENCODING"),
        }
        Ok(())
    }

    fn quoted_text(&mut self) -> Outcome<String> {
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
