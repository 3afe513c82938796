//! `DISTINCT ON` and `WITH TIES`, each as a condition on a ranking window over the rest of its query.

use scrollql_engine::{
    Arithmetic, Comparison, DataType, Field, Operation, Result, Scalar, SortOrder, Value, bail,
};
use scrollql_operators::WindowFunction;

use super::Binder;
use super::window::PendingCall;
use crate::logical::{OrderKey, Output, Query, Slice, compare};

impl Binder<'_> {
    /// Keeps the first row of each group of the query's last `count` outputs, and drops those outputs.
    pub(super) fn distinct_on(&mut self, mut query: Query, count: usize) -> Result<Query> {
        let keys = query.outputs.split_off(query.outputs.len() - count).into_iter();
        let mut keys = Vec::from_iter(
            keys.map(|key| OrderKey { value: key.value.settled(), order: SortOrder::ASC }),
        );
        self.collate_order(&mut keys)?;
        let is_among =
            |key: &OrderKey, all: &[OrderKey]| all.iter().any(|other| other.value == key.value);
        let leading = query.order.iter().take_while(|key| is_among(key, &keys)).count();
        let (partition, order) = query.order.split_at(leading);
        keys.retain(|key| !is_among(key, partition));
        if !keys.is_empty() && !order.is_empty() {
            bail!(Invalid as "42P10", "ORDER BY must begin with the expressions of DISTINCT ON");
        }
        let [partition, order] = [[partition, &keys].concat(), order.to_vec()];
        self.within_rank(query, WindowFunction::RowNumber, partition, order, Scalar::literal(1))
    }

    /// Extends a query's slice to the rows that tie with its last.
    pub(super) fn with_ties(&mut self, mut query: Query) -> Result<Query> {
        let Some(Slice { offset, limit }) = query.slice.take().filter(|_| !query.order.is_empty())
        else {
            bail!(Invalid as "42601", "WITH TIES needs an ORDER BY");
        };
        let add = |a, b| Scalar::call(Operation::Arithmetic(Arithmetic::Add), [a, b]);
        let skipped = Scalar::call(Operation::Coalesce, [offset.clone(), Scalar::literal(0)])?;
        let last = Scalar::call(
            Operation::Coalesce,
            [add(skipped, limit.clone())?, Scalar::literal(i64::MAX)],
        )?;
        // A limit of 0 has no last row to tie with, and a negative one is still an error.
        let is_positive = compare(limit.clone(), Comparison::Greater, Scalar::literal(0))?;
        let limit =
            Scalar::call(Operation::Case, [is_positive, Scalar::literal(Value::Null), limit])?;
        query.slice = Some(Slice { offset, limit });
        let order = query.order.clone();
        self.within_rank(query, WindowFunction::Rank, Vec::new(), order, last)
    }

    fn within_rank(
        &mut self,
        mut query: Query,
        ranking: WindowFunction,
        partition: Vec<OrderKey>,
        order: Vec<OrderKey>,
        last: Scalar,
    ) -> Result<Query> {
        let id = self.columns.add(Field::new("rank", DataType::Integer), true);
        query.outputs.push(Output::hidden(self.columns.scalar(id)));
        let mut query =
            self.over_windows(query, vec![PendingCall::ranking(id, ranking, partition, order)])?;
        let rank =
            query.outputs.pop().map(|rank| compare(rank.value, Comparison::LessOrEqual, last));
        query.filters.extend(rank.transpose()?);
        Ok(query)
    }
}
