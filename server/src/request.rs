//! Which statements go to the engine as they are, and which the server has a part in.

use scrollql::{Session, Statement};

use crate::copy::CopyCommand;
use crate::failure::{Result, fail};
use crate::introspection;
use crate::lexer::{Kind, Lexer};
use crate::settings::Assignment;

pub(crate) enum Request {
    Empty,
    Engine(Statement),
    /// With the modes that follow, as they were written.
    Begin {
        statement: Statement,
        modes: String,
    },
    Declare {
        statement: Statement,
        name: String,
        is_held: bool,
        is_for_update: bool,
    },
    /// SAVEPOINT, RELEASE or ROLLBACK TO.
    Savepoint {
        statement: Statement,
        name: String,
    },
    /// `tag` is that of the statement that is prepared.
    Prepare {
        statement: Statement,
        name: String,
        tag: &'static str,
    },
    Execute {
        statement: Statement,
        name: String,
    },
    /// `name` is `None` for ALL.
    Deallocate {
        statement: Statement,
        name: Option<String>,
    },
    /// A query that needs `pg_catalog`, or facts about the connection.
    Introspect(String),
    Set(Assignment),
    ResetAll,
    Show(String),
    DiscardAll,
    Copy(CopyCommand),
}

/// PostgreSQL's statements that the engine would only call a syntax error.
const UNSUPPORTED: [&str; 13] = [
    "call",
    "checkpoint",
    "cluster",
    "comment",
    "do",
    "grant",
    "listen",
    "load",
    "lock",
    "notify",
    "reindex",
    "revoke",
    "unlisten",
];

impl Request {
    /// `sql` is one statement, with no semicolon.
    pub(crate) fn parse(sql: &str, session: &Session) -> Result<Self> {
        let mut lexer = Lexer::new(sql);
        let Some(first) = lexer.next() else { return Ok(Self::Empty) };
        let first = if first.kind == Kind::Word { first.value() } else { String::new() };
        let statement = || Statement::parse(sql);
        Ok(match first.as_str() {
            "set" if let Some(assignment) = assignment(lexer)? => Self::Set(assignment),
            "show" if lexer.eat("tables") || lexer.eat("columns") => Self::Engine(statement()?),
            "reset" | "show" => {
                let name = setting_name(&mut lexer)?;
                lexer.expect_end()?;
                match (first.as_str(), name.as_str()) {
                    ("show", _) => Self::Show(name),
                    (_, "all") => Self::ResetAll,
                    _ => Self::Set(Assignment { name, value: None, is_local: false }),
                }
            }
            "discard" => {
                lexer.expect("all").and_then(|()| lexer.expect_end()).map(|()| Self::DiscardAll)?
            }
            "copy" if let Some(copy) = CopyCommand::parse(lexer)? => Self::Copy(copy),
            "begin" | "start" => {
                let _ = lexer.eat("work") || lexer.eat("transaction");
                Self::Begin { statement: statement()?, modes: lexer.rest().into() }
            }
            "declare" => {
                let statement = statement()?;
                let name = lexer.next().map(|name| name.value()).unwrap_or_default();
                let options = Vec::from_iter(lexer.take_while(|token| !token.is("for")));
                let is_held =
                    options.windows(2).any(|pair| pair[0].is("with") && pair[1].is("hold"));
                let is_for_update = lexer
                    .zip(lexer.skip(1))
                    .any(|(first, second)| first.is("for") && second.is("update"));
                Self::Declare { statement, name, is_held, is_for_update }
            }
            "savepoint" | "release" | "rollback" => match statement()? {
                whole if whole.command_tag() == "ROLLBACK" => Self::Engine(whole),
                statement => {
                    let name =
                        lexer.last().map(|name| name.value().to_lowercase()).unwrap_or_default();
                    Self::Savepoint { statement, name }
                }
            },
            "prepare" => {
                let statement = statement()?;
                let name = lexer.name()?.to_lowercase();
                lexer.find(|token| token.is("as"));
                let tag = Statement::parse(lexer.rest())
                    .map_or("EXECUTE", |prepared| prepared.command_tag());
                Self::Prepare { statement, name, tag }
            }
            "execute" => {
                Self::Execute { statement: statement()?, name: lexer.name()?.to_lowercase() }
            }
            "deallocate" => {
                lexer.eat("prepare");
                Self::Deallocate {
                    statement: statement()?,
                    name: lexer.name().ok().filter(|name| name != "all"),
                }
            }
            "select" | "with" | "" if introspection::is_needed(sql, session) => {
                Self::Introspect(sql.into())
            }
            word if UNSUPPORTED.contains(&word) => {
                fail!(FEATURE_NOT_SUPPORTED, "{} is not supported", word.to_uppercase())
            }
            _ => Self::Engine(statement()?),
        })
    }

    /// The engine's statement, if the request is one and is the same each time that it runs.
    pub(crate) fn statement_mut(&mut self) -> Option<&mut Statement> {
        match self {
            Self::Engine(statement)
            | Self::Declare { statement, .. }
            | Self::Execute { statement, .. } => Some(statement),
            _ => None,
        }
    }

    /// Whether it may run in a transaction that has failed.
    pub(crate) fn can_end_failure(&self) -> bool {
        match self {
            Self::Engine(statement) | Self::Savepoint { statement, .. } => {
                matches!(statement.command_tag(), "COMMIT" | "ROLLBACK" | "ROLLBACK TO")
            }
            other => matches!(other, Self::Empty),
        }
    }
}

fn setting_name(lexer: &mut Lexer<'_>) -> Result<String> {
    let phrases = [
        ("time zone", "timezone"),
        ("transaction isolation level", "transaction_isolation"),
        ("session authorization", "session_authorization"),
        ("names", "client_encoding"),
        ("schema", "search_path"),
    ];
    if let Some((_, name)) = phrases.into_iter().find(|(phrase, _)| lexer.eat(phrase)) {
        return Ok(name.into());
    }
    let mut name = lexer.name()?;
    while lexer.eat(".") {
        name = format!("{name}.{}", lexer.name()?);
    }
    Ok(name)
}

/// Reads what follows SET. Gives `None` for the forms that belong to the engine's transactions.
fn assignment(mut lexer: Lexer<'_>) -> Result<Option<Assignment>> {
    if ["transaction", "constraints", "session characteristics"]
        .iter()
        .any(|words| lexer.eat(words))
    {
        return Ok(None);
    }
    let is_local = !lexer.eat("session") && lexer.eat("local");
    let name = setting_name(&mut lexer)?;
    let _ = lexer.eat("=") || lexer.eat("to");
    let is_default = lexer.eat("default") || (name == "timezone" && lexer.eat("local"));
    let value = if is_default {
        lexer.expect_end().map(|()| None)?
    } else if lexer.rest().is_empty() {
        fail!(SYNTAX_ERROR, "SET {name} needs a value");
    } else {
        Some(lexer.map(|token| token.value()).collect())
    };
    Ok(Some(Assignment { name, value, is_local }))
}
