//! INSERT, UPDATE and DELETE.

use sqlparser::ast::{Expr, Ident, ObjectName};
use sqlparser::keywords::Keyword;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Syntax, Write, WriteAction};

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
        Ok(write(table, None, WriteAction::Insert { columns, source }, None))
    }

    pub(super) fn update(&mut self) -> Outcome<Syntax> {
        let (table, alias) = (self.parser.parse_object_name(false)?, self.alias()?);
        self.expect("SET")?;
        let assignments = self.parser.parse_comma_separated(Parser::parse_assignment)?;
        Ok(write(table, alias, WriteAction::Update(assignments), self.condition()?))
    }

    pub(super) fn delete(&mut self) -> Outcome<Syntax> {
        self.word("FROM");
        let (table, alias) = (self.parser.parse_object_name(false)?, self.alias()?);
        Ok(write(table, alias, WriteAction::Delete, self.condition()?))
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

    fn condition(&mut self) -> Outcome<Option<Expr>> {
        if !self.word("WHERE") {
            return Ok(None);
        }
        if self.parser.parse_keywords(&[Keyword::CURRENT, Keyword::OF]) {
            return self.unsupported("WHERE CURRENT OF");
        }
        Ok(Some(self.parser.parse_expr()?))
    }
}

fn write(
    table: ObjectName,
    alias: Option<Ident>,
    action: WriteAction,
    condition: Option<Expr>,
) -> Syntax {
    Syntax::Write(Box::new(Write { table, alias, action, condition }))
}
