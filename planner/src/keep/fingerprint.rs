//! A text that is the same for two queries only if they have the same rows, and the tables and columns
//! that those depend on.
//!
//! Aliases, the numbers of columns and the names of parameters do not show in it. So the count and the
//! pages of one list have one text, though each is bound as a statement of its own.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use scrollql_engine::storage::{Dependency, Table};
use scrollql_engine::{Operation, Parameter, Scalar, ScalarKind};
use scrollql_operators::AggregateFunction;
use scrollql_operators::kept::Fingerprint;

use crate::extensions::Callable;
use crate::logical::{ColumnId, ColumnSet, Columns, Grouping, OrderKey, Query, Relation, Source};
use crate::{Extensions, SessionVariable};

pub(crate) struct Fingerprinter<'a> {
    columns: &'a Columns,
    extensions: &'a Extensions,
    text: String,
    /// In the order of their first mention. Those from `first_parameter` on belong to the present text.
    parameters: Vec<Parameter>,
    first_parameter: usize,
    /// What each column that has been met is called in the text.
    numbers: HashMap<ColumnId, usize>,
    groupings: Vec<&'a Grouping>,
    tables: Vec<(&'a Source, &'a Arc<Table>)>,
    /// Every column that the texts so far mention.
    pub(crate) mentions: ColumnSet,
    /// Whether they read the clock or a user's table.
    pub(crate) reads_outside: bool,
    /// Whether they call a user's function, which may do the same unseen.
    pub(crate) calls_user: bool,
}

/// Appends to the text, which cannot fail.
macro_rules! put {
    ($self:ident, $($format:tt)*) => {{ let _ = write!($self.text, $($format)*); }};
}

impl<'a> Fingerprinter<'a> {
    pub(crate) fn new(columns: &'a Columns, extensions: &'a Extensions) -> Self {
        Self {
            columns,
            extensions,
            text: String::new(),
            parameters: Vec::new(),
            first_parameter: 0,
            numbers: HashMap::new(),
            groupings: Vec::new(),
            tables: Vec::new(),
            mentions: ColumnSet::new(),
            reads_outside: false,
            calls_user: false,
        }
    }

    /// Which rows a query has, whatever its outputs, its order and its slice.
    pub(crate) fn rows(&mut self, query: &'a Query) -> Fingerprint {
        self.body(query);
        self.finish()
    }

    /// An order of those rows, and some values of each. `label` says what else sets the list apart.
    pub(crate) fn arrangement(
        &mut self,
        label: &str,
        order: &[OrderKey],
        stored: &[Scalar],
    ) -> Fingerprint {
        self.text += label;
        self.order(order);
        self.scalars(stored);
        self.finish()
    }

    /// Goes through all of a query and a key for it, for the sake of what they depend on.
    pub(crate) fn whole(&mut self, query: &'a Query, key: &[OrderKey]) {
        self.query(query);
        self.order(key);
    }

    pub(crate) fn dependencies(&self) -> Arc<[Dependency]> {
        let mut dependencies = Vec::<Dependency>::new();
        for (source, table) in &self.tables {
            let used =
                self.mentions.range(source.columns.clone()).map(|id| id - source.columns.start);
            match dependencies.iter_mut().find(|known| Arc::ptr_eq(&known.table, table)) {
                Some(known) => known.columns.extend(used),
                None => dependencies.push(Dependency::new(table, used.collect())),
            }
        }
        dependencies.into()
    }

    fn finish(&mut self) -> Fingerprint {
        let first = std::mem::replace(&mut self.first_parameter, self.parameters.len());
        Fingerprint::new(std::mem::take(&mut self.text), self.parameters[first..].to_vec())
    }

    fn body(&mut self, query: &'a Query) {
        query.sources.iter().for_each(|source| self.declare(source.columns.clone()));
        for source in &query.sources {
            put!(self, " {} ", source.kind);
            self.relation(source);
            self.scalars(&source.on);
        }
        self.scalars(&query.filters);
        if let Some(grouping) = &query.grouping {
            self.groupings.push(grouping);
            self.text += " group";
            self.scalars(grouping.keys.iter().map(|key| &key.value));
            self.scalars(&grouping.having);
        }
    }

    fn query(&mut self, query: &'a Query) {
        self.text += "(";
        self.body(query);
        self.scalars(query.outputs.iter().map(|output| &output.value));
        self.order(&query.order);
        put!(self, "{:?}", query.sources_by_precedence());
        self.scalars(query.slice.iter().flat_map(|slice| [&slice.offset, &slice.limit]));
        self.text += ")";
    }

    fn relation(&mut self, source: &'a Source) {
        match &source.relation {
            Relation::Table(stored) => {
                self.tables.push((source, &stored.table));
                let name = stored.table.name();
                put!(self, "{:?}.{:?} {:?}", name.schema(), name.name(), stored.forced_index);
            }
            Relation::Query(_) => self.text += "query",
            Relation::Union(_) => self.text += "union",
            Relation::Recursion(recursion) => put!(self, "recursion {:?}", recursion.repeats),
            Relation::Working => self.text += "working",
            Relation::Values(rows) => rows.iter().for_each(|row| self.scalars(row)),
            Relation::Series(arguments) => {
                self.text += "series";
                self.scalars(arguments.iter());
            }
            Relation::Custom(_) => self.reads_outside = true,
            Relation::Window(window) => {
                self.text += "window";
                self.order(&window.partition);
                self.order(&window.order);
                for call in &window.calls {
                    put!(self, "{:?} {:?}", call.function, call.frame);
                    if let scrollql_operators::WindowFunction::Aggregate(function) = &call.function
                    {
                        self.aggregate_function(function);
                    }
                    self.scalars(&call.arguments);
                }
            }
        }
        source.relation.queries().iter().for_each(|query| self.query(query));
        for key in &source.identity {
            self.column(key.column);
            put!(self, "{}", key.order);
        }
    }

    fn declare(&mut self, ids: impl IntoIterator<Item = ColumnId>) {
        for id in ids {
            let next = self.numbers.len();
            self.numbers.entry(id).or_insert(next);
        }
    }

    fn order(&mut self, keys: &[OrderKey]) {
        self.scalars(keys.iter().map(|key| &key.value));
        keys.iter().for_each(|key| put!(self, "{:?}", key.order));
    }

    fn scalars<'s>(&mut self, values: impl IntoIterator<Item = &'s Scalar>) {
        self.text += "[";
        for value in values {
            self.scalar(value);
            self.text += ",";
        }
        self.text += "]";
    }

    fn scalar(&mut self, value: &Scalar) {
        match value.kind() {
            ScalarKind::Column(id) => return self.column(*id),
            ScalarKind::Literal(literal) => put!(self, "{literal:?}"),
            ScalarKind::Parameter(parameter) => self.parameter(parameter),
            ScalarKind::Call(operation, arguments) => {
                if let Operation::Function(function) = operation {
                    put!(self, "{:?}", function.full_name());
                    if let Some(Callable::Scalar(_)) = self.extensions.function(function.name()) {
                        self.calls_user = true;
                        put!(self, "@{}", self.extensions.address());
                    }
                } else {
                    put!(self, "{operation:?}");
                }
                self.scalars(arguments);
            }
            _ => self.reads_outside = true,
        }
        value.data_type().into_iter().for_each(|data_type| put!(self, ":{data_type}"));
    }

    fn parameter(&mut self, parameter: &Parameter) {
        if let Some(init_plan) =
            self.columns.init_plans.iter().find(|plan| plan.parameter == *parameter)
        {
            return self.query(&init_plan.query);
        }
        self.reads_outside |= SessionVariable::of(parameter) == Some(SessionVariable::Now);
        let number =
            self.parameters.iter().position(|known| known == parameter).unwrap_or_else(|| {
                self.parameters.push(parameter.clone());
                self.parameters.len() - 1
            });
        put!(self, "${number}");
    }

    /// A subquery, a grouping key or an aggregate is written out at its first mention, so one that
    /// nothing mentions leaves no trace.
    fn column(&mut self, id: ColumnId) {
        let is_new = self.mentions.insert(id);
        self.declare([id]);
        put!(self, "#{}", self.numbers[&id]);
        if !is_new {
            return;
        }
        let groupings = || self.groupings.iter().copied();
        if let Some(subquery) = self.columns.subqueries.get(&id) {
            put!(self, "{:?}", subquery.test);
            subquery.formals.iter().for_each(|formal| self.column(*formal));
            self.query(&subquery.query);
        } else if let Some(key) =
            groupings().flat_map(|grouping| &grouping.keys).find(|key| key.id == id)
        {
            self.scalars([&key.value]);
        } else if let Some(aggregate) =
            groupings().flat_map(|grouping| &grouping.aggregates).find(|a| a.id == id)
        {
            self.aggregate_function(&aggregate.call.function);
            put!(self, "{}", aggregate.call.distinct);
            self.scalars(&aggregate.call.arguments);
            self.order(&aggregate.call.order);
        }
    }

    fn aggregate_function(&mut self, function: &AggregateFunction) {
        put!(self, "{function:?}");
        if let AggregateFunction::Defined(_) = function {
            put!(self, "@{}", self.extensions.address());
        }
    }
}
