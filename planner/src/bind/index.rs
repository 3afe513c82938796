//! Keys and indexes.

use scrollql_engine::Result;
use scrollql_engine::storage::{IndexDefinition, IndexKey, MergedMember, Table};
use sqlparser::ast::{
    CreateIndex, Expr, Ident, IndexColumn, IndexType, NullsDistinctOption, PrimaryKeyConstraint,
    UniqueConstraint,
};

use super::query::sort_order;
use super::{Binder, refuse_any, unsupported};
use crate::parse::{At, MergedTable, start_of};

/// What a constraint takes from the column that it is written on.
#[derive(Clone, Copy)]
pub(super) struct Inline<'a> {
    pub(super) column: &'a Ident,
    pub(super) name: Option<&'a Ident>,
}

impl Binder<'_> {
    pub(super) fn merged_member(
        &self,
        MergedTable { table, key, included }: &MergedTable,
    ) -> Result<MergedMember> {
        let (table, (names, keys)): (_, (Vec<_>, Vec<_>)) =
            (self.table(table)?, index_keys(key)?.into_iter().unzip());
        for name in names.into_iter().chain(included.iter().flatten()) {
            table.column_position(&name.value).at(|| name.span.start)?;
        }
        let member = MergedMember::new(table.name(), keys);
        Ok(included
            .iter()
            .fold(member, |member, names| member.including(names.iter().map(|name| &name.value))))
    }
}

fn index_keys(columns: &[IndexColumn]) -> Result<Vec<(&Ident, IndexKey)>> {
    fn key(IndexColumn { column, operator_class }: &IndexColumn) -> Result<(&Ident, IndexKey)> {
        match &column.expr {
            Expr::Identifier(name) if operator_class.is_none() => {
                Ok((name, IndexKey::new(&name.value, sort_order(column)?)))
            }
            other => unsupported("a key that is not a plain column").at(|| start_of(other)),
        }
    }
    columns.iter().map(key).collect()
}

fn constraint_index(
    name: Option<&Ident>,
    columns: &[IndexColumn],
    inline: Option<Inline<'_>>,
) -> Result<IndexDefinition> {
    let own = inline.map(|inline| IndexKey::from(inline.column.value.as_str()));
    let keys = own.into_iter().chain(index_keys(columns)?.into_iter().map(|(_, key)| key));
    let name = name.or(inline.and_then(|inline| inline.name));
    Ok(name
        .into_iter()
        .fold(IndexDefinition::new(keys).unique(), |index, name| index.named(&name.value)))
}

pub(super) fn primary_key(
    key: &PrimaryKeyConstraint,
    inline: Option<Inline<'_>>,
) -> Result<IndexDefinition> {
    let PrimaryKeyConstraint {
        name,
        index_name,
        index_type,
        columns,
        include,
        index_options,
        characteristics,
    } = key;
    // sqlparser reads T-SQL's CLUSTERED as the index's name. Every primary key is clustered.
    let index_name =
        index_name.as_ref().filter(|word| !word.value.eq_ignore_ascii_case("CLUSTERED"));
    let has_options = index_type.is_some() || !include.is_empty() || !index_options.is_empty();
    refuse_any([(
        "this option of PRIMARY KEY",
        has_options || index_name.is_some() || characteristics.is_some(),
    )])?;
    constraint_index(name.as_ref(), columns, inline)
}

pub(super) fn unique_key(
    key: &UniqueConstraint,
    inline: Option<Inline<'_>>,
) -> Result<IndexDefinition> {
    let UniqueConstraint {
        name,
        index_name,
        index_type_display: _,
        index_type,
        columns,
        include,
        index_options,
        characteristics,
        nulls_distinct,
    } = key;
    let has_options = index_type.is_some() || !include.is_empty() || !index_options.is_empty();
    refuse_any([
        ("NULLS NOT DISTINCT", *nulls_distinct == NullsDistinctOption::NotDistinct),
        ("this option of UNIQUE", has_options || index_name.is_some() || characteristics.is_some()),
    ])?;
    constraint_index(name.as_ref(), columns, inline)
}

pub(super) fn create_index(
    table: &Table,
    index: &CreateIndex,
    name: Option<&str>,
) -> Result<IndexDefinition> {
    let CreateIndex {
        name: _,
        table_name: _,
        using,
        columns,
        unique,
        concurrently,
        r#async,
        if_not_exists: _,
        include,
        nulls_distinct,
        with,
        predicate,
        index_options,
        alter_options,
    } = index;
    refuse_any([
        ("a partial index", predicate.is_some()),
        ("INCLUDE", !include.is_empty()),
        (
            "an index that is not a B-tree",
            using.as_ref().is_some_and(|kind| *kind != IndexType::BTree),
        ),
        ("NULLS NOT DISTINCT", *nulls_distinct == Some(false)),
        ("CONCURRENTLY", *concurrently || *r#async),
        ("this option of CREATE INDEX", with.len() + index_options.len() + alter_options.len() > 0),
    ])?;
    let keys = index_keys(columns)?;
    for (column, _) in &keys {
        table.column_position(&column.value).at(|| column.span.start)?;
    }
    let index = name
        .into_iter()
        .fold(IndexDefinition::new(keys.into_iter().map(|(_, key)| key)), IndexDefinition::named);
    Ok(if *unique { index.unique() } else { index })
}
