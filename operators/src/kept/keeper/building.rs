//! Deciding when to build a list, and building it.

use std::sync::Arc;

use scrollql_engine::storage::{Stamp, TableReads};
use scrollql_engine::{Bindings, Kept, Plan, Result, bail};

use super::{Held, Keeper, LEAST_WORK, unless_failed};
use crate::direct_access::leaves_weights;
use crate::kept::definition::Policy;
use crate::kept::shared::{Contents, Identity, Origin, SharedList, Version};

/// A list is built once runs have spent this share of what a build is expected to cost. As in the ski
/// rental problem, the total is then within a fixed factor of the best that hindsight could do.
const SHARE_THAT_JUSTIFIES: f64 = 0.1;

/// A build that no run has asked for is given up at this many times what was spent without it.
const MOST_BUILD_OVER_SPENT: f64 = 50.0;

/// About what the plans and the accounts of a list take.
const ORIGIN_BYTES: usize = 1024;

/// Marks a list as being built, until it is dropped.
struct Building<'a>(&'a SharedList);

impl Drop for Building<'_> {
    fn drop(&mut self) {
        self.0.end_building();
    }
}

impl Keeper {
    /// Builds the list if it is pinned or the work spent without it justifies that, and nobody else is at it.
    pub(in crate::kept) fn build_if_justified(&mut self) -> Result<Option<Held>> {
        if self.is_forced() {
            return unless_failed(self.find_or_build().map(Some));
        }
        let Some(identity) = self.identity() else { return Ok(None) };
        let found = self
            .context
            .memory()
            .find_hashed(identity.hash, |list: &SharedList| list.is(&identity));
        let Some(list) = found.filter(|_| self.is_defined()) else { return Ok(None) };
        let is_pinned = list.is_pinned();
        let mut state = list.state.lock();
        let is_too_early = std::mem::take(&mut state.rests_on_weights) || state.spent < LEAST_WORK;
        drop(state);
        if !is_pinned && (is_too_early || self.list.policy == Policy::IfPinned) {
            return Ok(None);
        }
        let Ok(cost) =
            self.list.definition.get(|| self.environment()).map(|definition| definition.cost)
        else {
            return Ok(None);
        };
        let mut state = list.state.lock();
        // Each build that came to nothing doubles the price of the next.
        let price = cost * SHARE_THAT_JUSTIFIES * f64::from(state.fruitless_builds).exp2();
        let is_owed = is_pinned && state.fruitless_builds <= 1;
        let is_there = state.has_version_of(&self.snapshot);
        if state.is_being_built || is_there || !(is_owed || state.spent >= price) {
            return Ok(None);
        }
        let most_work = if is_pinned { f64::INFINITY } else { state.spent * MOST_BUILD_OVER_SPENT };
        state.is_being_built = true;
        drop(state);
        let building = Building(&list);
        let version = unless_failed(self.build(&list, most_work))?;
        drop(building);
        Ok(version.map(|version| Held { list, version }))
    }

    /// The version for the snapshot, whatever it takes. If another run is building the list, it waits for that.
    pub(in crate::kept) fn find_or_build(&mut self) -> Result<Held> {
        let Some(identity) = self.identity() else {
            bail!(Invalid, "a parameter of the kept list has no value");
        };
        let list = self.shared(identity);
        if let Some(version) = unless_failed(self.bring_up_to_date(&list, None))? {
            return Ok(Held { list, version });
        }
        let has_waited = list.begin_building(&self.context)?;
        let building = Building(&list);
        let built_meanwhile =
            if has_waited { self.bring_up_to_date(&list, None) } else { Ok(None) };
        let version = match unless_failed(built_meanwhile)? {
            Some(version) => Some(version),
            None => self.build(&list, f64::INFINITY)?,
        };
        drop(building);
        match version {
            Some(version) => Ok(Held { list, version }),
            None => bail!(Limit, "the list is too large to keep"),
        }
    }

    /// Notes work that a run of `ordinary` has done without the list.
    pub(in crate::kept) fn spend(&self, work: f64, ordinary: &Plan) {
        if let Some(identity) = self.identity() {
            let list = self.shared(identity);
            let mut state = list.state.lock();
            state.rests_on_weights =
                state.spent == 0.0 && state.builds == 0 && leaves_weights(ordinary);
            state.spent += work;
        }
    }

    /// Keeps a count that was had in the ordinary way, which costs nothing more.
    pub(in crate::kept) fn keep_count(&mut self, rows: u128) {
        let dependencies = self
            .list
            .dependencies
            .clone()
            .filter(|_| self.list.policy != Policy::IfPinned && self.is_defined());
        let (Some(identity), Some(dependencies)) = (self.identity(), dependencies) else { return };
        if let (Ok(stamp), Ok(origin)) = (Stamp::new(&self.snapshot, dependencies), self.origin()) {
            self.add_built(
                &self.shared(identity),
                Version { stamp, contents: Contents::Count(rows), origin },
            );
        }
    }

    fn shared(&self, identity: Identity) -> Arc<SharedList> {
        let make = || SharedList::new(identity.clone(), &self.list.label);
        self.context.memory().find_or_keep(
            identity.hash,
            |list: &SharedList| list.is(&identity),
            make,
        )
    }

    /// False for a plan that was made before one of its tables was given a new definition.
    fn is_defined(&self) -> bool {
        let mut dependencies = self.list.dependencies.iter().flat_map(|all| all.iter());
        dependencies.all(|dependency| dependency.is_defined_in(&self.snapshot))
    }

    /// `None` if it takes more than `most_work`.
    fn build(&mut self, list: &SharedList, most_work: f64) -> Result<Option<Arc<Version>>> {
        let mut state = list.state.lock();
        state.spent = 0.0;
        state.fruitless_builds += 1;
        drop(state);
        let own = Arc::clone(&self.list);
        let definition = own.definition.get(|| self.environment())?;
        let origin = self.origin()?;
        // Stamped first if it can be, so that the writes that come during the build are logged.
        let stamp =
            own.dependencies.clone().map(|known| Stamp::new(&self.snapshot, known)).transpose()?;
        let reads = TableReads::default();
        let snapshot =
            if stamp.is_some() { self.snapshot.clone() } else { reads.observe(&self.snapshot) };
        let built = self
            .runner
            .within(most_work, |runner| runner.build(definition, &snapshot, &origin.bindings))?;
        let Some(tree) = built else { return Ok(None) };
        let stamp = stamp
            .map_or_else(|| Stamp::new(&self.snapshot, reads.dependencies(&snapshot).into()), Ok)?;
        let version =
            self.add_built(list, Version { stamp, contents: Contents::Entries(tree), origin });
        self.context.memory().limit_kept_spills();
        Ok(Some(version))
    }

    fn origin(&self) -> Result<Arc<Origin>> {
        let mut bindings = Bindings::new();
        bindings.update(&Vec::from_iter(self.list.parameters().cloned()), &self.bindings);
        let memory_bytes = ORIGIN_BYTES + self.identity().map_or(0, |identity| identity.size());
        let memory = self.context.reservation().for_kept_index(memory_bytes)?;
        Ok(Arc::new(Origin {
            list: Arc::clone(&self.list),
            bindings,
            memory_bytes,
            _memory: memory,
        }))
    }

    fn add_built(&mut self, list: &SharedList, version: Version) -> Arc<Version> {
        let version = Arc::new(version);
        list.forget_before(self.snapshot.version());
        list.add(&version);
        list.state.lock().builds += 1;
        self.counters.iter_mut().for_each(|counters| counters.built.add(1));
        version
    }
}
