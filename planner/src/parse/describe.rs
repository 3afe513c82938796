//! DESCRIBE and SHOW TABLES, which stand for queries of `information_schema`.

use scrollql_engine::ErrorKind;
use scrollql_engine::storage::TableName;
use sqlparser::ast::{Ident, ObjectNamePart};

use super::Syntax;
use super::reader::{Outcome, Reader};

impl Reader {
    pub(super) fn show(&mut self) -> Outcome<Syntax> {
        match self.one_of(&["TABLES", "COLUMNS"]) {
            Some("TABLES") => self.query_for(
                "SELECT table_schema AS \"schema\", table_name AS name, CASE table_type WHEN 'VIEW' THEN 'view' ELSE 'table' END AS kind
                 FROM information_schema.tables WHERE table_schema <> 'information_schema' ORDER BY 1, lower(table_name)",
            ),
            Some(_) if self.one_of(&["FROM", "IN"]).is_some() => self.describe(),
            _ => self.unsupported("SHOW, other than SHOW TABLES and SHOW COLUMNS FROM,"),
        }
    }

    pub(super) fn describe(&mut self) -> Outcome<Syntax> {
        self.word("TABLE");
        let name = self.parser.parse_object_name(false)?;
        let literal = |text: &str| format!("lower('{}')", text.replace('\'', "''"));
        let parts = Vec::from_iter(name.0.iter().filter_map(ObjectNamePart::as_ident));
        let (schema, table) = match parts[..] {
            [schema, table] => (literal(&schema.value), literal(&table.value)),
            // A temporary table hides another of its name.
            [table] => {
                let table = literal(&table.value);
                let [temporary, default] =
                    [TableName::TEMPORARY_SCHEMA, TableName::DEFAULT_SCHEMA].map(literal);
                let hider = format!(
                    "information_schema.tables WHERE table_schema = {temporary} AND lower(table_name) = {table}"
                );
                (
                    format!(
                        "CASE WHEN EXISTS (SELECT 1 FROM {hider}) THEN {temporary} ELSE {default} END"
                    ),
                    table,
                )
            }
            _ => {
                return self
                    .refuse(ErrorKind::Syntax, "DESCRIBE takes the name of a table or a view");
            }
        };
        let name = Vec::from_iter(
            parts.iter().map(|part| Ident::with_quote('"', &part.value).to_string()),
        )
        .join(".");
        // The table itself is named too, so that one that does not exist is an error.
        self.query_for(&format!(
            "SELECT column_name AS name, data_type || coalesce('(' || character_maximum_length || ')',
                    CASE data_type WHEN 'decimal' THEN '(' || numeric_precision || ',' || numeric_scale || ')' END, '') AS type,
                is_nullable = 'YES' AS nullable, CASE is_identity WHEN 'YES' THEN 'the next number' ELSE column_default END AS \"default\"
             FROM information_schema.columns WHERE lower(table_schema) = {schema} AND lower(table_name) = {table}
                AND NOT EXISTS (SELECT 1 FROM {name} LIMIT 0) ORDER BY ordinal_position"
        ))
    }

    fn query_for(&self, sql: &str) -> Outcome<Syntax> {
        match super::placeless_query(sql) {
            Ok(query) => Ok(Syntax::Query(query)),
            Err(error) => self.refuse(error.kind(), error.message()),
        }
    }
}
