//! A join whose order goes root row by root row, as a list of those rows and what each stands for.
//!
//! ```sql
//! SELECT ... FROM customers c JOIN products p ON p.category = c.region ORDER BY c.name, c.id, p.price, p.id
//! ```
//!
//! | Part | Query |
//! | --- | --- |
//! | The root | `FROM customers c ORDER BY c.name, c.id` |
//! | The rest, for one root row | `FROM products p WHERE p.category = ? ORDER BY p.price, p.id` |
//! | The rest, for all root rows | `FROM products p ORDER BY p.category, p.price, p.id` |
//!
//! The weight of a root row is the count of the rest. Where no index gives that quickly, the last form is
//! kept as a list too, and is read from a prefix as an index would be. It may be weighted in its turn.

use scrollql_engine::{Comparison, Operation, Parameter, Result, Scalar, ScalarKind, SortOrder};
use scrollql_operators::JoinKind;

use super::{Listing, StepQuery, parameter_for};
use crate::logical::{ColumnId, ColumnSet, Columns, Dependencies, OrderKey, Output, Query, Source};

#[derive(Clone)]
pub(crate) struct Split {
    /// Its outputs are the root's columns that the rest uses, with those for its conditions first.
    pub(crate) root: Listing,
    /// It has the outputs of the whole.
    pub(crate) rest: Listing,
    /// One for each output of the root.
    pub(crate) parameters: Vec<Parameter>,
    /// How many of them the weight depends on.
    pub(crate) weighed_by: usize,
}

/// The rest of a join for all root rows.
pub(crate) struct Prefixed {
    pub(crate) listing: Listing,
    /// The values that its first keys have for one root row.
    pub(crate) prefix: Vec<Scalar>,
}

/// The two sides of an equality, if one has no column and the other has.
fn searched(term: &Scalar) -> Option<[&Scalar; 2]> {
    let ScalarKind::Call(Operation::Compare(Comparison::Equal), sides) = term.kind() else {
        return None;
    };
    let has_column = |side: &Scalar| side.columns().next().is_some();
    let orders = [[&sides[0], &sides[1]], [&sides[1], &sides[0]]];
    orders.into_iter().find(|[key, value]| {
        has_column(key) && !has_column(value) && key.data_type() == value.data_type()
    })
}

fn has_parameter(value: &Scalar, parameters: &[Parameter]) -> bool {
    match value.kind() {
        ScalarKind::Parameter(parameter) => parameters.contains(parameter),
        ScalarKind::Call(_, arguments) => {
            arguments.iter().any(|argument| has_parameter(argument, parameters))
        }
        _ => false,
    }
}

impl Split {
    /// `None` unless the first keys are of one table and tell its rows apart, and the rest is joined to it
    /// by equalities.
    pub(crate) fn of(listing: &Listing, columns: &Columns) -> Result<Option<Self>> {
        let Listing { query, key } = listing;
        let position = key.first().and_then(|first| query.source_of(first.value.columns().next()?));
        let Some(position) = position.filter(|_| query.grouping.is_none()) else { return Ok(None) };
        let source = &query.sources[position];
        let is_own = |value: &Scalar| {
            value
                .columns()
                .all(|id| source.columns.contains(&id) || columns.subqueries.contains_key(&id))
        };
        let (root_key, rest_key) =
            key.split_at(key.iter().take_while(|key| is_own(&key.value)).count());
        if source.table().is_none() || source.kind != JoinKind::Inner || rest_key.is_empty() {
            return Ok(None);
        }

        let mut rest = Query { implied: Vec::new(), outputs: Vec::new(), ..query.clone() };
        let filters = rest.filters.extract_if(.., |term| is_own(term)).collect();
        let mut root = Query { sources: vec![source.clone()], filters, ..Query::default() };
        if !Dependencies::lasting(&root, columns).determines(root_key, source.columns.clone()) {
            return Ok(None);
        }
        rest.sources.remove(position);
        if rest.sources[0].kind != JoinKind::Inner {
            rest.sources.insert(0, Source::single_row(columns));
        }
        let used_by = |rest: &Query| {
            let mut mentions = ColumnSet::new();
            rest.collect_mentions(&mut mentions);
            Vec::from_iter(mentions.range(source.columns.clone()).copied())
        };
        let mut used: Vec<ColumnId> = used_by(&rest);
        let weighed_by = used.len();
        rest.outputs.clone_from(&query.outputs);
        rest.order = rest_key.to_vec();
        used.extend(Vec::from_iter(used_by(&rest).into_iter().filter(|id| !used.contains(id))));

        let parameters = Vec::from_iter(used.iter().map(|_| Parameter::unique("root")));
        let value_of = |id| {
            Some(parameter_for(
                &parameters[used.iter().position(|used| *used == id)?],
                &columns.scalar(id),
            ))
        };
        rest.substitute(value_of)?;
        root.outputs = used.iter().map(|id| Output::hidden(columns.scalar(*id))).collect();
        let split = Self {
            root: Listing { query: root, key: root_key.to_vec() },
            rest: Listing { key: std::mem::take(&mut rest.order), query: rest },
            parameters,
            weighed_by,
        };
        Ok((split.prefixed().is_some() || split.is_joined_by_indexes(columns)).then_some(split))
    }

    /// `None` if the rest depends on the root by more than equalities in WHERE and its outputs.
    pub(crate) fn prefixed(&self) -> Option<Prefixed> {
        let depends = |value: &Scalar| has_parameter(value, &self.parameters);
        let mut query = self.rest.query.clone();
        let joining = Vec::from_iter(query.filters.extract_if(.., |term| depends(term)));
        let sides = joining.iter().map(searched).collect::<Option<Vec<_>>>()?;
        let leading = sides
            .iter()
            .map(|[key, _]| OrderKey { value: Scalar::clone(key), order: SortOrder::ASC });
        let key = Vec::from_iter(leading.chain(self.rest.key.iter().cloned()));

        let mut remainder = Query { outputs: Vec::new(), order: key.clone(), ..query.clone() };
        let mut is_free = true;
        let mut check = |value: &mut Scalar| {
            is_free &= !depends(value);
            Ok(())
        };
        remainder.for_each_expression(&mut check).ok()?;
        let prefix = sides.iter().map(|[_, value]| Scalar::clone(value)).collect();
        is_free.then_some(Prefixed { listing: Listing { query, key }, prefix })
    }

    fn is_joined_by_indexes(&self, columns: &Columns) -> bool {
        let Query { sources, filters, .. } = &self.rest.query;
        let terms = filters.iter().chain(sources.iter().flat_map(|source| &source.on));
        let mut joining = terms.filter(|term| has_parameter(term, &self.parameters));
        joining.all(|term| {
            searched(term)
                .and_then(|[key, _]| key.as_column())
                .is_some_and(|id| columns.is_indexed(id))
        })
    }
}

/// Leaves out of a step the sources that lie on no way from its parameters to its outputs. The step then finds more
/// root rows at worst, and is spared all that those sources would multiply them by.
pub(crate) fn drop_side_branches(step: &mut StepQuery) {
    for query in [&mut step.query].into_iter().chain(&mut step.with_nulls) {
        while let Some(position) =
            (0..query.sources.len()).find(|at| is_side_branch(query, *at, &step.parameters))
        {
            let dropped = query.sources.remove(position).columns;
            query.filters.retain(|term| term.columns().all(|id| !dropped.contains(&id)));
        }
    }
}

fn is_side_branch(query: &Query, position: usize, parameters: &[Parameter]) -> bool {
    let source = &query.sources[position];
    let is_mentioned_in = |value: &Scalar| value.columns().any(|id| source.columns.contains(&id));
    let mut others = query.sources.iter().enumerate().filter(|(at, _)| *at != position);
    let is_needed = query.outputs.iter().any(|output| is_mentioned_in(&output.value))
        || others.any(|(_, other)| other.mentions().range(source.columns.clone()).next().is_some())
        || (position == 0 && query.sources.get(1).is_none_or(|next| next.kind != JoinKind::Inner));
    let terms =
        Vec::from_iter(query.filters.iter().filter(|term| is_mentioned_in(term)).chain(&source.on));
    let joined = terms.iter().flat_map(|term| term.columns()).chain(source.mentions());
    let neighbours = ColumnSet::from_iter(
        joined.filter_map(|id| query.source_of(id)).filter(|at| *at != position),
    );
    !is_needed && neighbours.len() <= 1 && !terms.iter().any(|term| has_parameter(term, parameters))
}
