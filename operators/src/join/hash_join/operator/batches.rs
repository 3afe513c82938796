//! The running hash join, when it is read by batches.

use std::sync::Arc;

use scrollql_engine::{Batch, BatchRequest, Result, Row, RowCopier, Vector};

use super::{BUILD, CONDITION, HashJoinOperator, PROBE, PROBE_KEY};
use crate::JoinKind;
use crate::join::hash_join::probe::{Join, Probing};
use crate::join::hash_join::replay::{Probes, Replay};
use crate::join::hash_join::sharing::BuildSide;
use crate::support::batch_keys::BatchKeys;

#[derive(Default)]
pub(super) struct Pass {
    /// The probe batch that is being joined.
    probing: Option<Probing>,
    /// Pairs of an inner join on which its condition has yet to be tested.
    untested: Option<Batch>,
    /// For a build side that has turned out not to fit in memory.
    copier: RowCopier,
}

impl Pass {
    /// Whether it is in the middle of a batch, and holds numbers of the table's rows.
    pub(super) fn needs_table(&self) -> bool {
        self.probing.is_some()
    }
}

impl HashJoinOperator {
    pub(super) fn join_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let request = request.and_columns(self.evaluators[CONDITION].columns());
        let is_idle = self.pass.probing.is_none() && self.pass.untested.is_none();
        if is_idle && self.matches.replay.is_none() && !self.start_probing(request)? {
            return Ok(None);
        }
        if self.matches.replay.is_some() {
            let width = self.probe_width
                + self.inputs[BUILD].plan().fields().len() * usize::from(self.kind.keeps_matches());
            let mut copier = std::mem::take(&mut self.pass.copier);
            let batch = copier.next_batch(self, width, request);
            self.pass.copier = copier;
            return batch;
        }
        // An inner join drops the pairs that fail, so its condition is a filter of them.
        let filters = self.has_condition && self.kind == JoinKind::Inner;
        let condition = &mut self.evaluators[CONDITION];
        let mut pairs =
            match (self.pass.untested.take(), &mut self.pass.probing, &self.matches.build) {
                (Some(untested), ..) => untested,
                (None, Some(probing), Some(BuildSide::Hashed(shared))) => {
                    let mut join = Join {
                        table: &shared.table,
                        kind: self.kind,
                        condition: (self.has_condition && !filters).then_some(&mut *condition),
                        probe_width: self.probe_width,
                        context: &self.context,
                    };
                    probing.next(&mut join, request)?
                }
                _ => return Ok(None),
            };
        self.pass.probing.take_if(|probing| probing.is_finished());
        if filters {
            self.pass.untested = condition.filter(&mut pairs)?;
        }
        Ok(Some(pairs))
    }

    /// Takes the next probe rows, or returns false if no row of the result can follow.
    fn start_probing(&mut self, request: BatchRequest) -> Result<bool> {
        let passed_on = request.columns(0..self.probe_width);
        let probe = &mut self.inputs[PROBE];
        if let Some(candidate) = self.matches.following.take().filter(|_| self.kind.keeps_matches())
        {
            let mut row = Batch::new(1);
            for column in passed_on {
                row.set_column(column, Arc::new(Vector::repeat(probe.column(column)?, 1)?));
            }
            self.pass.probing = Some(Probing::resumed(row, candidate));
            return Ok(true);
        }
        let request = request.with_columns(passed_on.chain(self.evaluators[PROBE_KEY].columns()));
        let Some(mut batch) = probe.next_batch(request)? else { return Ok(false) };
        if self.matches.build.is_none() {
            self.build()?;
        }
        let probe = &mut self.inputs[PROBE];
        let keys = &mut self.evaluators[PROBE_KEY];
        match &mut self.matches.build {
            Some(BuildSide::Hashed(shared)) => {
                let keys = probe.evaluate(keys, &mut batch)?;
                let candidates =
                    shared.table.first_with_each(BatchKeys::for_join(&keys, batch.len()))?;
                self.pass.probing = Some(Probing::new(batch, candidates));
                Ok(!(shared.table.is_empty()
                    && matches!(self.kind, JoinKind::Inner | JoinKind::Semi)))
            }
            Some(BuildSide::Sorted(sorted)) => {
                let mut probes = Probes::new(&self.context);
                probe.put_back(Some(batch));
                probes.take_batches(probe, keys, request)?;
                self.matches.replay = Some(
                    Replay::new(probes, sorted, self.most_matches, &self.context)?.before_first(),
                );
                self.needs_padding = false;
                Ok(true)
            }
            None => Ok(false),
        }
    }
}
