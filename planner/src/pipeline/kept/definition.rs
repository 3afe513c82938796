//! Planning the building and the repair of a list.

use scrollql_engine::{OrderedColumn, Plan, Result, Scalar};
use scrollql_operators::kept::{Definition, Rule, Step};

use crate::keep::{
    Listing, Narrowing, Split, StepQuery, Tracer, Trail, drop_side_branches,
    probe_instead_of_reading,
};
use crate::logical::{ColumnSet, Query};
use crate::optimize::Goal;
use crate::pipeline::Planner;

/// The work of making one entry, beside that of getting its row.
const WORK_PER_ENTRY: f64 = 2.0;

/// A trail, and whether its last step gives entries.
struct RuleQueries {
    trail: Trail,
    gives_entries: bool,
}

/// The rows of a listing as entries: the stored values, then the key, then `more`.
fn entries(listing: &Listing, stored: &[Scalar], more: &[Scalar], mentions: &ColumnSet) -> Query {
    let key = listing.key.iter().map(|key| &key.value);
    let mut query = listing.giving(stored.iter().chain(key).chain(more).cloned());
    if let Some(grouping) = &mut query.grouping {
        let is_keyless = grouping.keys.is_empty();
        grouping.aggregates.retain(|aggregate| is_keyless || mentions.contains(&aggregate.id));
    }
    query
}

/// A trail that ends in some of the entries, if it has found any.
fn ending(
    mut trail: Trail,
    narrowing: Option<Narrowing>,
    entries: &Query,
    tracer: Tracer<'_>,
) -> Result<RuleQueries> {
    if let Some(narrowing) = &narrowing {
        trail.steps.push(narrowing.step(
            entries,
            &entries.values(),
            &trail.parameters,
            tracer.columns,
        )?);
    }
    Ok(RuleQueries { trail, gives_entries: narrowing.is_some() })
}

impl Planner<'_> {
    /// `mentions` are the columns that the list depends on.
    pub(super) fn definition(
        &mut self,
        listing: &Listing,
        stored: &[Scalar],
        mentions: &ColumnSet,
    ) -> Result<Definition> {
        let entries = entries(listing, stored, &[], mentions);
        let tracer = Tracer { columns: &self.binder.columns, mentions };
        let rules = tracer
            .rows(&entries)?
            .into_iter()
            .map(|traced| ending(traced.trail, traced.found, &entries, tracer));
        let rules = rules.collect::<Result<_>>()?;
        self.plan_definition(listing, entries, stored.len(), rules)
    }

    /// A change is traced through the whole join to the root rows, which are then weighed again.
    pub(super) fn weighted_definition(
        &mut self,
        whole: &Listing,
        split: &Split,
        stored: &[Scalar],
        mentions: &ColumnSet,
    ) -> Result<Definition> {
        let entries =
            entries(&split.root, stored, &split.root.query.values()[..split.weighed_by], mentions);
        let joined = whole.giving(split.root.key.iter().map(|key| key.value.clone()));
        let tracer = Tracer { columns: &self.binder.columns, mentions };
        let mut rules = Vec::new();
        for traced in tracer.rows(&joined)? {
            let steps_before = traced.trail.steps.len();
            let mut roots = tracer.project(traced, &joined, stored)?;
            roots.trail.steps[steps_before..].iter_mut().for_each(drop_side_branches);
            let narrowing =
                roots.found.map(|values| tracer.fixing(&entries, stored, values)).transpose()?;
            rules.push(ending(roots.trail, narrowing.flatten(), &entries, tracer)?);
        }
        let mut definition = self.plan_definition(&split.root, entries, stored.len(), rules)?;
        let root_rows = definition.rows.estimate().rows;
        let (plan, setup) = self.weighing(split, root_rows)?;
        definition.cost += setup + root_rows * plan.estimate().cost_of(plan.estimate().rows, 0.0);
        definition.weighing = Some(Step::new(split.parameters[..split.weighed_by].to_vec(), plan));
        Ok(definition)
    }

    fn plan_definition(
        &mut self,
        listing: &Listing,
        entries: Query,
        stored: usize,
        rules: Vec<RuleQueries>,
    ) -> Result<Definition> {
        let rows = self.replan(Query { order: listing.key.clone(), ..entries }, Goal::All)?;
        let key = listing
            .key
            .iter()
            .zip(stored..)
            .map(|(key, column)| OrderedColumn::new(column, key.order));
        Ok(Definition {
            cost: rows.estimate().total() + rows.estimate().rows * WORK_PER_ENTRY,
            rows,
            key: key.collect(),
            has_ties: false,
            stored,
            weighing: None,
            rules: rules.into_iter().map(|rule| self.plan_rule(rule)).collect::<Result<_>>()?,
        })
    }

    fn plan_for_few_rows(&mut self, mut query: Query) -> Result<Plan> {
        probe_instead_of_reading(&mut query, &mut self.binder.columns)?;
        self.replan(query, Goal::All)
    }

    fn plan_rule(&mut self, RuleQueries { trail, gives_entries }: RuleQueries) -> Result<Rule> {
        let Trail { table, watched, arguments, needs_row, steps, .. } = trail;
        let plan_step = |StepQuery { parameters, query, with_nulls }| {
            let with_nulls = with_nulls.map(|query| self.plan_for_few_rows(query)).transpose()?;
            Ok(Step { parameters, plan: self.plan_for_few_rows(query)?, with_nulls })
        };
        let steps = steps.into_iter().map(plan_step).collect::<Result<_>>()?;
        Ok(Rule { table, watched, arguments, needs_row, steps, gives_entries })
    }
}
