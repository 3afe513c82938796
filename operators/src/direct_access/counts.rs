//! The groups, links and weights of every table.

use std::ops::Range;

use scrollql_engine::{Reservation, Result, bail};

use super::tables::Offset;
use super::tree::ResolvedTree;
use crate::JoinKind;

/// A group's number within its table.
pub(super) type Group = u32;

/// The link of a row that matches nothing.
pub(super) const NO_GROUP: Group = Group::MAX;

/// Weights saturate at this value, since one that no row of the result leads to does no harm.
const TOO_MANY: u128 = u128::MAX;

/// What a child's group of some weight contributes to the weight of a row that links to it.
#[inline]
pub(super) fn factor(kind: JoinKind, matches: u128) -> u128 {
    match kind {
        JoinKind::Inner => matches,
        JoinKind::Left => matches.max(1),
        JoinKind::Semi => matches.min(1),
        JoinKind::Anti => (matches == 0).into(),
    }
}

/// Consecutive rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RowRun {
    pub(super) first: Offset,
    pub(super) len: Offset,
}

impl RowRun {
    pub(super) fn of(offsets: Range<Offset>) -> Self {
        Self { first: offsets.start, len: offsets.end - offsets.start }
    }

    pub(super) fn offsets(self) -> Range<Offset> {
        self.first..self.first + self.len
    }
}

/// One table. Rows that are consecutive, in one group and linked alike are one run, so a table
/// whose index brings its groups together takes no more room than the groups do.
#[derive(Default)]
pub(super) struct RelationCounts {
    pub(super) runs: Vec<RowRun>,
    /// Run by run, the group of each child.
    links: Vec<Group>,
    /// Where each group's runs begin, and then where the last ends. A group's runs are in the
    /// order of the scan.
    starts: Vec<u32>,
    /// The low half of each group's weight, and the high half up to the last group that has one.
    low: Vec<u64>,
    high: Vec<u64>,
}

/// Makes a [`RelationCounts`] of runs that come in any order of groups.
pub(super) struct CountsBuilder {
    counts: RelationCounts,
    group_of_run: Vec<Group>,
}

impl CountsBuilder {
    pub(super) fn new() -> Self {
        Self { counts: RelationCounts::default(), group_of_run: Vec::new() }
    }

    pub(super) fn size(&self) -> usize {
        2 * self.counts.size() + size_of_val(self.group_of_run.as_slice())
    }

    #[inline]
    pub(super) fn push(&mut self, group: Group, run: RowRun, links: &[Group]) {
        let RelationCounts { runs, links: all_links, .. } = &mut self.counts;
        let is_like_last = self.group_of_run.last() == Some(&group)
            && links.iter().rev().zip(all_links.iter().rev()).all(|(new, last)| new == last);
        match runs.last_mut() {
            _ if run.len == 0 => {}
            Some(last) if is_like_last && last.offsets().end == run.first => last.len += run.len,
            _ => {
                runs.push(run);
                links.iter().for_each(|link| all_links.push(*link));
                self.group_of_run.push(group);
            }
        }
    }

    /// A counting sort brings each group's runs together.
    pub(super) fn finish(self, group_count: usize) -> Result<RelationCounts> {
        let Self { counts: RelationCounts { runs, links, .. }, group_of_run } = self;
        if u32::try_from(runs.len()).is_err() {
            bail!(Limit, "a table of a virtual cursor has too many runs of rows");
        }
        let mut starts = vec![0; group_count + 1];
        group_of_run.iter().for_each(|group| starts[*group as usize + 1] += 1);
        (0..group_count).for_each(|group| starts[group + 1] += starts[group]);
        if group_of_run.is_sorted() {
            return Ok(RelationCounts { runs, links, starts, ..RelationCounts::default() });
        }
        let width = links.len().checked_div(runs.len()).unwrap_or(0);
        let mut next = starts.clone();
        let mut counts = RelationCounts {
            runs: runs.clone(),
            links: links.clone(),
            starts,
            ..RelationCounts::default()
        };
        for (from, group) in group_of_run.into_iter().enumerate() {
            let to = next[group as usize] as usize;
            next[group as usize] += 1;
            counts.runs[to] = runs[from];
            counts.links[to * width..][..width].copy_from_slice(&links[from * width..][..width]);
        }
        Ok(counts)
    }
}

impl RelationCounts {
    pub(super) fn size(&self) -> usize {
        let Self { runs, links, starts, low, high } = self;
        size_of_val(&runs[..])
            + size_of_val(&links[..])
            + size_of_val(&starts[..])
            + size_of_val(&low[..])
            + size_of_val(&high[..])
    }

    pub(super) fn group_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn runs_of(&self, group: Group) -> Range<usize> {
        self.starts[group as usize] as usize..self.starts[group as usize + 1] as usize
    }

    /// Gives the next group its weight.
    fn push_weight(&mut self, weight: u128) {
        if let high @ 1.. = (weight >> 64) as u64 {
            self.high.resize(self.low.len(), 0);
            self.high.push(high);
        }
        self.low.push(weight as u64);
    }
}

/// The counts of each relation, with its groups weighed. The root has one group, 0.
pub(super) struct Weights {
    pub(super) relation_counts: Vec<RelationCounts>,
    memory: Reservation,
}

impl Weights {
    pub(super) fn new(
        tree: &ResolvedTree,
        relation_counts: Vec<RelationCounts>,
        memory: Reservation,
    ) -> Result<Self> {
        let mut weights = Self { relation_counts, memory };
        for relation in tree.sequence.iter().rev().copied() {
            let groups = weights.relation_counts[relation].group_count();
            weights.relation_counts[relation].low.reserve_exact(groups);
            for group in 0..groups as Group {
                let counts = &weights.relation_counts[relation];
                let of_run = |run: usize| {
                    weights.of_row(tree, relation, run).saturating_mul(counts.runs[run].len.into())
                };
                let weight = counts.runs_of(group).map(of_run).fold(0, u128::saturating_add);
                weights.relation_counts[relation].push_weight(weight);
            }
        }
        weights.memory.release();
        weights.memory.grow_to(weights.size())?;
        Ok(weights)
    }

    pub(super) fn size(&self) -> usize {
        self.relation_counts.iter().map(RelationCounts::size).sum()
    }

    /// The rows in the result. Once this has succeeded, every weight that leads to one is exact.
    pub(super) fn total(&self, tree: &ResolvedTree) -> Result<u128> {
        match self.of_group(tree.root(), 0) {
            TOO_MANY => {
                bail!(Overflow, "the result has more rows than a 128-bit position can number")
            }
            total => Ok(total),
        }
    }

    #[inline]
    pub(super) fn of_group(&self, relation: usize, group: Group) -> u128 {
        let half = |halves: &[u64]| halves.get(group as usize).map_or(0, |half| u128::from(*half));
        half(&self.relation_counts[relation].high) << 64 | half(&self.relation_counts[relation].low)
    }

    /// The group of a child that a run of its parent links to.
    #[inline]
    pub(super) fn link(&self, tree: &ResolvedTree, child: usize, run: usize) -> Group {
        let Some((parent, slot)) = tree.relations[child].parent else { return 0 };
        self.relation_counts[parent].links[run * tree.relations[parent].children.len() + slot]
    }

    /// What a child contributes to the weight of each row in a run of its parent.
    #[inline]
    pub(super) fn factor(&self, tree: &ResolvedTree, child: usize, run: usize) -> u128 {
        let matches = self.of_group(child, self.link(tree, child, run));
        factor(tree.relations[child].kind, matches)
    }

    /// The weight of each row in a run.
    #[inline]
    pub(super) fn of_row(&self, tree: &ResolvedTree, relation: usize, run: usize) -> u128 {
        let factors =
            tree.relations[relation].children.iter().map(|child| self.factor(tree, *child, run));
        factors.fold(1, u128::saturating_mul)
    }
}
