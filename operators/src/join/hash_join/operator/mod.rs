//! The running hash join.

mod batches;

use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{
    Batch, BatchRequest, Bindings, Context, Direction, Edge, Evaluator, Freshness, Input, Operator,
    Parameter, Parts, Program, Result, Row, Snapshot, SortBound, ValueRef,
};

use self::batches::Pass;
use super::replay::{Probes, Replay};
use super::sharing::{BuildSide, Latest, Source};
use super::table::{Built, NO_ROW};
use crate::JoinKind;
use crate::join::equi_join::EquiJoin;

use crate::support::{any_order, encode_key};

// Places in `evaluators`.
const PROBE_KEY: usize = 0;
const CONDITION: usize = 1;

// Places in `inputs`.
const PROBE: usize = 0;
const BUILD: usize = 1;

/// A probe row beside a build row, or beside NULLs.
struct Pair<'a> {
    probe: &'a dyn Row,
    probe_width: usize,
    matches: &'a Matches,
}

impl Row for Pair<'_> {
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match index.checked_sub(self.probe_width) {
            None => self.probe.column(index),
            Some(column) => self.matches.column(column),
        }
    }
}

pub(super) struct HashJoinOperator {
    inputs: [Input; 2],
    /// For the probe key, the condition and the build key.
    evaluators: [Evaluator; 3],
    /// Those on which the build side depends.
    build_parameters: Vec<Parameter>,
    source: Source,
    /// Looked up for the first build.
    latest: Option<Arc<Latest>>,
    probe_width: usize,
    kind: JoinKind,
    has_condition: bool,
    /// How many of the build rows with its key a probe row can need.
    most_matches: usize,
    context: Context,
    key: Key,
    matches: Matches,
    /// Whether this probe row of a left join has yet to be delivered.
    needs_padding: bool,
    /// Whether a pause has dropped the hash table from under the current probe row.
    must_rebuild: bool,
    pass: Pass,
}

/// The build rows with the key of the current probe row.
#[derive(Default)]
struct Matches {
    /// Read for the first probe row, and kept until it is stale.
    build: Option<BuildSide>,
    /// Stands in for the probe input while the build side is on disk.
    replay: Option<Replay>,
    /// In a hash table, the current row and the next.
    row: u32,
    following: Option<u32>,
    /// How many have been gone to.
    taken: usize,
    is_on_one: bool,
}

impl Matches {
    #[inline]
    fn next(&mut self) -> Result<bool> {
        self.is_on_one = match (&mut self.replay, &self.build, self.following) {
            (Some(replay), ..) => replay.next_candidate()?,
            (None, Some(BuildSide::Hashed(shared)), Some(row)) => {
                (self.row, self.following) = (row, if_any(shared.table.after(row)));
                true
            }
            _ => false,
        };
        self.taken += 1;
        Ok(self.is_on_one)
    }

    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match (&self.replay, &self.build) {
            (None, Some(BuildSide::Hashed(shared))) if self.is_on_one => {
                shared.table.get(self.row, index)
            }
            (Some(replay), _) if self.is_on_one => replay.candidate().get(index),
            _ => Ok(ValueRef::Null),
        }
    }
}

#[inline]
fn if_any(row: u32) -> Option<u32> {
    (row != NO_ROW).then_some(row)
}

impl HashJoinOperator {
    pub(super) fn new(node: &EquiJoin, context: &Context) -> Result<Self> {
        let [probe, build] = &node.inputs;
        let has_condition = !node.condition.expressions().is_empty();
        Ok(Self {
            inputs: [context.input(probe)?, context.input(build)?],
            evaluators: [&node.probe_key, &node.condition, &node.build_key].map(Program::evaluator),
            build_parameters: build
                .parameters()
                .iter()
                .chain(node.build_key.parameters())
                .cloned()
                .collect(),
            probe_width: probe.fields().len(),
            kind: node.kind,
            has_condition,
            most_matches: if node.kind.keeps_matches() || has_condition { usize::MAX } else { 1 },
            context: context.clone(),
            key: Key::new(),
            matches: Matches::default(),
            needs_padding: false,
            must_rebuild: false,
            source: Source::default(),
            latest: None,
            pass: Pass::default(),
        })
    }

    fn next_probe(&mut self) -> Result<bool> {
        self.needs_padding = self.kind == JoinKind::Left;
        match &mut self.matches.replay {
            Some(replay) => replay.next_probe(),
            None => Ok(self.inputs[PROBE].next(Direction::Forward)? && self.find_matches()?),
        }
    }

    fn build(&mut self) -> Result<()> {
        let [_, input] = &mut self.inputs;
        let [.., key] = &mut self.evaluators;
        let latest = self.latest.get_or_insert_with(|| self.context.shared(Latest::default));
        let build = |waiters: &_| Built::read(input, key, waiters, &self.context);
        let side =
            latest.find_or_build(&self.source, &self.build_parameters, &self.context, build)?;
        self.matches.build = Some(side);
        Ok(())
    }

    /// Starts on the probe input's current row. Returns false if no row can follow.
    #[inline]
    fn find_matches(&mut self) -> Result<bool> {
        let [probe, _] = &mut self.inputs;
        let [probe_key, ..] = &mut self.evaluators;
        let Matches { build: side, replay, following, taken, .. } = &mut self.matches;
        *taken = 0;
        match side {
            None => {
                self.build()?;
                self.find_matches()
            }
            Some(BuildSide::Hashed(shared)) => {
                let table = &shared.table;
                encode_key(probe_key, probe, any_order(), &mut self.key)?;
                *following = if_any(table.first_with(&self.key));
                Ok(!(table.is_empty() && matches!(self.kind, JoinKind::Inner | JoinKind::Semi)))
            }
            Some(BuildSide::Sorted(sorted)) => {
                let mut probes = Probes::new(&self.context);
                probes.take_rows(probe, probe_key)?;
                *replay = Some(Replay::new(probes, sorted, self.most_matches, &self.context)?);
                Ok(true)
            }
        }
    }

    /// Goes to the next build row that meets the condition.
    #[inline]
    fn next_match(&mut self) -> Result<bool> {
        while self.matches.next()? {
            // The first candidate is paid for by the reading of the inputs.
            self.context.note_work((self.matches.taken > 1).into())?;
            if self.has_condition {
                let probe = self
                    .matches
                    .replay
                    .as_ref()
                    .map_or(&self.inputs[PROBE] as &dyn Row, |replay| &replay.probes);
                if !self.evaluators[CONDITION].holds(&Pair {
                    probe,
                    probe_width: self.probe_width,
                    matches: &self.matches,
                })? {
                    continue;
                }
            }
            self.needs_padding = false;
            return Ok(true);
        }
        Ok(false)
    }
}

impl Operator for HashJoinOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.pass = Pass::default();
        self.matches.replay = None;
        self.matches.following = None;
        self.needs_padding = false;
        self.inputs[PROBE].rewind(to)
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        if !self.kind.keeps_matches() {
            while self.next_probe()? {
                if self.next_match()? == (self.kind == JoinKind::Semi) {
                    return Ok(true);
                }
            }
            return Ok(false);
        }
        while !self.next_match()? && !std::mem::take(&mut self.needs_padding) {
            if !self.next_probe()? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match (index.checked_sub(self.probe_width), &self.matches.replay) {
            (None, None) => self.inputs[PROBE].column(index),
            (None, Some(replay)) => replay.probes.column(index),
            (Some(column), _) => self.matches.column(column),
        }
    }

    fn prefers_batches(&mut self) -> bool {
        !matches!(self.matches.build, Some(BuildSide::Sorted(_)))
            && self.inputs[PROBE].prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        self.join_batch(request)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.rewind(Edge::Start)?;
        self.inputs[PROBE].skip_to(&bound.for_leading_columns(self.probe_width))
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.source.snapshot = snapshot.clone();
        self.parts().open(snapshot)
    }

    fn close(&mut self) {
        (self.matches, self.must_rebuild, self.pass) = Default::default();
        self.source.snapshot = Snapshot::default();
        self.latest = None;
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        self.source.bindings.update(&self.build_parameters, bindings);
        let [probe, build] = &mut self.inputs;
        let [probing @ .., build_key] = &mut self.evaluators;
        let side = self.matches.build.take();
        let mut freshness = Parts::input(build).and_evaluator(build_key).bind(bindings)?;
        self.matches.build = side.filter(|_| freshness == Freshness::Fresh);
        freshness |= Parts::input(probe).and_evaluators(probing).bind(bindings)?;
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.matches
            .build
            .take_if(|_| parameters.iter().any(|gone| self.build_parameters.contains(gone)));
        self.source.bindings.remove(parameters);
        self.matches.replay = None;
        self.must_rebuild = false;
        self.parts().unbind(parameters);
    }

    /// A hash table is dropped, and built again when it is next needed.
    fn pause(&mut self) -> Result<()> {
        match &mut self.matches.build {
            Some(BuildSide::Sorted(sorted)) => sorted.release()?,
            Some(BuildSide::Hashed(shared))
                if shared.table.is_worth_dropping() && !self.pass.needs_table() =>
            {
                self.matches.build = None;
                self.must_rebuild = self.inputs[PROBE].is_on_row();
            }
            _ => {}
        }
        self.matches.replay.iter_mut().try_for_each(Replay::pause)?;
        self.parts().pause()
    }

    fn resume(&mut self) -> Result<()> {
        self.parts().resume()?;
        self.matches.replay.iter_mut().try_for_each(Replay::resume)?;
        if self.must_rebuild && self.inputs[PROBE].is_on_row() {
            let taken = self.matches.taken;
            self.find_matches().inspect_err(|_| self.matches.taken = taken)?;
            (0..taken).try_for_each(|_| self.matches.next().map(drop))?;
        }
        self.must_rebuild = false;
        Ok(())
    }
}
