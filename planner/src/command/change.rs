//! Statements that change a store.

use std::sync::Arc;

use scrollql_engine::storage::{Index, Place, Table};
use scrollql_engine::{Description, Explanation, Fields, Parameter, Plan, Program};

use super::Checks;
use crate::Extensions;
use crate::bind::{Definition, WriteKind};

/// A statement that changes rows or definitions.
#[derive(Debug)]
pub struct Change(pub(crate) ChangeKind);

#[derive(Debug)]
pub(crate) enum ChangeKind {
    Rows(RowChange),
    Catalog(CatalogChange),
}

#[derive(Debug)]
pub(crate) struct RowChange {
    pub(crate) table: Arc<Table>,
    pub(crate) kind: WriteKind,
    /// Gives the key of each row to update or delete, and then the row to update to or insert.
    pub(crate) source: Plan,
    /// Computes the rows from those of `source`, if they have draws.
    pub(crate) finishing: Option<Program>,
    /// Where each row of a VALUES list stands.
    pub(crate) row_places: Vec<Place>,
    pub(crate) alias: Option<String>,
    /// The columns that an UPDATE assigns to.
    pub(crate) assigned: Vec<usize>,
    /// Whether the source joins other tables, and so may give a key more than once.
    pub(crate) may_repeat: bool,
    /// The name in WHERE CURRENT OF. The source then takes the row's key as parameters.
    pub(crate) cursor: Option<String>,
    /// The unique indexes of ON CONFLICT.
    pub(crate) arbiters: Vec<Index>,
    pub(crate) conflict_update: Option<RowPlan>,
    pub(crate) returning: Option<RowPlan>,
    pub(crate) checks: Checks,
}

/// A plan that is run for one row at a time, whose values are its parameters.
#[derive(Debug)]
pub(crate) struct RowPlan {
    pub(crate) plan: Plan,
    pub(crate) parameters: Vec<Parameter>,
}

#[derive(Debug)]
pub(crate) struct CatalogChange {
    pub(crate) definition: Definition,
    /// The rows of CREATE TABLE AS.
    pub(crate) rows: Option<Plan>,
    /// As for a [`RowChange`].
    pub(crate) finishing: Option<Program>,
    pub(crate) extensions: Extensions,
    /// The time, for a default or a check that ALTER TABLE has to evaluate.
    pub(crate) now: Parameter,
}

impl RowChange {
    pub(crate) fn plans(&self) -> impl Iterator<Item = &Plan> {
        std::iter::once(&self.source)
            .chain(self.conflict_update.iter().chain(&self.returning).map(|plan| &plan.plan))
    }

    pub(crate) fn explain(&self) -> Explanation {
        let arbiters = Vec::from_iter(self.arbiters.iter().map(Index::name)).join(", ");
        let action = if self.conflict_update.is_some() { "updating" } else { "doing nothing" };
        let details = [
            self.cursor.as_ref().map(|name| format!("at the current row of {name}")),
            (!arbiters.is_empty()).then(|| format!("{action} on a conflict in {arbiters}")),
            self.returning.as_ref().map(|_| "returning rows".into()),
        ];
        let description = Description::new(format!("{:?}", self.kind)).detail(self.table.name());
        Explanation::above(
            details.into_iter().flatten().fold(description, Description::detail),
            Vec::from_iter(self.plans().map(Plan::explain)),
        )
    }
}

impl Change {
    /// The columns of RETURNING. With no such clause there are none.
    pub fn fields(&self) -> Fields {
        match &self.0 {
            ChangeKind::Rows(RowChange { returning: Some(rows), .. }) => rows.plan.fields().clone(),
            _ => Fields::default(),
        }
    }

    /// The name in WHERE CURRENT OF, if the change has that clause.
    pub fn cursor_name(&self) -> Option<&str> {
        match &self.0 {
            ChangeKind::Rows(change) => change.cursor.as_deref(),
            ChangeKind::Catalog(_) => None,
        }
    }

    pub(crate) fn parameters(&self) -> Vec<&Parameter> {
        match &self.0 {
            ChangeKind::Rows(change) => change
                .plans()
                .flat_map(Plan::parameters)
                .chain(change.checks.parameters())
                .collect(),
            ChangeKind::Catalog(change) => {
                change.rows.iter().flat_map(Plan::parameters).chain([&change.now]).collect()
            }
        }
    }
}
