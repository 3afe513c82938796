//! CREATE and DROP.

use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Define, DefineAction, Syntax};

impl Reader {
    pub(super) fn create(&mut self) -> Outcome<Syntax> {
        let unique = self.word("UNIQUE");
        self.word("NONCLUSTERED");
        if self.word("INDEX") {
            let index = Box::new(self.parser.parse_create_index(unique)?);
            return Ok(define(index.if_not_exists, DefineAction::CreateIndex(index)));
        }
        if unique {
            return self.expected("INDEX");
        }
        let object = self.object("CREATE", &["SCHEMA", "TABLE"])?;
        let is_conditional = self.phrase("IF", &["NOT", "EXISTS"])?;
        if object == "SCHEMA" {
            return Ok(define(
                is_conditional,
                DefineAction::CreateSchema(self.parser.parse_identifier()?),
            ));
        }
        let name = self.parser.parse_object_name(false)?;
        if self.next_word().as_deref() == Some("AS") {
            return self.unsupported("CREATE TABLE AS");
        }
        if self.parser.peek_token_ref().token != Token::LParen {
            return self.expected("a list of columns");
        }
        let (columns, constraints) = self.parser.parse_columns()?;
        Ok(define(is_conditional, DefineAction::CreateTable { name, columns, constraints }))
    }

    pub(super) fn drop(&mut self) -> Outcome<Syntax> {
        let object = self.object("DROP", &["SCHEMA", "TABLE", "INDEX"])?;
        let is_conditional = self.phrase("IF", &["EXISTS"])?;
        let action = match object {
            "SCHEMA" => {
                let name = self.parser.parse_identifier()?;
                DefineAction::DropSchema { name, cascade: self.word("CASCADE") }
            }
            "TABLE" => DefineAction::DropTables(
                self.parser.parse_comma_separated(|p| p.parse_object_name(false))?,
            ),
            _ => {
                let name = self.parser.parse_object_name(false)?;
                let table = self.word("ON").then(|| self.parser.parse_object_name(false));
                DefineAction::DropIndex { name, table: table.transpose()? }
            }
        };
        self.word("RESTRICT");
        Ok(define(is_conditional, action))
    }

    fn object(&mut self, verb: &str, kinds: &[&'static str]) -> Outcome<&'static str> {
        const OTHER_KINDS: &str = "CLUSTERED DATABASE FUNCTION MATERIALIZED OR PROCEDURE SEQUENCE \
                                   TEMP TEMPORARY TRIGGER TYPE VIEW VIRTUAL";
        match (self.one_of(kinds), self.next_word()) {
            (Some(kind), _) => Ok(kind),
            (None, Some(word)) if OTHER_KINDS.split_whitespace().any(|kind| kind == word) => {
                self.unsupported(&format!("{verb} {word}"))
            }
            (None, _) => self.expected("SCHEMA, TABLE or INDEX"),
        }
    }
}

fn define(is_conditional: bool, action: DefineAction) -> Syntax {
    Syntax::Define(Box::new(Define { action, is_conditional }))
}
