//! `scrollql browse`: a query's rows on the whole screen.

mod columns;
mod fetcher;
mod grid;
mod keys;
mod listing;
mod screen;
mod view;
mod worker;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use scrollql::engine::bail;
use scrollql::planner::quote_name;
use scrollql::storage::TableName;
use scrollql::{Database, ErrorKind, Session, Statement, Value};

use self::listing::Query;
use self::screen::Screen;
use crate::import;
use crate::output::Printer;
use crate::resources::Resources;
use crate::stop::Stop;

#[derive(clap::Args)]
pub(crate) struct BrowseArguments {
    /// The database file, or any file that can be imported
    #[arg(value_name = "DB")]
    database: PathBuf,

    /// The query, or just the name of a table [default: a list of the tables]
    #[arg(value_name = "SQL")]
    sql: Option<String>,

    /// The value of the query's next parameter. It takes the type that its place needs
    #[arg(long = "param", value_name = "VALUE", allow_hyphen_values = true, requires = "sql")]
    parameters: Vec<String>,

    #[command(flatten)]
    resources: Resources,
}

pub(crate) fn run(arguments: &BrowseArguments, printer: &Printer) -> Result<(), Stop> {
    let parameters = Vec::from_iter(arguments.parameters.iter().map(Value::from));
    let Some(copy) = import::copy_if_data_file(&arguments.database, &arguments.resources, printer)?
    else {
        let database = arguments.resources.open_read_only(&arguments.database)?;
        return browse(&database, arguments.sql.as_deref(), &parameters);
    };
    let only_table = match &table_names(&copy.database.session())[..] {
        [only] => Some(only.clone()),
        _ => None,
    };
    browse(&copy.database, arguments.sql.as_deref().or(only_table.as_deref()), &parameters)
}

/// With no query, it shows the list of tables.
pub(crate) fn browse(
    database: &Database,
    sql: Option<&str>,
    parameters: &[Value],
) -> Result<(), Stop> {
    let session = database.session();
    let query =
        sql.map_or_else(|| list_of_tables(&session), |sql| query_for(&session, sql, parameters))?;
    if !io::stdout().is_terminal() {
        let message = "browse needs a terminal; `scrollql page` and -c print rows";
        return Err(scrollql::Error::new(ErrorKind::Invalid, message).into());
    }
    let mut screen = Screen::open(database)?;
    if sql.is_some() { screen.browse(query) } else { screen.browse_tables(&query) }
}

fn query_for(session: &Session, sql: &str, values: &[Value]) -> scrollql::Result<Query> {
    let statement = session.prepare(sql).or_else(|error| match error.kind() {
        ErrorKind::Syntax => {
            let name =
                if session.catalog().table(sql).is_ok() { quote_name(sql) } else { sql.into() };
            let is_one_word = !sql.trim().contains(char::is_whitespace);
            session
                .prepare(&format!("SELECT * FROM {name}"))
                .map_err(|other| if is_one_word { other.without_place() } else { error })
        }
        _ => Err(error),
    })?;
    let wanted = statement.parameters().len();
    if !statement.is_query() {
        bail!(Invalid, "only a query can be browsed");
    } else if wanted != values.len() {
        bail!(Invalid, "the query takes {wanted} of --param, and has {}", values.len());
    }
    Ok(Query { statement, values: values.into() })
}

fn as_sql(name: &TableName) -> String {
    match name.schema() {
        TableName::DEFAULT_SCHEMA => quote_name(name.name()),
        schema => format!("{}.{}", quote_name(schema), quote_name(name.name())),
    }
}

fn table_names(session: &Session) -> Vec<String> {
    session.catalog().tables().map(|table| as_sql(table.name())).collect()
}

/// A view is not counted, since that could take long.
fn list_of_tables(session: &Session) -> scrollql::Result<Query> {
    let mut session = session.database().session();
    let mut values = Vec::new();
    for name in table_names(&session) {
        let rows = session
            .query_row(&format!("SELECT count(*) FROM {name}"), (), |row| row.get::<i64>(0))?;
        values.extend([name.into(), "table".into(), rows.into()]);
    }
    values.extend(
        session
            .catalog()
            .views()
            .flat_map(|view| [as_sql(view.name()).into(), "view".into(), Value::Null]),
    );
    if values.is_empty() {
        bail!(Invalid, "the database has no tables");
    }
    let rows = vec!["(?, ?, CAST(? AS INT))"; values.len() / 3].join(", ");
    let sql =
        format!("SELECT * FROM (VALUES {rows}) AS t (name, kind, \"rows\") ORDER BY lower(name)");
    Ok(Query { statement: Statement::parse(&sql)?, values })
}
