//! CREATE and DROP.

use std::sync::Arc;

use scrollql_engine::storage::{
    Column, ForeignKeyDefinition, IndexDefinition, IndexKey, MergedIndexDefinition, MergedMember,
    Table, TableDefinition, TableName, Transaction, names_match,
};
use scrollql_engine::{Bindings, ErrorKind, Program, Result, ScalarKind, bail};
use sqlparser::ast::{
    ColumnDef, ColumnOption, ConstraintReferenceMatchKind, CreateIndex, Expr, ForeignKeyConstraint,
    Ident, IndexColumn, IndexType, NullsDistinctOption, ObjectName, PrimaryKeyConstraint,
    ReferentialAction, Spanned, TableConstraint, UniqueConstraint,
};

use super::query::sort_order;
use super::write::assign;
use super::{Binder, identifiers, refuse_any, table_name, types, unsupported};
use crate::SessionVariable;
use crate::parse::{At, Define, DefineAction, MergedTable, start_of};

/// A change to the catalog.
#[derive(Debug)]
pub(crate) enum Definition {
    CreateSchema(String),
    CreateTable(TableDefinition),
    CreateIndex(Arc<Table>, IndexDefinition),
    CreateMergedIndex(MergedIndexDefinition),
    /// With the tables that CASCADE takes along.
    DropSchema(String, Vec<Arc<Table>>),
    DropTables(Vec<Arc<Table>>),
    DropIndex(Arc<Table>, String),
    DropMergedIndex(TableName),
    /// IF EXISTS or IF NOT EXISTS has found nothing to do.
    Nothing,
}

impl Definition {
    pub(crate) fn apply(&self, transaction: &mut Transaction) -> Result<()> {
        match self {
            Self::CreateSchema(name) => transaction.create_schema(name),
            Self::CreateTable(table) => transaction.create_table(table.clone()).map(drop),
            Self::CreateIndex(table, index) => {
                transaction.create_index(table, index.clone()).map(drop)
            }
            Self::DropSchema(name, tables) => transaction.atomically(|transaction| {
                transaction.drop_tables(tables)?;
                transaction.drop_schema(name)
            }),
            Self::DropTables(tables) => transaction.drop_tables(tables),
            Self::DropIndex(table, name) => transaction.drop_index(table, name).map(drop),
            Self::CreateMergedIndex(index) => transaction.create_merged_index(index.clone()),
            Self::DropMergedIndex(name) => transaction.drop_merged_index(name),
            Self::Nothing => Ok(()),
        }
    }
}

impl Binder<'_> {
    pub(crate) fn define(
        &mut self,
        Define { action, is_conditional }: &Define,
    ) -> Result<Definition> {
        let catalog = self.catalog;
        let unless_there = |is_there: bool, definition| match is_there && *is_conditional {
            true => Definition::Nothing,
            false => definition,
        };
        match action {
            DefineAction::CreateSchema(name) => {
                let is_there = catalog.schema(&name.value).is_ok();
                Ok(unless_there(is_there, Definition::CreateSchema(name.value.clone())))
            }
            DefineAction::CreateTable { name, columns, constraints } => {
                let name = table_name(name)?;
                let table = self.create_table(&name, columns, constraints)?;
                Ok(unless_there(catalog.table(name).is_ok(), Definition::CreateTable(table)))
            }
            DefineAction::CreateIndex(index) => {
                let table = self.table(&index.table_name)?;
                let name = index.name.as_ref().map(table_name).transpose()?;
                let is_there = |name: &TableName| {
                    catalog.table_of_index(table.name().schema(), name.name()).is_ok()
                };
                let is_there = name.as_ref().is_some_and(is_there);
                let definition = create_index(&table, index, name.as_ref().map(TableName::name))?;
                Ok(unless_there(is_there, Definition::CreateIndex(table, definition)))
            }
            DefineAction::CreateMergedIndex { name, members } => {
                let is_there = catalog
                    .table_of_index(self.table(&members[0].table)?.name().schema(), &name.value)
                    .is_ok();
                let members = members
                    .iter()
                    .map(|member| self.merged_member(member))
                    .collect::<Result<Vec<_>>>()?;
                Ok(unless_there(
                    is_there,
                    Definition::CreateMergedIndex(MergedIndexDefinition::new(&name.value, members)),
                ))
            }
            DefineAction::DropSchema { name, cascade } => {
                let found =
                    if_exists(*is_conditional, catalog.schema(&name.value).at(|| name.span.start))?;
                let tables = catalog
                    .tables()
                    .filter(|t| *cascade && names_match(t.name().schema(), &name.value));
                let tables = tables.cloned().collect();
                Ok(found.map_or(Definition::Nothing, |name| {
                    Definition::DropSchema(name.into(), tables)
                }))
            }
            DefineAction::DropTables(names) => {
                let tables = names
                    .iter()
                    .filter_map(|name| if_exists(*is_conditional, self.table(name)).transpose());
                Ok(Definition::DropTables(tables.collect::<Result<_>>()?))
            }
            DefineAction::DropIndex { name, table } => {
                let found = self.drop_index(name, table.as_ref()).at(|| name.span().start);
                Ok(if_exists(*is_conditional, found)?.unwrap_or(Definition::Nothing))
            }
        }
    }

    fn merged_member(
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

    fn drop_index(&mut self, name: &ObjectName, table: Option<&ObjectName>) -> Result<Definition> {
        let name = table_name(name)?;
        let table = match table {
            Some(table) => self.table(table)?,
            None => Arc::clone(self.catalog.table_of_index(name.schema(), name.name())?),
        };
        if table.merged_index(name.name()).is_ok() {
            return Ok(Definition::DropMergedIndex(TableName::new(
                table.name().schema(),
                name.name(),
            )));
        }
        table.index(name.name())?;
        Ok(Definition::DropIndex(table, name.name().into()))
    }

    fn create_table(
        &mut self,
        name: &TableName,
        columns: &[ColumnDef],
        constraints: &[TableConstraint],
    ) -> Result<TableDefinition> {
        let mut table = TableDefinition::new(name);
        for column in columns {
            table = self.add_column(table, name, column).at(|| column.name.span.start)?;
        }
        for constraint in constraints {
            let add = |table: TableDefinition| match constraint {
                TableConstraint::PrimaryKey(key) => Ok(table.primary_key(primary_key(key, None)?)),
                TableConstraint::Unique(key) => Ok(table.index(unique_key(key, None)?)),
                TableConstraint::ForeignKey(key) => {
                    Ok(table.foreign_key(self.foreign_key(name, key, None)?))
                }
                TableConstraint::Check(_) => unsupported("CHECK"),
                _ => unsupported(format_args!("the constraint {constraint}")),
            };
            table = add(table).at(|| constraint.span().start)?;
        }
        Ok(table)
    }

    fn add_column(
        &mut self,
        mut table: TableDefinition,
        name: &TableName,
        written: &ColumnDef,
    ) -> Result<TableDefinition> {
        let mut column = Column::new(&written.name.value, types::column_type(&written.data_type)?);
        let count = |is_one: fn(&ColumnOption) -> bool| {
            written.options.iter().filter(|o| is_one(&o.option)).count()
        };
        if count(|option| matches!(option, ColumnOption::Default(_))) > 1 {
            bail!(Invalid, "column {} has more than one DEFAULT", written.name);
        }
        if count(|option| *option == ColumnOption::Null)
            * count(|option| *option == ColumnOption::NotNull)
            > 0
        {
            bail!(Invalid, "column {} is both NULL and NOT NULL", written.name);
        }
        for option in &written.options {
            let inline = Some(Inline { column: &written.name, name: option.name.as_ref() });
            match &option.option {
                ColumnOption::Null => {}
                ColumnOption::NotNull => column = column.not_null(),
                ColumnOption::Default(default) => {
                    self.check_default(default, &column).at(|| start_of(default))?;
                    column = column.with_default(default.to_string());
                }
                ColumnOption::PrimaryKey(key) => {
                    table = table.primary_key(primary_key(key, inline)?)
                }
                ColumnOption::Unique(key) => table = table.index(unique_key(key, inline)?),
                ColumnOption::ForeignKey(key) => {
                    table = table.foreign_key(self.foreign_key(name, key, inline)?)
                }
                ColumnOption::Check(_) => return unsupported("CHECK"),
                other => return unsupported(format_args!("the column option {other}")),
            }
        }
        Ok(table.column(column))
    }

    fn check_default(&mut self, default: &Expr, column: &Column) -> Result<()> {
        let value = assign(self.expression(default)?, column)?;
        if Program::new([value.clone()])
            .parameters()
            .any(|p| SessionVariable::of(p) != Some(SessionVariable::Now))
        {
            bail!(Invalid, "a default cannot use a parameter or a cursor's status");
        }
        if let ScalarKind::Literal(_) = value.kind() {
            column.column_type().fit(value.evaluate(&Bindings::new())?.as_ref())?;
        }
        Ok(())
    }

    fn foreign_key(
        &self,
        child: &TableName,
        key: &ForeignKeyConstraint,
        inline: Option<Inline<'_>>,
    ) -> Result<ForeignKeyDefinition> {
        let ForeignKeyConstraint {
            name,
            index_name,
            columns,
            foreign_table,
            referred_columns,
            on_delete,
            on_update,
            match_kind,
            characteristics,
        } = key;
        for action in on_delete.iter().chain(on_update) {
            if !matches!(action, ReferentialAction::NoAction | ReferentialAction::Restrict) {
                return unsupported(format_args!("the foreign key action {action}"));
            }
        }
        refuse_any([
            (
                "MATCH FULL or PARTIAL",
                match_kind.is_some_and(|kind| kind != ConstraintReferenceMatchKind::Simple),
            ),
            ("DEFERRABLE or NOT ENFORCED", characteristics.is_some()),
            ("naming a foreign key's index", index_name.is_some()),
        ])?;
        let mut parent = table_name(foreign_table)?;
        // A parent with no schema is looked for beside its child first.
        let neighbour = TableName::new(child.schema(), parent.name());
        if identifiers(foreign_table).len() == 1
            && (neighbour == *child || self.catalog.table(&neighbour).is_ok())
        {
            parent = neighbour;
        }
        if parent != *child {
            self.catalog.table(&parent).at(|| foreign_table.span().start)?;
        }
        let columns = inline.map(|inline| inline.column).into_iter().chain(columns);
        let key = ForeignKeyDefinition::new(columns.map(|column| &column.value), parent)
            .referring_to(referred_columns.iter().map(|column| &column.value));
        let name = name.as_ref().or(inline.and_then(|inline| inline.name));
        Ok(name.into_iter().fold(key, |key, name| key.named(&name.value)))
    }
}

/// What a constraint takes from the column that it is written on.
#[derive(Clone, Copy)]
struct Inline<'a> {
    column: &'a Ident,
    name: Option<&'a Ident>,
}

fn if_exists<T>(is_conditional: bool, found: Result<T>) -> Result<Option<T>> {
    match found {
        Err(error) if is_conditional && error.kind() == ErrorKind::UnknownName => Ok(None),
        found => found.map(Some),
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

fn primary_key(key: &PrimaryKeyConstraint, inline: Option<Inline<'_>>) -> Result<IndexDefinition> {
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

fn unique_key(key: &UniqueConstraint, inline: Option<Inline<'_>>) -> Result<IndexDefinition> {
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

fn create_index(table: &Table, index: &CreateIndex, name: Option<&str>) -> Result<IndexDefinition> {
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
