//! What Tab offers.

use std::sync::Arc;

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use scrollql::engine::Function;
use scrollql::operators::AggregateFunction;
use scrollql::planner::quote_name;
use scrollql::storage::{Catalog, Table, names_match};

use crate::dot_commands;

const KEYWORDS: &str = "ABSOLUTE ALTER ANALYZE BEGIN BETWEEN CASCADE CLOSE COLUMN COMMIT CONFLICT \
    CONSTRAINT COPY CREATE CROSS CURSOR DEALLOCATE DECLARE DEFAULT DELETE DESC DISTINCT DROP DYNAMIC \
    EXCEPT EXECUTE EXISTS EXPLAIN FAST_FORWARD FETCH FOREIGN FROM GROUP HAVING INDEX INNER INSERT \
    INTERSECT INTO JOIN KEYSET LEFT LIKE LIMIT MOVE NULL OFFSET OPEN OPTION ORDER OVER PARTITION \
    PIN PREPARE PRIMARY PRIOR RECURSIVE REFERENCES REFRESH RELATIVE RETURNING ROLLBACK SCROLL SELECT \
    STATIC TABLE TRUNCATE UNION UNIQUE UNPIN UPDATE USING VACUUM VALUES VIEW WHERE WINDOW WITH";

/// After these, only a table or a view can come.
const BEFORE_TABLES: &str = "FROM JOIN INTO UPDATE TABLE TRUNCATE COPY REFERENCES schema";

pub(super) struct Names {
    catalog: Arc<Catalog>,
    /// The lines of the statement above the one being typed.
    earlier: String,
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn words(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(|character| !is_in_name(character)).filter(|word| !word.is_empty())
}

impl Names {
    pub(super) fn new(catalog: Arc<Catalog>, earlier: &str) -> Self {
        Self { catalog, earlier: earlier.into() }
    }

    /// Where the word before the cursor begins, and all that it could become.
    fn candidates(&self, line: &str, cursor: usize) -> (usize, Vec<String>) {
        let before = &line[..cursor];
        if before.starts_with('.') && !before.contains(' ') {
            let names = dot_commands::ALL.iter().map(|command| command.name);
            return (0, names.filter(|name| name.starts_with(before)).map(String::from).collect());
        }
        let open_quote = before.rfind('"').filter(|_| before.matches('"').count() % 2 == 1);
        let (context, typed) =
            before.split_at(open_quote.unwrap_or(before.trim_end_matches(is_in_name).len()));
        let typed = typed.trim_start_matches('"');
        let begins = |name: &&str| name.to_lowercase().starts_with(&typed.to_lowercase());
        let statement = self.earlier.clone() + line;
        let previous =
            words(context).next_back().or(words(&self.earlier).next_back()).unwrap_or("");

        let is_qualified = context.ends_with('.');
        let wants_table = !is_qualified
            && BEFORE_TABLES.split(' ').any(|word| word.eq_ignore_ascii_case(previous));
        let tables = (self.catalog.tables().map(|table| table.name()))
            .chain(self.catalog.views().map(|view| view.name()));
        let tables = tables
            .filter(|name| !is_qualified || names_match(name.schema(), previous))
            .map(|name| name.name());
        let sources = self.sources(&statement, is_qualified.then_some(previous));
        let columns = sources
            .iter()
            .flat_map(|table| table.columns())
            .map(|column| column.name())
            .filter(|_| !wants_table);
        let schemas = self.catalog.schemas().filter(|_| wants_table && !typed.is_empty());
        let mut found =
            Vec::from_iter(tables.chain(columns).chain(schemas).filter(begins).map(quote_name));
        if !is_qualified && !wants_table && open_quote.is_none() && !typed.is_empty() {
            let is_lower = !typed.contains(char::is_uppercase);
            let in_own_case =
                |word: &str| if is_lower { word.to_lowercase() } else { word.to_uppercase() };
            let aggregates = Vec::from_iter(AggregateFunction::builtins());
            let functions = aggregates
                .iter()
                .map(|function| function.name())
                .chain(Function::builtin_names().map(|builtin_name| builtin_name as &str));
            found.extend(
                KEYWORDS.split_whitespace().chain(functions).filter(begins).map(in_own_case),
            );
        }
        found.sort();
        found.dedup();
        (context.len(), found)
    }

    /// The tables that a statement names, or that a qualifier stands for in it. If it names none yet, all.
    fn sources(&self, statement: &str, qualifier: Option<&str>) -> Vec<&Arc<Table>> {
        let words =
            Vec::from_iter(words(statement).filter(|word| !word.eq_ignore_ascii_case("AS")));
        let is_meant = |table: &&Arc<Table>| {
            let is_own = |word: &&str| names_match(word, table.name().name());
            match qualifier {
                Some(name) => {
                    is_own(&name)
                        || words
                            .windows(2)
                            .any(|pair| is_own(&pair[0]) && names_match(pair[1], name))
                }
                None => words.iter().any(is_own),
            }
        };
        let meant = Vec::from_iter(self.catalog.tables().filter(is_meant));
        if meant.is_empty() && qualifier.is_none() {
            self.catalog.tables().collect()
        } else {
            meant
        }
    }
}

impl Completer for Names {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        if line.starts_with(".read ") {
            return FilenameCompleter::new().complete_path(line, cursor);
        }
        let (start, found) = self.candidates(line, cursor);
        let printable = found.into_iter().filter(|name| crate::output::printable(name) == *name);
        Ok((
            start,
            printable.map(|name| Pair { display: name.clone(), replacement: name }).collect(),
        ))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}

impl Validator for Names {}

impl Helper for Names {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_offered_suits_its_place() {
        let mut session = scrollql::Database::in_memory().session();
        let schema = r#"CREATE TABLE orders (id INT, ordered DATE); CREATE TABLE items (idx INT, "Unit Price" INT)"#;
        session.execute_script(schema).unwrap();
        let names = Names::new(session.catalog(), "");
        for (line, expected) in [
            ("SELECT * FROM or|", "orders"),
            ("SELECT o.| FROM orders AS o, items", "id ordered"),
            ("select id| from items", "idx"),
            ("select * from orders ord|", "order ordered orders"),
            ("SELECT \"unit p|", "\"Unit Price\""),
            ("SEL|", "SELECT"),
            (".t|", ".tables .timer"),
            (".schema it|", "items"),
        ] {
            let (_, found) = names.candidates(&line.replace('|', ""), line.find('|').unwrap());
            assert_eq!(found.join(" "), expected, "{line}");
        }
    }
}
