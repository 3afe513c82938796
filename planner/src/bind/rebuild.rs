//! The alterations for which a table is dropped, created again and filled from its old rows: those that change its
//! primary key or the type of a column, and a new column that has another value in each row.
//!
//! The table is defined anew from its own text, so that each check, default and index is bound for the new columns.

use scrollql_engine::storage::{Column, Table, names_match};
use scrollql_engine::{DataType, Operation, Program, Result, Scalar, bail};
use sqlparser::ast::{ColumnOption, TableConstraint};
use sqlparser::tokenizer::Location;

use super::random::has_draw;
use super::write::assign;
use super::{Binder, types};
use crate::parse::{self, AlterAction, At, ColumnSyntax, Define, DefineAction, Element, Syntax};
use crate::schema_text::{create_table, restoring_sql};

pub(crate) struct Rebuild {
    pub(crate) create: Define,
    /// A new row, from an old one.
    pub(crate) row: Program,
    /// To follow the rows: the indexes, and the foreign keys that refer to the table.
    pub(crate) restore: Vec<Define>,
}

fn definition(sql: &str) -> Result<Define> {
    match parse::statement(sql, Location::new(1, 1))?.syntax {
        Syntax::Define(define) => Ok(*define),
        _ => bail!(Contract, "a definition was written as another statement"),
    }
}

fn has_primary_key(element: &Element) -> bool {
    match element {
        Element::Constraint(constraint) => {
            matches!(constraint.syntax, TableConstraint::PrimaryKey(_))
        }
        Element::Column(column) => column
            .options
            .iter()
            .any(|option| matches!(option.syntax.option, ColumnOption::PrimaryKey(_))),
    }
}

impl Binder<'_> {
    /// `None` for an action that can be done in place.
    pub(crate) fn rebuild(
        &mut self,
        table: &Table,
        action: &AlterAction,
    ) -> Result<Option<Rebuild>> {
        let old_columns = table.columns().iter().enumerate();
        let mut row = Vec::from_iter(
            old_columns.map(|(position, column)| Scalar::column(position, column.data_type())),
        );
        let mut added = None;
        let mut retyped = None;
        match action {
            AlterAction::Add { element, .. } => {
                let mut varies = false;
                if let Element::Column(written) = &**element {
                    if table
                        .columns()
                        .iter()
                        .any(|column| names_match(column.name(), &written.name.value))
                    {
                        return Ok(None);
                    }
                    let column = self.column(written)?;
                    let value = self.default_of(&column)?;
                    varies = written.numbering.is_some() || has_draw(&value);
                    row.push(value);
                }
                if !varies && !has_primary_key(element) {
                    return Ok(None);
                }
                added = Some(Element::clone(element));
            }
            AlterAction::SetType { column: name, data_type, using } => {
                let position = Self::target_columns(table, &[name])?[0];
                let column = Column::new(&name.value, types::declared_type(data_type)?);
                let old = &row[position];
                row[position] = match using {
                    Some(using) => {
                        self.over_row("USING", table.columns(), |binder| {
                            assign(binder.expression(using)?, &column)
                        })?
                        .value
                    }
                    // Text is read as the new type, as it would be in an import.
                    None if old.data_type() == Some(DataType::Text) => {
                        Scalar::call(Operation::Cast(column.data_type().into()), [old.clone()])?
                    }
                    None => assign(old.clone(), &column)
                        .map_err(|error| error.within("without USING"))
                        .at(|| name.span.start)?,
                };
                retyped = Some((position, data_type, column.data_type()));
            }
            _ => return Ok(None),
        }

        let mut create = definition(&create_table(self.catalog, table))?;
        if let DefineAction::CreateTable { elements, .. } = &mut create.action {
            if let Some((position, written, data_type)) = retyped
                && let Element::Column(ColumnSyntax { data_type: own, options, .. }) =
                    &mut elements[position]
            {
                own.clone_from(written);
                options.retain(|own| {
                    data_type == DataType::Text
                        || !matches!(own.syntax.option, ColumnOption::Collation(_))
                });
            }
            elements.extend(added);
        }
        let restore = restoring_sql(self.catalog, table)
            .iter()
            .map(|sql| definition(sql))
            .collect::<Result<_>>()?;
        Ok(Some(Rebuild { create, row: Program::new(row), restore }))
    }
}
