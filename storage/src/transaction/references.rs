//! Foreign keys, checked from both ends for one edit.

use std::collections::HashMap;
use std::sync::Arc;

use super::Transaction;
use super::cascade::Cascade;
use super::pending::{Entry, EntryEncoder, Pending};
use super::recent_keys::RecentKeys;
use crate::{
    CancelToken, Catalog, Direction, Error, ErrorKind, ForeignKey, Index, IndexCursor, Key, Place,
    Record, Result, Snapshot, Table, bail,
};

pub(super) struct References {
    table: Arc<Table>,
    /// The edited table's own foreign keys, with the parent keys that its new rows need.
    needed: Vec<Doubts>,
    /// The foreign keys that refer to the edited table, with the keys that it has given up.
    given_up: Vec<Doubts>,
    pub(super) cascades: Vec<Cascade>,
    /// Whether the rows' numbers mean anything to the caller.
    names_rows: bool,
    old_key: EntryEncoder,
    new_key: EntryEncoder,
}

/// A foreign key, and the tables at its ends.
#[derive(Clone)]
pub(super) struct Link {
    pub(super) child: Arc<Table>,
    pub(super) foreign_key: ForeignKey,
    parent: Arc<Table>,
    pub(super) parent_index: Index,
    pub(super) parent_columns: Vec<usize>,
}

/// Keys that the parent may lack, and that a child row may refer to.
pub(super) struct Doubts {
    pub(super) link: Link,
    /// Where the key's values are in a row of the edited table.
    columns: Vec<usize>,
    /// Keys of the parent's index, each with a record of its values.
    keys: Pending,
    /// Some of those keys, so that a key which many rows refer to is noted and sought only once.
    recent: RecentKeys,
}

/// Finds the child's entries for a key, in an index that begins with the foreign key.
pub(super) struct Search<'l> {
    pub(super) index: &'l Index,
    pub(super) entries: IndexCursor,
    /// The key's field for each of the index's first columns.
    fields: Vec<usize>,
    prefix: Key,
}

impl References {
    pub(super) fn new(catalog: &Catalog, table: &Arc<Table>) -> Result<Self> {
        let mut needed = Vec::new();
        let mut given_up = Vec::new();
        let mut cascades = Vec::new();
        for key in table.foreign_keys().iter().filter(|key| key.awaited_parent().is_none()) {
            needed.push(Doubts::new(key.columns(), &Link::new(catalog, table, key)?));
        }
        for (child, key) in catalog.references_to(table) {
            let link = Link::new(catalog, child, key)?;
            given_up.push(Doubts::new(&link.parent_columns, &link));
            cascades.extend(key.has_action().then(|| Cascade::new(link)));
        }
        let table = Arc::clone(table);
        Ok(Self {
            table,
            needed,
            given_up,
            cascades,
            names_rows: true,
            old_key: Default::default(),
            new_key: Default::default(),
        })
    }

    pub(super) fn without_rows(self) -> Self {
        Self { names_rows: false, ..self }
    }

    pub(super) fn size(&self) -> usize {
        self.needed.iter().chain(&self.given_up).map(|doubts| doubts.keys.size()).sum()
    }

    /// Takes note of one row's change.
    pub(super) fn note(
        &mut self,
        old: Option<Record>,
        new: Option<Record>,
        row: u64,
    ) -> Result<()> {
        if let Some(new) = new {
            self.table.foreign_keys().iter().try_for_each(|key| refuse_if_awaited(key, new))?;
        }
        if let Some(old) = old {
            self.cascades.iter_mut().try_for_each(|cascade| cascade.note(old, new))?;
        }
        for (doubts, from, to) in [(&mut self.needed, old, new), (&mut self.given_up, new, old)] {
            let Some(to) = to else { continue };
            for Doubts { link: Link { parent_index, .. }, columns, keys, recent } in doubts {
                let before = match from {
                    Some(from) => self.old_key.encode_probe(parent_index, columns, from, row)?,
                    None => None,
                };
                if let Some(entry) = self.new_key.encode_probe(parent_index, columns, to, row)?
                    && before.is_none_or(|before| before.key != entry.key)
                    && recent.insert(entry.key)
                {
                    keys.push(entry);
                }
            }
        }
        Ok(())
    }

    /// Drops the noted keys that the parent has now. Should one of them go later, it is noted again
    /// as given up.
    pub(super) fn forget_satisfied(&mut self, transaction: &Transaction) -> Result<()> {
        self.needed
            .iter_mut()
            .chain(&mut self.given_up)
            .try_for_each(|doubts| doubts.keep_missing(transaction))
    }

    /// Whether a foreign key refers to an index of the edited table, and rows of the edit may need its keys.
    pub(super) fn needs_keys_of(&self, index: &Index) -> bool {
        let doubts =
            self.needed.iter().chain(self.given_up.iter().filter(|own| own.keys.size() > 0));
        doubts.map(|doubts| doubts.link.parent_index.id).any(|parent| parent == index.id)
    }

    /// Fails if a row still refers to a key that its parent lacks, unless the foreign key is deferred.
    pub(super) fn check(&mut self, transaction: &mut Transaction) -> Result<()> {
        self.forget_satisfied(transaction)?;
        for (all, problem) in
            [(&mut self.needed, MISSING), (&mut self.given_up, "still refers to this row of")]
        {
            for doubts in all {
                if doubts.keys.earliest().is_some() && transaction.defers(&doubts.link.foreign_key)
                {
                    let keys = std::mem::take(&mut doubts.keys);
                    transaction.defer(Doubts { keys, ..Doubts::new(&[], &doubts.link) });
                    continue;
                }
                doubts.keep_referenced(transaction)?;
                if let Some(entry) = doubts.keys.earliest() {
                    let error = doubts.link.violation(entry, problem);
                    return Err(if self.names_rows {
                        error.at(Place::Row(entry.row))
                    } else {
                        error
                    });
                }
            }
        }
        Ok(())
    }
}

const MISSING: &str = "is not in";

fn refuse_if_awaited(key: &ForeignKey, row: Record<'_>) -> Result<()> {
    let is_null = |column: &usize| row.get(*column).is_ok_and(|value| value.is_null());
    match key.awaited_parent() {
        Some(parent) if !key.columns().iter().any(is_null) => {
            bail!(
                ForeignKeyViolation,
                "foreign key {} refers to table {parent}, which does not exist",
                key.name()
            )
        }
        _ => Ok(()),
    }
}

/// Fails unless every row of a table satisfies one of its foreign keys.
pub(crate) fn verify_foreign_key(
    snapshot: &Snapshot,
    child: &Arc<Table>,
    key: &ForeignKey,
    cancel: &CancelToken,
) -> Result<()> {
    let mut rows = snapshot.cursor(child.primary_index())?;
    if key.awaited_parent().is_some() {
        while rows.step(Direction::Forward)? {
            cancel.check()?;
            refuse_if_awaited(key, rows.record())?;
        }
        return Ok(());
    }
    let link = Link::new(snapshot.catalog(), child, key)?;
    let mut encoder = EntryEncoder::default();
    let mut parent = snapshot.cursor(&link.parent_index)?;
    while rows.step(Direction::Forward)? {
        cancel.check()?;
        if let Some(entry) =
            encoder.encode_probe(&link.parent_index, key.columns(), rows.record(), 0)?
            && !parent.seek(entry.key)?
        {
            return Err(link.violation(entry, MISSING));
        }
    }
    Ok(())
}

impl Link {
    fn new(catalog: &Catalog, child: &Arc<Table>, foreign_key: &ForeignKey) -> Result<Self> {
        let (parent, parent_index) = catalog.parent_of(foreign_key)?;
        Ok(Self {
            child: Arc::clone(child),
            foreign_key: foreign_key.clone(),
            parent: Arc::clone(parent),
            parent_index: parent_index.clone(),
            parent_columns: parent_index.key().iter().map(|key| key.column).collect(),
        })
    }

    /// `None` if the child has no index for it.
    pub(super) fn search(
        &self,
        open: impl FnOnce(&Index) -> Result<IndexCursor>,
    ) -> Result<Option<Search<'_>>> {
        let columns = self.foreign_key.columns();
        let fields_for = |index: &Index| -> Option<Vec<usize>> {
            let leading = index.searchable().get(..columns.len())?;
            leading.iter().map(|key| columns.iter().position(|c| *c == key.column)).collect()
        };
        let found = self
            .child
            .indexes()
            .iter()
            .filter(|index| index.condition.is_none())
            .find_map(|index| Some((index, fields_for(index)?)));
        found
            .map(|(index, fields)| {
                Ok(Search { index, entries: open(index)?, fields, prefix: Key::new() })
            })
            .transpose()
    }

    fn violation(&self, entry: Entry<'_>, problem: &str) -> Error {
        let record = Record::new(entry.record);
        let columns = self.foreign_key.columns().iter().enumerate();
        let key = self.child.describe(columns.map(|(field, column)| (*column, record.get(field))));
        let name = self.foreign_key.name();
        let child = self.child.name();
        let parent = self.parent.name();
        let message = format!("foreign key {name} is violated: {child} {key} {problem} {parent}");
        Error::new(ErrorKind::ForeignKeyViolation, message)
    }
}

impl Search<'_> {
    /// Goes to the first entry that refers to a key, given as a record of its values.
    pub(super) fn first(&mut self, key: Record<'_>) -> Result<bool> {
        self.prefix.clear();
        for (field, own) in self.fields.iter().zip(self.index.order()) {
            self.prefix.push(key.get(*field)?, own.order);
        }
        Ok(self.entries.seek(&self.prefix)? || self.next()?)
    }

    pub(super) fn next(&mut self) -> Result<bool> {
        Ok(self.entries.step(Direction::Forward)? && self.entries.key().starts_with(&self.prefix))
    }
}

impl Doubts {
    fn new(columns: &[usize], link: &Link) -> Self {
        Self {
            link: link.clone(),
            columns: columns.into(),
            keys: Pending::default(),
            recent: RecentKeys::default(),
        }
    }

    /// The keys of several, which are all of one foreign key.
    pub(super) fn merged(all: &[Self]) -> Option<Self> {
        let mut merged = Self::new(&[], &all.first()?.link);
        all.iter()
            .flat_map(|doubts| doubts.keys.entries())
            .for_each(|entry| merged.keys.push(entry));
        Some(merged)
    }

    /// About the memory that it holds.
    pub(super) fn size(&self) -> usize {
        const LINK_BYTES: usize = 512;
        self.keys.size() + LINK_BYTES
    }

    /// Fails if a child row refers to one of the keys, and the parent lacks it.
    pub(super) fn settle(&mut self, transaction: &Transaction) -> Result<()> {
        self.keep_missing(transaction)?;
        self.keep_referenced(transaction)?;
        self.keys.earliest().map_or(Ok(()), |entry| Err(self.link.violation(entry, MISSING)))
    }

    fn keep_missing(&mut self, transaction: &Transaction) -> Result<()> {
        self.recent = RecentKeys::default();
        let mut parent = transaction.cursor(&self.link.parent_index)?;
        self.keys.retain(&transaction.cancel, |entry| Ok(!parent.seek(entry.key)?))
    }

    /// Keeps the keys that a child row refers to. With no index, the child is read once for all.
    fn keep_referenced(&mut self, transaction: &Transaction) -> Result<()> {
        let Self { link, keys, .. } = self;
        if let Some(mut search) = link.search(|index| transaction.cursor(index))? {
            return keys
                .retain(&transaction.cancel, |entry| search.first(Record::new(entry.record)));
        }
        let mut referenced = HashMap::new();
        keys.retain(&transaction.cancel, |entry| {
            Ok(referenced.insert(entry.key.to_vec(), false).is_none())
        })?;
        let mut children = transaction.cursor(link.child.primary_index())?;
        let mut encoder = EntryEncoder::default();
        let columns = link.foreign_key.columns();
        while !referenced.is_empty() && transaction.step(&mut children)? {
            let probe = encoder.encode_probe(&link.parent_index, columns, children.record(), 0)?;
            if let Some(found) = probe.and_then(|probe| referenced.get_mut(probe.key)) {
                *found = true;
            }
        }
        keys.retain(&transaction.cancel, |entry| Ok(referenced[entry.key]))
    }
}
