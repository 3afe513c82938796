//! Indexes and constraints, in the words that PostgreSQL has for them.

use scrollql::planner::quote_name;
use scrollql::storage::{Deferral, ForeignKey, Index, ReferentialAction, Table, TableName};

pub(super) fn relation_name(name: &TableName) -> String {
    match name.schema() {
        TableName::DEFAULT_SCHEMA | TableName::TEMPORARY_SCHEMA => quote_name(name.name()),
        schema => format!("{}.{}", quote_name(schema), quote_name(name.name())),
    }
}

/// A column's name, or the expression that a hidden one holds.
pub(super) fn column(table: &Table, position: usize) -> String {
    let column = &table.all_columns()[position];
    column
        .expression()
        .map_or_else(|| quote_name(column.name()), |expression| expression.sql().into())
}

fn columns(table: &Table, positions: impl Iterator<Item = usize>) -> String {
    Vec::from_iter(positions.map(|position| column(table, position))).join(", ")
}

pub(super) fn index(table: &Table, index: &Index) -> String {
    let parts = index.key().iter().map(|part| {
        let direction = if part.order.is_descending() { " DESC" } else { "" };
        let nulls = match (part.order.is_descending(), part.order.has_nulls_last()) {
            (false, true) => " NULLS LAST",
            (true, false) => " NULLS FIRST",
            _ => "",
        };
        format!("{}{direction}{nulls}", column(table, part.column))
    });
    format!(
        "CREATE {}INDEX {} ON {} USING btree ({}){}",
        if index.has_unique_entries() { "UNIQUE " } else { "" },
        quote_name(index.name()),
        relation_name(table.name()),
        Vec::from_iter(parts).join(", "),
        index
            .condition()
            .map(|condition| format!(" WHERE {}", column(table, condition)))
            .unwrap_or_default(),
    )
}

/// Gives `None` for an index that is not a primary or a unique key.
pub(super) fn key(table: &Table, index: &Index) -> Option<String> {
    let positions = || index.key().iter().map(|part| part.column);
    let is_plain =
        index.condition().is_none() && positions().all(|position| position < table.columns().len());
    let kind = if index.is_primary() { "PRIMARY KEY" } else { "UNIQUE" };
    (is_plain && index.has_unique_entries())
        .then(|| format!("{kind} ({})", columns(table, positions())))
}

pub(super) fn foreign_key(table: &Table, key: &ForeignKey, parent: &Table) -> String {
    let referred =
        parent.indexes().iter().filter(|index| key.refers_to(index)).flat_map(Index::key);
    let action = |event: &str, action| match action {
        ReferentialAction::Cascade => format!(" ON {event} CASCADE"),
        ReferentialAction::SetNull => format!(" ON {event} SET NULL"),
        _ => String::new(),
    };
    format!(
        "FOREIGN KEY ({}) REFERENCES {}({}){}{}{}",
        columns(table, key.columns().iter().copied()),
        relation_name(parent.name()),
        columns(parent, referred.map(|part| part.column)),
        action("UPDATE", key.on_update()),
        action("DELETE", key.on_delete()),
        match key.deferral() {
            Deferral::InitiallyImmediate => " DEFERRABLE",
            Deferral::InitiallyDeferred => " DEFERRABLE INITIALLY DEFERRED",
            _ => "",
        },
    )
}
