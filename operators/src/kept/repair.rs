//! From the rows that changed in the tables to the entries that change in a list.
//!
//! Take issues ordered by their number of comments, and a new comment on issue 7:
//!
//! | Step | Parameters | Before | After |
//! | --- | --- | --- | --- |
//! | The groups that have the comment | its key | none | issue 7 |
//! | The entries of those groups | issue 7 | (2 comments, issue 7) | (3 comments, issue 7) |
//!
//! The one entry is removed and the other put in. Entries are gathered in sets, so it does no harm if
//! several changes lead to the same, or if a rule leads to some that have not changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use scrollql_engine::storage::{ChangedRow, Difference, Record, RecordWriter};
use scrollql_engine::{Bindings, Direction, Edge, Input, Reservation, Result, Snapshot};

use super::definition::{Definition, Rule, Step};
use super::runner::{Runner, WORK_PER_RUN};
use super::shared::Contents;
use super::writer::Encoder;
use crate::support::weighted_tree::{Edit, Entry};

/// What an item of a map takes beside its bytes.
const ITEM_BYTES: usize = 96;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Before,
    After,
}

/// Records of values for a step's parameters. Each says on which sides the step must run.
type Arguments = BTreeMap<Vec<u8>, [bool; 2]>;

/// The entries that some changes may have affected, before and after them.
pub(super) struct Affected {
    /// By key: the whole row of the definition's plan, on each side.
    pub(super) rows: BTreeMap<Vec<u8>, [Option<Vec<u8>>; 2]>,
    bytes: usize,
    memory: Reservation,
}

pub(super) struct Repairer<'a> {
    pub(super) definition: &'a Definition,
    pub(super) bindings: &'a Bindings,
    pub(super) before: &'a Snapshot,
    pub(super) after: &'a Snapshot,
}

impl Affected {
    fn make_room(&mut self, bytes: usize) -> Result<()> {
        self.bytes += bytes + ITEM_BYTES;
        self.memory.grow_to(self.bytes)
    }
}

impl Repairer<'_> {
    /// The contents after the changes, or `None` if they must be built again.
    pub(super) fn repair(
        &self,
        contents: &Contents,
        difference: &Difference,
        runner: &mut Runner,
    ) -> Result<Option<Contents>> {
        let Some(affected) = self.affected(&difference.rows, runner)? else { return Ok(None) };
        match contents {
            Contents::Count(count) => {
                let on = |side: Side| {
                    affected.rows.values().filter(|rows| rows[side as usize].is_some()).count()
                };
                let count = (count + on(Side::After) as u128).checked_sub(on(Side::Before) as u128);
                Ok(count.map(Contents::Count))
            }
            Contents::Entries(tree) => {
                let replacements = self.replacements(&affected, runner)?;
                let edits = Vec::from_iter(replacements.iter().map(Replacement::edit));
                Ok(tree.edited(&edits)?.map(Contents::Entries))
            }
        }
    }

    /// `None` if a change may affect the whole list.
    pub(super) fn affected(
        &self,
        changes: &[ChangedRow],
        runner: &mut Runner,
    ) -> Result<Option<Affected>> {
        let rules = &self.definition.rules;
        if !changes.iter().all(|row| rules.iter().any(|rule| Arc::ptr_eq(&rule.table, &row.table)))
        {
            return Ok(None);
        }
        let mut affected =
            Affected { rows: BTreeMap::new(), bytes: 0, memory: runner.context.reservation() };
        let mut encoder = Encoder::default();
        for rule in rules {
            let mut arguments = first_arguments(rule, changes)?;
            let (last, mapping) = match rule.steps.split_last() {
                Some((last, mapping)) if rule.gives_entries => (Some(last), mapping),
                _ => (None, &rule.steps[..]),
            };
            for step in mapping {
                let mut next = Arguments::new();
                self.run(step, &arguments, runner, |_, row| {
                    let record = encoder.record.encode(row, row.plan().fields().len())?;
                    let is_new = !next.contains_key(record)
                        && next.insert(record.into(), [true; 2]).is_none();
                    if is_new { affected.make_room(record.len()) } else { Ok(()) }
                })?;
                arguments = next;
            }
            match last {
                None if arguments.is_empty() => {}
                None => return Ok(None),
                Some(last) => self.run(last, &arguments, runner, |side, row| {
                    encoder.set_key(self.definition, row)?;
                    let record = encoder.record.encode(row, row.plan().fields().len())?;
                    affected.rows.entry(encoder.key.to_vec()).or_default()[side as usize] =
                        Some(record.into());
                    affected.make_room(encoder.key.len() + record.len())
                })?,
            }
        }
        Ok(Some(affected))
    }

    /// Runs a step with each of some arguments, and shows `visit` every row.
    fn run(
        &self,
        step: &Step,
        arguments: &Arguments,
        runner: &mut Runner,
        mut visit: impl FnMut(Side, &Input) -> Result<()>,
    ) -> Result<()> {
        let mut own = Bindings::new();
        let takes_other_plan = |values: &[u8]| {
            let is_null = |index| Record::new(values).get(index).is_ok_and(|value| value.is_null());
            step.with_nulls.is_some() && (0..step.parameters.len()).any(is_null)
        };
        let plans = [(&step.plan, false)]
            .into_iter()
            .chain(step.with_nulls.iter().map(|plan| (plan, true)));
        let sides = [(Side::Before, self.before), (Side::After, self.after)];
        for ((plan, is_other), (side, snapshot)) in
            plans.flat_map(|plan| sides.map(|side| (plan, side)))
        {
            let is_wanted = |(values, sides): &(&Vec<u8>, &[bool; 2])| {
                sides[side as usize] && takes_other_plan(values) == is_other
            };
            let mut wanted = arguments.iter().filter(is_wanted).peekable();
            if wanted.peek().is_none() {
                continue;
            }
            runner.with(plan, snapshot, self.bindings, |runner, input| {
                for (values, _) in wanted {
                    runner.context.note_work(WORK_PER_RUN)?;
                    step.set(|index| Record::new(values).get(index), &mut own)?;
                    input.bind(&own)?;
                    input.rewind(Edge::Start)?;
                    while input.next(Direction::Forward)? {
                        runner.context.note_work(WORK_PER_RUN / 4)?;
                        visit(side, input)?;
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    fn replacements<'a>(
        &self,
        affected: &'a Affected,
        runner: &mut Runner,
    ) -> Result<Vec<Replacement<'a>>> {
        // A root row that weighs nothing has no entry, and one that is unchanged may weigh otherwise.
        let is_weighted = self.definition.weighing.is_some();
        let changed = affected.rows.iter().filter(|(_, [old, new])| is_weighted || old != new);
        let mut writer = RecordWriter::default();
        runner.weighing(self.definition, self.after, self.bindings, |_, scales| {
            let replacement = |(key, [old, new]): (&'a Vec<u8>, &'a [Option<Vec<u8>>; 2])| {
                let is_expected = (!is_weighted).then_some(old.is_some());
                let mut replacement =
                    Replacement { key, is_expected, record: Vec::new(), weight: 0 };
                if let Some(row) = new.as_deref().map(Record::new) {
                    replacement.weight = scales.weigh(&row)?;
                    replacement.record = writer.encode(&row, self.definition.stored)?.into();
                }
                Ok(replacement)
            };
            changed.map(replacement).collect()
        })
    }
}

/// The entry that a key is to have. With a weight of 0, it is to have none.
struct Replacement<'a> {
    key: &'a [u8],
    is_expected: Option<bool>,
    record: Vec<u8>,
    weight: u128,
}

impl Replacement<'_> {
    fn edit(&self) -> Edit<'_> {
        let entry = Entry { key: self.key, record: &self.record, weight: self.weight };
        Edit {
            key: self.key,
            is_expected: self.is_expected,
            new: (self.weight > 0).then_some(entry),
        }
    }
}

fn first_arguments(rule: &Rule, changes: &[ChangedRow]) -> Result<Arguments> {
    let mut arguments = Arguments::new();
    let mut writer = RecordWriter::default();
    for change in changes.iter().filter(|row| Arc::ptr_eq(&row.table, &rule.table)) {
        if !change.differs_in(&rule.watched)? {
            continue;
        }
        for (side, row) in [(Side::Before, change.old()), (Side::After, change.present())] {
            let Some(row) = row else { continue };
            let values =
                writer.encode_values(rule.arguments.iter().map(|column| row.get(*column)))?;
            let sides = arguments.entry(values.into()).or_insert([!rule.needs_row; 2]);
            sides[side as usize] = true;
        }
    }
    Ok(arguments)
}
