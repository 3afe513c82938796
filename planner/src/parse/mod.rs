//! Text to syntax.
//!
//! sqlparser reads queries, expressions and column definitions. The frame of every other statement
//! is read here, word by word, so that no clause can be accepted and then ignored.

mod body;
mod copy;
mod csv_format;
mod cursor;
mod ddl;
mod declare;
mod describe;
mod dialect;
mod fixups;
mod hints;
mod infix;
mod limits;
mod lists;
mod maintenance;
mod normal_text;
mod page;
mod reader;
mod scanner;
mod spans;
mod syntax;
mod table;
mod tokens;
mod transaction;
mod variants;
mod write;

use std::sync::Arc;

pub use copy::FileKind;
pub use csv_format::{CsvFormat, DateOrder, DecimalMark};
pub(crate) use limits::{LONGEST_STATEMENT, on_large_stack, on_usual_stack, too_long};
pub(crate) use lists::ARRAY;
pub(crate) use normal_text::normalize;
pub(crate) use scanner::Scanner;
use scrollql_engine::{Parameter, PlanFormat, Result, bail};
pub(crate) use spans::{At, bytes_of, place, start_of};
use sqlparser::ast::{Expr, Query};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token};
pub use syntax::TransactionCommand;
pub(crate) use syntax::*;
pub use transaction::{Control, Isolation, Locking, Modes};
pub(crate) use variants::{resorted, surrounded, with_condition};

use self::fixups::Strictness;
use self::reader::{Outcome, Reader};
use crate::hints::Hints;
use crate::spellings;

pub(crate) struct Parsed {
    pub(crate) syntax: Syntax,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) start: Location,
    pub(crate) hints: Hints,
    /// The `FORMAT` of an EXPLAIN.
    pub(crate) plan_format: PlanFormat,
    pub(crate) has_from: bool,
    pub(crate) locking: Option<Locking>,
    /// In lower case, unless it has so many tokens that it must be planned [on a large stack](on_large_stack).
    pub(crate) short_text: Option<String>,
    /// Empty for any statement but one that reads a query: the query itself, its EXPLAIN, a DECLARE or a PIN.
    pub(crate) query_text: String,
    /// A further condition on a query's own columns, for finding a row.
    pub(crate) condition: Option<Box<Expr>>,
}

/// What is known of a statement from its tokens alone.
struct Text<'a> {
    sql: &'a str,
    parameters: Vec<Parameter>,
    has_from: bool,
    locking: Option<Locking>,
    is_long: bool,
}

/// Statements of other SQL dialects, which deserve better than a syntax error.
const OTHER_STATEMENTS: &str =
    "ATTACH CALL COMMENT DO GRANT IF MERGE PRAGMA PRINT REPLACE REVOKE USE WHILE";

pub(crate) fn statement(sql: &str, origin: Location) -> Result<Parsed> {
    limits::check_text(sql).at(|| origin)?;
    let mut tokens = tokens::tokenize(sql, origin)?;
    let is_long = tokens.len() > limits::SHORT_STATEMENT;
    let parameters = tokens::number_parameters(&mut tokens, &[])?;
    let locking = transaction::locking_of(&tokens);
    fixups::apply(&mut tokens, Strictness::Strict)?;
    let has_from = tokens
        .iter()
        .any(|token| matches!(&token.token, Token::Word(word) if word.keyword == Keyword::FROM));
    Reader::read(tokens, origin, |reader| {
        reader.source = Some((sql.into(), origin)).filter(|_| {
            matches!(reader.next_word().as_deref(), Some("CREATE" | "ALTER" | "PREPARE" | "PAGE"))
        });
        reader.whole_statement(Text { sql, parameters, has_from, locking, is_long })
    })
}

/// Parses the query of a PAGE. Its first word is looked at first, so that no PAGE is parsed within another.
fn query_statement(sql: &str, origin: Location) -> Result<Parsed> {
    let begins_query = |token: &Token| match token {
        Token::Word(word) => {
            matches!(word.keyword, Keyword::SELECT | Keyword::VALUES | Keyword::WITH)
        }
        other => *other == Token::LParen,
    };
    let parsed =
        begins_query(&tokens::tokenize(sql, origin)?[0].token).then(|| statement(sql, origin));
    match parsed.transpose()? {
        Some(parsed @ Parsed { syntax: Syntax::Query(_), .. }) => Ok(parsed),
        _ => (|| bail!(Invalid, "only a query can be paged"))().at(|| origin),
    }
}

/// Parses the stored text of a default or a check.
pub(crate) fn expression(sql: &str) -> Result<Expr> {
    stored(sql, |reader| Ok(reader.parser.parse_expr()?))
}

/// Parses the stored text of a view.
pub(crate) fn query(sql: &str) -> Result<Box<Query>> {
    stored(sql, |reader| Ok(reader.parser.parse_query()?))
}

/// Parses a query that stands for some other text, in which its own places would mean nothing.
fn placeless_query(sql: &str) -> Result<Box<Query>> {
    let origin = Location::new(1, 1);
    let mut tokens = tokens::tokenize(sql, origin)?;
    tokens.iter_mut().for_each(|token| token.span = sqlparser::tokenizer::Span::empty());
    Reader::read(tokens, origin, |reader| Ok(reader.parser.parse_query()?))
}

fn stored<T>(sql: &str, read: fn(&mut Reader) -> Outcome<T>) -> Result<T> {
    let origin = Location::new(1, 1);
    let parse = |strictness| {
        let mut tokens = tokens::tokenize(sql, origin)?;
        fixups::apply(&mut tokens, strictness)?;
        Reader::read(tokens, origin, read)
    };
    parse(Strictness::Strict).or_else(|_| parse(Strictness::Lenient))
}

impl Reader {
    fn whole_statement(&mut self, text: Text<'_>) -> Outcome<Parsed> {
        let start = self.location();
        if !self.word("PREPARE") {
            return self.hinted_statement(text);
        }
        let name = self.parser.parse_identifier()?.value;
        let types = self.optional_list(|reader| Ok(reader.parser.parse_data_type()?))?;
        self.expect("AS")?;
        // It could come to execute itself.
        if self.next_word().as_deref() == Some("EXECUTE") {
            return self.unsupported("PREPARE of an EXECUTE");
        }
        let prepared = self.hinted_statement(text)?;
        Ok(Parsed {
            syntax: Syntax::Prepare { name, types, statement: Arc::new(prepared) },
            parameters: Vec::new(),
            start,
            hints: Hints::default(),
            plan_format: PlanFormat::default(),
            has_from: false,
            locking: None,
            short_text: None,
            query_text: String::new(),
            condition: None,
        })
    }

    fn hinted_statement(
        &mut self,
        Text { sql, parameters, has_from, locking, is_long }: Text<'_>,
    ) -> Outcome<Parsed> {
        let start = self.location();
        let syntax = self.statement()?;
        if syntax.has_query() {
            self.hints()?;
        }
        let is_explain = matches!(syntax, Syntax::Explain(_));
        let query_text = if syntax.has_query() && !matches!(syntax, Syntax::Write(_)) {
            sql.into()
        } else {
            String::new()
        };
        Ok(Parsed {
            syntax,
            parameters,
            start,
            hints: self.hints.clone(),
            plan_format: self.plan_format,
            has_from,
            locking: locking.filter(|_| !is_explain),
            short_text: (!is_long).then(|| sql.to_lowercase()),
            query_text,
            condition: None,
        })
    }

    fn statement(&mut self) -> Outcome<Syntax> {
        let first = self.next_word().unwrap_or_default();
        if self.starts_query() && first != "WITH" {
            return Ok(Syntax::Query(self.parser.parse_query()?));
        }
        let read: fn(&mut Self) -> Outcome<Syntax> = match first.as_str() {
            "EXPLAIN" => Self::explain,
            "WITH" => Self::with,
            "INSERT" => Self::insert,
            "UPDATE" => Self::update,
            "DELETE" => Self::delete,
            "TRUNCATE" => Self::truncate,
            "COPY" => Self::copy,
            "CREATE" => Self::create,
            "DROP" => Self::drop,
            "ALTER" => Self::alter,
            "ANALYZE" => Self::analyze,
            "BEGIN" => Self::begin,
            "START" => Self::start,
            "COMMIT" | "END" => |reader| reader.end_transaction(TransactionCommand::Commit),
            "ROLLBACK" | "ABORT" => |reader| reader.end_transaction(TransactionCommand::Rollback),
            "SAVEPOINT" => Self::savepoint,
            "RELEASE" => Self::release,
            "PAGE" if self.source.is_some() => Self::page,
            "DECLARE" => Self::declare,
            "OPEN" => |reader| Ok(Syntax::Cursor(reader.cursor_name()?, CursorSyntax::Open)),
            "FETCH" => Self::fetch,
            "MOVE" => Self::move_cursor,
            "CLOSE" => Self::close,
            "REFRESH" => |reader| Ok(Syntax::Cursor(reader.cursor_name()?, CursorSyntax::Refresh)),
            "DESCRIBE" | "DESC" => Self::describe,
            "SHOW" => Self::show,
            "PIN" => Self::pin,
            "UNPIN" => |reader| Ok(Syntax::Unpin(reader.list_name()?)),
            "DEALLOCATE" => Self::deallocate,
            "EXECUTE" => Self::execute,
            "VACUUM" => Self::vacuum,
            "SET" => Self::set,
            other if OTHER_STATEMENTS.split_whitespace().any(|known| known == other) => {
                let message = match spellings::of_statement(other) {
                    Some(ours) => format!("{other} is not supported; {ours}"),
                    None => format!("{other} is not supported"),
                };
                return self.refuse(scrollql_engine::ErrorKind::Unsupported, message);
            }
            _ => return self.expected("a statement"),
        };
        self.parser.advance_token();
        read(self)
    }

    fn starts_query(&self) -> bool {
        self.parser.peek_token_ref().token == Token::LParen
            || matches!(self.next_word().as_deref(), Some("SELECT" | "VALUES" | "WITH"))
    }

    fn explain(&mut self) -> Outcome<Syntax> {
        let mut runs = false;
        let has_list = matches!(&self.parser.peek_nth_token_ref(1).token, Token::Word(word) if matches!(word.keyword, Keyword::ANALYZE | Keyword::FORMAT));
        if !has_list || self.optional_list(|reader| reader.explain_option(&mut runs))?.is_empty() {
            while matches!(self.next_word().as_deref(), Some("ANALYZE" | "FORMAT")) {
                self.explain_option(&mut runs)?;
            }
        }
        if self.next_word().as_deref() == Some("EXPLAIN") {
            return self.expected("a statement to explain");
        }
        let subject = Box::new(self.statement()?);
        Ok(if runs { Syntax::Analyze(subject) } else { Syntax::Explain(subject) })
    }

    fn explain_option(&mut self, runs: &mut bool) -> Outcome<()> {
        if self.word("ANALYZE") {
            *runs = self.truth();
            return Ok(());
        }
        self.expect("FORMAT")?;
        self.plan_format = match self.one_of(&["TEXT", "JSON", "DOT", "GRAPHVIZ"]) {
            Some("TEXT") => PlanFormat::Text,
            Some("JSON") => PlanFormat::Json,
            Some(_) => PlanFormat::Dot,
            None => return self.expected("TEXT, JSON or DOT"),
        };
        Ok(())
    }

    fn close(&mut self) -> Outcome<Syntax> {
        Ok(if self.word("ALL") {
            Syntax::CloseAll
        } else {
            Syntax::Cursor(self.cursor_name()?, CursorSyntax::Close)
        })
    }

    fn execute(&mut self) -> Outcome<Syntax> {
        let name = self.parser.parse_identifier()?.value;
        let arguments = self.optional_list(|reader| Ok(reader.parser.parse_expr()?))?;
        Ok(Syntax::Execute { name, arguments })
    }

    fn deallocate(&mut self) -> Outcome<Syntax> {
        self.word("PREPARE");
        Ok(if self.word("ALL") {
            Syntax::DeallocateAll
        } else {
            Syntax::Deallocate(self.cursor_name()?)
        })
    }
}
