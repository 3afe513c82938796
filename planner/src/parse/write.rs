//! INSERT, UPDATE and DELETE.

use sqlparser::ast::{Ident, ObjectName};
use sqlparser::keywords::Keyword;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Syntax, Target, Write, WriteAction};

impl Reader {
    pub(super) fn insert(&mut self) -> Outcome<Syntax> {
        if self.next_word().as_deref() == Some("OR") {
            return self.unsupported("INSERT OR ...");
        }
        self.word("INTO");
        let table = self.parser.parse_object_name(false)?;
        let has_query_in_parentheses = matches!(
            &self.parser.peek_nth_token_ref(1).token,
            Token::Word(word) if word.keyword == Keyword::SELECT
        );
        let columns = if has_query_in_parentheses { Vec::new() } else { self.column_list()? };
        let source = if columns.is_empty() && self.phrase("DEFAULT", &["VALUES"])? {
            None
        } else if self.starts_query() {
            Some(self.parser.parse_query()?)
        } else {
            return self.expected("VALUES or SELECT");
        };
        Ok(write(table, None, WriteAction::Insert { columns, source }, Target::All))
    }

    pub(super) fn update(&mut self) -> Outcome<Syntax> {
        let (table, alias) = (self.parser.parse_object_name(false)?, self.alias()?);
        self.expect("SET")?;
        let assignments = self.parser.parse_comma_separated(Parser::parse_assignment)?;
        Ok(write(table, alias, WriteAction::Update(assignments), self.target()?))
    }

    pub(super) fn delete(&mut self) -> Outcome<Syntax> {
        self.word("FROM");
        let (table, alias) = (self.parser.parse_object_name(false)?, self.alias()?);
        Ok(write(table, alias, WriteAction::Delete, self.target()?))
    }

    /// Without AS, a keyword is not an alias: a misspelt WHERE must not delete every row.
    fn alias(&mut self) -> Outcome<Option<Ident>> {
        let is_plain_word = matches!(
            &self.parser.peek_token_ref().token,
            Token::Word(word) if word.keyword == Keyword::NoKeyword
        );
        let is_last =
            matches!(self.parser.peek_nth_token_ref(1).token, Token::EOF | Token::SemiColon);
        let has_alias = self.word("AS") || (is_plain_word && !is_last);
        Ok(if has_alias { Some(self.parser.parse_identifier()?) } else { None })
    }

    fn target(&mut self) -> Outcome<Target> {
        Ok(if !self.word("WHERE") {
            Target::All
        } else if self.parser.parse_keywords(&[Keyword::CURRENT, Keyword::OF]) {
            Target::CurrentOf(self.cursor_name()?)
        } else {
            Target::Where(Box::new(self.parser.parse_expr()?))
        })
    }
}

fn write(table: ObjectName, alias: Option<Ident>, action: WriteAction, rows: Target) -> Syntax {
    Syntax::Write(Box::new(Write { table, alias, action, rows }))
}
