//! CREATE and DROP.

use scrollql_engine::{Error, ErrorKind};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::reader::{Outcome, Reader};
use super::tokens::tokenize;
use super::{Define, DefineAction, MergedTable, Syntax, place};

impl Reader {
    pub(super) fn create(&mut self) -> Outcome<Syntax> {
        if self.phrase("MERGED", &["INDEX"])? {
            return self.create_merged_index();
        }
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
        let first = self.parser.index();
        let (columns, constraints) = self.parser.parse_columns()?;
        let kept = columns
            .iter()
            .map(ToString::to_string)
            .chain(constraints.iter().map(ToString::to_string));
        self.refuse_dropped_words(first, &kept.collect::<Vec<_>>().join(" "))?;
        Ok(define(is_conditional, DefineAction::CreateTable { name, columns, constraints }))
    }

    fn create_merged_index(&mut self) -> Outcome<Syntax> {
        let (is_conditional, name, mut members) =
            (self.phrase("IF", &["NOT", "EXISTS"])?, self.parser.parse_identifier()?, Vec::new());
        self.expect("ON")?;
        while members.is_empty() || self.parser.consume_token(&Token::Comma) {
            let table = self.parser.parse_object_name(false)?;
            let key =
                self.optional_list(|reader| Ok(reader.parser.parse_create_index_expr()?))?;
            let included = self.word("INCLUDE").then(|| self.column_list()).transpose()?;
            if key.is_empty() || included.as_ref().is_some_and(Vec::is_empty) {
                return self.expected("a list of columns");
            }
            members.push(MergedTable { table, key, included });
        }
        Ok(define(is_conditional, DefineAction::CreateMergedIndex { name, members }))
    }

    /// sqlparser passes over column options of other dialects, such as IDENTITY, and keeps no trace
    /// of them. So each word from token `first` on is looked for in the text of what it has kept.
    fn refuse_dropped_words(&self, first: usize, kept: &str) -> Outcome<()> {
        let word_of = |token: &TokenWithSpan| match &token.token {
            Token::Word(word)
                if word.quote_style.is_none() && word.keyword != Keyword::NoKeyword =>
            {
                Some(word.keyword)
            }
            _ => None,
        };
        let mut kept: Vec<_> =
            tokenize(kept, self.location())?.iter().filter_map(word_of).collect();
        for token in (first..self.parser.index()).map(|position| self.parser.token_at(position)) {
            match word_of(token).map(|word| kept.iter().position(|own| *own == word)) {
                Some(Some(position)) => drop(kept.swap_remove(position)),
                Some(None) => {
                    let message =
                        format!("{} is not supported here", token.to_string().to_uppercase());
                    return Err(Error::new(ErrorKind::Unsupported, message)
                        .at(place(token.span.start))
                        .into());
                }
                None => {}
            }
        }
        Ok(())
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
