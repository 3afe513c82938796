//! Stopping work from another thread, at once or at a deadline.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Arc, Weak};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::{Error, ErrorKind, Result};

const RUNNING: u8 = 0;
const CANCELLED: u8 = 1;
const TIMED_OUT: u8 = 2;
/// Running, with a [`Question`] to be asked.
const ASKING: u8 = 3;

/// Stops running work from any thread. Clones share one flag.
///
/// ```
/// use scrollql_storage::{CancelToken, ErrorKind};
///
/// let whole = CancelToken::default();
/// let part = whole.child();
/// whole.cancel();
/// assert_eq!(part.check().unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<Flag>);

#[derive(Debug, Default)]
struct Flag {
    state: AtomicU8,
    parent: Option<CancelToken>,
    is_detached: AtomicBool,
    /// When its entry among the [`ALARMS`] is due.
    deadline: Mutex<Option<Instant>>,
    question: Mutex<Option<Question>>,
}

struct Question {
    thread: ThreadId,
    should_stop: Box<dyn FnOnce() -> bool + Send>,
}

impl fmt::Debug for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Question").field("thread", &self.thread).finish_non_exhaustive()
    }
}

impl CancelToken {
    /// Makes the work that holds this token fail with [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.0.state.store(CANCELLED, Ordering::Relaxed);
    }

    /// Makes that work fail with [`ErrorKind::TimedOut`] once some time has passed, in place of any
    /// earlier deadline. The first call in a process starts one thread, which serves all tokens.
    pub fn cancel_after(&self, timeout: Duration) -> Result<()> {
        self.0.disarm();
        let Some(deadline) = Instant::now().checked_add(timeout) else { return Ok(()) };
        let mut alarms = ALARMS.lock();
        if !alarms.has_thread {
            std::thread::Builder::new().name("scrollql-timer".into()).spawn(ring_alarms)?;
            alarms.has_thread = true;
        }
        if alarms.next_waking.is_none_or(|waking| deadline < waking) {
            EARLIER_ALARM.notify_one();
        }
        alarms.due.insert(self.0.alarm_at(deadline), Arc::downgrade(&self.0));
        *self.0.deadline.lock() = Some(deadline);
        Ok(())
    }

    /// Has one thread call `should_stop` once, the next time that it checks this token, and cancels the work if that
    /// returns true. It is for a decision that only that thread can make, as Python's handling of signals is. A later
    /// question replaces it, and a [reset](Self::reset) withdraws it.
    pub fn ask_on(&self, thread: ThreadId, should_stop: impl FnOnce() -> bool + Send + 'static) {
        let mut question = self.0.question.lock();
        *question = Some(Question { thread, should_stop: Box::new(should_stop) });
        self.0.change_state(RUNNING, ASKING);
    }

    /// Lets work run again, with no deadline. A parent is left as it is.
    pub fn reset(&self) {
        self.0.disarm();
        self.0.state.store(RUNNING, Ordering::Relaxed);
    }

    /// A new token, whose work this one stops too.
    #[must_use]
    pub fn child(&self) -> Self {
        Self(Arc::new(Flag {
            state: Default::default(),
            parent: Some(self.clone()),
            is_detached: Default::default(),
            deadline: Default::default(),
            question: Default::default(),
        }))
    }

    /// Makes a [child](Self::child) independent of its parent.
    #[doc(hidden)]
    pub fn detach(&self) {
        self.0.is_detached.store(true, Ordering::Relaxed);
    }

    /// Fails if the work is to stop.
    #[inline]
    pub fn check(&self) -> Result<()> {
        let mut flag = &*self.0;
        loop {
            match (flag.state.load(Ordering::Relaxed), &flag.parent) {
                (RUNNING, Some(parent)) if !flag.is_detached.load(Ordering::Relaxed) => {
                    flag = &parent.0
                }
                (RUNNING, _) => return Ok(()),
                _ => return flag.check_in_full(),
            }
        }
    }
}

impl Flag {
    #[cold]
    fn check_in_full(&self) -> Result<()> {
        if self.state.load(Ordering::Relaxed) == ASKING {
            self.ask();
        }
        match (self.state.load(Ordering::Relaxed), &self.parent) {
            (CANCELLED, _) => Err(Error::new(ErrorKind::Cancelled, "the statement was cancelled")),
            (TIMED_OUT, _) => Err(Error::new(ErrorKind::TimedOut, "the statement ran out of time")),
            (_, Some(parent)) if !self.is_detached.load(Ordering::Relaxed) => parent.check(),
            _ => Ok(()),
        }
    }

    /// Any other thread than the question's goes on with its work.
    fn ask(&self) {
        let mut pending = self.question.lock();
        let own = pending.take_if(|question| question.thread == std::thread::current().id());
        let Some(question) = own else { return };
        self.change_state(ASKING, RUNNING);
        drop(pending);
        if (question.should_stop)() {
            self.state.store(CANCELLED, Ordering::Relaxed);
        }
    }

    /// A cancellation or a timeout that has come meanwhile stands.
    fn change_state(&self, from: u8, to: u8) {
        let _ = self.state.compare_exchange(from, to, Ordering::Relaxed, Ordering::Relaxed);
    }

    fn alarm_at(&self, due: Instant) -> Alarm {
        Alarm { due, owner: std::ptr::from_ref(self).addr() }
    }

    fn disarm(&self) {
        let deadline = self.deadline.lock().take();
        if let Some(deadline) = deadline {
            ALARMS.lock().due.remove(&self.alarm_at(deadline));
        }
    }
}

impl Drop for Flag {
    fn drop(&mut self) {
        self.disarm();
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Alarm {
    due: Instant,
    owner: usize,
}

/// Deadlines are kept by a thread, since reading the clock for each row would double a scan's cost.
struct Alarms {
    due: BTreeMap<Alarm, Weak<Flag>>,
    next_waking: Option<Instant>,
    has_thread: bool,
}

static ALARMS: Mutex<Alarms> =
    Mutex::new(Alarms { due: BTreeMap::new(), next_waking: None, has_thread: false });
static EARLIER_ALARM: Condvar = Condvar::new();

fn ring_alarms() {
    let mut alarms = ALARMS.lock();
    loop {
        alarms.next_waking = alarms.due.keys().next().map(|alarm| alarm.due);
        match alarms.next_waking {
            None => EARLIER_ALARM.wait(&mut alarms),
            Some(due) if Instant::now() < due => drop(EARLIER_ALARM.wait_until(&mut alarms, due)),
            Some(_) => {
                if let Some(flag) = alarms.due.pop_first().and_then(|(_, flag)| flag.upgrade()) {
                    flag.state.store(TIMED_OUT, Ordering::Relaxed);
                    // This may be the last owner, and dropping a flag takes the lock.
                    MutexGuard::unlocked(&mut alarms, || drop(flag));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_question_is_asked_once_and_only_on_its_thread() {
        let token = CancelToken::default();
        let child = token.child();
        let own = std::thread::current().id();
        let (asked, answers) = std::sync::mpsc::channel();
        token.ask_on(own, move || asked.send(()).is_err());
        std::thread::scope(|scope| scope.spawn(|| child.check()).join()).unwrap().unwrap();
        assert_eq!(answers.try_iter().count(), 0);
        (0..3).try_for_each(|_| child.check()).unwrap();
        assert_eq!(answers.try_iter().count(), 1);

        token.ask_on(own, || true);
        assert_eq!(child.check().unwrap_err().kind(), ErrorKind::Cancelled);
        token.ask_on(own, || false);
        assert_eq!(child.check().unwrap_err().kind(), ErrorKind::Cancelled);
        token.reset();
        token.check().unwrap();
    }
}
