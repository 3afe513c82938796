//! ALTER TABLE. Each action is bound for the table as those before it have left it.

use std::collections::BTreeMap;

use scrollql_engine::storage::{Alteration, Check, Index, IndexDefinition, Table, names_match};
use scrollql_engine::{Result, bail};
use sqlparser::ast::Ident;

use super::Binder;
use super::table::Constraint;
use crate::parse::{AlterAction, At, Element};
use crate::schema_text::quote_name;

/// One call on a transaction.
pub(crate) enum Alter {
    Table(Alteration),
    AddIndex(IndexDefinition),
    DropIndex(String),
}

impl Binder<'_> {
    pub(crate) fn alterations(
        &mut self,
        table: &Table,
        action: &AlterAction,
    ) -> Result<Vec<Alter>> {
        let position = |name: &Ident| table.column_position(&name.value).at(|| name.span.start);
        let named = |name: &Ident| position(name).map(|_| name.value.clone());
        let alterations = match action {
            AlterAction::Add { element, is_conditional } => match &**element {
                Element::Column(own) if *is_conditional && position(&own.name).is_ok() => {
                    Vec::new()
                }
                _ => return self.additions(table, element),
            },
            AlterAction::DropColumn { name, is_conditional: true } if position(name).is_err() => {
                Vec::new()
            }
            AlterAction::DropColumn { name, .. } => {
                let checks = self.checks_on(table, position(name)?, "")?;
                let dropped =
                    checks.iter().map(|check| Alteration::DropConstraint(check.name().into()));
                let steps = dropped.chain([Alteration::DropColumn(named(name)?)]).map(Alter::Table);
                let expressions = self.expressions_on(table, position(name)?, "")?;
                let uses_it = |index: &&Index| {
                    let mut columns =
                        index.key().iter().map(|key| key.column).chain(index.condition());
                    columns.any(|column| expressions.contains_key(&column))
                };
                let indexes = table.indexes().iter().filter(uses_it);
                return Ok(indexes
                    .map(|index| Alter::DropIndex(index.name().into()))
                    .chain(steps)
                    .collect());
            }
            AlterAction::RenameColumn { from, to } => {
                let checks = self.checks_on(table, position(from)?, &to.value)?.into_iter();
                let rewritten = checks.flat_map(|check| {
                    [Alteration::DropConstraint(check.name().into()), Alteration::AddCheck(check)]
                });
                let expressions =
                    self.expressions_on(table, position(from)?, &to.value)?.into_iter();
                rewritten
                    .chain(
                        expressions
                            .map(|(column, sql)| Alteration::RestateExpression { column, sql }),
                    )
                    .chain([Alteration::RenameColumn { from: named(from)?, to: to.value.clone() }])
                    .collect()
            }
            AlterAction::DropConstraint { name, is_conditional: true }
                if !has_constraint(table, &name.value) =>
            {
                Vec::new()
            }
            AlterAction::DropConstraint { name, .. } => {
                self.require_droppable(table, &name.value)?;
                vec![Alteration::DropConstraint(name.value.clone())]
            }
            AlterAction::RenameTable(name) => vec![Alteration::RenameTable(name.value.clone())],
            AlterAction::SetDefault { column, default } => {
                default.iter().try_for_each(|default| {
                    self.check_default(&default.syntax, &table.all_columns()[position(column)?])
                })?;
                vec![Alteration::SetDefault {
                    column: named(column)?,
                    sql: default.as_ref().map(|default| default.sql.clone()),
                }]
            }
            AlterAction::ForbidNull(column) => vec![Alteration::ForbidNull(named(column)?)],
            AlterAction::SetType { .. } => {
                bail!(Contract, "a change of type was not planned as a rebuild")
            }
            AlterAction::AllowNull(column) => vec![Alteration::AllowNull(named(column)?)],
        };
        Ok(alterations.into_iter().map(Alter::Table).collect())
    }

    fn additions(&mut self, table: &Table, element: &Element) -> Result<Vec<Alter>> {
        let mut columns = table.columns().to_vec();
        let mut steps = Vec::new();
        if let Element::Column(written) = element {
            let column = self.column(written)?;
            if columns.iter().any(|name| names_match(name.name(), column.name())) {
                bail!(DuplicateName as "42701", "table {} already has a column named {}",
                    table.name(),
                    column.name()
                );
            }
            let value = self.default_of(&column)?.evaluate(&self.environment.bindings)?;
            columns.push(column.clone());
            steps.push(Alter::Table(Alteration::AddColumn { column, value }));
        }
        for constraint in self.constraints(element, table.name(), &columns)? {
            steps.push(match constraint {
                Constraint::PrimaryKey { .. } => {
                    bail!(Contract, "a new primary key was not planned as a rebuild")
                }
                Constraint::Unique(key) => Alter::AddIndex(key),
                Constraint::ForeignKey(key) => Alter::Table(Alteration::AddForeignKey(key)),
                Constraint::Check(check) => Alter::Table(Alteration::AddCheck(check)),
            });
        }
        Ok(steps)
    }

    /// The checks that name a column, with another name for it.
    fn checks_on(&self, table: &Table, column: usize, new_name: &str) -> Result<Vec<Check>> {
        let mut found = Vec::new();
        let quoted = format!("\"{}\"", new_name.replace('"', "\"\""));
        for check in table.checks() {
            let sql =
                self.stored_check(check, table.columns())?.renamed(check.sql(), column, &quoted);
            found.extend(sql.map(|sql| Check::new(sql).named(check.name())));
        }
        Ok(found)
    }

    /// The same for the expressions of indexes, by their hidden columns.
    fn expressions_on(
        &self,
        table: &Table,
        column: usize,
        new_name: &str,
    ) -> Result<BTreeMap<usize, String>> {
        let mut found = BTreeMap::new();
        for (hidden, stored) in (table.named_columns().len()..).zip(table.expressions()) {
            let sql = self.stored_expression(stored, table)?.renamed(
                stored.sql(),
                column,
                &quote_name(new_name),
            );
            found.extend(sql.map(|sql| (hidden, sql)));
        }
        Ok(found)
    }
}

fn has_constraint(table: &Table, name: &str) -> bool {
    let mut names = table
        .checks()
        .iter()
        .map(Check::name)
        .chain(table.foreign_keys().iter().map(|key| key.name()));
    names.any(|known| names_match(known, name)) || table.index(name).is_ok()
}
