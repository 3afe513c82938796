//! Queries of `pg_catalog`, and of facts about the connection such as `version()`.
//!
//! Such a query is rewritten in the engine's dialect. If it reads `pg_catalog`, it then runs in a database of its own,
//! which has just the tables that it names, filled from the session's catalog. So any query of those tables gets a
//! true answer, and a table, column or function that is missing here is refused by name.

mod definitions;
mod functions;
mod model;
mod pruning;
mod rewriter;
mod tables;

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use scrollql::storage::TableName;
use scrollql::{Database, Options, Session};
use sqlparser::ast::{Query, VisitMut};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use self::model::Model;
use self::rewriter::Rewriter;
use crate::failure::{Result, fail};
use crate::lexer::{Kind, Lexer};
use crate::settings::Settings;

/// A syntax tree is as deep as its query is long, at worst, and it is dropped by recursion.
const MOST_TOKENS: usize = 5000;

/// What the connection knows.
pub(crate) struct Facts<'f> {
    pub(crate) session: &'f Session,
    pub(crate) settings: &'f Settings,
    pub(crate) user: &'f str,
    pub(crate) database: &'f str,
    pub(crate) process_id: i32,
}

pub(crate) struct Rewritten {
    pub(crate) sql: String,
    /// Where to run it, if not in the client's session.
    pub(crate) catalog: Option<Session>,
}

fn parse(sql: &str) -> Option<Box<Query>> {
    let mut parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(sql).ok()?;
    parser.parse_query().ok().filter(|_| parser.peek_token() == Token::EOF)
}

/// Whether a statement is a query that the engine cannot answer alone. Most are told by their words, unparsed.
pub(crate) fn is_needed(sql: &str, session: &Session) -> bool {
    let mut lexer = Lexer::new(sql);
    let mut is_candidate = false;
    for _ in 0..MOST_TOKENS {
        let Some(token) = lexer.next() else {
            return is_candidate
                && parse(sql).is_some_and(|query| rewriter::is_needed(&query, &session.catalog()));
        };
        let word = token.written.trim_start_matches('"');
        let begins_with = |prefix: &str| {
            word.get(..prefix.len()).is_some_and(|own| own.eq_ignore_ascii_case(prefix))
        };
        is_candidate |=
            token.kind != Kind::Text && (begins_with("pg_") || rewriter::names_a_fact(word));
    }
    false
}

pub(crate) fn rewrite(sql: &str, facts: &Facts<'_>) -> Result<Rewritten> {
    let Some(mut query) = parse(sql) else { fail!(SYNTAX_ERROR, "the query cannot be read") };
    let catalog = facts.session.catalog();
    pruning::prune(&mut query, &catalog);
    let mut rewriter = Rewriter::new(facts, &catalog);
    if let ControlFlow::Break(failure) = query.visit(&mut rewriter) {
        return Err(failure);
    }
    let sql = query.to_string();
    if !rewriter.needs_catalog() {
        return Ok(Rewritten { sql, catalog: None });
    }
    let is_the_databases = |name: &&TableName| {
        let has_schema_of_its_own = name.schema() != TableName::DEFAULT_SCHEMA;
        has_schema_of_its_own || catalog.table(*name).is_ok() || catalog.view(*name).is_ok()
    };
    if let Some(name) = rewriter.other_tables.iter().find(is_the_databases) {
        fail!(FEATURE_NOT_SUPPORTED, "a query cannot use both pg_catalog and the table {name}");
    }
    let model = Arc::new(Model::new(&catalog, facts));
    let mut session = scratch_database().session();
    functions::register(session.database(), &model);
    for table in rewriter.catalog_tables {
        table.create(&mut session, &model, facts.session)?;
    }
    Ok(Rewritten { sql, catalog: Some(session) })
}

/// The client's own limits and cancel requests do not reach it, so it has tight ones.
fn scratch_database() -> Database {
    let mut options = Options::default();
    options.memory_bytes = 32 << 20;
    options.threads = NonZeroUsize::MIN;
    options.statement_timeout = Some(Duration::from_secs(10));
    options.allows_file_access = false;
    options.keeps_lists = false;
    Database::in_memory_with(&options)
}
