//! Definitions written back as SQL.

use scrollql_engine::storage::{
    Catalog, Column, Deferral, ForeignKey, Index, ReferentialAction, Table, TableName, View,
    names_match,
};
use sqlparser::ast::Expr;
use sqlparser::keywords::{RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::tokenizer::Token;

use crate::parse;

/// Names to an expression, which mean something else where a definition has them.
const DEFINING_WORDS: &str = "CHECK COLUMN CONSTRAINT DEFAULT EXCLUDE FOREIGN FULLTEXT IF INDEX KEY LIKE ONLY PRIMARY SPATIAL UNIQUE";

/// A name as SQL must have it: in double quotes, unless it can do without.
///
/// ```
/// use scrollql_planner::quote_name;
///
/// assert_eq!([quote_name("price"), quote_name("unit price")], ["price", "\"unit price\""]);
/// ```
pub fn quote_name(name: &str) -> String {
    let is_reserved = matches!(Token::make_keyword(name), Token::Word(word)
        if RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword) || RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword));
    let is_plain = !is_reserved
        && name.chars().all(|character| character.is_alphanumeric() || character == '_')
        && !DEFINING_WORDS.split(' ').any(|word| word.eq_ignore_ascii_case(name))
        && matches!(parse::expression(name), Ok(Expr::Identifier(_)));
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

/// The statements that would create the wanted tables and views again, with their schemas and indexes.
pub fn schema_sql(catalog: &Catalog, is_wanted: impl Fn(&TableName) -> bool) -> Vec<String> {
    let tables = Vec::from_iter(catalog.tables().filter(|table| is_wanted(table.name())));
    let mut views = Vec::from_iter(catalog.views().filter(|view| is_wanted(view.name())));
    let is_used = |schema: &&str| {
        let names =
            tables.iter().map(|table| table.name()).chain(views.iter().map(|view| view.name()));
        ![TableName::DEFAULT_SCHEMA, TableName::TEMPORARY_SCHEMA].contains(schema) && { names }
            .any(|name| name.schema() == *schema)
    };
    let mut statements = Vec::from_iter(
        catalog
            .schemas()
            .filter(is_used)
            .map(|name| format!("CREATE SCHEMA {};", quote_name(name))),
    );
    for table in &tables {
        statements.push(create_table(catalog, table));
        statements.extend(create_indexes(table));
    }
    for table in &tables {
        for merged in
            table.merged_indexes().iter().map(|index| create_merged(catalog, table, index))
        {
            statements.extend((!statements.contains(&merged)).then_some(merged));
        }
    }
    while !views.is_empty() {
        let reads = |view: &View, other: &View| {
            let mut words = view
                .sql()
                .split(|character: char| !character.is_alphanumeric() && character != '_');
            view.name() != other.name() && words.any(|word| names_match(word, other.name().name()))
        };
        let ready = views.iter().position(|view| !views.iter().any(|other| reads(view, other)));
        let view = views.remove(ready.unwrap_or(0));
        let name = qualified(view.name());
        let columns = optional_list(view.columns());
        statements.push(format!("CREATE VIEW {name}{columns} AS {};", view.sql()));
    }
    statements
}

/// The statements that give a table, once it has been created again, its indexes and the foreign keys that refer to it.
pub(crate) fn restoring_sql(catalog: &Catalog, table: &Table) -> Vec<String> {
    let merged = table.merged_indexes().iter().map(|index| create_merged(catalog, table, index));
    let children = catalog.tables().filter(|child| child.name() != table.name());
    let references = children.flat_map(|child| {
        child.foreign_keys().iter().filter(|key| key.has_parent(table)).map(|key| {
            let definition = foreign_key(catalog, child, key);
            format!(
                "ALTER TABLE {} ADD CONSTRAINT {} {definition}",
                in_schema(child.name()),
                quote_name(key.name())
            )
        })
    });
    create_indexes(table).chain(merged).chain(references).collect()
}

fn in_schema(name: &TableName) -> String {
    format!("{}.{}", quote_name(name.schema()), quote_name(name.name()))
}

fn create_indexes(table: &Table) -> impl Iterator<Item = String> {
    let implied = collated_primary_key(table).map(Index::name);
    let others = table
        .indexes()
        .iter()
        .filter(move |index| !is_constraint(table, index) && implied != Some(index.name()));
    others.map(|index| create_index(table, index))
}

pub(crate) fn qualified(name: &TableName) -> String {
    match name.schema() {
        TableName::DEFAULT_SCHEMA => quote_name(name.name()),
        _ => in_schema(name),
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("({})", Vec::from_iter(items).join(", "))
}

fn optional_list(names: &[String]) -> String {
    if names.is_empty() {
        String::new()
    } else {
        format!(" {}", list(names.iter().map(|name| quote_name(name))))
    }
}

fn columns_of(table: &Table, positions: impl Iterator<Item = usize>) -> String {
    list(positions.map(|position| quote_name(table.all_columns()[position].name())))
}

fn key_of(table: &Table, index: &Index) -> String {
    list(index.key().iter().map(|key| {
        let order = match (key.order.is_descending(), key.order.has_nulls_last()) {
            (false, false) => "",
            (false, true) => " NULLS LAST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS FIRST",
        };
        let column = &table.all_columns()[key.column];
        let is_secondary = !index.is_primary() && index.member_number().is_none();
        (if is_secondary { key_column(column) } else { quote_name(column.name()) }) + order
    }))
}

/// A column, which may be a hidden one, as the key of a secondary index.
pub(crate) fn key_column(column: &Column) -> String {
    match (column.expression(), column.collation()) {
        (Some(expression), _) => expression.sql().into(),
        (None, Some(_)) => collated(column.name(), "binary"),
        (None, None) => quote_name(column.name()),
    }
}

pub(crate) fn collated(column: &str, collation: &str) -> String {
    format!("{} COLLATE {}", quote_name(column), quote_name(collation))
}

/// Whether an index can be written inside CREATE TABLE.
fn is_constraint(table: &Table, index: &Index) -> bool {
    index.is_unique() && index.key().iter().all(|key| key.column < table.named_columns().len())
}

/// The unique index that a primary key with a collation brings along.
pub(crate) fn collated_primary_key(table: &Table) -> Option<&Index> {
    let as_declared = table.primary_index().key().iter().map(|key| {
        let column = &table.all_columns()[key.column];
        let name = column.name();
        (column.collation().map_or(quote_name(name), |own| collated(name, own)), key.order)
    });
    let is_as_declared = |index: &&Index| {
        let own =
            index.key().iter().map(|key| (key_column(&table.all_columns()[key.column]), key.order));
        index.is_unique() && !is_constraint(table, index) && own.eq(as_declared.clone())
    };
    table.indexes().iter().find(is_as_declared)
}

fn create_index(table: &Table, index: &Index) -> String {
    let kind = if index.has_unique_entries() { "UNIQUE INDEX" } else { "INDEX" };
    let name = quote_name(index.name());
    let condition = index
        .condition()
        .map(|column| format!(" WHERE {}", key_column(&table.all_columns()[column])));
    format!(
        "CREATE {kind} {name} ON {} {}{};",
        qualified(table.name()),
        key_of(table, index),
        condition.unwrap_or_default()
    )
}

pub(crate) fn create_table(catalog: &Catalog, table: &Table) -> String {
    let constraint = |name: &str, body: String| format!("CONSTRAINT {} {body}", quote_name(name));
    let declared = table.indexes()[usize::from(table.has_row_id())..].iter();
    let keys = declared.filter(|index| is_constraint(table, index));
    let elements = (table.columns().iter().map(column))
        .chain(keys.map(|index| {
            let kind = if index.is_primary() { "PRIMARY KEY" } else { "UNIQUE" };
            constraint(index.name(), format!("{kind} {}", key_of(table, index)))
        }))
        .chain(
            table
                .checks()
                .iter()
                .map(|check| constraint(check.name(), format!("CHECK ({})", check.sql()))),
        )
        .chain(
            table
                .foreign_keys()
                .iter()
                .map(|key| constraint(key.name(), foreign_key(catalog, table, key))),
        );
    format!(
        "CREATE TABLE {} (\n  {}\n);",
        qualified(table.name()),
        Vec::from_iter(elements).join(",\n  ")
    )
}

fn column(column: &Column) -> String {
    let mut text = format!(
        "{} {}",
        quote_name(column.name()),
        column.column_type().to_string().to_uppercase()
    );
    if let Some(collation) = column.collation() {
        text += &format!(" COLLATE {}", quote_name(collation));
    }
    if let Some(numbering) = column.auto_increment() {
        let when = if numbering.is_always { "ALWAYS" } else { "BY DEFAULT" };
        text += &format!(" GENERATED {when} AS IDENTITY");
        if (numbering.first, numbering.step) != (1, 1) {
            text += &format!(" (START WITH {} INCREMENT BY {})", numbering.first, numbering.step);
        }
    } else if !column.is_nullable() {
        text += " NOT NULL";
    }
    text + &column.default_sql().map_or(String::new(), |sql| format!(" DEFAULT {sql}"))
}

fn foreign_key(catalog: &Catalog, table: &Table, key: &ForeignKey) -> String {
    let existing = catalog.tables().find_map(|parent| {
        let index = parent.indexes().iter().find(|index| key.refers_to(index))?;
        let columns = columns_of(parent, index.key().iter().map(|key| key.column));
        Some(format!("{} {columns}", qualified(parent.name())))
    });
    let awaited =
        key.awaited_parent().map(|name| qualified(name) + &optional_list(key.awaited_columns()));
    let actions =
        [("DELETE", key.on_delete()), ("UPDATE", key.on_update())].map(|(event, action)| {
            match action {
                ReferentialAction::Cascade => format!(" ON {event} CASCADE"),
                ReferentialAction::SetNull => format!(" ON {event} SET NULL"),
                _ => String::new(),
            }
        });
    let columns = columns_of(table, key.columns().iter().copied());
    let parent = existing.or(awaited);
    let deferral = match key.deferral() {
        Deferral::InitiallyImmediate => " DEFERRABLE",
        Deferral::InitiallyDeferred => " DEFERRABLE INITIALLY DEFERRED",
        _ => "",
    };
    format!(
        "FOREIGN KEY {columns} REFERENCES {}{}{deferral}",
        parent.unwrap_or_default(),
        actions.concat()
    )
}

fn create_merged(catalog: &Catalog, of: &Table, merged: &Index) -> String {
    let in_schema = catalog.tables().filter(|table| table.name().schema() == of.name().schema());
    let mut members = Vec::from_iter(
        in_schema.filter_map(|table| Some((table, table.merged_index(merged.name()).ok()?))),
    );
    members.sort_by_key(|(_, index)| index.member_number());
    let members = members.into_iter().map(|(table, index)| {
        let mut text = format!("{} {}", qualified(table.name()), key_of(table, index));
        if index.stored_columns().len() < table.named_columns().len() {
            let declared = index
                .stored_columns()
                .iter()
                .filter(|stored_column| **stored_column < table.columns().len());
            text += &format!(" INCLUDE {}", columns_of(table, declared.copied()));
        }
        text
    });
    format!(
        "CREATE MERGED INDEX {} ON {};",
        quote_name(merged.name()),
        Vec::from_iter(members).join(", ")
    )
}
