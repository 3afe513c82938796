//! The one pass over the input, which aggregates the groups that find room in memory.

use std::mem::{replace, take};
use std::sync::Arc;

use scrollql_engine::{Edge, Result, Vector, VectorBuilder};

use super::grouper::{ARGUMENTS, Grouped, Grouper, KEYS, number_groups};
use crate::aggregate::accumulators::Accumulators;
use crate::support::held_columns::LEAST_BATCHED;
use crate::support::helpers::Helpers;
use crate::support::key_set::KeySet;
use crate::support::wave::{MOST_HELPERS, Wave};

/// The columns of fewer groups than this are finished on one thread.
const LEAST_SHARED: usize = 1 << 15;

pub(super) struct Pass<'g> {
    grouper: &'g mut Grouper,
    keys: Vec<VectorBuilder>,
    accumulators: Accumulators,
}

impl<'g> Pass<'g> {
    pub(super) fn new(grouper: &'g mut Grouper) -> Self {
        Self {
            keys: (0..grouper.key_count).map(|_| VectorBuilder::default()).collect(),
            accumulators: Accumulators::new(&grouper.calls, &grouper.context),
            grouper,
        }
    }

    /// Gives the keys and then the aggregates.
    pub(super) fn run(mut self) -> Result<Vec<Arc<Vector>>> {
        self.grouper.input.rewind(Edge::Start)?;
        let mut has_more = true;
        while has_more && self.grouper.input.prefers_batches() {
            let helpers = self.grouper.helpers();
            has_more = if helpers.is_empty() {
                self.add_batch()?
            } else {
                self.add_in_pipeline(&helpers)?
            };
        }
        self.add_rows()?;
        self.finish()
    }

    /// Returns false after the last.
    fn add_batch(&mut self) -> Result<bool> {
        let mut wave = Wave::new(Helpers::default(), &self.grouper.context);
        let has_more = self.grouper.read_batch(usize::MAX, &mut wave)?;
        self.add_wave(&mut wave).map(|()| has_more)
    }

    fn add_wave(&mut self, wave: &mut Wave<Grouped>) -> Result<()> {
        let known = self.grouper.groups.len();
        self.grouper.find_groups(wave)?;
        accumulate(&wave.batches, &mut self.accumulators)?;
        append_new_keys(&wave.batches, &mut self.keys)?;
        if self.grouper.groups.len() > known {
            self.account();
        }
        Ok(())
    }

    /// The helpers find the groups of one wave, while the caller accumulates the wave before it and reads the one
    /// after. It goes on until memory runs short, and returns false if the input has ended.
    fn add_in_pipeline(&mut self, helpers: &Helpers) -> Result<bool> {
        let context = self.grouper.context.clone();
        let [mut grouped, mut read] = [(); 2].map(|()| Wave::for_pipeline(&context));
        let others = helpers.beyond_the_first();
        let mut outcome = Ok(true);
        while matches!(outcome, Ok(true)) && !self.grouper.has_overflowed() {
            let Self { grouper, keys, accumulators } = self;
            let mut groups = take(&mut grouper.groups);
            let mut next = Wave::for_pipeline(&context);
            helpers.join(
                || {
                    accumulate(&grouped.batches, accumulators)?;
                    append_new_keys(&grouped.batches, keys)?;
                    outcome = next.fill(|wave| grouper.read_batch(usize::MAX, wave));
                    // Several helpers encode the keys quicker themselves.
                    if others.is_empty() {
                        next.batches.iter_mut().try_for_each(Grouped::prepare)?;
                    }
                    Ok(())
                },
                || number_groups(&mut read.batches, &mut groups, &others),
            )?;
            grouper.groups = groups;
            grouped = replace(&mut read, next);
            self.account();
        }
        accumulate(&grouped.batches, &mut self.accumulators)?;
        append_new_keys(&grouped.batches, &mut self.keys)?;
        self.add_wave(&mut read)?;
        outcome
    }

    fn add_rows(&mut self) -> Result<()> {
        let mut is_first = true;
        while let Some(group) = self.grouper.next_row()? {
            if take(&mut is_first) {
                self.accumulators.settle()?;
            }
            if group.is_new {
                let Grouper { evaluators, input, .. } = self.grouper;
                for (all, value) in self.keys.iter_mut().zip(evaluators[KEYS].values(input)) {
                    all.push(value?)?;
                }
                self.accumulators.add_group();
                self.account();
            }
            let Grouper { evaluators, input, .. } = self.grouper;
            self.accumulators.add_values(group.number, evaluators[ARGUMENTS].values(input))?;
        }
        Ok(())
    }

    fn account(&mut self) {
        let keys: usize = self.keys.iter().map(VectorBuilder::size).sum();
        self.grouper.account(keys + self.accumulators.size());
    }

    fn finish(self) -> Result<Vec<Arc<Vector>>> {
        let Self { grouper, keys, mut accumulators } = self;
        grouper.groups = KeySet::default();
        accumulators.finish()?;
        let is_large = accumulators.group_count() >= LEAST_SHARED;
        let helpers = Helpers::gather(if is_large { MOST_HELPERS } else { 0 }, &grouper.context);
        let results = accumulators.result_vectors(&helpers)?;
        let columns = keys.into_iter().map(VectorBuilder::finish).chain(results);
        Ok(helpers.map(columns, with_bounds))
    }
}

fn with_bounds(values: Vector) -> Arc<Vector> {
    Arc::new(if values.len() < LEAST_BATCHED { values } else { values.compressed() })
}

fn accumulate(batches: &[Grouped], accumulators: &mut Accumulators) -> Result<()> {
    batches.iter().try_for_each(|batch| {
        accumulators.add_groups(batch.first_rows.len());
        accumulators.add_rows(&batch.groups, &batch.arguments)
    })
}

fn append_new_keys(batches: &[Grouped], keys: &mut [VectorBuilder]) -> Result<()> {
    for batch in batches.iter().filter(|batch| !batch.first_rows.is_empty()) {
        for (all, part) in keys.iter_mut().zip(&batch.keys) {
            all.append(&part.take(&batch.first_rows))?;
        }
    }
    Ok(())
}
