//! A session's transaction.
//!
//! BEGIN takes nothing. The first read fixes the snapshot, and the first write takes the right to
//! write, so a transaction that only reads never waits. If another session has committed between
//! the two, the write is refused: what was read may no longer hold. At READ COMMITTED no snapshot is fixed.
//!
//! Temporary tables are in a store of the session's own, whose transaction begins and ends with the other.

use std::time::Instant;

use scrollql_engine::bail;
use scrollql_planner::{Control, Isolation, Locking, Modes, TransactionCommand};
use scrollql_storage::{
    CancelToken, ErrorKind, LiveView, Result, Savepoint, Snapshot, Transaction, names_match,
};

/// Each holds the nodes that later changes have replaced.
const MOST_SAVEPOINTS: usize = 10_000;

/// Which tables a statement writes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Shared,
    Temporary,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Settings {
    pub(super) isolation: Isolation,
    pub(super) is_read_only: bool,
}

pub(super) struct Transactions {
    live: LiveView,
    /// `None` while each statement commits by itself.
    open: Option<Open>,
    defaults: Settings,
    /// No statement can undo this.
    pub(super) forbids_writes: bool,
}

#[derive(Default)]
struct Open {
    settings: Settings,
    /// Fixed by the first read.
    read: Option<Snapshot>,
    /// By [`Target`], each from its first write on.
    writers: [Option<Box<Transaction>>; 2],
    /// The latest last.
    savepoints: Vec<NamedSavepoint>,
}

struct NamedSavepoint {
    name: String,
    /// One for each of the `writers` that there is.
    states: [Option<Savepoint>; 2],
}

impl Settings {
    fn with(self, modes: Modes) -> Self {
        Self {
            isolation: modes.isolation.unwrap_or(self.isolation),
            is_read_only: modes.is_read_only.unwrap_or(self.is_read_only),
        }
    }
}

impl Open {
    /// The savepoints so far all stand for the writer as it begins.
    fn adopt(&mut self, target: Target, writer: Transaction) -> &mut Transaction {
        for savepoint in &mut self.savepoints {
            savepoint.states[target as usize] = Some(writer.savepoint());
        }
        if target == Target::Shared {
            self.read = None;
        }
        self.writers[target as usize].insert(Box::new(writer))
    }

    /// The latest savepoint of a name.
    fn position_of(&self, name: &str) -> Result<usize> {
        match self.savepoints.iter().rposition(|savepoint| names_match(&savepoint.name, name)) {
            Some(position) => Ok(position),
            None => bail!(UnknownName as "3B001", "no savepoint named {name}"),
        }
    }

    fn add_savepoint(&mut self, name: &str) -> Result<()> {
        if self.savepoints.len() == MOST_SAVEPOINTS {
            bail!(
                Limit,
                "a transaction may have {MOST_SAVEPOINTS} savepoints; RELEASE those that are done with"
            );
        }
        let states = self.writers.each_ref().map(|writer| Some(writer.as_ref()?.savepoint()));
        self.savepoints.push(NamedSavepoint { name: name.into(), states });
        Ok(())
    }

    fn roll_back_to(&mut self, position: usize) {
        self.savepoints.truncate(position + 1);
        for (writer, state) in self.writers.iter_mut().zip(&self.savepoints[position].states) {
            if let (Some(writer), Some(state)) = (writer, state) {
                writer.roll_back_to(state);
            }
        }
    }

    /// The commit of the temporary tables comes last, and could fail only for lack of temporary space.
    fn commit(self) -> Result<()> {
        let [shared, temporary] = self.writers;
        drop((self.savepoints, self.read));
        temporary.iter().try_for_each(|writer| writer.check_deferred_keys())?;
        shared.into_iter().chain(temporary).try_for_each(|writer| writer.commit())
    }
}

impl Transactions {
    pub(super) fn new(live: LiveView) -> Self {
        Self { live, open: None, defaults: Settings::default(), forbids_writes: false }
    }

    /// The session's own writes, and all that is committed even since its transaction first read.
    pub(super) fn live(&self) -> &LiveView {
        &self.live
    }

    pub(super) fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Those of the open transaction, or else of the next.
    pub(super) fn settings(&self) -> Settings {
        let settings = self.open.as_ref().map_or(self.defaults, |open| open.settings);
        Settings { is_read_only: settings.is_read_only || self.forbids_writes, ..settings }
    }

    /// What the session would read now.
    pub(super) fn view(&self) -> Snapshot {
        match &self.open {
            Some(Open { writers: [None, _], read: Some(read), .. }) => {
                self.live.with_temporary_tables(read.clone())
            }
            _ => self.live.snapshot(),
        }
    }

    /// Notes that rows are read from a snapshot that [`view`](Self::view) gave.
    pub(super) fn note_read(&mut self, snapshot: &Snapshot) {
        if let Some(open @ Open { writers: [None, _], read: None, .. }) = &mut self.open
            && open.settings.isolation == Isolation::Serializable
        {
            open.read = Some(snapshot.clone());
        }
    }

    /// Runs a statement that writes, in the open transaction or else in one of its own, and gives it what it is to
    /// read. If it meets a locked row it is undone, and run again once that row is free.
    pub(super) fn write<T>(
        &mut self,
        target: Target,
        cancel: &CancelToken,
        mut statement: impl FnMut(&mut Transaction, Snapshot) -> Result<T>,
    ) -> Result<T> {
        self.require_writable()?;
        let started = Instant::now();
        let live = self.live.clone().with_cancel(cancel.clone());
        // A write of temporary tables is a read of the others.
        let shared = (target == Target::Temporary).then(|| self.view());
        shared.iter().for_each(|snapshot| self.note_read(snapshot));
        loop {
            let run = |transaction: &mut Transaction| {
                transaction.set_cancel(cancel.clone());
                let snapshot = shared.clone().unwrap_or_else(|| transaction.snapshot());
                statement(transaction, live.with_temporary_tables(snapshot))
            };
            match self.try_write(target, &live, run) {
                Err(error) if error.kind() == ErrorKind::Busy && live.outwait_lock(started)? => {}
                outcome => return outcome,
            }
        }
    }

    /// A statement that fails does not leave the transaction holding the right to write.
    fn try_write<T>(
        &mut self,
        target: Target,
        live: &LiveView,
        statement: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        if let Some(writer) =
            self.open.as_mut().and_then(|open| open.writers[target as usize].as_mut())
        {
            return statement(writer);
        }
        let mut writer = match target {
            Target::Shared => self.if_up_to_date(live.begin()?)?,
            Target::Temporary => live.temporary()?.begin()?,
        };
        let Some(open) = &mut self.open else {
            let outcome = statement(&mut writer)?;
            return writer.commit().map(|()| outcome);
        };
        let read = open.read.clone();
        let outcome = statement(open.adopt(target, writer));
        if outcome.is_err() {
            open.writers[target as usize] = None;
            open.read = read;
        }
        outcome
    }

    fn if_up_to_date(&self, writer: Transaction) -> Result<Transaction> {
        let read = self.open.as_ref().and_then(|open| open.read.as_ref());
        if read.is_some_and(|read| read.version() != writer.snapshot().version()) {
            bail!(
                Conflict,
                "another session has committed since this transaction read; roll back and try again"
            );
        }
        Ok(writer)
    }

    pub(super) fn require_writable(&self) -> Result<()> {
        if self.settings().is_read_only {
            let subject = if self.forbids_writes { "session" } else { "transaction" };
            bail!(Forbidden as "25006", "the {subject} is read-only");
        }
        Ok(())
    }

    /// Takes the right to write for the rest of the transaction. Outside one, it only waits for any other writer.
    pub(super) fn lock(&mut self, locking: Locking, cancel: &CancelToken) -> Result<()> {
        self.require_writable()?;
        if let Some(Open { writers: [Some(_), _], .. }) = self.open {
            return Ok(());
        }
        let live = self.live.clone().with_cancel(cancel.clone());
        let writer = if locking == Locking::NoWait { live.begin_if_free() } else { live.begin() };
        let writer = self.if_up_to_date(writer?)?;
        if let Some(open) = &mut self.open {
            open.adopt(Target::Shared, writer);
        }
        Ok(())
    }

    pub(super) fn control(&mut self, command: TransactionCommand) -> Result<()> {
        match command {
            TransactionCommand::Begin if self.is_open() => {
                bail!(State as "25001", "a transaction is already open")
            }
            TransactionCommand::Begin => {
                self.open = Some(Open { settings: self.defaults, ..Open::default() })
            }
            _ => {
                let open = std::mem::take(self.require_open()?);
                self.open = None;
                if command == TransactionCommand::Commit {
                    open.commit()?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn apply(&mut self, control: &Control, cancel: &CancelToken) -> Result<()> {
        match control {
            Control::Begin(modes) => {
                self.control(TransactionCommand::Begin)?;
                self.require_open()?.settings = self.defaults.with(*modes);
                if modes.is_immediate {
                    self.lock(Locking::Wait, cancel).inspect_err(|_| self.open = None)?;
                }
            }
            Control::SetModes(modes) => {
                let open = self.require_open()?;
                let settings = open.settings.with(*modes);
                let has_begun = open.read.is_some() || open.writers.iter().any(Option::is_some);
                if has_begun && settings.isolation != open.settings.isolation {
                    bail!(State as "25001", "the isolation level must be set before the transaction reads or writes");
                }
                open.settings = settings;
            }
            Control::SetDefaultModes(modes) => self.defaults = self.defaults.with(*modes),
            Control::Savepoint(name) => self.require_open()?.add_savepoint(name)?,
            Control::Release(name) => {
                let open = self.require_open()?;
                open.savepoints.truncate(open.position_of(name)?);
            }
            Control::RollBackTo(name) => {
                let open = self.require_open()?;
                open.roll_back_to(open.position_of(name)?);
            }
            _ => bail!(Unsupported, "a session cannot run this command"),
        }
        Ok(())
    }

    fn require_open(&mut self) -> Result<&mut Open> {
        match &mut self.open {
            Some(open) => Ok(open),
            None => bail!(State as "25P01", "no transaction is open"),
        }
    }
}
