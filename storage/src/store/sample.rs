//! Uniform samples of tables, for estimates. A counted tree finds the row of any rank, so none is scanned for.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::catalog::ObjectId;
use crate::tree::Tree;
use crate::{CancelToken, Key, Result, Snapshot, SortOrder, Table, Vector, VectorBuilder};

/// A column with more text than this in its sample is left out of it.
const MOST_COLUMN_BYTES: usize = 256 << 10;
/// A sample is taken again once the table has had one write for so many rows.
const ROWS_PER_STALING_WRITE: u64 = 10;
const MOST_SAMPLES: usize = 64;

/// Some rows of a table, chosen at random.
#[derive(Debug)]
#[doc(hidden)]
pub struct Sample {
    columns: Vec<Option<SampledColumn>>,
    /// Of the table's tree, when it was taken.
    rows: u64,
    writes: u64,
}

/// One column of a [`Sample`].
#[derive(Debug)]
#[non_exhaustive]
#[doc(hidden)]
pub struct SampledColumn {
    pub values: Arc<Vector>,
    /// How often the key of each value occurs. NULL is left out.
    frequencies: HashMap<Key, u32>,
    /// The different values that the whole column is estimated to have.
    pub distinct: f64,
}

impl Sample {
    /// The rows in every sample. A table must have more.
    pub const ROWS: usize = 1024;

    pub fn column(&self, position: usize) -> Option<&SampledColumn> {
        self.columns.get(position)?.as_ref()
    }

    fn is_fresh_for(&self, tree: &Tree) -> bool {
        let drift = tree.writes.abs_diff(self.writes).max(tree.len.abs_diff(self.rows));
        drift <= self.rows / ROWS_PER_STALING_WRITE
    }
}

impl SampledColumn {
    /// Distinct values are estimated as by Haas and Stokes: the more of them are seen just once, the more are unseen.
    fn new(values: Vector, table_rows: u64) -> Result<Self> {
        let mut frequencies = HashMap::<Key, u32>::new();
        for row in (0..values.len()).filter(|row| !values.is_null(*row)) {
            let mut key = Key::new();
            values.push_key(row, SortOrder::ASC, &mut key)?;
            *frequencies.entry(key).or_default() += 1;
        }
        let sampled = f64::from(frequencies.values().sum::<u32>()).max(1.0);
        let seen_once = frequencies.values().filter(|count| **count == 1).count() as f64;
        let unsampled_share = 1.0 - values.len() as f64 / table_rows as f64;
        let distinct = frequencies.len() as f64 / (1.0 - unsampled_share * seen_once / sampled);
        Ok(Self { values: Arc::new(values.compressed()), frequencies, distinct: distinct.max(1.0) })
    }

    /// How many pairs of a row here and a row there have equal values. A row is not paired with itself.
    pub fn equal_pairs(&self, other: &Self) -> u64 {
        let own_row = u32::from(std::ptr::eq(self, other));
        let pairs = self
            .frequencies
            .iter()
            .filter_map(|(key, count)| Some(count * (other.frequencies.get(key)? - own_row)));
        pairs.map(u64::from).sum()
    }
}

/// The latest sample of each table, by the id of its primary index.
#[derive(Default)]
pub(super) struct Samples(Mutex<HashMap<ObjectId, Arc<Sample>>>);

impl Snapshot {
    /// A sample that was taken of a table, unless that has since changed much.
    #[doc(hidden)]
    pub fn known_sample(&self, table: &Table) -> Option<Arc<Sample>> {
        let index = table.primary_index();
        let sample = Arc::clone(self.0.store.upgrade()?.samples.0.lock().get(&index.id)?);
        sample.is_fresh_for(self.0.tree(index).ok()?).then_some(sample)
    }

    /// Takes a sample, and keeps it for [`known_sample`](Self::known_sample). It depends only on the table's rows.
    #[doc(hidden)]
    pub fn sample(&self, table: &Table, cancel: &CancelToken) -> Result<Arc<Sample>> {
        let index = table.primary_index();
        let Tree { len: rows, writes, .. } = *self.0.tree(index)?;
        let mut cursor = self.cursor(index)?;
        let mut builders =
            Vec::from_iter(table.all_columns().iter().map(|_| Some(VectorBuilder::default())));
        for rank in random_ranks(rows) {
            cancel.check()?;
            cursor.select(rank)?;
            for (field, builder) in builders.iter_mut().enumerate() {
                builder
                    .iter_mut()
                    .try_for_each(|values| values.push_field(cursor.record(), field))?;
                builder.take_if(|values| values.size() > MOST_COLUMN_BYTES);
            }
        }
        let columns = builders.into_iter().map(|builder| {
            builder.map(|values| SampledColumn::new(values.finish(), rows)).transpose()
        });
        let sample = Arc::new(Sample { columns: columns.collect::<Result<_>>()?, rows, writes });
        if let Some(store) = self.0.store.upgrade() {
            let mut samples = store.samples.0.lock();
            if samples.len() >= MOST_SAMPLES {
                samples.clear();
            }
            samples.insert(index.id, Arc::clone(&sample));
        }
        Ok(sample)
    }
}

/// Different ranks below `rows`, in rising order, by Floyd's algorithm.
fn random_ranks(rows: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(rows);
    let mut ranks = BTreeSet::new();
    for last in rows.saturating_sub(Sample::ROWS as u64)..rows {
        if !ranks.insert(random.u64(..=last)) {
            ranks.insert(last);
        }
    }
    ranks.into_iter()
}
