//! Foreign keys that are checked at the commit.
//!
//! A statement that leaves such a key violated only notes which parent keys are missing. The notes say where to look,
//! and not what is wrong, so they need no undoing: a note of something that was mended or rolled back finds nothing.

use std::sync::Arc;

use super::Transaction;
use super::references::{Doubts, verify_foreign_key};
use crate::catalog::ObjectId;
use crate::{Catalog, Deferral, ForeignKey, Result, Table, bail, names_match};

/// When a deferrable foreign key is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
#[expect(clippy::exhaustive_enums, reason = "SQL has these two")]
pub enum CheckTime {
    EndOfStatement,
    Commit,
}

/// What `SET CONSTRAINTS` has said, the latest last. No name stands for all.
#[derive(Clone, Debug, Default)]
pub(super) struct CheckTimes(Vec<(Option<String>, CheckTime)>);

#[derive(Default)]
pub(super) struct Deferred {
    pub(super) check_times: CheckTimes,
    debts: Vec<Debt>,
    bytes: usize,
}

/// A foreign key that some statement has left violated.
struct Debt {
    child: ObjectId,
    name: String,
    /// The keys to look at, which mean something only under this catalog. Without them, every row is looked at.
    notes: Option<(Arc<Catalog>, Vec<Doubts>)>,
}

impl CheckTimes {
    fn defers(&self, key: &ForeignKey) -> bool {
        let applies =
            |name: &Option<String>| name.as_ref().is_none_or(|name| names_match(name, key.name()));
        let said = self.0.iter().rev().find(|(name, _)| applies(name));
        let by_default = key.deferral() == Deferral::InitiallyDeferred;
        key.is_deferrable() && said.map_or(by_default, |(_, time)| *time == CheckTime::Commit)
    }
}

impl Transaction {
    /// Says when some deferrable foreign keys are checked for the rest of the transaction, or all if none is named.
    /// Those that are no longer deferred are checked now.
    #[doc(hidden)]
    pub fn set_check_time(&mut self, names: &[String], time: CheckTime) -> Result<()> {
        for name in names {
            let keys = self.catalog().tables().flat_map(|table| table.foreign_keys());
            match keys
                .filter(|key| names_match(key.name(), name))
                .map(ForeignKey::is_deferrable)
                .min()
            {
                Some(true) => {}
                Some(false) => bail!(Invalid as "42809", "foreign key {name} is not deferrable"),
                None => bail!(UnknownName, "no foreign key named {name}"),
            }
        }
        let mut times = self.deferred.check_times.clone();
        if names.is_empty() {
            times.0 = vec![(None, time)];
        }
        times.0.retain(|(known, _)| known.as_ref().is_none_or(|known| !names.contains(known)));
        times.0.extend(names.iter().map(|name| (Some(name.clone()), time)));
        self.check_deferred(|key| !times.defers(key))?;
        self.deferred.check_times = times;
        Ok(())
    }

    /// Fails as the commit would, if a deferred foreign key is violated.
    #[doc(hidden)]
    pub fn check_deferred_keys(&self) -> Result<()> {
        self.check_deferred(|_| true)
    }

    pub(super) fn defers(&self, key: &ForeignKey) -> bool {
        self.deferred.check_times.defers(key)
    }

    /// Leaves some missing keys for the commit to look at.
    pub(super) fn defer(&mut self, doubts: Doubts) {
        self.deferred.bytes += doubts.size();
        let has_room = self.deferred.bytes <= self.write_buffer_bytes();
        let catalog = &self.state.catalog;
        let child = doubts.link.child.id;
        let name = doubts.link.foreign_key.name();
        let debts = &mut self.deferred.debts;
        let position = debts
            .iter()
            .position(|debt| debt.child == child && debt.name == name)
            .unwrap_or_else(|| {
                debts.push(Debt {
                    child,
                    name: name.into(),
                    notes: Some((Arc::clone(catalog), Vec::new())),
                });
                debts.len() - 1
            });
        match &mut debts[position].notes {
            Some((noted_under, notes)) if has_room && Arc::ptr_eq(noted_under, catalog) => {
                notes.push(doubts)
            }
            notes => *notes = None,
        }
    }

    fn check_deferred(&self, is_due: impl Fn(&ForeignKey) -> bool) -> Result<()> {
        for Debt { child, name, notes } in &self.deferred.debts {
            let find_key =
                |table: &Table| table.foreign_keys().iter().position(|key| key.name() == name);
            let table = self.catalog().tables().find(|table| table.id == *child);
            let Some((table, key)) =
                table.and_then(|table| Some((table, &table.foreign_keys()[find_key(table)?])))
            else {
                continue;
            };
            match notes {
                _ if !is_due(key) => {}
                Some((noted_under, notes)) if Arc::ptr_eq(noted_under, &self.state.catalog) => {
                    Doubts::merged(notes).map_or(Ok(()), |mut doubts| doubts.settle(self))?;
                }
                _ => verify_foreign_key(&self.snapshot(), table, key, &self.cancel)?,
            }
        }
        Ok(())
    }
}
