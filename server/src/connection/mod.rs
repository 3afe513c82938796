//! One client, from its login to its end.

mod execute;
mod extended;
mod results;
mod simple;
mod transaction;

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::response::ReadyForQuery;
use pgwire::messages::startup::{BackendKeyData, ParameterStatus, SecretKey};
use scrollql::{Database, Session};

use self::extended::{Portal, Prepared};
use self::transaction::Transaction;
use crate::channel::{Channel, Received};
use crate::failure::{Failure, Result, fail, fatal};
use crate::options::ServerOptions;
use crate::registry::Registration;
use crate::settings::Settings;

pub(crate) struct Connection<'c> {
    channel: &'c mut Channel,
    options: &'c ServerOptions,
    registration: &'c Registration,
    startup: &'c BTreeMap<String, String>,
    session: Session,
    settings: Settings,
    transaction: Transaction,
    /// By name. That of the unnamed statement or portal is empty.
    statements: HashMap<String, Rc<Prepared>>,
    portals: HashMap<String, Portal>,
    /// The tag of each statement that SQL's PREPARE has made.
    prepared_tags: HashMap<String, &'static str>,
    /// After an error in the extended protocol, messages are ignored up to the next Sync.
    is_skipping: bool,
}

fn new_session(
    database: &Database,
    options: &ServerOptions,
    registration: &Registration,
) -> Result<Session> {
    let mut session = database.session();
    session.forbid_file_access();
    if options.is_read_only {
        session.forbid_writes();
    }
    registration.admit(session.cancel_token()).map(|()| session)
}

impl<'c> Connection<'c> {
    pub(crate) fn open(
        channel: &'c mut Channel,
        database: &Database,
        options: &'c ServerOptions,
        registration: &'c Registration,
        startup: &'c BTreeMap<String, String>,
    ) -> Result<Self> {
        let mut session = new_session(database, options, registration)?;
        let settings = Settings::new(startup, &mut session)?;
        channel.note_logged_in();
        Ok(Self {
            channel,
            options,
            registration,
            startup,
            session,
            settings,
            transaction: Transaction::new()?,
            statements: HashMap::new(),
            portals: HashMap::new(),
            prepared_tags: HashMap::new(),
            is_skipping: false,
        })
    }

    /// Returns when the client says goodbye, or with what ends the connection. An open transaction is rolled back.
    pub(crate) fn serve(mut self) -> Result<()> {
        self.report_settings()?;
        self.channel.send(&BackendKeyData::new(
            self.registration.id,
            SecretKey::I32(self.registration.secret),
        ))?;
        self.report_ready()?;
        loop {
            match self.receive()? {
                Received::Message(Frontend::Terminate(_)) => return Ok(()),
                Received::Message(Frontend::Sync(_)) => {
                    self.is_skipping = false;
                    self.conclude(Ok(()))?;
                }
                _ if self.is_skipping => {}
                Received::Message(Frontend::Query(query)) => {
                    let outcome = self.run_script(&query.query);
                    self.conclude(outcome)?;
                }
                Received::Unreadable { is_simple_query: true, failure } => {
                    self.conclude(Err(failure))?
                }
                Received::Unreadable { failure, .. } => self.skip_after(failure)?,
                Received::Message(message) => {
                    self.handle(message).or_else(|failure| self.skip_after(failure))?
                }
                Received::Silence => {}
            }
        }
    }

    /// Waits for a message, but not for ever if the client holds what others need.
    fn receive(&mut self) -> Result<Received> {
        let limits = &self.options.limits;
        let is_in_transaction = self.session.is_in_transaction() || !self.portals.is_empty();
        let has_cursors = self.session.cursor_names().next().is_some();
        let patience = if is_in_transaction {
            Some(limits.idle_transaction)
        } else {
            has_cursors.then_some(limits.idle_cursor)
        };
        match self.channel.receive(patience)? {
            Received::Silence if is_in_transaction => fatal!(
                IDLE_IN_TRANSACTION_TIMEOUT,
                "the client was idle in a transaction for the limit of {:?}",
                limits.idle_transaction
            ),
            Received::Silence => fatal!(
                IDLE_SESSION_TIMEOUT,
                "the client was idle with an open cursor for the limit of {:?}",
                limits.idle_cursor
            ),
            received => Ok(received),
        }
    }

    fn handle(&mut self, message: Frontend) -> Result<()> {
        match message {
            Frontend::Parse(parse) => self.parse(parse),
            Frontend::Bind(bind) => self.bind(bind),
            Frontend::Describe(describe) => self.describe(&describe),
            Frontend::Execute(execute) => self.execute(execute),
            Frontend::Close(close) => self.close(&close),
            Frontend::Flush(_) => self.channel.flush(),
            // The rest of a COPY that has failed.
            Frontend::CopyData(_) | Frontend::CopyDone(_) | Frontend::CopyFail(_) => Ok(()),
            _ => fatal!(
                PROTOCOL_VIOLATION,
                "the client sent a message that has no place after login"
            ),
        }
    }

    /// Ends a simple query, or a run of extended messages.
    fn conclude(&mut self, outcome: Result<()>) -> Result<()> {
        if let Err(failure) = outcome.and_then(|()| self.commit_implicit()) {
            self.recover(failure)?;
        }
        self.report_settings()?;
        self.report_ready()
    }

    fn skip_after(&mut self, failure: Failure) -> Result<()> {
        self.is_skipping = true;
        self.recover(failure)
    }

    fn recover(&mut self, failure: Failure) -> Result<()> {
        if failure.is_fatal() || self.registration.registry().is_stopping() {
            return Err(failure);
        }
        self.fail_transaction()?;
        self.channel.report(&failure)
    }

    fn report_settings(&mut self) -> Result<()> {
        for (name, value) in self.settings.take_news(&self.session) {
            self.channel.send(&ParameterStatus::new(name.into(), value))?;
        }
        Ok(())
    }

    fn report_ready(&mut self) -> Result<()> {
        self.channel.send(&ReadyForQuery::new(self.transaction.status()))?;
        self.channel.flush()
    }

    fn warn(&mut self, sql_state: &'static str, message: &str) -> Result<()> {
        if self.settings.show("client_min_messages", &self.session)?.1.eq_ignore_ascii_case("error")
        {
            return Ok(());
        }
        self.channel.send(&Failure::new(sql_state, message).to_warning())
    }

    fn require_room_for_cursor(&self) -> Result<()> {
        let most = self.options.limits.cursors;
        let portals = self.portals.keys().filter(|name| !name.is_empty());
        if self.session.cursor_names().count() + portals.count() >= most {
            fail!(
                PROGRAM_LIMIT_EXCEEDED,
                "the connection has its limit of {most} cursors and portals; close one"
            );
        }
        Ok(())
    }

    fn require_room_for_statement(&self) -> Result<()> {
        let most = self.options.limits.prepared_statements;
        let named = self.statements.len() - usize::from(self.statements.contains_key(""));
        if named + self.prepared_tags.len() >= most {
            fail!(
                PROGRAM_LIMIT_EXCEEDED,
                "the connection has its limit of {most} prepared statements; close one"
            );
        }
        Ok(())
    }

    /// Makes the connection as it was after login, which a pool does between its users.
    fn discard_all(&mut self) -> Result<()> {
        self.session = new_session(self.session.database(), self.options, self.registration)?;
        self.settings = Settings::new(self.startup, &mut self.session)?;
        self.statements.clear();
        self.portals.clear();
        self.prepared_tags.clear();
        Ok(())
    }
}
