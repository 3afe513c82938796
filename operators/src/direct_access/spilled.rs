//! The weights of an equi-join in trees that can leave memory, for a join whose weights do not fit in it.
//!
//! Each table becomes one weighted tree, made from the leaves of the join up. A row's key is its link to its
//! parent, then its sort keys, then its offset. So a group is a range of the tree, its weight is the difference of
//! two descents, and so is that of the rows that tie on some keys. The steps are those of [`descent`](super::descent),
//! with such ranges in place of prefix sums. It is slower, since every row is read and sorted.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use scrollql_engine::storage::{Key, Record, RecordWriter};
use scrollql_engine::{Error, ErrorKind, Evaluator, Result, SortOrder, ValueRef, bail};

use super::order::{Order, OrderStep, Reach, Sort};
use super::residual_sort::Blocks;
use super::tables::{Offset, Tables};
use super::tree::{JoinEdge, Reading, ResolvedTree};
use crate::support::external_sort::Sorter;
use crate::support::weighted_tree::{Entry, LeafStore, Tree, TreeBuilder};
use crate::support::{any_order, encode_key};

/// One tree for each relation. An entry's record is its row's offset, and the length of its key at each of the
/// sort's ends.
pub(super) struct SpilledWeights {
    pub(super) trees: Vec<Tree>,
    pub(super) store: Arc<LeafStore>,
    pub(super) blocks: OnceLock<Blocks>,
}

/// Finds the group of a child that a row of its parent links to.
struct Links {
    /// For each relation, the key that its parent's row asks for.
    evaluators: Vec<Evaluator>,
    key: Key,
}

/// What a descent goes through.
#[derive(Clone, Copy)]
pub(super) struct Join<'a> {
    pub(super) tree: &'a ResolvedTree,
    pub(super) edges: &'a [JoinEdge],
    pub(super) order: &'a Order,
    pub(super) trees: &'a [Tree],
}

impl Links {
    fn new(edges: &[JoinEdge], tables: &Tables) -> Result<Self> {
        let evaluators = edges.iter().map(|edge| tables.evaluator(&edge.parent_key));
        Ok(Self { evaluators: evaluators.collect::<Result<_>>()?, key: Key::new() })
    }

    fn group(
        &mut self,
        join: Join<'_>,
        child: usize,
        parent_row: Offset,
        tables: &mut Tables,
    ) -> Result<Range<u128>> {
        if let Some((parent, _)) = join.tree.relations[child].parent {
            tables.load_for(&join.edges[child].parent_key, parent, Some(parent_row))?;
        }
        let has_null = encode_key(&mut self.evaluators[child], tables, any_order(), &mut self.key)?;
        if has_null { Ok(0..0) } else { join.trees[child].rows_under(&mut self.key) }
    }

    /// What some children together contribute to the weight of a row of their parent.
    fn factor(
        &mut self,
        join: Join<'_>,
        children: &[usize],
        parent_row: Offset,
        tables: &mut Tables,
    ) -> Result<u128> {
        children.iter().try_fold(1, |product: u128, child| {
            let group = self.group(join, *child, parent_row, tables)?;
            let factor =
                super::counts::factor(join.tree.relations[*child].kind, group.end - group.start);
            product
                .checked_mul(factor)
                .ok_or_else(|| Error::new(ErrorKind::Overflow, "a row of the join weighs too much"))
        })
    }
}

impl SpilledWeights {
    pub(super) fn weigh(
        tree: &ResolvedTree,
        edges: &[JoinEdge],
        order: &Order,
        tables: &mut Tables,
    ) -> Result<Self> {
        let store = LeafStore::new(tables.context.reservation());
        let mut trees = vec![TreeBuilder::new(&store).finish()?; tree.relations.len()];
        let mut links = Links::new(edges, tables)?;
        for relation in tree.sequence.iter().rev().copied() {
            let join = Join { tree, edges, order, trees: &trees };
            let mut sorted = sort_rows(join, relation, &mut links, tables)?.finish()?;
            let mut builder = TreeBuilder::new(&store);
            for number in 0..sorted.len() {
                sorted.visit(number)?;
                let Some((weight, record)) = sorted.entry().record().bytes().split_first_chunk()
                else {
                    bail!(Contract, "a sorted row has lost its weight");
                };
                builder.push(Entry {
                    key: sorted.entry().key(),
                    record,
                    weight: u128::from_le_bytes(*weight),
                })?;
            }
            trees[relation] = builder.finish()?;
        }
        Ok(Self { trees, store, blocks: OnceLock::new() })
    }
}

/// The entries of the rows that weigh anything, each with its weight in front of its record.
fn sort_rows(
    join: Join<'_>,
    relation: usize,
    links: &mut Links,
    tables: &mut Tables,
) -> Result<Sorter> {
    let own_key: &Reading = &join.edges[relation].own_key;
    let Sort { keys, orders, ends } = &join.order.sorts[relation];
    let [mut link, mut sort] = [tables.evaluator(own_key)?, tables.evaluator(keys)?];
    let mut sorter = Sorter::new(&tables.context);
    let mut key = Key::new();
    let mut writer = RecordWriter::default();
    for offset in 0..tables.len(relation)? {
        if !tables.readers[relation].test(offset.into())? {
            continue;
        }
        tables.load_for(own_key, relation, Some(offset))?;
        if encode_key(&mut link, tables, any_order(), &mut key)? {
            continue;
        }
        let weight = links.factor(join, &join.tree.relations[relation].children, offset, tables)?;
        if weight == 0 {
            continue;
        }
        tables.load_for(keys, relation, Some(offset))?;
        let mut numbers = vec![i64::from(offset)];
        for (count, (value, order)) in (1..).zip(sort.values(tables).zip(orders)) {
            key.push(value?, *order);
            numbers.extend(ends.iter().filter(|end| **end == count).map(|_| key.len() as i64));
        }
        key.push(ValueRef::Integer(offset.into()), SortOrder::ASC);
        let record = writer
            .encode_values(numbers.into_iter().map(|number| Ok(ValueRef::Integer(number))))?;
        sorter.push(&key, &[&weight.to_le_bytes(), record].concat())?;
    }
    Ok(sorter)
}

pub(super) struct SpilledDescent {
    links: Links,
    /// One for each step that has been taken.
    choices: Vec<Choice>,
}

struct Choice {
    /// The rows of the relation's tree that are left. There are none if it is padded.
    candidates: Range<u128>,
    /// The offset of one of them.
    example: Option<Offset>,
    span: Range<u128>,
}

/// An entry of a tree.
struct Found {
    rows: Range<u128>,
    offset: Offset,
    /// Its key up to the end that was asked for.
    ties: Key,
}

fn find(tree: &Tree, row: u128, reach: Reach) -> Result<Found> {
    let Some(located) = tree.locate(row)? else {
        bail!(Contract, "a join's weights do not add up")
    };
    let index = located.index_of(row);
    let entry = located.page.entry(index);
    let number = |field| match Record::new(entry.record).get(field)? {
        ValueRef::Integer(number) => Ok(number as usize),
        _ => bail!(Contract, "a weighed row has lost its place"),
    };
    let mut ties = Key::new();
    if let Reach::Ties(end) = reach {
        ties.assign(&entry.key[..number(1 + end)?]);
    }
    Ok(Found {
        rows: located.first_row_of(index)..located.first_row_of(index + 1),
        offset: number(0)? as Offset,
        ties,
    })
}

impl SpilledDescent {
    pub(super) fn new(edges: &[JoinEdge], tables: &Tables) -> Result<Self> {
        Ok(Self { links: Links::new(edges, tables)?, choices: Vec::new() })
    }

    /// Takes the first `steps` steps toward a row that exists, and returns the span that they leave.
    pub(super) fn go(
        &mut self,
        row: u128,
        steps: usize,
        join: Join<'_>,
        offsets: &mut [Option<Offset>],
        tables: &mut Tables,
    ) -> Result<Range<u128>> {
        while self.choices.last().is_some_and(|choice| !choice.span.contains(&row)) {
            self.choices.pop();
        }
        while let Some(step) = join.order.steps[..steps].get(self.choices.len()) {
            let candidates =
                match (step.previous, step.of_parent.map(|at| self.choices[at].example)) {
                    (Some(previous), _) => self.choices[previous].candidates.clone(),
                    (None, None) => 0..join.trees[step.relation].weight(),
                    (None, Some(None)) => 0..0,
                    (None, Some(Some(parent_row))) => {
                        self.links.group(join, step.relation, parent_row, tables)?
                    }
                };
            let choice = self.choose(row, step, candidates, join, tables)?;
            offsets[step.relation] = choice.example.filter(|_| step.reach == Reach::Row);
            self.choices.push(choice);
        }
        Ok(self.span_after(steps, join))
    }

    fn span_after(&self, steps: usize, join: Join<'_>) -> Range<u128> {
        let whole = 0..join.trees[join.tree.root()].weight();
        steps.checked_sub(1).map_or(whole, |last| self.choices[last].span.clone())
    }

    fn choose(
        &mut self,
        row: u128,
        step: &OrderStep,
        candidates: Range<u128>,
        join: Join<'_>,
        tables: &mut Tables,
    ) -> Result<Choice> {
        let span = self.span_after(self.choices.len(), join);
        let tree = &join.trees[step.relation];
        if candidates.is_empty() {
            return Ok(Choice { candidates, example: None, span });
        }
        let first = find(tree, candidates.start, Reach::Group)?.offset;
        if step.reach == Reach::Group {
            return Ok(Choice { candidates, example: Some(first), span });
        }
        let started = self.links.factor(join, &step.started_children, first, tables)?;
        let units_before = |place: u128| (place - candidates.start) / started;
        let scale = (span.end - span.start) / units_before(candidates.end);
        let mut found =
            find(tree, candidates.start + (row - span.start) / scale * started, step.reach)?;
        let chosen =
            if step.reach == Reach::Row { found.rows } else { tree.rows_under(&mut found.ties)? };
        let [start, end] =
            [chosen.start, chosen.end].map(|place| span.start + units_before(place) * scale);
        Ok(Choice { candidates: chosen, example: Some(found.offset), span: start..end })
    }
}
