//! A parsed statement, and the plans that it keeps.

mod cache;
mod description;
mod purpose;
mod tag;

use std::fmt;
use std::sync::{Arc, OnceLock};

use scrollql_engine::storage::{Catalog, Place};
use scrollql_engine::{DataType, Parameter, PlanFormat, Result, SortOrder, bail};
use sqlparser::ast::Query;
use sqlparser::tokenizer::Location;

pub(crate) use self::cache::{PlanCache, PlanKey};
pub use self::description::ParameterType;
pub(crate) use self::purpose::Purpose;
pub use self::purpose::{CursorOptions, PageOrigin, PageShape};
use crate::bind::writes_temporary_table;
use crate::parse::{self, Locking, Parsed, Syntax};

/// One SQL statement, parsed once and planned as seldom as possible. Clones share it, across
/// threads too.
///
/// A plan is used again for as long as no definition or extension has changed, its parameters have the same
/// types, and the tables, index ranges and limits that it was chosen for are about as large as they
/// were. Several plans are kept, so values that alternate between a few rows and many each find
/// their own. `OPTION (RECOMPILE)` keeps none.
#[derive(Clone)]
pub struct Statement(Arc<Shared>);

struct Shared {
    parsed: Arc<Parsed>,
    /// For those parameters whose types do not come from their values.
    declared_types: Vec<(Parameter, DataType)>,
    normal_text: OnceLock<String>,
    plans: PlanCache,
}

impl Statement {
    /// Parses one statement, which may end with a semicolon.
    pub fn parse(sql: &str) -> Result<Self> {
        Self::parse_at(sql, Location::new(1, 1))
    }

    /// Parses text that begins at `origin` in a longer script.
    pub(crate) fn parse_at(sql: &str, origin: Location) -> Result<Self> {
        parse::statement(sql, origin).map(Self::new)
    }

    pub(crate) fn new(parsed: impl Into<Arc<Parsed>>) -> Self {
        Self::declaring(parsed, Vec::new())
    }

    pub(crate) fn declaring(
        parsed: impl Into<Arc<Parsed>>,
        declared_types: Vec<(Parameter, DataType)>,
    ) -> Self {
        Self(Arc::new(Shared {
            parsed: parsed.into(),
            declared_types,
            normal_text: OnceLock::new(),
            plans: PlanCache::default(),
        }))
    }

    pub(crate) fn parsed(&self) -> &Parsed {
        &self.0.parsed
    }

    pub(crate) fn declared_types(&self) -> &[(Parameter, DataType)] {
        &self.0.declared_types
    }

    /// Another statement, with the same declared types.
    fn variant(&self, parsed: Parsed) -> Self {
        Self::declaring(parsed, self.declared_types().into())
    }

    /// The same statement, with types declared for its first parameters as PREPARE would declare them. One that is
    /// given `None` still takes the type of its value, or of its place.
    #[must_use]
    pub fn with_parameter_types(&self, types: &[Option<DataType>]) -> Self {
        let pairs = self.parameters().iter().zip(types);
        let declared =
            pairs.filter_map(|(parameter, data_type)| Some((parameter.clone(), (*data_type)?)));
        Self::declaring(Arc::clone(&self.0.parsed), declared.collect())
    }

    pub(crate) fn plans(&self) -> &PlanCache {
        &self.0.plans
    }

    /// The parameters, in the order in which values are given for them. `?` and `$1` are named
    /// `$1`, and `:name` is named `name`.
    pub fn parameters(&self) -> &[Parameter] {
        &self.0.parsed.parameters
    }

    /// Where the statement begins.
    pub fn place(&self) -> Place {
        parse::place(self.0.parsed.start)
    }

    /// Whether running the statement needs a transaction. It should then be planned on that
    /// transaction's snapshot.
    pub fn writes(&self) -> bool {
        matches!(self.0.parsed.syntax, Syntax::Write(_) | Syntax::Define(_) | Syntax::Copy(_))
    }

    /// Whether what it [writes](Self::writes) is a temporary table.
    #[doc(hidden)]
    pub fn writes_temporary_table(&self, catalog: &Catalog) -> Result<bool> {
        writes_temporary_table(&self.0.parsed.syntax, catalog)
    }

    /// Present if the statement has `FOR UPDATE`, and so must have the right to write before it reads.
    #[doc(hidden)]
    pub fn locking(&self) -> Option<Locking> {
        self.0.parsed.locking
    }

    /// Whether the statement is a query, and so can be scrolled, paged and sorted.
    pub fn is_query(&self) -> bool {
        self.query().is_ok()
    }

    /// The same rows as this query has, sorted first by one of its columns, counted from 0. This is
    /// what a click on a grid's heading asks for.
    pub fn sorted_by(&self, column: usize, order: SortOrder) -> Result<Self> {
        parse::on_large_stack(|| parse::resorted(&self.0.parsed, column, order))
            .map(|parsed| self.variant(parsed))
    }

    /// A query whose pages have only those of this one's rows that meet a condition on its columns, with the same
    /// keys. The condition's parameters follow the query's.
    #[doc(hidden)]
    pub fn with_condition(&self, condition: &str) -> Result<Self> {
        parse::on_large_stack(|| parse::with_condition(&self.0.parsed, condition))
            .map(|parsed| self.variant(parsed))
    }

    /// The statement `sql`, with this query in place of the subquery that its FROM begins with. Its own parameters must be
    /// named, and follow this one's.
    ///
    /// In `SELECT columns FROM (SELECT 1) AS "#result" WHERE condition`, the rows keep this query's order, and `"#1"`
    /// means its first column, whatever that is named.
    #[doc(hidden)]
    pub fn inside(&self, sql: &str) -> Result<Self> {
        parse::on_large_stack(|| parse::surrounded(&self.0.parsed, sql))
            .map(|parsed| self.variant(parsed))
    }

    /// How an EXPLAIN is to write its plan.
    #[doc(hidden)]
    pub fn plan_format(&self) -> PlanFormat {
        self.0.parsed.plan_format
    }

    /// Whether the statement may read a table. `SELECT @@FETCH_STATUS` does not.
    #[doc(hidden)]
    pub fn reads_tables(&self) -> bool {
        self.0.parsed.has_from || self.writes()
    }

    /// The text of a query with its spacing, comments and case made uniform, and nothing for any
    /// other statement. It is the same in every release, so it can identify the query in a token.
    #[doc(hidden)]
    pub fn normal_text(&self) -> &str {
        self.0.normal_text.get_or_init(|| parse::normalize(&self.0.parsed.query_text))
    }

    pub(crate) fn query(&self) -> Result<&Query> {
        match &self.0.parsed.syntax {
            Syntax::Query(query) => Ok(query),
            _ => bail!(Invalid, "only a query can be scrolled or paged"),
        }
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.place();
        let parameters = self.parameters();
        f.debug_struct("Statement").field("place", &place).field("parameters", &parameters).finish()
    }
}
