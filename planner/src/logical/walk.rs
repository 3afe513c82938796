//! Going through the expressions of a query.

use scrollql_engine::{Result, Scalar};

use super::{ColumnId, ColumnSet, Columns, Grouping, Query, Relation, Source, substitute};

impl Source {
    /// Adds every column that the relation's own expressions mention, but for the source's own.
    pub(crate) fn collect_inner_mentions(&self, mentions: &mut ColumnSet) {
        let values: Vec<&Scalar> = match &self.relation {
            Relation::Window(window) => {
                window.calls.iter().flat_map(|call| &call.arguments).collect()
            }
            Relation::Values(rows) => rows.iter().flatten().collect(),
            Relation::Series(arguments) => arguments.iter().collect(),
            _ => Vec::new(),
        };
        self.relation.queries().iter().for_each(|query| query.collect_mentions(mentions));
        mentions.extend(
            values.into_iter().flat_map(Scalar::columns).filter(|id| !self.columns.contains(id)),
        );
    }

    /// The columns that the source's ON and its relation mention.
    pub(crate) fn mentions(&self) -> ColumnSet {
        let mut mentions = self.on.iter().flat_map(Scalar::columns).collect();
        self.collect_inner_mentions(&mut mentions);
        mentions
    }
}

impl Relation {
    fn for_each_expression(
        &mut self,
        change: &mut dyn FnMut(&mut Scalar) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Values(rows) => rows.iter_mut().flatten().try_for_each(&mut *change)?,
            Self::Series(arguments) => arguments.iter_mut().try_for_each(&mut *change)?,
            Self::Window(window) => {
                let mut arguments = window.calls.iter_mut().flat_map(|call| &mut call.arguments);
                arguments.try_for_each(&mut *change)?;
            }
            _ => {}
        }
        self.queries_mut().iter_mut().try_for_each(|query| query.for_each_expression(change))
    }

    /// The queries that the relation is directly made of.
    pub(crate) fn queries(&self) -> &[Query] {
        match self {
            Self::Table(_)
            | Self::Working
            | Self::Custom(_)
            | Self::Values(_)
            | Self::Series(_) => &[],
            Self::Query(query) => std::slice::from_ref(&**query),
            Self::Union(branches) => branches,
            Self::Recursion(recursion) => &recursion.parts,
            Self::Window(window) => std::slice::from_ref(&window.input),
        }
    }

    pub(crate) fn queries_mut(&mut self) -> &mut [Query] {
        match self {
            Self::Table(_)
            | Self::Working
            | Self::Custom(_)
            | Self::Values(_)
            | Self::Series(_) => &mut [],
            Self::Query(query) => std::slice::from_mut(&mut **query),
            Self::Union(branches) => branches,
            Self::Recursion(recursion) => &mut recursion.parts,
            Self::Window(window) => std::slice::from_mut(&mut window.input),
        }
    }
}

impl Query {
    /// The terms of WHERE, and those of each ON.
    pub(crate) fn conditions_mut(&mut self) -> impl Iterator<Item = &mut Vec<Scalar>> {
        std::iter::once(&mut self.filters)
            .chain(self.sources.iter_mut().map(|source| &mut source.on))
    }

    /// Those that are not part of a source.
    pub(crate) fn own_expressions(&self) -> impl Iterator<Item = &Scalar> {
        let grouping = self.grouping.iter().flat_map(|grouping| {
            let arguments =
                grouping.aggregates.iter().flat_map(|aggregate| aggregate.call.expressions());
            grouping.keys.iter().map(|key| &key.value).chain(arguments).chain(&grouping.having)
        });
        (self.filters.iter().chain(grouping))
            .chain(self.outputs.iter().map(|output| &output.value))
            .chain(self.order.iter().map(|key| &key.value))
    }

    /// Adds every column that the query mentions, at any depth.
    pub(crate) fn collect_mentions(&self, mentions: &mut ColumnSet) {
        let joins = self.sources.iter().flat_map(|source| &source.on);
        mentions.extend(self.own_expressions().chain(joins).flat_map(Scalar::columns));
        self.sources.iter().for_each(|source| source.collect_inner_mentions(mentions));
    }

    /// The columns that the query mentions and does not itself have, apart from those that stand for subqueries.
    pub(crate) fn outer_columns(&self, columns: &Columns) -> Vec<ColumnId> {
        let mut mentions = ColumnSet::new();
        self.collect_mentions(&mut mentions);
        self.remove_own_columns(&mut mentions);
        mentions.into_iter().filter(|id| !columns.subqueries.contains_key(id)).collect()
    }

    fn remove_own_columns(&self, mentions: &mut ColumnSet) {
        mentions.retain(|id| !self.has_column(*id));
        let nested = self.sources.iter().flat_map(|source| source.relation.queries());
        nested.for_each(|query| query.remove_own_columns(mentions));
    }

    /// Whether a column is of one of the query's sources, or of its grouping.
    pub(crate) fn has_column(&self, id: ColumnId) -> bool {
        self.source_of(id).is_some()
            || self.grouping.iter().flat_map(Grouping::columns).any(|own| own == id)
    }

    /// Lets `change` replace each expression of the query, at any depth.
    pub(crate) fn for_each_expression(
        &mut self,
        change: &mut dyn FnMut(&mut Scalar) -> Result<()>,
    ) -> Result<()> {
        for Source { relation, on, .. } in &mut self.sources {
            on.iter_mut().try_for_each(&mut *change)?;
            relation.for_each_expression(change)?;
        }
        let grouping =
            self.grouping.iter_mut().flat_map(|Grouping { keys, aggregates, having }| {
                let arguments =
                    aggregates.iter_mut().flat_map(|aggregate| aggregate.call.expressions_mut());
                keys.iter_mut().map(|key| &mut key.value).chain(arguments).chain(having)
            });
        (self.filters.iter_mut().chain(&mut self.implied))
            .chain(grouping)
            .chain(self.outputs.iter_mut().map(|output| &mut output.value))
            .chain(self.order.iter_mut().map(|key| &mut key.value))
            .try_for_each(change)
    }

    /// Makes a rewritten query fit to be changed again, since no change keeps its alternatives in step.
    pub(crate) fn drop_alternatives(&mut self) {
        self.alternatives.clear();
        self.sources
            .iter_mut()
            .flat_map(|source| source.relation.queries_mut())
            .for_each(Self::drop_alternatives);
    }

    /// Replaces each column that has a definition, at any depth.
    pub(crate) fn substitute(
        &mut self,
        definition: impl Fn(ColumnId) -> Option<Scalar>,
    ) -> Result<()> {
        self.for_each_expression(&mut |value| {
            substitute(value, &definition).map(|new| *value = new)
        })
    }
}
