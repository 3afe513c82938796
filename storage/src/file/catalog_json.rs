//! The catalog as JSON. These types are the stored format, kept apart from the public ones so
//! that either can change without the other.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::catalog::Membership;
use crate::{
    Catalog, Column, ColumnType, DataType, Error, ForeignKey, Index, OrderedColumn, Result,
    SortOrder, Table, TableName,
};

const TYPES: [(&str, DataType); 8] = [
    ("boolean", DataType::Boolean),
    ("integer", DataType::Integer),
    ("decimal", DataType::Decimal),
    ("double", DataType::Double),
    ("text", DataType::Text),
    ("blob", DataType::Blob),
    ("date", DataType::Date),
    ("timestamp", DataType::Timestamp),
];

#[derive(Serialize, Deserialize)]
struct StoredCatalog {
    schemas: Vec<String>,
    tables: Vec<StoredTable>,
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
}

#[derive(Serialize, Deserialize)]
struct StoredIndex {
    id: u64,
    name: String,
    unique: bool,
    key: Vec<StoredKeyColumn>,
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
    parent_table: u64,
    parent_index: u64,
}

pub(super) fn encode(catalog: &Catalog) -> Vec<u8> {
    let stored = StoredCatalog {
        schemas: catalog.schemas().map(String::from).collect(),
        tables: catalog.tables().map(|table| store_table(table)).collect(),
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
    Ok(catalog)
}

fn store_table(table: &Table) -> StoredTable {
    let column = |column: &Column| StoredColumn {
        name: column.name.clone(),
        r#type: TYPES
            .iter()
            .filter(|(_, data_type)| *data_type == column.data_type())
            .map(|(name, _)| *name)
            .collect(),
        size: column.column_type.size,
        scale: column.column_type.scale,
        nullable: column.nullable,
        hidden: column.hidden,
        default: column.default.clone(),
    };
    let key_column = |key: &OrderedColumn| StoredKeyColumn {
        column: key.column,
        descending: key.order.is_descending(),
        nulls_last: key.order.has_nulls_last(),
    };
    let index = |index: &Index| StoredIndex {
        id: index.id,
        name: index.name().into(),
        unique: index.is_unique(),
        key: index.key().iter().map(key_column).collect(),
    };
    let member = |own: &Index| {
        let Membership { number, domains, included } = own.membership.clone()?;
        Some(StoredMember { index: index(own), number, domains, included })
    };
    let foreign_key = |key: &ForeignKey| StoredForeignKey {
        name: key.name.clone(),
        columns: key.columns.clone(),
        parent_table: key.parent_table,
        parent_index: key.parent_index,
    };
    StoredTable {
        id: table.id,
        schema: table.name.schema().into(),
        name: table.name.name().into(),
        columns: table.columns.iter().map(column).collect(),
        indexes: table.indexes.iter().map(index).collect(),
        merged: table.merged.iter().filter_map(member).collect(),
        foreign_keys: table.foreign_keys.iter().map(foreign_key).collect(),
    }
}

fn load_table(stored: StoredTable) -> Option<Table> {
    let column = |column: StoredColumn| {
        let (_, data_type) = *TYPES.iter().find(|(name, _)| *name == column.r#type)?;
        Some(Column {
            name: column.name,
            column_type: ColumnType { data_type, size: column.size, scale: column.scale },
            nullable: column.nullable,
            hidden: column.hidden,
            default: column.default,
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
        Some(Index::new(index.id, index.name, key, index.unique))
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
    for StoredForeignKey { name, columns, parent_table, parent_index } in stored.foreign_keys {
        columns.iter().all(|column| *column < width).then_some(())?;
        table.foreign_keys.push(ForeignKey { name, columns, parent_table, parent_index });
    }
    Some(table)
}
