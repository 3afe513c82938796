//! What SET, RESET and SHOW know.
//!
//! A setting that would change how values are written accepts only the value that it has, so that no client
//! believes in a change that did not happen.

use std::collections::BTreeMap;

use scrollql::{Isolation, Session};

use crate::failure::{Result, fail};
use crate::lexer::quote_text;

/// Clients choose their catalog queries by this number.
pub(crate) const VERSION: &str = concat!("15.0 (ScrollQL ", env!("CARGO_PKG_VERSION"), ")");

enum Rule {
    Constant,
    /// It accepts these spellings of its one value, in any case and with any spaces and quotes.
    Fixed(&'static [&'static str]),
    /// It is only remembered.
    Free,
    /// The engine's own SET has it.
    Engine,
    /// It is the isolation level, as set by a statement that begins so.
    Isolation(&'static str),
    /// Likewise, it is the access mode.
    ReadOnly(&'static str),
}

struct Setting {
    name: &'static str,
    default: &'static str,
    rule: Rule,
}

const fn setting(name: &'static str, default: &'static str, rule: Rule) -> Setting {
    Setting { name, default, rule }
}

const FOR_TRANSACTION: &str = "SET TRANSACTION";
const FOR_SESSION: &str = "SET SESSION CHARACTERISTICS AS TRANSACTION";
const ON: &[&str] = &["on", "true", "yes", "1"];
const OFF: &[&str] = &["off", "false", "no", "0"];

/// Clients are told the first [`REPORTED`] of these when they log in, and whenever one changes.
#[rustfmt::skip]
static SETTINGS: [Setting; 25] = [
    setting("application_name", "", Rule::Free),
    // SQL_ASCII asks for no conversion.
    setting("client_encoding", "UTF8", Rule::Fixed(&["utf8", "utf-8", "unicode", "sql_ascii"])),
    setting("DateStyle", "ISO, MDY", Rule::Fixed(&["iso", "iso,mdy", "iso,dmy", "iso,ymd"])),
    setting("default_transaction_read_only", "off", Rule::ReadOnly(FOR_SESSION)),
    setting("in_hot_standby", "off", Rule::Constant),
    setting("integer_datetimes", "on", Rule::Constant),
    setting("IntervalStyle", "postgres", Rule::Fixed(&["postgres"])),
    setting("is_superuser", "off", Rule::Constant),
    setting("server_encoding", "UTF8", Rule::Constant),
    setting("server_version", VERSION, Rule::Constant),
    setting("session_authorization", "", Rule::Constant),
    setting("standard_conforming_strings", "on", Rule::Fixed(ON)),
    setting("TimeZone", "UTC", Rule::Fixed(&["utc", "etc/utc", "gmt", "etc/gmt", "z", "0", "+00:00"])),
    setting("bytea_output", "hex", Rule::Fixed(&["hex"])),
    setting("client_min_messages", "notice", Rule::Free),
    setting("default_transaction_isolation", "read committed", Rule::Isolation(FOR_SESSION)),
    // Doubles always have the shortest text that reads back the same.
    setting("extra_float_digits", "1", Rule::Fixed(&["1", "2", "3"])),
    setting("kept_lists", "default", Rule::Engine),
    setting("max_identifier_length", "63", Rule::Constant),
    setting("search_path", "public", Rule::Fixed(&["public", "$user,public", "pg_catalog,public", "public,pg_catalog"])),
    setting("server_version_num", "150000", Rule::Constant),
    setting("statement_timeout", "0", Rule::Engine),
    setting("synchronous_commit", "on", Rule::Fixed(ON)),
    setting("transaction_isolation", "read committed", Rule::Isolation(FOR_TRANSACTION)),
    setting("transaction_read_only", "off", Rule::ReadOnly(FOR_TRANSACTION)),
];
const REPORTED: usize = 13;

/// SET or RESET.
#[derive(Debug)]
pub(crate) struct Assignment {
    pub(crate) name: String,
    /// `None` for the value that the connection began with.
    pub(crate) value: Option<String>,
    /// Whether it ends with the transaction.
    pub(crate) is_local: bool,
}

type Values = [String; SETTINGS.len()];

pub(crate) struct Settings {
    current: Values,
    initial: Values,
    /// Present if the transaction has set anything.
    outcomes: Option<Box<Outcomes>>,
    reported: [Option<String>; REPORTED],
}

/// The values after each way that a transaction can end.
struct Outcomes {
    committed: Values,
    rolled_back: Values,
}

/// The settings at a savepoint. It is empty if the transaction had set nothing by then.
pub(crate) struct Checkpoint(Option<Box<CheckpointValues>>);

struct CheckpointValues {
    current: Values,
    committed: Values,
}

fn position_of(name: &str) -> Result<usize> {
    match SETTINGS.iter().position(|setting| setting.name.eq_ignore_ascii_case(name)) {
        Some(position) => Ok(position),
        None => fail!(UNDEFINED_OBJECT, "the setting {name} is not supported"),
    }
}

/// The settings in a startup message's `options`, such as `-c statement_timeout=5s --kept_lists=off`.
fn settings_in_options(options: &str) -> Result<Vec<(String, String)>> {
    const ESCAPED_SPACE: &str = "\0";
    let options = options.replace("\\ ", ESCAPED_SPACE);
    let parse =
        |word: &str| match word.trim_start_matches("--").trim_start_matches("-c").split_once('=') {
            Some((name, value)) => Ok((name.replace('-', "_"), value.replace(ESCAPED_SPACE, " "))),
            None => fail!(SYNTAX_ERROR, "the option {word} is not supported"),
        };
    options.split_whitespace().filter(|word| *word != "-c").map(parse).collect()
}

impl Settings {
    /// Applies a client's startup parameters to its new session.
    pub(crate) fn new(startup: &BTreeMap<String, String>, session: &mut Session) -> Result<Self> {
        let defaults = SETTINGS.each_ref().map(|setting| setting.default.to_owned());
        let mut settings = Self {
            current: defaults.clone(),
            initial: defaults,
            outcomes: None,
            reported: Default::default(),
        };
        settings.apply(position_of("default_transaction_isolation")?, "read committed", session)?;
        for (name, value) in startup {
            match name.to_lowercase().as_str() {
                "user" => settings.current[position_of("session_authorization")?] = value.clone(),
                // Some drivers always send their machine's zone. They are told that it is UTC, and convert.
                "database" | "timezone" => {}
                "options" => {
                    for (name, value) in settings_in_options(value)? {
                        settings.apply(position_of(&name)?, &value, session)?;
                    }
                }
                _ => settings.apply(position_of(name)?, value, session)?,
            }
        }
        settings.initial = settings.current.clone();
        Ok(settings)
    }

    pub(crate) fn assign(&mut self, assignment: &Assignment, session: &mut Session) -> Result<()> {
        let position = position_of(&assignment.name)?;
        let value = assignment.value.clone().unwrap_or_else(|| self.initial[position].clone());
        if session.is_in_transaction() && self.outcomes.is_none() {
            let outcomes =
                Outcomes { committed: self.current.clone(), rolled_back: self.current.clone() };
            self.outcomes = Some(Box::new(outcomes));
        }
        if assignment.is_local && !session.is_in_transaction() {
            return Ok(());
        }
        self.apply(position, &value, session)?;
        if let Some(outcomes) = self.outcomes.as_mut().filter(|_| !assignment.is_local) {
            outcomes.committed[position] = self.current[position].clone();
        }
        Ok(())
    }

    pub(crate) fn reset_all(&mut self, session: &mut Session) -> Result<()> {
        for position in Vec::from_iter(self.differences(&self.initial)) {
            self.assign(
                &Assignment { name: SETTINGS[position].name.into(), value: None, is_local: false },
                session,
            )?;
        }
        Ok(())
    }

    /// Ends what SET LOCAL did.
    pub(crate) fn commit(&mut self, session: &mut Session) -> Result<()> {
        self.outcomes.take().map_or(Ok(()), |outcomes| self.restore(&outcomes.committed, session))
    }

    pub(crate) fn roll_back(&mut self, session: &mut Session) -> Result<()> {
        self.outcomes.take().map_or(Ok(()), |outcomes| self.restore(&outcomes.rolled_back, session))
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let values = |outcomes: &Outcomes| CheckpointValues {
            current: self.current.clone(),
            committed: outcomes.committed.clone(),
        };
        Checkpoint(self.outcomes.as_deref().map(values).map(Box::new))
    }

    pub(crate) fn return_to(
        &mut self,
        checkpoint: &Checkpoint,
        session: &mut Session,
    ) -> Result<()> {
        let Some((values, outcomes)) = checkpoint.0.as_ref().zip(self.outcomes.as_mut()) else {
            return self.roll_back(session);
        };
        outcomes.committed = values.committed.clone();
        self.restore(&values.current, session)
    }

    fn restore(&mut self, values: &Values, session: &mut Session) -> Result<()> {
        let changed = Vec::from_iter(self.differences(values));
        changed
            .into_iter()
            .try_for_each(|position| self.apply(position, &values[position], session))
    }

    fn differences(&self, values: &Values) -> impl Iterator<Item = usize> {
        (0..values.len()).filter(move |position| self.current[*position] != values[*position])
    }

    fn apply(&mut self, position: usize, value: &str, session: &mut Session) -> Result<()> {
        const LONGEST_VALUE: usize = 256;
        let Setting { name, default, rule } = &SETTINGS[position];
        let plain = value.to_lowercase().replace([' ', '"', '\''], "");
        let mut run =
            |sql: String| session.execute(&sql, ()).map_err(scrollql::Error::without_place);
        self.current[position] = match rule {
            Rule::Constant => fail!(CANT_CHANGE_RUNTIME_PARAM, "{name} cannot be changed"),
            Rule::Fixed(spellings) if spellings.contains(&plain.as_str()) => return Ok(()),
            Rule::Fixed(_) => {
                fail!(FEATURE_NOT_SUPPORTED, "{name} is always {default}, and cannot be {value}")
            }
            Rule::Free => value[..value.floor_char_boundary(LONGEST_VALUE)].into(),
            Rule::Engine => {
                let is_word = value.bytes().all(|byte| byte.is_ascii_alphabetic())
                    || value.parse::<u64>().is_ok();
                run(format!(
                    "SET {name} = {}",
                    if is_word { value.into() } else { quote_text(value) }
                ))?;
                value.into()
            }
            Rule::Isolation(statement) => {
                let levels =
                    ["read uncommitted", "read committed", "repeatable read", "serializable"];
                let Some(level) =
                    levels.into_iter().find(|level| level.eq_ignore_ascii_case(value))
                else {
                    fail!(INVALID_PARAMETER_VALUE, "{value} is not an isolation level");
                };
                run(format!("{statement} ISOLATION LEVEL {level}"))?;
                if *statement == FOR_TRANSACTION { (*default).into() } else { level.into() }
            }
            Rule::ReadOnly(statement) => {
                let is_on = ON.contains(&plain.as_str());
                if !is_on && !OFF.contains(&plain.as_str()) {
                    fail!(INVALID_PARAMETER_VALUE, "{name} must be on or off");
                }
                run(format!("{statement} READ {}", if is_on { "ONLY" } else { "WRITE" }))?;
                if is_on && *statement == FOR_SESSION { "on" } else { "off" }.into()
            }
        };
        Ok(())
    }

    /// A setting's own spelling of its name, and its value.
    pub(crate) fn show(&self, name: &str, session: &Session) -> Result<(&'static str, &str)> {
        let position = position_of(name)?;
        Ok((SETTINGS[position].name, self.value_at(position, session)))
    }

    pub(crate) fn show_all<'s>(
        &'s self,
        session: &'s Session,
    ) -> impl Iterator<Item = (&'static str, &'s str)> {
        SETTINGS
            .iter()
            .enumerate()
            .map(move |(position, setting)| (setting.name, self.value_at(position, session)))
    }

    /// Other statements than SET change the modes of transactions too, so the session is asked for those.
    fn value_at(&self, position: usize, session: &Session) -> &str {
        let is_in_force =
            |statement: &str| statement == FOR_TRANSACTION || !session.is_in_transaction();
        match SETTINGS[position].rule {
            Rule::Isolation(statement) if is_in_force(statement) => {
                if session.isolation() == Isolation::ReadCommitted {
                    "read committed"
                } else {
                    "serializable"
                }
            }
            Rule::ReadOnly(statement) if is_in_force(statement) => {
                if session.is_read_only() {
                    "on"
                } else {
                    "off"
                }
            }
            _ => &self.current[position],
        }
    }

    /// The names and values that the client has yet to be told.
    pub(crate) fn take_news(&mut self, session: &Session) -> Vec<(&'static str, String)> {
        let mut news = Vec::new();
        for (position, setting) in SETTINGS[..REPORTED].iter().enumerate() {
            let value = self.value_at(position, session);
            if self.reported[position].as_deref() != Some(value) {
                let value = value.to_owned();
                self.reported[position] = Some(value.clone());
                news.push((setting.name, value));
            }
        }
        news
    }
}
