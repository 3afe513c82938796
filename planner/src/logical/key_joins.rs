//! A join that gives each row exactly one match, and whose columns nothing uses, is left out: a left
//! join on a unique key, or an inner join along a foreign key.

use scrollql_engine::storage::Table;
use scrollql_engine::{Result, Scalar};
use scrollql_operators::JoinKind;

use super::{
    ColumnId, ColumnSet, Columns, Query, Restriction, Source, Ties, is_not_null, restriction,
};

/// Returns whether any was removed. Which joins go from under a grouping decides what is
/// [flattened](super::normalize), so that cannot change.
pub(crate) fn remove_key_joins(query: &mut Query, columns: &Columns, ties: Ties) -> Result<bool> {
    let before = query.sources.len();
    let shows_order =
        query.grouping.is_none() && (ties == Ties::TotalOrder || query.slice.is_some());
    let mut position = before;
    while let Some(next) = position.checked_sub(1) {
        position = next;
        let Some(link) = KeyJoin::to(query, position)
            .filter(|link| link.is_unused(query) && !(shows_order && link.breaks_ties(query)))
        else {
            continue;
        };
        link.remove(query, columns)?;
        position = query.sources.len();
    }
    Ok(query.sources.len() < before)
}

/// How a source is joined to just one row.
struct KeyJoin {
    position: usize,
    /// For an inner join, each column of its key and the referring column that equals it.
    pairs: Vec<[ColumnId; 2]>,
    /// The columns that decide the match.
    given: Vec<ColumnId>,
}

impl KeyJoin {
    fn to(query: &Query, position: usize) -> Option<Self> {
        let source = &query.sources[position];
        let table = &source.table().filter(|stored| stored.forced_index.is_none())?.table;
        match source.kind {
            JoinKind::Left if has_one_match(source, table) => {
                let given = source
                    .on
                    .iter()
                    .flat_map(Scalar::columns)
                    .filter(|id| !source.columns.contains(id));
                Some(Self { position, pairs: Vec::new(), given: given.collect() })
            }
            // The first source must stay an inner one.
            JoinKind::Inner if position > 0 || query.sources.get(1)?.kind == JoinKind::Inner => {
                let is_joined = |pair| query.filters.iter().any(|term| equates(query, term, pair));
                let pairs = foreign_key_pairs(query, position, is_joined)?;
                Some(Self {
                    position,
                    given: pairs.iter().map(|[_, other]| *other).collect(),
                    pairs,
                })
            }
            _ => None,
        }
    }

    /// The referring columns can stand in for a key, but not within a source that comes before theirs.
    fn is_unused(&self, query: &Query) -> bool {
        let own = &query.sources[self.position].columns;
        let mut mentions = ColumnSet::new();
        let child = self.given.iter().filter_map(|id| query.source_of(*id)).max().unwrap_or(0);
        for (position, source) in
            query.sources.iter().enumerate().filter(|(position, _)| *position != self.position)
        {
            mentions.extend(source.on.iter().flat_map(Scalar::columns));
            source.collect_inner_mentions(&mut mentions);
            if position < child && mentions.range(own.clone()).next().is_some() {
                return false;
            }
        }
        mentions.extend(query.own_expressions().flat_map(Scalar::columns));
        mentions.range(own.clone()).all(|id| self.pairs.iter().any(|[key, _]| key == id))
    }

    /// Whether the source's key comes before those that decide it, in the total order.
    fn breaks_ties(&self, query: &Query) -> bool {
        let earlier = Vec::from_iter(
            query.sources_by_ties(&query.order).take_while(|position| *position != self.position),
        );
        let is_ordered_by = query
            .order
            .iter()
            .flat_map(|key| key.value.columns())
            .any(|id| query.source_of(id) == Some(self.position));
        is_ordered_by
            || !self
                .given
                .iter()
                .filter_map(|id| query.source_of(*id))
                .all(|position| earlier.contains(&position))
    }

    fn remove(&self, query: &mut Query, columns: &Columns) -> Result<()> {
        for pair @ [_, referring] in &self.pairs {
            let terms = std::mem::take(&mut query.filters);
            query.filters = terms.into_iter().filter(|term| !equates(query, term, *pair)).collect();
            if columns[*referring].nullable {
                query.filters.push(is_not_null(columns.scalar(*referring))?);
            }
        }
        query.sources.remove(self.position);
        query.implied.clear();
        query.substitute(|id| {
            self.pairs
                .iter()
                .find(|[key, _]| *key == id)
                .map(|[_, referring]| columns.scalar(*referring))
        })
    }
}

/// Each column of a key of one source, and the column of an inner source that refers to it, for a foreign key of
/// which every such pair `is_joined`.
pub(crate) fn foreign_key_pairs(
    query: &Query,
    position: usize,
    is_joined: impl Fn([ColumnId; 2]) -> bool,
) -> Option<Vec<[ColumnId; 2]>> {
    let parent = &query.sources[position];
    let table = &parent.table()?.table;
    let children = query
        .sources
        .iter()
        .filter(|child| child.kind == JoinKind::Inner && child.columns != parent.columns);
    let mut keys = children
        .filter_map(|child| Some((child, &child.table()?.table)))
        .flat_map(|(child, table)| table.foreign_keys().iter().map(move |key| (child, key)))
        .filter(|(_, key)| !key.is_deferrable());
    keys.find_map(|(child, key)| {
        let index = table.indexes().iter().find(|index| key.refers_to(index))?;
        let pairs = index.key().iter().zip(key.columns());
        let pairs = Vec::from_iter(
            pairs.map(|(parent_key, other)| [parent.id(parent_key.column), child.id(*other)]),
        );
        let is_exact = index
            .key()
            .iter()
            .all(|key| table.all_columns()[key.column].data_type().has_one_form());
        (is_exact && pairs.iter().all(|pair| is_joined(*pair))).then_some(pairs)
    })
}

fn equates(query: &Query, term: &Scalar, [a, b]: [ColumnId; 2]) -> bool {
    query.equated_columns(term).is_some_and(|pair| pair == [a, b] || pair == [b, a])
}

/// Whether the ON of a source gives a value to each column of a unique key.
pub(super) fn has_one_match(source: &Source, table: &Table) -> bool {
    let is_foreign = |value: &Scalar| !value.columns().any(|id| source.columns.contains(&id));
    let is_fixed = |column| {
        source.on.iter().any(|term| matches!(restriction(term, source.id(column)), Some(Restriction::OneOf(values)) if matches!(values[..], [Some(value)] if is_foreign(value))))
    };
    table
        .indexes()
        .iter()
        .any(|index| index.is_unique() && index.key().iter().all(|key| is_fixed(key.column)))
}
