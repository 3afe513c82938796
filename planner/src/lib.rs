//! SQL text to ScrollQL plans, in five stages, each of which uses only those before it:
//!
//! 1. *parse* turns text into a syntax tree, with no knowledge of the database;
//! 2. *bind* resolves names and checks types, and gives a logical query;
//! 3. *rewrite* turns that into an equal query that leaves more choices;
//! 4. *optimize* makes every choice, by cost, and gives a physical plan;
//! 5. *build* translates that into operators.
//!
//! ```
//! use scrollql_engine::storage::Store;
//! use scrollql_engine::{Environment, Rows, Value};
//! use scrollql_planner::{Command, Extensions, Statement};
//!
//! let environment = Environment::new(Store::in_memory().snapshot());
//! let statement = Statement::parse("SELECT n * 2 FROM (VALUES (1), (2)) AS t (n) ORDER BY n DESC")?;
//! let Command::Query(plan) = &*statement.plan(&environment, &Extensions::default())? else {
//!     unreachable!("a SELECT is a query");
//! };
//! let rows = Rows::open(plan, &environment)?.read_all()?;
//! assert_eq!(rows, [[Value::from(4)], [Value::from(2)]]);
//! # Ok::<(), scrollql_engine::Error>(())
//! ```

mod bind;
mod build;
mod command;
mod execute;
mod extensions;
mod hints;
mod keep;
mod logical;
mod optimize;
mod parse;
mod physical;
mod pipeline;
mod rewrite;
mod schema_text;
mod script;
mod spellings;
mod statement;
mod variable;

pub use command::{
    Change, Checks, Command, CopyFrom, CopyTo, CursorCommand, CursorDeclaration, Load, Movement,
    PageCommand, PagePlan,
};
pub use execute::Changed;
pub use extensions::{CustomTable, Extensions, PlannerRule, Step};
#[doc(hidden)]
pub use parse::FileKind;
pub use parse::{
    Control, CsvFormat, DateOrder, DecimalMark, Isolation, Locking, Modes, TransactionCommand,
};
pub use pipeline::Described;
pub use schema_text::{quote_name, schema_sql};
pub use script::{Excerpt, Script};
pub use statement::{CursorOptions, PageOrigin, PageShape, ParameterType, Statement};
pub use variable::SessionVariable;
