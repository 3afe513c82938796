//! The catalog as JSON. These types are the stored format, kept apart from the public ones so
//! that either can change without the other.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::catalog::{Membership, Parent};
use crate::{
    AutoIncrement, Catalog, Check, Column, ColumnType, DataType, Deferral, Error, ForeignKey,
    Index, IndexExpression, OrderedColumn, ReferentialAction, Result, SortOrder, Statistics, Table,
    TableName, View,
};

const ACTIONS: [(&str, ReferentialAction); 3] = [
    ("no action", ReferentialAction::NoAction),
    ("cascade", ReferentialAction::Cascade),
    ("set null", ReferentialAction::SetNull),
];

const DEFERRALS: [(&str, Deferral); 2] =
    [("immediate", Deferral::InitiallyImmediate), ("deferred", Deferral::InitiallyDeferred)];

const TYPES: [(&str, DataType); 13] = [
    ("boolean", DataType::Boolean),
    ("integer", DataType::Integer),
    ("decimal", DataType::Decimal),
    ("double", DataType::Double),
    ("text", DataType::Text),
    ("blob", DataType::Blob),
    ("date", DataType::Date),
    ("timestamp", DataType::Timestamp),
    ("interval", DataType::Interval),
    ("timestamptz", DataType::TimestampTz),
    ("time", DataType::Time),
    ("uuid", DataType::Uuid),
    ("json", DataType::Json),
];

#[derive(Serialize, Deserialize)]
struct StoredCatalog {
    schemas: Vec<String>,
    tables: Vec<StoredTable>,
    #[serde(default)]
    views: Vec<StoredView>,
}

#[derive(Serialize, Deserialize)]
struct StoredView {
    schema: String,
    name: String,
    columns: Vec<String>,
    sql: String,
}

#[derive(Serialize, Deserialize)]
struct StoredTable {
    id: u64,
    schema: String,
    name: String,
    columns: Vec<StoredColumn>,
    /// The primary index first.
    indexes: Vec<StoredIndex>,
    merged: Vec<StoredMember>,
    foreign_keys: Vec<StoredForeignKey>,
    #[serde(default)]
    checks: Vec<StoredCheck>,
}

#[derive(Serialize, Deserialize)]
struct StoredCheck {
    name: String,
    sql: String,
}

/// The members of one merged index have the same id and name.
#[derive(Serialize, Deserialize)]
struct StoredMember {
    index: StoredIndex,
    number: u8,
    domains: Vec<u8>,
    included: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct StoredColumn {
    name: String,
    r#type: String,
    size: Option<u32>,
    scale: u32,
    nullable: bool,
    hidden: bool,
    default: Option<String>,
    auto_increment: Option<StoredAutoIncrement>,
    statistics: Option<StoredStatistics>,
    #[serde(skip_serializing_if = "Option::is_none")]
    collation: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expression: Option<StoredExpression>,
}

#[derive(Serialize, Deserialize)]
struct StoredExpression {
    sql: String,
    collation_version: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct StoredAutoIncrement {
    first: i64,
    step: i64,
    always: bool,
    counter: u64,
}

#[derive(Serialize, Deserialize)]
struct StoredStatistics {
    rows: u64,
    nulls: u64,
    distinct: u64,
}

#[derive(Serialize, Deserialize)]
struct StoredIndex {
    id: u64,
    name: String,
    unique: bool,
    key: Vec<StoredKeyColumn>,
    #[serde(skip_serializing_if = "Option::is_none")]
    condition: Option<usize>,
}

#[derive(Serialize, Deserialize)]
struct StoredKeyColumn {
    column: usize,
    descending: bool,
    nulls_last: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredForeignKey {
    name: String,
    columns: Vec<usize>,
    #[serde(flatten)]
    parent: StoredParent,
    on_delete: Option<String>,
    on_update: Option<String>,
    /// Present if it is deferrable.
    #[serde(skip_serializing_if = "Option::is_none")]
    initially: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum StoredParent {
    Key { parent_table: u64, parent_index: u64 },
    Awaited { parent_schema: String, parent_name: String, parent_columns: Vec<String> },
}

fn name_of<T: PartialEq>(value: T, names: &[(&str, T)]) -> String {
    names.iter().filter(|(_, known)| *known == value).map(|(name, _)| *name).collect()
}

fn named<T: Copy>(name: &str, names: &[(&str, T)]) -> Option<T> {
    names.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
}

pub(super) fn encode(catalog: &Catalog) -> Vec<u8> {
    let view = |view: &Arc<View>| StoredView {
        schema: view.name.schema().into(),
        name: view.name.name().into(),
        columns: view.columns.clone(),
        sql: view.sql.clone(),
    };
    let stored = StoredCatalog {
        schemas: catalog.schemas().map(String::from).collect(),
        tables: catalog.tables().map(|table| store_table(table)).collect(),
        views: catalog.views().map(view).collect(),
    };
    serde_json::to_vec(&stored).expect("strings and numbers always serialize")
}

pub(super) fn decode(bytes: &[u8]) -> Result<Catalog> {
    let unreadable = || Error::corrupt("the catalog cannot be read");
    let stored: StoredCatalog =
        serde_json::from_slice(bytes).map_err(|error| unreadable().caused_by(error))?;
    let mut catalog = Catalog::default();
    stored.schemas.into_iter().for_each(|schema| catalog.put_schema(schema));
    for table in stored.tables {
        catalog.put_table(Arc::new(load_table(table).ok_or_else(unreadable)?));
    }
    for StoredView { schema, name, columns, sql } in stored.views {
        catalog.put_view(View { name: TableName::new(schema, name), columns, sql });
    }
    Ok(catalog)
}

fn store_table(table: &Table) -> StoredTable {
    let column = |column: &Column| StoredColumn {
        name: column.name.clone(),
        r#type: name_of(column.data_type(), &TYPES),
        size: column.column_type.size,
        scale: column.column_type.scale,
        nullable: column.nullable,
        hidden: column.hidden,
        collation: column.collation.clone(),
        expression: column.expression.clone().map(
            |IndexExpression { sql, collation_version, .. }| StoredExpression {
                sql,
                collation_version,
            },
        ),
        default: column.default.clone(),
        auto_increment: column.auto_increment.map(
            |AutoIncrement { first, step, is_always, counter }| StoredAutoIncrement {
                first,
                step,
                always: is_always,
                counter,
            },
        ),
        statistics: column
            .statistics
            .map(|Statistics { rows, nulls, distinct }| StoredStatistics { rows, nulls, distinct }),
    };
    let key_column = |key: &OrderedColumn| StoredKeyColumn {
        column: key.column,
        descending: key.order.is_descending(),
        nulls_last: key.order.has_nulls_last(),
    };
    let index = |index: &Index| StoredIndex {
        id: index.id,
        name: index.name().into(),
        unique: index.has_unique_entries(),
        condition: index.condition,
        key: index.key().iter().map(key_column).collect(),
    };
    let member = |other: &Index| {
        let Membership { number, domains, included } = other.membership.clone()?;
        Some(StoredMember { index: index(other), number, domains, included })
    };
    let foreign_key = |key: &ForeignKey| StoredForeignKey {
        name: key.name.clone(),
        columns: key.columns.clone(),
        parent: match key.parent.clone() {
            Parent::Key { table, index } => {
                StoredParent::Key { parent_table: table, parent_index: index }
            }
            Parent::Awaited { table, columns } => StoredParent::Awaited {
                parent_schema: table.schema().into(),
                parent_name: table.name().into(),
                parent_columns: columns,
            },
        },
        on_delete: Some(name_of(key.on_delete, &ACTIONS)),
        on_update: Some(name_of(key.on_update, &ACTIONS)),
        initially: key.is_deferrable().then(|| name_of(key.deferral, &DEFERRALS)),
    };
    StoredTable {
        id: table.id,
        schema: table.name.schema().into(),
        name: table.name.name().into(),
        columns: table.columns.iter().map(column).collect(),
        indexes: table.indexes.iter().map(index).collect(),
        merged: table.merged.iter().filter_map(member).collect(),
        foreign_keys: table.foreign_keys.iter().map(foreign_key).collect(),
        checks: table
            .checks
            .iter()
            .cloned()
            .map(|Check { name, sql }| StoredCheck { name, sql })
            .collect(),
    }
}

fn load_table(stored: StoredTable) -> Option<Table> {
    let column = |column: StoredColumn| {
        let data_type = named(&column.r#type, &TYPES)?;
        Some(Column {
            name: column.name,
            column_type: ColumnType { data_type, size: column.size, scale: column.scale },
            nullable: column.nullable,
            hidden: column.hidden,
            collation: column.collation,
            expression: column.expression.map(|StoredExpression { sql, collation_version }| {
                IndexExpression { sql, data_type, collation_version }
            }),
            default: column.default,
            auto_increment: column.auto_increment.map(
                |StoredAutoIncrement { first, step, always, counter }| AutoIncrement {
                    first,
                    step,
                    is_always: always,
                    counter,
                },
            ),
            statistics: column.statistics.map(|StoredStatistics { rows, nulls, distinct }| {
                Statistics { rows, nulls, distinct }
            }),
        })
    };
    let columns: Vec<_> = stored.columns.into_iter().map(column).collect::<Option<_>>()?;
    let width = columns.len();
    let mut table = Table::new(stored.id, TableName::new(stored.schema, stored.name), columns);
    let load_index = |index: StoredIndex| {
        let key_column = |key: StoredKeyColumn| {
            let order = if key.descending { SortOrder::DESC } else { SortOrder::ASC };
            let order = if key.nulls_last { order.nulls_last() } else { order.nulls_first() };
            (key.column < width).then_some(OrderedColumn::new(key.column, order))
        };
        let key = index.key.into_iter().map(key_column).collect::<Option<_>>()?;
        let mut loaded = Index::new(index.id, index.name, key, index.unique);
        loaded.condition = index.condition;
        index.condition.is_none_or(|column| column < width).then_some(loaded)
    };
    for index in stored.indexes {
        table.add_index(load_index(index)?);
    }
    table.indexes.first()?;
    for StoredMember { index, number, domains, included } in stored.merged {
        let is_sound = included.iter().all(|column| *column < width) && !domains.contains(&u8::MAX);
        table.add_merged(
            load_index(index).filter(|_| is_sound)?,
            Membership { number, domains, included },
        );
    }
    for StoredForeignKey { name, columns, parent, on_delete, on_update, initially } in
        stored.foreign_keys
    {
        columns.iter().all(|column| *column < width).then_some(())?;
        let parent = match parent {
            StoredParent::Key { parent_table, parent_index } => {
                Parent::Key { table: parent_table, index: parent_index }
            }
            StoredParent::Awaited { parent_schema, parent_name, parent_columns } => {
                Parent::Awaited {
                    table: TableName::new(parent_schema, parent_name),
                    columns: parent_columns,
                }
            }
        };
        let action = |name: Option<String>| {
            name.map_or(Some(ReferentialAction::NoAction), |name| named(&name, &ACTIONS))
        };
        let on_delete = action(on_delete)?;
        let on_update = action(on_update)?;
        let deferral =
            initially.map_or(Some(Deferral::NotDeferrable), |name| named(&name, &DEFERRALS))?;
        table.foreign_keys.push(ForeignKey {
            name,
            columns,
            parent,
            on_delete,
            on_update,
            deferral,
        });
    }
    table
        .checks
        .extend(stored.checks.into_iter().map(|StoredCheck { name, sql }| Check { name, sql }));
    Some(table)
}
