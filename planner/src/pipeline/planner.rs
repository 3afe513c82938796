//! What the stages share while one statement is planned.

use std::cell::RefCell;

use scrollql_engine::Environment;

use super::describe::ParameterUses;
use crate::bind::Binder;
use crate::build::Builder;
use crate::hints::{Hints, Mechanism};
use crate::logical::{Folder, Ties};
use crate::optimize::{Optimizer, Resources, Samples, SubqueryCosts, Validity};
use crate::rewrite::{Expander, Rewriter};
use crate::{Extensions, PlannerRule, Statement};

pub(super) struct Planner<'a> {
    pub(super) environment: &'a Environment,
    pub(super) extensions: &'a Extensions,
    pub(super) hints: &'a Hints,
    /// The statement's query, as it was written.
    pub(super) text: &'a str,
    /// It has the statement's columns, which every later stage reads.
    pub(super) binder: Binder<'a>,
    /// False once the outcome has a parameter's value built in, or a hint has said so.
    pub(super) is_reusable: bool,
    pub(super) folder: Folder<'a>,
    /// Present if the statement is being described.
    pub(super) uses: Option<ParameterUses>,
    validity: RefCell<Validity>,
    subquery_costs: SubqueryCosts,
    samples: Samples,
    user_rules: Vec<&'a dyn PlannerRule>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(
        statement: &'a Statement,
        environment: &'a Environment,
        extensions: &'a Extensions,
    ) -> Self {
        let parsed = statement.parsed();
        let mut planner = Self::with_hints(&parsed.hints, environment, extensions);
        planner.binder.parameter_types = statement.declared_types();
        planner.text = &parsed.query_text;
        planner
    }

    pub(super) fn with_hints(
        hints: &'a Hints,
        environment: &'a Environment,
        extensions: &'a Extensions,
    ) -> Self {
        let binder = Binder::new(environment.snapshot.catalog(), environment, extensions, hints);
        Self {
            text: "",
            environment,
            extensions,
            hints,
            binder,
            is_reusable: !hints.recompiles,
            folder: Folder::new(environment),
            uses: None,
            validity: RefCell::default(),
            subquery_costs: SubqueryCosts::default(),
            samples: Samples::default(),
            user_rules: hints.user_rules(extensions).collect(),
        }
    }

    pub(super) fn rewriter(&self) -> Rewriter<'_> {
        Rewriter { columns: &self.binder.columns, hints: self.hints, folder: &self.folder }
    }

    pub(super) fn expander(&mut self) -> Expander<'_> {
        Expander { columns: &mut self.binder.columns, hints: self.hints, folder: &self.folder }
    }

    pub(super) fn optimizer(&self, ties: Ties) -> Optimizer<'_> {
        Optimizer {
            snapshot: &self.environment.snapshot,
            environment: self.environment,
            columns: &self.binder.columns,
            folder: &self.folder,
            validity: &self.validity,
            subquery_costs: &self.subquery_costs,
            samples: &self.samples,
            hints: self.hints,
            extensions: self.extensions,
            resources: Resources::of(self.environment, self.hints),
            ties,
            depth: 0,
            executions: 1.0,
        }
    }

    pub(super) fn builder(&self) -> Builder<'_> {
        let builder = Builder::new(&self.binder.columns, &self.user_rules)
            .on_threads(self.hints.most_threads);
        if self.hints.uses(Mechanism::Vectors, || true) {
            builder
        } else {
            builder.without_batches()
        }
    }

    /// How many rows `OPTION (FAST n)` says will be read.
    pub(super) fn row_goal(&self) -> Option<f64> {
        self.hints.row_goal.map(|rows| rows as f64)
    }

    /// What must still hold if the outcome is to be used again. `None` if it never can be.
    pub(super) fn into_validity(self) -> Option<Validity> {
        (self.is_reusable && !self.binder.reads_kept_lists)
            .then(|| self.validity.into_inner().given(self.folder.into_outcomes()))
    }
}
