//! What a statement takes and gives, found without running it.

use scrollql_planner::{Command, CursorCommand};

use super::{Session, Sql, paging, refresh};
use crate::{Fields, ParameterType, Result, Rows, Statement};

/// The types of a statement's parameters and of its result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// In the order of [`Statement::parameters`].
    pub parameters: Vec<ParameterType>,
    /// The columns that it gives for values of those types. A statement that returns no rows has none.
    pub fields: Fields,
    /// For each column, the most digits that a decimal in it can have after the point, where the query fixes that. It does
    /// for a `DECIMAL(10,2)` and for sums and products of those, but not for a quotient or a parameter.
    pub scales: Vec<Option<u32>>,
}

impl Session {
    /// Finds the type that each parameter's place needs, and the columns of the result. Nothing is run.
    ///
    /// ```
    /// # use scrollql::{DataType, Database};
    /// # let mut session = Database::in_memory().session();
    /// session.execute("CREATE TABLE orders (id INT PRIMARY KEY, placed DATE)", ())?;
    /// let description = session.describe("SELECT id FROM orders WHERE placed > ? LIMIT ?")?;
    /// let types: Vec<_> = description.parameters.iter().map(|parameter| parameter.data_type).collect();
    /// assert_eq!(types, [DataType::Date, DataType::Integer]);
    /// assert_eq!(description.fields[0].name(), "id");
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn describe(&self, sql: impl Sql) -> Result<Description> {
        let statement = sql.statement()?;
        self.description_of(&statement).map_err(|error| error.or_at(statement.place()))
    }

    fn description_of(&self, statement: &Statement) -> Result<Description> {
        let environment = self.database.environment_on(self.transactions.view());
        let described = statement.describe(&environment, &self.database.extensions())?;
        let fields = match &described.command {
            Command::Query(plan) | Command::CopyToStdout { plan, .. } => plan.fields().clone(),
            Command::Change(change) => change.fields(),
            Command::Page(page) => {
                paging::with_page_fields(&self.description_of(&page.query)?.fields)
            }
            Command::Execute { name, .. } => {
                self.description_of(&self.prepared_as(name)?.0)?.fields
            }
            Command::Cursor { name, command: CursorCommand::Fetch(_), .. } => {
                self.cursors.fields_of(name)?
            }
            Command::Cursor { command: CursorCommand::Refresh, .. } => refresh::fields(),
            Command::Explain(_)
            | Command::Analyze(_)
            | Command::Cursor { command: CursorCommand::Explain, .. } => Rows::fields_of_plan(),
            _ => Fields::default(),
        };
        let mut scales = described.scales.clone();
        scales.resize(fields.len(), None);
        Ok(Description { parameters: described.parameters.clone(), fields, scales })
    }
}
