//! What a list is: how it is told from others, how it is computed, and how it is repaired.

use std::sync::{Arc, OnceLock};

use scrollql_engine::storage::{Dependency, Table};
use scrollql_engine::{
    Bindings, Environment, Error, ErrorKind, OrderedColumn, Parameter, Plan, Result, ValueRef,
};

use crate::support::identity::hash_of;

/// A list, for any values of its parameters.
pub struct List {
    /// What a user knows it by.
    pub label: Arc<str>,
    /// Which rows it has.
    pub rows: Fingerprint,
    /// Their order, and what is stored of each. With `None`, only their number is kept.
    pub arrangement: Option<Fingerprint>,
    /// With `None`, they are the tables that a build turns out to read.
    pub dependencies: Option<Arc<[Dependency]>>,
    pub policy: Policy,
    pub definition: Deferred<Definition>,
}

/// When a list is built.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Policy {
    /// When it is first read.
    Forced,
    /// When the work spent without it justifies that.
    Automatic,
    /// Only if it is pinned. It calls a user's function, which may depend on more than its arguments.
    IfPinned,
}

/// Two fingerprints stand for the same thing if their texts and their parameters' values are the same.
#[derive(Clone)]
pub struct Fingerprint {
    pub(super) text: Arc<str>,
    pub(super) hash: u64,
    pub(super) parameters: Vec<Parameter>,
}

/// Plans that are made when they are first needed, since most lists are never built or repaired.
pub struct Deferred<T> {
    make: Box<Make<T>>,
    made: OnceLock<Result<T, (ErrorKind, String)>>,
}

type Make<T> = dyn Fn(&Environment) -> Result<T> + Send + Sync;

/// The plans that build and repair a list.
pub struct Definition {
    /// Gives a row for each entry, in the order of `key`. The plans of the rules have the same columns.
    pub rows: Plan,
    pub key: Vec<OrderedColumn>,
    /// Whether rows may tie on the key. They then stay in the order in which they came.
    pub has_ties: bool,
    /// How many of the leading columns an entry stores.
    pub stored: usize,
    /// For each of `rows`, it has as many rows as the entry stands for. Its parameters are for the
    /// last columns.
    pub weighing: Option<Step>,
    /// The work of a build, in the units of an estimate.
    pub cost: f64,
    /// A change to a table that has no rule means that the list must be built again.
    pub rules: Vec<Rule>,
}

/// How to find the entries that one changed row of a table can affect.
///
/// The row, as it was and as it is, gives the parameters of the first step. Each step runs before and
/// after the change, and its rows give the parameters of the next. The rows of the last are entries.
pub struct Rule {
    pub table: Arc<Table>,
    /// An update that changes none of these is passed over.
    pub watched: Vec<usize>,
    /// The columns that the first step's parameters take.
    pub arguments: Vec<usize>,
    /// Whether the first step has rows only where the changed row exists.
    pub needs_row: bool,
    pub steps: Vec<Step>,
    /// False if the last step does not give entries, and any row of it affects the whole list.
    pub gives_entries: bool,
}

/// A plan, and the parameters that are set before each run of it.
#[derive(Clone)]
pub struct Step {
    pub parameters: Vec<Parameter>,
    pub plan: Plan,
    /// Takes the place of `plan` when one of the values is NULL, which an index is not searched for by `=`.
    pub with_nulls: Option<Plan>,
}

impl List {
    pub(super) fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        [&self.rows].into_iter().chain(&self.arrangement).flat_map(|part| &part.parameters)
    }
}

impl Fingerprint {
    pub fn new(text: String, parameters: Vec<Parameter>) -> Self {
        Self { hash: hash_of(&text), text: text.into(), parameters }
    }
}

impl<T> Deferred<T> {
    pub fn new(make: impl Fn(&Environment) -> Result<T> + Send + Sync + 'static) -> Self {
        Self { make: Box::new(make), made: OnceLock::new() }
    }

    pub(super) fn ready(made: T) -> Self {
        Self {
            make: Box::new(|_| unreachable!("it is made already")),
            made: OnceLock::from(Ok(made)),
        }
    }

    pub fn get(&self, environment: impl FnOnce() -> Environment) -> Result<&T> {
        let make =
            || (self.make)(&environment()).map_err(|error| (error.kind(), error.to_string()));
        self.made
            .get_or_init(make)
            .as_ref()
            .map_err(|(kind, message)| Error::new(*kind, message.clone()))
    }
}

impl Step {
    pub fn new(parameters: Vec<Parameter>, plan: Plan) -> Self {
        Self { parameters, plan, with_nulls: None }
    }

    /// Gives the parameters their values.
    pub(super) fn set<'v>(
        &self,
        values: impl Fn(usize) -> Result<ValueRef<'v>>,
        bindings: &mut Bindings,
    ) -> Result<()> {
        let mut parameters = self.parameters.iter().enumerate();
        parameters.try_for_each(|(index, parameter)| {
            values(index).map(|value| bindings.set(parameter, value))
        })
    }
}
