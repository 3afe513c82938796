//! The rows of one partition, read from the input no sooner than a call asks for them.

use scrollql_engine::storage::{FromValue, Key};
use scrollql_engine::{
    Context, Direction, Evaluator, Input, Result, Row, RowBuffer, SortBound, ValueRef,
};

use crate::support::{any_order, column_if, encode_key};

// Places in `keys`.
const PARTITION_BY: usize = 0;
const ORDER_BY: usize = 1;

/// What is kept between rows.
pub(super) struct Held {
    /// The input's columns, and then the number of the row's group of peers.
    pub(super) rows: RowBuffer,
    width: usize,
    ahead: Ahead,
    groups: i64,
    partition_key: Key,
    peer_key: Key,
    key: Key,
    context: Context,
}

/// Where the input is.
#[derive(Clone, Copy, PartialEq)]
enum Ahead {
    /// On the last row that is held, or before the first of all.
    Unread,
    NextPartition,
    End,
}

impl Held {
    pub(super) fn new(rows: RowBuffer, width: usize, context: &Context) -> Self {
        let context = context.clone();
        Self {
            rows,
            width,
            ahead: Ahead::Unread,
            groups: 0,
            partition_key: Default::default(),
            peer_key: Default::default(),
            key: Default::default(),
            context,
        }
    }

    /// Makes the row that the input is on, if any, the first of a partition.
    pub(super) fn start_from(&mut self, input: &Input) {
        self.ahead = if input.is_on_row() { Ahead::NextPartition } else { Ahead::End };
    }

    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.ahead = Ahead::Unread;
    }
}

pub(super) struct Partition<'a> {
    pub(super) held: &'a mut Held,
    pub(super) input: &'a mut Input,
    /// For the partition's keys and the order's.
    pub(super) keys: &'a mut [Evaluator],
}

impl Partition<'_> {
    /// Moves on to the next partition, if there is one. This one must have been read to its end.
    pub(super) fn advance(&mut self) -> Result<bool> {
        self.held.rows.reset();
        if self.held.ahead == Ahead::NextPartition {
            self.held.ahead = Ahead::Unread;
            self.take_row()?;
        }
        self.has(0)
    }

    /// Whether there is a row of this number.
    #[inline]
    pub(super) fn has(&mut self, row: usize) -> Result<bool> {
        while row >= self.held.rows.len() && self.held.ahead == Ahead::Unread {
            match self.input.next(Direction::Forward)? {
                true => self.take_row()?,
                false => self.held.ahead = Ahead::End,
            }
        }
        Ok(row < self.held.rows.len())
    }

    pub(super) fn len(&mut self) -> Result<usize> {
        self.has(usize::MAX).map(|_| self.held.rows.len())
    }

    /// A row that is known to be there.
    #[inline]
    pub(super) fn at(&mut self, row: usize) -> Result<&RowBuffer> {
        self.held.context.check_cancelled()?;
        self.held.rows.visit(row).map(|_| &self.held.rows)
    }

    /// Counted from 1.
    pub(super) fn group_of(&mut self, row: usize) -> Result<i64> {
        let width = self.held.width;
        FromValue::from_value(self.at(row)?.column(width)?)
    }

    fn take_row(&mut self) -> Result<()> {
        let Held { rows, width, ahead, groups, partition_key, peer_key, key, .. } = self.held;
        encode_key(&mut self.keys[PARTITION_BY], self.input, any_order(), key)?;
        if rows.is_empty() {
            std::mem::swap(key, partition_key);
            *groups = 0;
        } else if key != partition_key {
            *ahead = Ahead::NextPartition;
            return Ok(());
        }
        encode_key(&mut self.keys[ORDER_BY], self.input, any_order(), key)?;
        *groups += i64::from(rows.is_empty() || key != peer_key);
        std::mem::swap(key, peer_key);
        rows.push_values(
            (0..*width)
                .map(|column| self.input.column(column))
                .chain([Ok(ValueRef::Integer(*groups))]),
        )
    }
}

/// Moves an input to its first row that a bound keeps, or past its last. Only whole partitions can be left out, and
/// the input's own skip may stop within one. `columns` are those of the partition's keys.
pub(super) fn skip_partitions(
    input: &mut Input,
    columns: &[usize],
    bound: &SortBound<'_>,
) -> Result<()> {
    let bound = bound.for_input(|column| column_if(columns.contains(&column), column));
    input.skip_to(&bound)?;
    while input.next(Direction::Forward)? && bound.skips(input)? {}
    Ok(())
}
