//! Grouping and linking the tables of an equi-join, from the root down.
//!
//! Each table has one group for each key that its parent's rows ask for, so rows that no parent
//! reaches are never kept and, where an index finds the groups, never read.

mod batches;

use std::ops::Range;

use scrollql_engine::storage::Key;
use scrollql_engine::{Evaluator, Reservation, Result, SortOrder};

use super::counts::{CountsBuilder, Group, NO_GROUP, RelationCounts, RowRun, Weights};
use super::tables::{Offset, Tables};
use super::tree::{JoinEdge, Reading, ResolvedTree};
use crate::support::encode_key;
use crate::support::key_set::KeySet;
use crate::{JoinKind, cost};

pub(super) fn weigh(
    tree: &ResolvedTree,
    links: &[JoinEdge],
    tables: &mut Tables,
) -> Result<Weights> {
    let mut relation_counts: Vec<_> =
        tree.relations.iter().map(|_| RelationCounts::default()).collect();
    let mut asked: Vec<_> = tree.relations.iter().map(|_| KeySet::default()).collect();
    asked[tree.root()].add(&[]);
    let mut memory = tables.context.reservation();
    for relation in tree.sequence.iter().copied() {
        let keys = std::mem::take(&mut asked[relation]);
        let children = tree.relations[relation].children.iter().map(|child| {
            let key = KeyReader::new(&links[*child].parent_key, &links[*child], tables)?;
            Ok(Child {
                key,
                asked: KeySet::default(),
                is_required: matches!(
                    tree.relations[*child].kind,
                    JoinKind::Inner | JoinKind::Semi
                ),
            })
        });
        let children: Vec<_> = children.collect::<Result<_>>()?;
        let reads_rows = tree.relations[relation].source.is_filtered()
            || children.iter().any(|child| !child.key.reading.needs.is_empty());
        let scratch = tables.context.reservation();
        let mut pass = Pass {
            relation,
            tables,
            children,
            reads_rows,
            links: Vec::new(),
            counts: CountsBuilder::new(),
            scratch,
        };
        let link = &links[relation];
        let is_scanned = pass.scan_in_batches(&keys, link, &tree.relations[relation].source)?;
        if !is_scanned {
            match link.index_orders {
                Some(_) => pass.seek_groups(&keys)?,
                None => pass.scan_for_groups(&keys, link)?,
            }
        }

        let Pass { children, counts, .. } = pass;
        relation_counts[relation] = counts.finish(keys.len())?;
        for (child, Child { asked: keys, .. }) in
            tree.relations[relation].children.iter().zip(children)
        {
            asked[*child] = keys;
        }
        memory.grow_to(
            relation_counts
                .iter()
                .map(RelationCounts::size)
                .chain(asked.iter().map(KeySet::size))
                .sum(),
        )?;
    }
    Weights::new(tree, relation_counts, memory)
}

/// One side of a link's keys.
struct KeyReader<'a> {
    reading: &'a Reading,
    evaluator: Evaluator,
    orders: Vec<SortOrder>,
    key: Key,
}

impl<'a> KeyReader<'a> {
    fn new(reading: &'a Reading, link: &JoinEdge, tables: &Tables) -> Result<Self> {
        let orders = link
            .index_orders
            .clone()
            .unwrap_or_else(|| vec![SortOrder::ASC; reading.expressions().len()]);
        Ok(Self { reading, evaluator: tables.evaluator(reading)?, orders, key: Key::new() })
    }

    /// The key of a row, unless it has a NULL.
    #[inline]
    fn read(
        &mut self,
        tables: &mut Tables,
        relation: usize,
        offset: Offset,
    ) -> Result<Option<&Key>> {
        tables.load_for(self.reading, relation, Some(offset))?;
        let has_null =
            encode_key(&mut self.evaluator, tables, self.orders.iter().copied(), &mut self.key)?;
        Ok((!has_null).then_some(&self.key))
    }
}

struct Child<'a> {
    key: KeyReader<'a>,
    asked: KeySet,
    /// Whether a row with no match in it is out of the result.
    is_required: bool,
}

/// The one pass over one table.
struct Pass<'a> {
    relation: usize,
    tables: &'a mut Tables,
    children: Vec<Child<'a>>,
    /// If not, all the rows of a range are alike, and its size is all that is needed of it.
    reads_rows: bool,
    links: Vec<Group>,
    counts: CountsBuilder,
    scratch: Reservation,
}

impl Pass<'_> {
    /// In the order of the index, so that each descent shares most of the last.
    fn seek_groups(&mut self, keys: &KeySet) -> Result<()> {
        self.tables.len(self.relation)?;
        let mut key = self.tables.readers[self.relation].fixed_prefix()?;
        let prefix = key.clone();
        let (keys, groups) = keys.sorted(&self.tables.context)?;
        for (at, group) in groups.into_iter().enumerate() {
            self.tables.context.note_work(cost::SEEK_WORK)?;
            key.assign(&prefix);
            key.extend(keys.get(at));
            let Range { start, end } =
                self.tables.readers[self.relation].offsets_under(&mut key)?;
            let run = RowRun::of(start as Offset..end as Offset);
            if self.reads_rows {
                run.offsets().try_for_each(|offset| self.add_row(group as Group, offset))?;
            } else if run.len > 0 {
                self.add_run(group as Group, run)?;
            }
        }
        Ok(())
    }

    fn scan_for_groups(&mut self, keys: &KeySet, link: &JoinEdge) -> Result<()> {
        let mut own_key = KeyReader::new(&link.own_key, link, self.tables)?;
        let len = if keys.len() == 0 { 0 } else { self.tables.len(self.relation)? };
        for offset in 0..len {
            if self.tables.readers[self.relation].test(offset.into())?
                && let Some(group) =
                    own_key.read(self.tables, self.relation, offset)?.and_then(|key| keys.find(key))
            {
                self.add_run(group as Group, RowRun { first: offset, len: 1 })?;
            }
        }
        Ok(())
    }

    #[inline]
    fn add_row(&mut self, group: Group, offset: Offset) -> Result<()> {
        if self.tables.readers[self.relation].test(offset.into())? {
            self.add_run(group, RowRun { first: offset, len: 1 })?;
        }
        Ok(())
    }

    /// Links a run by the keys of its first row.
    #[inline]
    fn add_run(&mut self, group: Group, run: RowRun) -> Result<()> {
        self.links.clear();
        let mut size = self.counts.size();
        for Child { key, asked, is_required } in &mut self.children {
            match key.read(self.tables, self.relation, run.first)? {
                Some(key) => self.links.push(asked.add(key).number as Group),
                None if *is_required => return Ok(()),
                None => self.links.push(NO_GROUP),
            }
            size += asked.size();
        }
        self.counts.push(group, run, &self.links);
        self.scratch.grow_to(size)
    }
}
