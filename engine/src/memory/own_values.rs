//! Values that a program's own operators leave for later runs, in the cache that has the kept lists.

use std::any::Any;
use std::sync::Arc;

use super::{Kept, KeptList, MemoryBudget};

/// They are told apart by their types and their contents alone.
const HASH: u64 = 0;

struct OwnValue(Arc<dyn Any + Send + Sync>);

impl Kept for OwnValue {
    fn report(&self) -> Option<KeptList> {
        None
    }
}

impl MemoryBudget {
    /// Keeps a value until its memory is wanted for something else. It should hold a
    /// [`Reservation`](crate::Reservation) of its size, and all that is needed to tell whether it is still right.
    pub fn keep<T: Any + Send + Sync>(&self, value: T) -> Arc<T> {
        let value = Arc::new(value);
        self.find_or_keep(HASH, |_: &OwnValue| false, || OwnValue(Arc::<T>::clone(&value)));
        value
    }

    /// The kept value of a type that was used last, among those that fit.
    pub fn find_kept<T: Any + Send + Sync>(&self, fits: impl Fn(&T) -> bool) -> Option<Arc<T>> {
        let found =
            self.find_hashed(HASH, |own: &OwnValue| own.0.downcast_ref().is_some_and(&fits))?;
        Arc::clone(&found.0).downcast().ok()
    }

    /// Lets go of the kept values of a type that are out of date.
    pub fn forget_kept<T: Any>(&self, is_outdated: impl Fn(&T) -> bool) {
        self.forget_hashed(HASH, |own: &OwnValue| own.0.downcast_ref().is_some_and(&is_outdated));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Reservation;

    #[test]
    fn a_value_stays_until_it_is_outdated_or_its_memory_is_wanted() {
        let memory = MemoryBudget::new(1 << 20);
        for number in [1, 2, 3] {
            memory.keep(number);
        }
        memory.forget_kept(|number: &i32| *number == 3);
        assert_eq!(memory.find_kept(|_: &i32| true).as_deref(), Some(&2));

        let mut large = memory.reservation();
        large.grow_to(800 << 10).unwrap();
        memory.keep(large);
        assert!(memory.find_kept(|_: &Reservation| true).is_some());
        memory.reservation().grow_to(800 << 10).unwrap();
        assert!(memory.find_kept(|_: &Reservation| true).is_none());
    }
}
