//! Which indexes would give a query its order.

use super::Optimizer;
use super::order::Dependencies;
use crate::logical::{OrderKey, Query, Source};

impl Optimizer<'_> {
    /// Says what would let a plan do without a sort.
    pub(crate) fn advise_on_order(self, query: &Query) -> String {
        let dependencies = Dependencies::of(query, self.columns);
        let keys = dependencies.reduce(query.order.clone());
        if keys.iter().any(|key| key.value.as_column().is_none()) {
            return "no index can give an order by an expression".into();
        }
        let source_of = |key: &OrderKey| key.value.as_column().and_then(|id| query.source_of(id));
        let (mut indexes, mut runs) =
            (Vec::new(), keys.chunk_by(|a, b| source_of(a) == source_of(b)).peekable());
        let mut earlier = Vec::new();
        while let Some(run) = runs.next() {
            let Some(source) = source_of(&run[0]).map(|position| &query.sources[position]) else {
                continue;
            };
            if runs.peek().is_some() && !dependencies.settles(run, source.columns.clone()) {
                return "no index can give an order that goes on to another table before it has a key of the first".into();
            }
            indexes.extend(self.index_for(source, run, &earlier, &dependencies));
            earlier.extend_from_slice(run);
        }
        match indexes.is_empty() {
            true => "no join order and no index that the query allows gives its order".into(),
            false => format!("an index on {} would help", indexes.join(" and one on ")),
        }
    }

    /// `table (columns)`, led by those that the query and the earlier keys fix, unless the table has such an index.
    fn index_for(
        self,
        source: &Source,
        keys: &[OrderKey],
        earlier: &[OrderKey],
        dependencies: &Dependencies<'_>,
    ) -> Option<String> {
        let table = &source.table()?.table;
        let name = |id| self.columns[id].field.name().to_owned();
        let is_fixed = |id: &usize| dependencies.settles(earlier, *id..*id + 1);
        let has_order = table.indexes().iter().any(|index| {
            let own = source.ids_of(index.order()).into_iter().filter(|key| !is_fixed(&key.column));
            let own: Vec<_> = own.take(keys.len()).collect();
            let wanted = || keys.iter().map(|key| (key.value.as_column(), key.order));
            own.iter().map(|key| (Some(key.column), key.order)).eq(wanted())
                || own.iter().map(|key| (Some(key.column), key.order.reversed())).eq(wanted())
        });
        let sorted = keys
            .iter()
            .filter_map(|key| Some(format!("{}{}", name(key.value.as_column()?), key.order)));
        let columns: Vec<_> =
            source.columns.clone().filter(is_fixed).map(name).chain(sorted).collect();
        (!has_order).then(|| format!("{} ({})", table.name(), columns.join(", ")))
    }
}
