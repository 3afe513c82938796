//! The pass over one table by batches.
//!
//! Threads each take a stretch of the entries, filter them and find their groups. The calling thread then links
//! the rows in the order of the scan, so the weights do not depend on how many threads there were.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::{Batch, Evaluator, Result, Scalar, SortOrder, Vector};

use super::{Child, Pass};
use crate::direct_access::counts::{CountsBuilder, Group, NO_GROUP, RowRun};
use crate::direct_access::tables::Offset;
use crate::direct_access::tree::{JoinEdge, Reading};
use crate::scan::{Reader, ResolvedScan, Side};
use crate::support::batch_keys::{BatchKeys, NO_KEY, add_all};
use crate::support::helpers::Helpers;
use crate::support::key_set::KeySet;
use crate::support::wave::MOST_HELPERS;

const _: () = assert!(NO_KEY == NO_GROUP);

/// So many entries are scanned in the time of one seek.
const ENTRIES_PER_SEEK: usize = 24;
/// A thread is worth starting for so many entries.
const ENTRIES_PER_THREAD: u64 = 1 << 15;
/// The most batches that a thread reads at a time.
const BATCHES_PER_STRETCH: u64 = 16;

/// What one thread needs besides a reader: evaluators for the table's own key, and for its key to each child.
struct Matcher<'a> {
    own_key: Evaluator,
    child_keys: Vec<Evaluator>,
    orders: &'a [SortOrder],
    fields_to_columns: &'a [[usize; 2]],
    asked: &'a KeySet,
}

/// The rows of one batch that some parent asks for.
struct Matches {
    /// How many entries were looked at.
    tested: usize,
    offsets: Vec<Offset>,
    groups: Vec<Group>,
    child_keys: Vec<Vec<Arc<Vector>>>,
}

/// `None` if any row raises an error.
fn evaluate(evaluator: &mut Evaluator, batch: &Batch) -> Option<Vec<Arc<Vector>>> {
    let parts = evaluator.evaluate(batch).ok()?;
    parts.iter().all(|part| part.len() == batch.len()).then_some(parts)
}

impl Matcher<'_> {
    /// `None` after an error.
    fn read(&mut self, reader: &mut Reader, mut stretch: Range<u64>) -> Option<Vec<Matches>> {
        let mut all = Vec::new();
        while !stretch.is_empty() {
            let fields = self.fields_to_columns.iter().map(|[field, _]| *field);
            let mut entries = reader.read_uncounted(stretch.clone(), fields).ok()?;
            entries.batch = entries.batch.rearranged(self.fields_to_columns.iter().copied());
            stretch.start = entries.offsets.end;
            let mut groups = Vec::new();
            if !entries.batch.is_empty() {
                let parts = evaluate(&mut self.own_key, &entries.batch)?;
                let keys = BatchKeys::for_join(&parts, entries.batch.len()).in_orders(self.orders);
                groups = keys.find_in(self.asked).ok()?;
                entries
                    .batch
                    .retain(&Vec::from_iter(groups.iter().map(|group| *group != NO_GROUP)));
                groups.retain(|group| *group != NO_GROUP);
            }
            let child_keys = self.child_keys.iter_mut().filter(|_| !groups.is_empty());
            all.push(Matches {
                tested: (entries.offsets.end - entries.offsets.start) as usize,
                offsets: entries.passed().map(|offset| offset as Offset).collect(),
                child_keys: child_keys
                    .map(|key| evaluate(key, &entries.batch))
                    .collect::<Option<_>>()?,
                groups,
            });
        }
        Some(all)
    }
}

impl Pass<'_> {
    /// Goes through all the entries by batches, or returns false with nothing done if that does not pay. It also does so
    /// after an error, which may be that of a row that no parent asks for.
    pub(super) fn scan_in_batches(
        &mut self,
        asked: &KeySet,
        link: &JoinEdge,
        source: &Arc<ResolvedScan>,
    ) -> Result<bool> {
        let relation = self.relation;
        let child_keys = Vec::from_iter(self.children.iter().map(|child| child.key.reading));
        let readings = || child_keys.iter().copied().chain([&link.own_key]);
        let is_in_index = readings().all(|reading| reading.side_of(relation) != Some(Side::Row));
        if asked.len() == 0 || !is_in_index || !self.tables.readers[relation].suits_batches() {
            return Ok(false);
        }
        let len = u64::from(self.tables.len(relation)?);
        let is_one_group = link.own_key.expressions().is_empty() && self.reads_rows;
        if link.index_orders.is_some()
            && !is_one_group
            && asked.len() * ENTRIES_PER_SEEK < len as usize
        {
            return Ok(false);
        }

        let columns =
            Vec::from_iter(readings().flat_map(Reading::expressions).flat_map(Scalar::columns));
        let fields_to_columns = self.tables.fields_to_columns(&columns);
        let context = self.tables.context.clone();
        let longest = BATCHES_PER_STRETCH * context.batch_rows() as u64;
        let is_shared = longest >= ENTRIES_PER_THREAD;
        let wanted = if is_shared { (len / ENTRIES_PER_THREAD).saturating_sub(1) } else { 0 };
        let helpers = Helpers::gather(MOST_HELPERS.min(wanted as usize), &context);
        let matcher = |_| {
            Ok(Matcher {
                own_key: self.tables.evaluator(&link.own_key)?,
                child_keys: child_keys
                    .iter()
                    .map(|key| self.tables.evaluator(key))
                    .collect::<Result<_>>()?,
                orders: link.index_orders.as_deref().unwrap_or_default(),
                fields_to_columns: &fields_to_columns,
                asked,
            })
        };
        let mut matchers: Vec<_> = (0..helpers.threads()).map(matcher).collect::<Result<_>>()?;
        let reader = |_| self.tables.reader(source).and_then(|mut own| own.len().map(|_| own));
        let mut readers: Vec<_> = (1..helpers.threads()).map(reader).collect::<Result<_>>()?;

        let threads = helpers.threads() as u64;
        let mut start = 0;
        while start < len {
            let most = if helpers.is_empty() { context.batch_rows() as u64 } else { longest };
            let size = (len - start).div_ceil(threads).min(most);
            let stretches = (0..threads).map(|n| start + n * size..len.min(start + (n + 1) * size));
            let readers = [&mut self.tables.readers[relation]].into_iter().chain(&mut readers);
            let shares = matchers.iter_mut().zip(readers).zip(stretches);
            let found =
                helpers.map(shares, |((matcher, reader), stretch)| matcher.read(reader, stretch));
            let found = found.into_iter().collect::<Option<Vec<_>>>();
            if found
                .and_then(|found| self.link(found.into_iter().flatten(), &helpers).ok())
                .is_none()
            {
                self.counts = CountsBuilder::new();
                self.children.iter_mut().for_each(|child| child.asked = KeySet::default());
                return Ok(false);
            }
            let asked: usize = self.children.iter().map(|child| child.asked.size()).sum();
            self.scratch.grow_to(self.counts.size() + asked)?;
            start += threads * size;
        }
        Ok(true)
    }

    fn link(&mut self, found: impl Iterator<Item = Matches>, helpers: &Helpers) -> Result<()> {
        let mut batches = Vec::new();
        for matches in found {
            self.tables.context.note_batch_read(matches.tested)?;
            batches.extend(Some(matches).filter(|matches| !matches.groups.is_empty()));
        }
        let mut links_by_child = Vec::new();
        for (slot, Child { key, asked, .. }) in self.children.iter_mut().enumerate() {
            let keys = batches.iter().map(|batch| {
                BatchKeys::for_join(&batch.child_keys[slot], batch.groups.len())
                    .in_orders(&key.orders)
            });
            links_by_child.push(add_all(&Vec::from_iter(keys), asked, helpers)?);
        }
        let width = self.children.len();
        for (batch, Matches { offsets, mut groups, .. }) in batches.into_iter().enumerate() {
            self.links.resize(groups.len() * width, NO_GROUP);
            for (slot, (child, links)) in self.children.iter().zip(&links_by_child).enumerate() {
                for (row, link) in links[batch].iter().enumerate() {
                    self.links[row * width + slot] = *link;
                    if *link == NO_GROUP && child.is_required {
                        groups[row] = NO_GROUP;
                    }
                }
            }
            for (row, (first, group)) in offsets.into_iter().zip(groups).enumerate() {
                if group != NO_GROUP {
                    self.counts.push(
                        group,
                        RowRun { first, len: 1 },
                        &self.links[row * width..][..width],
                    );
                }
            }
        }
        Ok(())
    }
}
