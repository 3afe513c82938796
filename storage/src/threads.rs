//! Fork and join.

use std::panic::resume_unwind;

use parking_lot::Mutex;

/// That of a main thread, so that an expression which runs there runs on another.
#[doc(hidden)]
pub const STACK_BYTES: usize = 8 << 20;

/// A function of each item, in their order, on up to so many threads.
///
/// The caller is one of the threads, and takes the first item. It takes them all if the system has no thread to
/// give. A panic goes on in the caller.
#[doc(hidden)]
pub fn map_on_threads<T: Send, U: Send>(
    items: Vec<T>,
    threads: usize,
    function: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let helpers = threads.min(items.len()).saturating_sub(1);
    if helpers == 0 {
        return items.into_iter().map(function).collect();
    }
    let queue = Mutex::new(items.into_iter().enumerate());
    let take = || queue.lock().next();
    let work_from = |first: Option<(usize, T)>| {
        let own = first.into_iter().chain(std::iter::from_fn(take));
        Vec::from_iter(own.map(|(place, item)| (place, function(item))))
    };
    let first = take();
    let mut results = std::thread::scope(|scope| {
        let spawn = |_| {
            let thread = std::thread::Builder::new().name("scrollql-helper".into());
            thread.stack_size(STACK_BYTES).spawn_scoped(scope, || work_from(None)).ok()
        };
        let helpers = Vec::from_iter((0..helpers).map_while(spawn));
        let mut results = work_from(first);
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}
