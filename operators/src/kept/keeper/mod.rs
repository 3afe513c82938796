//! One operator's dealings with a list: finding the version for its snapshot, or making it by a repair.

mod building;

use std::sync::Arc;

use scrollql_engine::storage::Stamp;
use scrollql_engine::{
    Bindings, Context, Counter, Environment, ErrorKind, Freshness, Kept, Parameter, Result,
    Snapshot,
};

use super::definition::{Definition, List, Policy};
use super::repair::Repairer;
use super::runner::{Runner, WORK_PER_RUN};
use super::shared::{Contents, Identity, Origin, SharedList, Version};

/// Less work than this is not worth keeping anything for.
pub const LEAST_WORK: f64 = 2000.0;

/// A repair may always take this much, so that a small list is not built again for every write.
pub(super) const LEAST_REPAIR_ALLOWANCE: f64 = 10_000.0;

/// A version, and the list that it belongs to, which is not dropped from the cache while this is held.
pub(super) struct Held {
    pub(super) list: Arc<SharedList>,
    pub(super) version: Arc<Version>,
}

pub(super) struct Keeper {
    list: Arc<List>,
    parameters: Vec<Parameter>,
    bindings: Bindings,
    snapshot: Snapshot,
    context: Context,
    runner: Runner,
    /// `None` where another operator has found the list, and has counted that.
    counters: Option<Counters>,
}

struct Counters {
    built: Counter,
    reused: Counter,
    repaired: Counter,
}

/// Keeping must never make a statement fail that would succeed without it. So an error on the way, such
/// as a lack of room or a bad value in a row that the statement does not reach, only means no list.
pub(super) fn unless_failed<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::TimedOut) => {
            Err(error)
        }
        Err(error) => {
            debug_assert_ne!(error.kind(), ErrorKind::Contract, "{error}");
            Ok(None)
        }
        found => found,
    }
}

/// How many changes to a table are worth looking through. Passing over one takes far less than a run for it.
pub(super) fn most_changes_within(work: f64) -> usize {
    (work / WORK_PER_RUN as f64 * 4.0) as usize
}

impl Keeper {
    /// `more` are other parameters whose values the operator wants to have at hand.
    pub(super) fn new(list: &Arc<List>, more: &[Parameter], context: &Context) -> Self {
        Self {
            list: Arc::clone(list),
            parameters: list.parameters().chain(more).cloned().collect(),
            bindings: Bindings::new(),
            snapshot: Snapshot::default(),
            context: context.clone(),
            runner: Runner::new(context),
            counters: None,
        }
    }

    pub(super) fn counted(self) -> Self {
        let [built, reused, repaired] =
            ["built", "reused", "repaired"].map(|name| self.context.counter(name));
        Self { counters: Some(Counters { built, reused, repaired }), ..self }
    }

    pub(super) fn open(&mut self, snapshot: &Snapshot) {
        self.snapshot = snapshot.clone();
    }

    pub(super) fn close(&mut self) {
        self.snapshot = Snapshot::default();
    }

    pub(super) fn bind(&mut self, bindings: &Bindings) -> Freshness {
        self.bindings.update(&self.parameters, bindings)
    }

    pub(super) fn unbind(&mut self, parameters: &[Parameter]) {
        self.bindings.remove(parameters);
    }

    pub(super) fn is_forced(&self) -> bool {
        self.list.policy == Policy::Forced
    }

    pub(super) fn bindings(&self) -> &Bindings {
        &self.bindings
    }

    pub(super) fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// What deferred plans are made for.
    pub(super) fn environment(&self) -> Environment {
        self.environment_with(&self.bindings)
    }

    /// The version for the snapshot, if one is there or can be had by a repair. The repair may take
    /// `most_work`, or else what a build would.
    pub(super) fn find(&mut self, most_work: Option<f64>) -> Result<Option<Held>> {
        let Some(identity) = self.identity() else { return Ok(None) };
        let memory = self.context.memory().clone();
        let is_count = self.list.arrangement.is_none();
        let in_any_order = is_count.then(|| {
            memory.find_hashed(identity.hash, |list: &SharedList| list.has_entries_of(&identity))
        });
        let own = || memory.find_hashed(identity.hash, |list: &SharedList| list.is(&identity));
        for list in in_any_order.flatten().into_iter().chain(std::iter::once_with(own).flatten()) {
            let may_use = self.list.policy != Policy::IfPinned || list.is_pinned();
            if may_use
                && let Some(version) = unless_failed(self.bring_up_to_date(&list, most_work))?
            {
                return Ok(Some(Held { list, version }));
            }
        }
        Ok(None)
    }

    fn identity(&self) -> Option<Identity> {
        Identity::of(&self.list, &self.bindings)
    }

    fn environment_with(&self, bindings: &Bindings) -> Environment {
        Environment::within(self.snapshot.clone(), self.context.memory().clone())
            .with_bindings(bindings.clone())
    }

    /// A fingerprint names tables, so a version may be of other tables that had those names.
    fn is_of_own_tables(&self, version: &Version) -> bool {
        let theirs = version.stamp.dependencies();
        let mut own = self.list.dependencies.iter().flat_map(|all| all.iter());
        own.all(|own| theirs.iter().any(|their| Arc::ptr_eq(&own.table, &their.table)))
    }

    fn bring_up_to_date(
        &mut self,
        list: &SharedList,
        most_work: Option<f64>,
    ) -> Result<Option<Arc<Version>>> {
        let mut versions = list.versions();
        versions.retain(|version| self.is_of_own_tables(version));
        let commit = self.snapshot.version();
        let mut is_repaired = false;
        let version = match versions.iter().find(|version| version.stamp.is_of(&self.snapshot)) {
            Some(current) => Arc::clone(current),
            None => {
                let distance = |version: &&Arc<Version>| {
                    (
                        !version.stamp.holds_in(&self.snapshot),
                        version.stamp.commit().abs_diff(commit),
                    )
                };
                let Some(nearest) = versions.iter().min_by_key(distance) else { return Ok(None) };
                let Some(contents) =
                    unless_failed(self.repair(nearest, most_work, &mut is_repaired))?
                else {
                    if most_work.is_none() {
                        list.forget_before(commit);
                    }
                    return Ok(None);
                };
                let stamp = Stamp::new(&self.snapshot, Arc::clone(nearest.stamp.dependencies()))?;
                Arc::new(Version { stamp, contents, origin: Arc::clone(&nearest.origin) })
            }
        };
        list.add(&version);
        if let Some(tree) = version.contents.tree().filter(|_| is_repaired) {
            list.compact(&tree.store)?;
        }
        if let Some(counters) = &mut self.counters {
            if is_repaired {
                counters.repaired.add(1)
            } else {
                counters.reused.add(1)
            }
            let mut state = list.state.lock();
            state.hits += 1;
            state.repairs += u64::from(is_repaired);
            state.fruitless_builds = 0;
        }
        Ok(Some(version))
    }

    /// Sets `is_repaired` if any row that the list depends on has changed.
    fn repair(
        &mut self,
        old: &Version,
        most_work: Option<f64>,
        is_repaired: &mut bool,
    ) -> Result<Option<Contents>> {
        if old.stamp.holds_in(&self.snapshot) {
            return Ok(Some(old.contents.clone()));
        }
        if !old.stamp.is_defined_in(&self.snapshot) {
            return Ok(None);
        }
        let Origin { list, bindings, .. } = &*old.origin;
        let definition: &Definition = list.definition.get(|| self.environment_with(bindings))?;
        let most_work = most_work.unwrap_or(definition.cost).max(LEAST_REPAIR_ALLOWANCE);
        let most_changes = most_changes_within(most_work);
        let Some(difference) = old.stamp.difference(&self.snapshot, most_changes)? else {
            return Ok(None);
        };
        *is_repaired = !difference.rows.is_empty();
        let repairer =
            Repairer { definition, bindings, before: &difference.before, after: &self.snapshot };
        let contents = self
            .runner
            .within(most_work, |runner| repairer.repair(&old.contents, &difference, runner))?;
        Ok(contents.flatten())
    }
}
