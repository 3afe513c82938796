//! A parsed statement, and the plan that it keeps.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use scrollql_engine::storage::{Catalog, Place, Table};
use scrollql_engine::{Bindings, CursorModel, DataType, Parameter, Result, Snapshot};
use sqlparser::tokenizer::Location;

use crate::command::{self, Command, Purpose};
use crate::parse::{self, Parsed, Syntax};

/// One SQL statement, parsed once and planned as seldom as possible. Clones share it, across
/// threads too.
#[derive(Clone)]
pub struct Statement(Arc<Shared>);

struct Shared {
    parsed: Parsed,
    cached: Mutex<Option<Cached>>,
}

/// A command, with what it was planned for.
struct Cached {
    command: Arc<Command>,
    purpose: Purpose,
    catalog: Arc<Catalog>,
    parameter_types: Vec<Option<DataType>>,
    table_sizes: Vec<(Arc<Table>, u64)>,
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

    pub(crate) fn new(parsed: Parsed) -> Self {
        Self(Arc::new(Shared { parsed, cached: Mutex::new(None) }))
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

    /// Plans the statement for a snapshot. The bindings give the parameters' types, and their
    /// values guide the choice of plan; any that are missing take the type their place needs.
    ///
    /// The plan is kept and reused until a definition changes, a parameter has another type, or a
    /// table that it reads has doubled or halved.
    pub fn plan(&self, snapshot: &Snapshot, bindings: &Bindings) -> Result<Arc<Command>> {
        self.plan_for(Purpose::Run, snapshot, bindings)
    }

    /// Plans a query as a cursor of some model. Like [`plan`](Self::plan) for a DECLARE of it.
    pub fn plan_cursor(
        &self,
        model: CursorModel,
        snapshot: &Snapshot,
        bindings: &Bindings,
    ) -> Result<Arc<Command>> {
        self.plan_for(Purpose::Cursor(model), snapshot, bindings)
    }

    fn plan_for(
        &self,
        purpose: Purpose,
        snapshot: &Snapshot,
        bindings: &Bindings,
    ) -> Result<Arc<Command>> {
        let types =
            || self.parameters().iter().map(|p| bindings.get(p).and_then(|v| v.data_type()));
        if let Some(cached) = &*self.0.cached.lock()
            && cached.purpose == purpose
            && Arc::ptr_eq(&cached.catalog, snapshot.catalog())
            && cached.parameter_types.iter().copied().eq(types())
            && cached.table_sizes.iter().all(|(table, then)| {
                snapshot.row_count(table).is_ok_and(|now| now.max(*then) / 2 <= now.min(*then) + 8)
            })
        {
            return Ok(Arc::clone(&cached.command));
        }
        let planned = command::plan(&self.0.parsed.syntax, purpose, snapshot, bindings);
        let (command, tables) = planned.map_err(|error| error.or_at(self.place()))?;
        let command = Arc::new(command);
        let sizes =
            tables.into_iter().map(|table| Ok((Arc::clone(&table), snapshot.row_count(&table)?)));
        let cached = Cached {
            command: Arc::clone(&command),
            purpose,
            catalog: Arc::clone(snapshot.catalog()),
            parameter_types: types().collect(),
            table_sizes: sizes.collect::<Result<_>>()?,
        };
        *self.0.cached.lock() = command.is_reusable().then_some(cached);
        Ok(command)
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (place, parameters) = (self.place(), self.parameters());
        f.debug_struct("Statement").field("place", &place).field("parameters", &parameters).finish()
    }
}
