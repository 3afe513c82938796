//! Probing a hash table with a batch.

use std::sync::Arc;

use scrollql_engine::storage::SelectionVector;
use scrollql_engine::{Batch, BatchRequest, Context, Evaluator, Result, Row, ValueRef, Vector};

use super::table::{NO_ROW, Table};
use crate::JoinKind;

/// So many rows of the result are one unit of work.
const PAIRS_PER_UNIT: usize = 4;

/// What stays the same for every batch.
pub(super) struct Join<'j> {
    pub(super) table: &'j Table,
    pub(super) kind: JoinKind,
    /// If it must be tested on each pair as that is found.
    pub(super) condition: Option<&'j mut Evaluator>,
    pub(super) probe_width: usize,
    pub(super) context: &'j Context,
}

/// A batch of the probe input, and how far it has been joined.
pub(super) struct Probing {
    batch: Batch,
    /// For each row, the next build row with its key.
    candidates: Vec<u32>,
    row: usize,
    /// Whether that row has had a match.
    is_matched: bool,
}

/// Rows of the result. A row that is padded, or stands alone, has `NO_ROW` for its match.
#[derive(Default)]
struct Pairs {
    positions: Vec<u32>,
    matches: Vec<u32>,
}

struct Pair<'p> {
    probe: &'p dyn Row,
    probe_width: usize,
    table: &'p Table,
    build: u32,
}

impl Row for Pair<'_> {
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match index.checked_sub(self.probe_width) {
            None => self.probe.column(index),
            Some(column) => self.table.get(self.build, column),
        }
    }
}

impl Probing {
    pub(super) fn new(batch: Batch, candidates: Vec<u32>) -> Self {
        Self { batch, candidates, row: 0, is_matched: false }
    }

    /// One row, some of whose matches have been delivered.
    pub(super) fn resumed(row: Batch, candidate: u32) -> Self {
        Self { is_matched: true, ..Self::new(row, vec![candidate]) }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.row == self.batch.len()
    }

    /// The next rows of the result, which may be none.
    pub(super) fn next(&mut self, join: &mut Join<'_>, request: BatchRequest) -> Result<Batch> {
        let has_one_match = join.table.has_unique_keys() || !join.kind.keeps_matches();
        let (positions, matches) = if has_one_match && join.condition.is_none() && !self.is_matched
        {
            self.pair_all(join.kind)
        } else {
            let mut pairs = Pairs::default();
            // The failing pair is met again by the next call, after the rows before it have been delivered.
            self.walk_chains(join, request.rows(), &mut pairs)
                .or_else(|error| if pairs.positions.is_empty() { Err(error) } else { Ok(()) })?;
            // Such a join may give far more rows than its inputs have read.
            join.context.note_work((pairs.positions.len() / PAIRS_PER_UNIT) as u64)?;
            (SelectionVector::Listed(pairs.positions), pairs.matches)
        };
        if !join.kind.keeps_matches() {
            let mut kept = self.batch.clone();
            kept.select(positions);
            return Ok(kept);
        }
        let mut joined = Batch::new(positions.len());
        for column in request.columns(0..join.probe_width) {
            joined.set_column(column, self.batch.column_at(column, &positions)?);
        }
        let columns = join.table.columns();
        let padding = (join.kind == JoinKind::Left && matches.contains(&NO_ROW))
            .then(|| Vec::from_iter(matches.iter().map(|row| *row == NO_ROW)));
        let rows = SelectionVector::Listed(match padding {
            Some(_) => matches.into_iter().map(|row| if row == NO_ROW { 0 } else { row }).collect(),
            None => matches,
        });
        for column in request.columns(join.probe_width..join.probe_width + columns.len()) {
            let values = &columns[column - join.probe_width];
            joined.set_column(
                column,
                Arc::new(match &padding {
                    _ if values.is_empty() => Vector::repeat(ValueRef::Null, rows.len())?,
                    Some(padding) => values.take(&rows).with_nulls(padding),
                    None => values.take(&rows),
                }),
            );
        }
        Ok(joined)
    }

    /// For a join that gives at most one row for each probe row. No branch depends on whether a row matches.
    fn pair_all(&mut self, kind: JoinKind) -> (SelectionVector, Vec<u32>) {
        self.row = self.batch.len();
        let matches = std::mem::take(&mut self.candidates);
        if kind == JoinKind::Left {
            return (self.batch.selection().clone(), matches);
        }
        let marks =
            Vec::from_iter(matches.iter().map(|row| (*row == NO_ROW) == (kind == JoinKind::Anti)));
        let positions = self.batch.selection().keep(&marks);
        if kind != JoinKind::Inner || positions.len() == matches.len() {
            return (positions, matches);
        }
        (positions, SelectionVector::all(marks.len()).keep(&marks).map(&matches, |row| row))
    }

    fn walk_chains(&mut self, join: &mut Join<'_>, most: usize, pairs: &mut Pairs) -> Result<()> {
        let Join { table, kind, probe_width, .. } = *join;
        while self.row < self.batch.len() && pairs.positions.len() < most {
            let position = self.batch.selection().get(self.row) as u32;
            let candidate = self.candidates[self.row];
            if candidate == NO_ROW {
                let stands_alone = match kind {
                    JoinKind::Inner => false,
                    JoinKind::Semi => self.is_matched,
                    JoinKind::Left | JoinKind::Anti => !self.is_matched,
                };
                if stands_alone {
                    pairs.positions.push(position);
                    pairs.matches.push(NO_ROW);
                }
                self.row += 1;
                self.is_matched = false;
                continue;
            }
            let is_match = match &mut join.condition {
                Some(condition) => {
                    join.context.check_cancelled()?;
                    condition.holds(&Pair {
                        probe: &self.batch.row(self.row),
                        probe_width,
                        table,
                        build: candidate,
                    })?
                }
                None => true,
            };
            self.is_matched |= is_match;
            let is_decided = is_match && !kind.keeps_matches();
            self.candidates[self.row] = if is_decided { NO_ROW } else { table.after(candidate) };
            if is_match && kind.keeps_matches() {
                pairs.positions.push(position);
                pairs.matches.push(candidate);
            }
        }
        Ok(())
    }
}
