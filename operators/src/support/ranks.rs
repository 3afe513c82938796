//! `row_number()`, `rank()` and `dense_rank()` of sorted rows, which need only the row before.

use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{Result, Vector};

use super::batch_keys::{BatchKeys, encode_row};

/// Those of one row. They are 0 before the first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ranks {
    pub(crate) row_number: i64,
    pub(crate) rank: i64,
    pub(crate) dense_rank: i64,
}

/// How a row differs from the one before it.
#[derive(Clone, Copy)]
struct Differences {
    in_partition: bool,
    in_order: bool,
}

/// A row's values for PARTITION BY and for ORDER BY, as ascending keys.
#[derive(Default)]
pub(crate) struct RankKeys {
    pub(crate) partition: Key,
    pub(crate) order: Key,
}

/// Stands on the last row that was ranked.
#[derive(Default)]
pub(crate) struct Ranker {
    pub(crate) keys: RankKeys,
    pub(crate) ranks: Ranks,
}

impl Ranks {
    #[inline]
    fn next(self, Differences { in_partition, in_order }: Differences) -> Self {
        let before = if in_partition { Self::default() } else { self };
        let row_number = before.row_number + 1;
        let is_peer = !in_partition && !in_order;
        Self {
            row_number,
            rank: if is_peer { before.rank } else { row_number },
            dense_rank: before.dense_rank + i64::from(!is_peer),
        }
    }
}

impl RankKeys {
    fn read(&mut self, partition: &[Arc<Vector>], order: &[Arc<Vector>], row: usize) -> Result<()> {
        encode_row(partition, row, &[], &mut self.partition)?;
        encode_row(order, row, &[], &mut self.order)
    }
}

impl Ranker {
    /// Ranks the next row. Its keys are exchanged for the last row's.
    #[inline]
    pub(crate) fn rank_row(&mut self, keys: &mut RankKeys) {
        self.ranks = self.ranks.next(self.differences_of(keys));
        std::mem::swap(&mut self.keys, keys);
    }

    /// Ranks the next `len` rows, of which there is at least one.
    pub(crate) fn rank_rows(
        &mut self,
        partition: &[Arc<Vector>],
        order: &[Arc<Vector>],
        len: usize,
    ) -> Result<Vec<Ranks>> {
        let mut first = RankKeys::default();
        first.read(partition, order, 0)?;
        let mut in_partition = BatchKeys::for_groups(partition, len).run_starts()?;
        let mut in_order = BatchKeys::for_groups(order, len).run_starts()?;
        Differences { in_partition: in_partition[0], in_order: in_order[0] } =
            self.differences_of(&first);
        self.keys.read(partition, order, len - 1)?;
        let mut ranks = self.ranks;
        let all = Vec::from_iter(in_partition.into_iter().zip(in_order).map(
            |(in_partition, in_order)| {
                ranks = ranks.next(Differences { in_partition, in_order });
                ranks
            },
        ));
        self.ranks = ranks;
        Ok(all)
    }

    #[inline]
    fn differences_of(&self, keys: &RankKeys) -> Differences {
        Differences {
            in_partition: self.ranks.row_number == 0 || keys.partition != self.keys.partition,
            in_order: keys.order != self.keys.order,
        }
    }
}
