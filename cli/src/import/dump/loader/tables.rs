//! CREATE TABLE and ALTER TABLE.

use scrollql::Result;
use scrollql::engine::bail;
use scrollql::planner::quote_name;
use scrollql::storage::TableName;

use super::{Created, Loader, Step};
use crate::import::dump::columns::Column;
use crate::import::dump::statement::{Words, key_of, name_sql};
use crate::import::dump::survey::{added_primary_key, sequence_in};
use crate::output::fitted;

/// The engine has these names too, for other kinds of value.
const FALSE_FRIENDS: [&str; 2] = ["bit", "money"];
const CONSTRAINTS: [&str; 7] =
    ["CONSTRAINT", "PRIMARY KEY", "UNIQUE", "CHECK", "FOREIGN KEY", "EXCLUDE USING", "NOT NULL"];

impl Loader<'_> {
    pub(super) fn our_type(&self, written: &Words) -> Option<String> {
        let mut rest = written.clone();
        let own = rest
            .table_name()
            .ok()
            .filter(|_| rest.is_done())
            .and_then(|name| self.types.get(&key_of(&name)));
        let sql = written.respelled(&self.types);
        let is_known = || {
            let is_false_friend = FALSE_FRIENDS.iter().any(|name| written.begins_with(name));
            !is_false_friend
                && !sql.contains('[')
                && self.session.describe(&format!("SELECT CAST(NULL AS {sql})")).is_ok()
        };
        own.cloned().or_else(|| is_known().then(|| sql.clone()))
    }

    fn definition(&mut self, table: &TableName, column: &Column) -> String {
        let subject = format!("column {table}.{}", column.name);
        let written = &column.written_type;
        let begins_with_any = |names: &[&str]| names.iter().any(|name| written.begins_with(name));
        if begins_with_any(&["character", "char", "bpchar"]) && !written.has("varying") {
            self.destinations.padded.insert((key_of(table), column.name.clone()));
        }
        let is_beyond_range = begins_with_any(&[
            "numeric",
            "decimal",
            "date",
            "timestamp",
            "timestamptz",
            "interval",
        ]) && self.survey.is_beyond_range(table, &column.name);
        let data_type = self.our_type(written).filter(|_| !is_beyond_range).unwrap_or_else(|| {
            self.warnings.push(match is_beyond_range {
                true => format!(
                    "{subject} is text, since it has a value that {} cannot hold here",
                    written.text()
                ),
                false => format!("{subject} is text, since there is no type {}", written.text()),
            });
            "text".into()
        });
        if let Some(collation) = column
            .collation
            .as_ref()
            .filter(|name| !["C", "POSIX", "default"].contains(&name.as_str()))
        {
            self.warnings.push(format!("the collation {collation} of {subject} is left out"));
        }
        let numbering = self.survey.numbering(table, &column.name, column.numbering);
        format!(
            "{} {data_type}{}{}{}",
            quote_name(&column.name),
            if column.is_required && column.formula.is_none() { " NOT NULL" } else { "" },
            if column.is_primary_key { " PRIMARY KEY" } else { "" },
            numbering
                .map(|sequence| format!(" IDENTITY({}, {})", sequence.next, sequence.step))
                .unwrap_or_default(),
        )
    }

    pub(super) fn create_table(&mut self, mut words: Words) -> Result<()> {
        let may_exist = words.begins_with("IF NOT EXISTS");
        let name = words.table_name()?;
        if self.survey.is_partition(&name) {
            return Ok(());
        }
        let table = name_sql(&name);
        if self.session.catalog().has_table(&name) {
            match (self.tables.contains_key(&key_of(&name)), self.choices.replace) {
                (true, _) if may_exist => return Ok(()),
                (false, true) => self.run(&format!("DROP TABLE {table} CASCADE"))?,
                _ => bail!(DuplicateName, "{name} already exists; --replace would drop it first"),
            }
        }
        let Some(items) = words.group() else {
            self.run(&format!("CREATE TABLE {table} {}", words.respelled(&self.types)))?;
            self.tables.insert(key_of(&name), Created { name, columns: Vec::new() });
            return Ok(());
        };
        let (constraints, own): (Vec<_>, _) = items
            .list()
            .into_iter()
            .partition(|item| CONSTRAINTS.iter().any(|word| item.begins_with(word)));
        let own = own
            .into_iter()
            .map(|item| Column::parse(item, self.survey))
            .collect::<Result<Vec<_>>>()?;
        let mut columns = self.inherited_columns(&name, &words)?;
        columns.retain(|inherited| own.iter().all(|column| column.name != inherited.name));
        columns.extend(own);
        if words.has("PARTITION BY") {
            self.warnings.push(format!("{name} is one table, with the rows of all its partitions"));
        }

        let (keys, constraints): (Vec<_>, Vec<_>) =
            constraints.into_iter().partition(|item| item.has("PRIMARY KEY"));
        let has_key = !keys.is_empty() || columns.iter().any(|column| column.is_primary_key);
        let is_of_these = |key: &&Words| {
            let mut key = (*key).clone();
            let parts = if key.skip_past("PRIMARY KEY") { key.group_items() } else { Vec::new() };
            parts.into_iter().all(|mut part| {
                part.name().is_ok_and(|part| columns.iter().any(|column| column.name == part))
            })
        };
        let later_key =
            self.survey.primary_keys.get(&key_of(&name)).filter(|key| !has_key && is_of_these(key));
        let mut parts = Vec::from_iter(columns.iter().map(|column| self.definition(&name, column)));
        parts.extend(keys.iter().chain(later_key).map(Words::text));
        self.run(&format!("CREATE TABLE {table} ({})", parts.join(", ")))
            .map_err(|error| error.within(format_args!("table {name}")))?;
        columns.iter().try_for_each(|column| self.complete(&name, column))?;
        constraints.iter().try_for_each(|constraint| self.add_constraint(&name, constraint))?;
        self.tables.insert(key_of(&name), Created { name, columns });
        Ok(())
    }

    /// `words` follow the list of a table's own columns.
    fn inherited_columns(&mut self, child: &TableName, words: &Words) -> Result<Vec<Column>> {
        let mut rest = words.clone();
        let mut columns = Vec::new();
        let parents = if rest.eat("INHERITS") { rest.group_items() } else { Vec::new() };
        for mut parent in parents {
            let parent = parent.table_name()?;
            self.warnings.push(format!(
                "{child} has the columns of {parent}, but its rows are not part of that"
            ));
            let inherited =
                self.tables.get(&key_of(&parent)).into_iter().flat_map(|parent| &parent.columns);
            columns.extend(inherited.map(|column| Column {
                is_primary_key: false,
                constraints: Vec::new(),
                ..column.clone()
            }));
        }
        Ok(columns)
    }

    /// Gives a column what it was not created with.
    fn complete(&mut self, table: &TableName, column: &Column) -> Result<()> {
        if let Some(default) = &column.default {
            self.set_default(table, &column.name, default)?;
        }
        if let Some(formula) = &column.formula {
            let subject = format!("column {table}.{}", column.name);
            self.warnings.push(format!("the formula of {subject} is not kept for later rows"));
            let sql = format!(
                "UPDATE {} SET {} = {}",
                name_sql(table),
                quote_name(&column.name),
                formula.respelled(&self.types)
            );
            self.postponed.push(Step::new(sql, format!("every value of {subject}")));
        }
        column.constraints.iter().try_for_each(|constraint| self.add_constraint(table, constraint))
    }

    fn set_default(&mut self, table: &TableName, column: &str, default: &Words) -> Result<()> {
        let sql = format!(
            "ALTER TABLE {} ALTER {} SET DEFAULT {}",
            name_sql(table),
            quote_name(column),
            default.respelled(&self.types)
        );
        self.attempt(&Step::new(sql, format!("the default of {table}.{column}")))
    }

    fn add_constraint(&mut self, table: &TableName, constraint: &Words) -> Result<()> {
        let subject = format!("{} of {table}", fitted(&constraint.text(), 60));
        let definition = constraint.clone().until(&["NOT VALID"]).respelled(&self.types);
        let sql = format!("ALTER TABLE {} ADD {definition}", name_sql(table));
        let step = Step { sql, subject, may_be_broken: constraint.has("NOT VALID") };
        if constraint.has("FOREIGN KEY") || step.may_be_broken {
            self.postponed.push(step);
            return Ok(());
        }
        self.attempt(&step)
    }

    pub(super) fn alter_table(&mut self, table: &TableName, mut action: Words) -> Result<()> {
        let whole = action.clone();
        let catalog = self.session.catalog();
        if action.begins_with("OWNER TO") {
            self.skip("changes of owner", None);
        } else if action.begins_with("ATTACH PARTITION") {
            // Its rows go to this table.
        } else if self.survey.is_partition(table) {
            self.skip("definitions of single partitions", None);
        } else if action.has("DROP") && !self.tables.contains_key(&key_of(table)) {
            self.skip("ALTER TABLE ... DROP", None);
        } else if added_primary_key(&action).is_some()
            && catalog.table(table).is_ok_and(|own| !own.has_row_id())
        {
            // The table was created with it.
        } else if CONSTRAINTS.iter().any(|word| action.begins_with(&format!("ADD {word}"))) {
            action.eat("ADD");
            self.add_constraint(table, &action)?;
        } else if action.eat("ADD") {
            action.eat("COLUMN");
            let column = Column::parse(action, self.survey)?;
            let default = column
                .default
                .as_ref()
                .map(|default| format!(" DEFAULT {}", default.respelled(&self.types)));
            let definition = self.definition(table, &column) + &default.unwrap_or_default();
            self.run(&format!("ALTER TABLE {} ADD {definition}", name_sql(table)))?;
            self.complete(table, &column)?;
        } else if action.eat("ALTER COLUMN") || action.eat("ALTER") {
            let column = action.name()?;
            if action.eat("SET DEFAULT") && sequence_in(&action).is_none() {
                self.set_default(table, &column, &action)?;
            } else if action.eat("ADD GENERATED ALWAYS") {
                self.warnings.push(format!("column {table}.{column} numbers its rows, but will also take values of their own"));
            } else if sequence_in(&action).is_none() && !action.begins_with("ADD GENERATED") {
                self.alter_as_written(table, &whole)?;
            }
        } else {
            self.alter_as_written(table, &whole)?;
        }
        Ok(())
    }

    fn alter_as_written(&mut self, table: &TableName, action: &Words) -> Result<()> {
        let sql = format!("ALTER TABLE {} {}", name_sql(table), action.respelled(&self.types));
        self.attempt(&Step::new(sql, format!("{} of {table}", fitted(&action.text(), 60))))
    }
}
