//! CREATE, DROP and ANALYZE.

use scrollql_engine::ErrorKind;
use scrollql_engine::storage::TableName;
use sqlparser::ast::{CreateIndex, Ident, ObjectName, ObjectNamePart, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::transaction::locking_of;
use super::{Define, DefineAction, IndexSyntax, MergedTable, Syntax, Written};

impl Reader {
    pub(super) fn create(&mut self) -> Outcome<Syntax> {
        if self.phrase("MERGED", &["INDEX"])? {
            return self.create_merged_index();
        }
        if self.word("OR") {
            if self.one_of(&["REPLACE", "ALTER"]).is_none() || !self.word("VIEW") {
                return self.unsupported("replacing anything but a view");
            }
            return Ok(define(false, self.create_view(true)?));
        }
        let unique = self.word("UNIQUE");
        self.word("NONCLUSTERED");
        if self.word("INDEX") {
            let first = self.parser.index();
            let statement = self.parser.parse_create_index(unique)?;
            let index = Box::new(self.with_index_text(first, statement)?);
            return Ok(define(index.statement.if_not_exists, DefineAction::CreateIndex(index)));
        }
        if unique {
            return self.expected("INDEX");
        }
        let is_temporary = self.one_of(&["TEMP", "TEMPORARY"]).is_some()
            || self.phrase("LOCAL", &["TEMPORARY"])?;
        if is_temporary && self.next_word().as_deref() != Some("TABLE") {
            return self.unsupported("anything temporary but a table");
        }
        let object = self.object("CREATE", &["SCHEMA", "TABLE", "VIEW"])?;
        let is_conditional = self.phrase("IF", &["NOT", "EXISTS"])?;
        let action = match object {
            "SCHEMA" => DefineAction::CreateSchema(self.parser.parse_identifier()?),
            "TABLE" => {
                let name = self.parser.parse_object_name(false)?;
                let name = if is_temporary { self.in_temporary_schema(name)? } else { name };
                self.create_table(name)?
            }
            _ => self.create_view(false)?,
        };
        Ok(define(is_conditional, action))
    }

    /// Reads a CREATE INDEX again from token `first`, for the text of its expressions.
    fn with_index_text(&mut self, first: usize, statement: CreateIndex) -> Outcome<IndexSyntax> {
        let end = self.parser.index();
        while self.parser.index() > first {
            self.parser.prev_token();
        }
        let mut text_after = |is_start: fn(&Token) -> bool| -> Outcome<String> {
            while self.parser.index() < end && !is_start(&self.parser.next_token().token) {}
            let first = self.parser.index();
            self.parser.parse_expr()?;
            Ok(self.text_from(first))
        };
        let key_sql = statement
            .columns
            .iter()
            .map(|_| text_after(|token| matches!(token, Token::LParen | Token::Comma)));
        let key_sql = key_sql.collect::<Outcome<_>>()?;
        let is_where =
            |token: &Token| matches!(token, Token::Word(word) if word.keyword == Keyword::WHERE);
        let condition_sql =
            statement.predicate.as_ref().map(|_| text_after(is_where)).transpose()?;
        while self.parser.index() < end {
            self.parser.next_token_no_skip();
        }
        Ok(IndexSyntax { statement, key_sql, condition_sql })
    }

    fn in_temporary_schema(&self, mut name: ObjectName) -> Outcome<ObjectName> {
        if name.0.len() > 1 {
            return self.refuse(ErrorKind::Invalid, "a temporary table cannot be given a schema");
        }
        let schema = Ident::with_span(name.span(), TableName::TEMPORARY_SCHEMA);
        name.0.insert(0, ObjectNamePart::Identifier(schema));
        Ok(name)
    }

    fn create_table(&mut self, name: ObjectName) -> Outcome<DefineAction> {
        let has_names_only = self.parser.peek_token_ref().token == Token::LParen
            && matches!(self.parser.peek_nth_token_ref(2).token, Token::Comma | Token::RParen);
        if has_names_only || self.next_word().as_deref() == Some("AS") {
            let columns = self.column_list()?;
            if !self.word("AS") {
                return self.refuse(
                    ErrorKind::Syntax,
                    "each column needs a type, unless AS and a query follow",
                );
            }
            return Ok(DefineAction::CreateTableAs {
                name,
                columns,
                query: self.parser.parse_query()?,
            });
        }
        match self.optional_list(Self::element)? {
            elements if elements.is_empty() => self.expected("a list of columns, or AS"),
            elements => Ok(DefineAction::CreateTable { name, elements }),
        }
    }

    fn create_view(&mut self, replaces: bool) -> Outcome<DefineAction> {
        let name = self.parser.parse_object_name(false)?;
        let columns = self.column_list()?;
        self.expect("AS")?;
        let first = self.parser.index();
        let syntax = self.parser.parse_query()?;
        if (first..self.parser.index())
            .any(|position| matches!(self.parser.token_at(position).token, Token::Placeholder(_)))
        {
            return self.refuse(ErrorKind::Invalid, "a view cannot have parameters");
        }
        let tokens =
            (first..self.parser.index()).map(|position| self.parser.token_at(position).clone());
        if locking_of(&Vec::from_iter(tokens)).is_some() {
            return self.unsupported("FOR UPDATE in a view");
        }
        Ok(DefineAction::CreateView {
            name,
            columns,
            query: Written { syntax, sql: self.text_from(first) },
            replaces,
        })
    }

    pub(super) fn analyze(&mut self) -> Outcome<Syntax> {
        let has_names = matches!(self.parser.peek_token_ref().token, Token::Word(_));
        Ok(define(
            false,
            DefineAction::Analyze(if has_names { self.object_names()? } else { Vec::new() }),
        ))
    }

    fn object_names(&mut self) -> Outcome<Vec<ObjectName>> {
        Ok(self.parser.parse_comma_separated(|parser| parser.parse_object_name(false))?)
    }

    fn create_merged_index(&mut self) -> Outcome<Syntax> {
        let is_conditional = self.phrase("IF", &["NOT", "EXISTS"])?;
        let name = self.parser.parse_identifier()?;
        let mut members = Vec::new();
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

    pub(super) fn drop(&mut self) -> Outcome<Syntax> {
        let object = self.object("DROP", &["SCHEMA", "TABLE", "VIEW", "INDEX"])?;
        let is_conditional = self.phrase("IF", &["EXISTS"])?;
        let action = match object {
            "SCHEMA" => {
                let name = self.parser.parse_identifier()?;
                DefineAction::DropSchema { name, cascade: self.word("CASCADE") }
            }
            "TABLE" => DefineAction::DropTables {
                names: self.object_names()?,
                cascade: self.word("CASCADE"),
            },
            "VIEW" => DefineAction::DropViews(self.object_names()?),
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
        const OTHER_KINDS: &str = "CLUSTERED CONSTRAINT DATABASE EVENT FUNCTION MATERIALIZED PROC \
                                   PROCEDURE RULE SEQUENCE TEMP TEMPORARY TRIGGER TYPE VIRTUAL";
        match (self.one_of(kinds), self.next_word()) {
            (Some(kind), _) => Ok(kind),
            (None, Some(word)) if OTHER_KINDS.split_whitespace().any(|kind| kind == word) => {
                self.unsupported(&format!("{verb} {word}"))
            }
            (None, _) => self.expected("SCHEMA, TABLE, VIEW or INDEX"),
        }
    }
}

pub(super) fn define(is_conditional: bool, action: DefineAction) -> Syntax {
    Syntax::Define(Box::new(Define { action, is_conditional }))
}
