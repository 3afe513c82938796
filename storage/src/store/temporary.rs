//! Temporary tables: a second, private store beside a user's view of the shared one.
//!
//! It has its own writer, so writing it waits for nobody and never touches the shared file. Its objects have ids that
//! no other store's have, so one snapshot can stand for both stores and send each read to the right one.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::State;
use crate::catalog::ObjectId;
use crate::{Catalog, Device, LiveView, Result, Snapshot, Store, StoreOptions, TableName};

const FIRST_ID: ObjectId = 1 << 62;
const IDS_PER_STORE: ObjectId = 1 << 28;
/// Its share of the memory of the shared store. What does not fit goes to temporary space.
const MEMORY_DIVISOR: usize = 32;

pub(super) fn is_temporary(id: ObjectId) -> bool {
    id >= FIRST_ID
}

/// One user's temporary store.
pub(super) struct Temporary {
    pub(super) view: LiveView,
    /// Kept so that the joined catalog changes its address only when one of the two does.
    joined: Mutex<Option<Joined>>,
}

struct Joined {
    parts: [Arc<Catalog>; 2],
    both: Arc<Catalog>,
}

/// The two snapshots that a joined one is made of.
pub(crate) struct Parts {
    pub(super) shared: Snapshot,
    pub(super) temporary: Snapshot,
}

impl Temporary {
    pub(super) fn new(shared: &StoreOptions) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(FIRST_ID);
        let options = StoreOptions {
            memory_bytes: shared.memory_bytes / MEMORY_DIVISOR,
            is_read_only: false,
            ..shared.clone()
        };
        let store = Store::open_on(Unsynced(shared.temporary_space.device()?), options)?;
        store
            .0
            .last_object_id
            .store(NEXT_ID.fetch_add(IDS_PER_STORE, Ordering::Relaxed), Ordering::Relaxed);
        let mut state = State::clone(&store.snapshot().0);
        Arc::make_mut(&mut state.catalog).put_schema(TableName::TEMPORARY_SCHEMA.into());
        store.0.publish(state);
        Ok(Self { view: store.live_view(), joined: Mutex::default() })
    }

    /// A snapshot of the shared store, with the temporary tables as they are now.
    pub(super) fn beside(&self, shared: Snapshot) -> Snapshot {
        let temporary = self.view.snapshot();
        if temporary.catalog().tables().next().is_none() {
            return shared;
        }
        let parts = [&shared, &temporary].map(|part| Arc::clone(part.catalog()));
        let mut joined = self.joined.lock();
        joined.take_if(|known| known.parts.iter().zip(&parts).any(|(a, b)| !Arc::ptr_eq(a, b)));
        let joined = joined.get_or_insert_with(|| Joined {
            both: Arc::new(parts[0].joined_with(&parts[1])),
            parts,
        });
        let state = State { catalog: Arc::clone(&joined.both), ..State::clone(&shared.0) };
        Snapshot(Arc::new(State { parts: Some(Arc::new(Parts { shared, temporary })), ..state }))
    }
}

/// Nothing in it need survive a crash.
#[derive(Debug)]
struct Unsynced(Box<dyn Device>);

impl Device for Unsynced {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, bytes)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
