//! SQL text to ScrollQL plans, in four stages:
//!
//! 1. *parse* turns text into a syntax tree, with no knowledge of the database;
//! 2. *bind* resolves names and checks types, and gives a logical query, which is then
//!    rewritten;
//! 3. *optimize* chooses indexes, a join order and methods by cost;
//! 4. *build* makes the operators.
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
mod extensions;
mod logical;
mod mechanism;
mod optimize;
mod parse;
mod physical;
mod rewrite;
mod schema_text;
mod script;
mod statement;
mod variable;

pub use command::{
    Change, Changed, Checks, Command, CopyFrom, CopyTo, CsvFormat, CursorCommand,
    CursorDeclaration, CursorOptions, DateOrder, DecimalMark, Load, Movement, PageOrigin, PagePlan,
    PageShape, TransactionCommand,
};
pub use extensions::{CustomTable, Extensions, PlannerRule, Step};
pub use schema_text::{quote_name, schema_sql};
pub use script::{Excerpt, Script};
pub use statement::Statement;
pub use variable::SessionVariable;
