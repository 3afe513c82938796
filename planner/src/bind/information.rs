//! The tables of `information_schema`, which describe the others.

use scrollql_engine::storage::{Column, TableName, names_match};
use scrollql_engine::{DataType, Field, KeptList, Result, Value, bail};

use super::Binder;
use crate::CustomTable;

const SCHEMA: &str = "information_schema";
const TEXT: DataType = DataType::Text;
const NUMBER: DataType = DataType::Integer;

const OF_TABLE: [(&str, DataType); 3] =
    [("table_catalog", TEXT), ("table_schema", TEXT), ("table_name", TEXT)];
const OF_COLUMN: [(&str, DataType); 9] = [
    ("column_name", TEXT),
    ("ordinal_position", NUMBER),
    ("column_default", TEXT),
    ("is_nullable", TEXT),
    ("data_type", TEXT),
    ("character_maximum_length", NUMBER),
    ("numeric_precision", NUMBER),
    ("numeric_scale", NUMBER),
    ("is_identity", TEXT),
];

const OF_KEPT_LIST: [(&str, DataType); 9] = [
    ("kind", TEXT),
    ("query", TEXT),
    ("pinned_as", TEXT),
    ("row_count", NUMBER),
    ("memory_bytes", NUMBER),
    ("spilled_bytes", NUMBER),
    ("hits", NUMBER),
    ("builds", NUMBER),
    ("repairs", NUMBER),
];

/// A number of rows that no integer can hold is NULL.
fn kept_list_row(list: KeptList) -> Vec<Value> {
    let pins = (!list.pins.is_empty()).then(|| list.pins.join(", "));
    let sizes = [list.memory_bytes, list.spilled_bytes, list.hits, list.builds, list.repairs]
        .map(u128::from);
    let numbers =
        [list.rows].into_iter().chain(sizes).map(|number| i64::try_from(number).ok().into());
    [list.kind.name().into(), list.query.into(), pins.into()].into_iter().chain(numbers).collect()
}

/// A row that begins with the name of a table.
fn row(table: &TableName, rest: impl IntoIterator<Item = Value>) -> Vec<Value> {
    ["main", table.schema(), table.name()].map(Value::from).into_iter().chain(rest).collect()
}

fn column_rows<'c>(
    table: &TableName,
    columns: impl IntoIterator<Item = &'c Column>,
) -> Vec<Vec<Value>> {
    let answer = |truth| Value::from(if truth { "YES" } else { "NO" });
    let describe = |(column, number): (&Column, i64)| {
        let limits = column.column_type();
        let facts = [
            column.name().into(),
            number.into(),
            column.default_sql().into(),
            answer(column.is_nullable()),
            column.data_type().to_string().into(),
            limits.max_characters().into(),
            limits.precision().into(),
            limits.scale().into(),
            answer(column.auto_increment().is_some()),
        ];
        row(table, facts)
    };
    columns.into_iter().zip(1..).map(describe).collect()
}

impl Binder<'_> {
    /// `None` for any other name.
    pub(super) fn information(&mut self, name: &TableName) -> Result<Option<CustomTable>> {
        let catalog = self.catalog;
        let custom = self.extensions.tables();
        let (columns, rows): (Vec<_>, Vec<_>) = match name.name().to_lowercase().as_str() {
            _ if !names_match(name.schema(), SCHEMA) => return Ok(None),
            "schemata" => (
                vec![("catalog_name", TEXT), ("schema_name", TEXT)],
                catalog.schemas().map(|name| vec!["main".into(), name.into()]).collect(),
            ),
            "tables" => {
                let kinds = (catalog.tables().map(|table| (table.name(), "BASE TABLE")))
                    .chain(catalog.views().map(|view| (view.name(), "VIEW")))
                    .chain(custom.map(|(name, _)| (name, "FOREIGN")));
                (
                    [&OF_TABLE[..], &[("table_type", TEXT)]].concat(),
                    kinds.map(|(name, kind)| row(name, [kind.into()])).collect(),
                )
            }
            "views" => (
                [&OF_TABLE[..], &[("view_definition", TEXT)]].concat(),
                catalog.views().map(|view| row(view.name(), [view.sql().into()])).collect(),
            ),
            "columns" => ([&OF_TABLE[..], &OF_COLUMN].concat(), self.all_columns()),
            "kept_lists" => {
                self.reads_kept_lists = true;
                (
                    OF_KEPT_LIST.to_vec(),
                    self.environment.memory.kept_lists().into_iter().map(kept_list_row).collect(),
                )
            }
            other => bail!(
                UnknownName,
                "{SCHEMA} has columns, kept_lists, schemata, tables and views, and no {other}"
            ),
        };
        CustomTable::of_rows(&columns, rows).map(Some)
    }

    /// A view that cannot be bound has no columns to show.
    fn all_columns(&self) -> Vec<Vec<Value>> {
        let mut rows = Vec::from_iter(
            self.catalog.tables().flat_map(|table| column_rows(table.name(), table.columns())),
        );
        for view in self.catalog.views().filter(|_| !self.is_describing) {
            let mut binder = Self { is_describing: true, ..self.afresh() };
            if let Ok(query) = binder.view(view) {
                rows.extend(column_rows(view.name(), &binder.columns_like(&query.outputs)));
            }
        }
        for (name, table) in self.extensions.tables() {
            let column = |field: &Field| Column::new(field.name(), field.data_type());
            rows.extend(column_rows(
                name,
                &Vec::from_iter(table.plan.fields()[..table.width].iter().map(column)),
            ));
        }
        rows
    }
}
