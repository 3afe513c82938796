//! The columns and constraints of a table.

use scrollql_engine::storage::{
    Check, Column, Deferral, ForeignKeyDefinition, IndexDefinition, ReferentialAction,
    TableDefinition, TableName,
};
use scrollql_engine::{Bindings, Collation, DataType, Program, Result, Scalar, ScalarKind, bail};
use sqlparser::ast::{
    self, CheckConstraint, ColumnOption, ColumnOptionDef, ConstraintCharacteristics,
    ConstraintReferenceMatchKind, DeferrableInitial, Expr, ForeignKeyConstraint, Ident, Spanned,
    TableConstraint,
};

use super::collation::collation_named;
use super::index::Inline;
use super::index_expression::RowExpression;
use super::random::is_draw;
use super::temporary::is_temporary;
use super::write::assign;
use super::{Binder, identifiers, refuse_any, table_name, types, unsupported};
use crate::SessionVariable;
use crate::logical::{Output, all_of};
use crate::parse::{self, At, ColumnSyntax, Element, Written, start_of};

pub(super) enum Constraint {
    /// Rows are clustered by code point. If the key has a collation, a unique index enforces that.
    PrimaryKey {
        key: IndexDefinition,
        collated: Option<IndexDefinition>,
    },
    Unique(IndexDefinition),
    ForeignKey(ForeignKeyDefinition),
    Check(Check),
}

/// Stored text cannot depend on the statement that happens to run it.
fn require_self_contained(what: &str, value: &Scalar) -> Result<()> {
    if Program::new([value.clone()]).parameters().any(|parameter| {
        SessionVariable::of(parameter) != Some(SessionVariable::Now) && !is_draw(parameter)
    }) {
        bail!(Invalid, "{what} cannot use a parameter or a cursor's status");
    }
    Ok(())
}

impl Binder<'_> {
    pub(super) fn create_table(
        &mut self,
        name: &TableName,
        elements: &[Element],
    ) -> Result<TableDefinition> {
        let written = elements.iter().filter_map(|element| {
            if let Element::Column(own) = element { Some(own) } else { None }
        });
        let columns = written.map(|column| self.column(column)).collect::<Result<Vec<_>>>()?;
        let mut table =
            columns.iter().cloned().fold(TableDefinition::new(name), TableDefinition::column);
        for element in elements {
            for constraint in self.constraints(element, name, &columns)? {
                table = match constraint {
                    Constraint::PrimaryKey { key, collated } => {
                        collated.into_iter().fold(table.primary_key(key), TableDefinition::index)
                    }
                    Constraint::Unique(key) => table.index(key),
                    Constraint::ForeignKey(key) => table.foreign_key(key),
                    Constraint::Check(check) => table.check(check),
                };
            }
        }
        Ok(table)
    }

    /// Columns for a query's rows. One that is simply a stored column keeps the limits of its type.
    pub(super) fn columns_like(&self, outputs: &[Output]) -> Vec<Column> {
        let plain = |Output { name, value }: &Output| match value
            .as_column()
            .and_then(|id| self.columns[id].origin.as_ref())
        {
            Some((table, position)) => {
                Column::new(name, table.all_columns()[*position].column_type())
            }
            None => Column::new(name, value.data_type().unwrap_or(DataType::Text)),
        };
        let column = |output: &Output| {
            let collation = self.special_collation_name([&output.value]);
            collation.iter().fold(plain(output), |column, name| column.with_collation(&**name))
        };
        outputs.iter().map(column).collect()
    }

    /// The column, without its constraints.
    pub(super) fn column(
        &mut self,
        ColumnSyntax { name, data_type, options, numbering }: &ColumnSyntax,
    ) -> Result<Column> {
        let mut bind = || {
            let mut column = Column::new(&name.value, types::declared_type(data_type)?);
            let has =
                |wanted: ColumnOption| options.iter().any(|option| option.syntax.option == wanted);
            if has(ColumnOption::Null) && has(ColumnOption::NotNull) {
                bail!(Invalid, "column {name} is both NULL and NOT NULL");
            }
            for Written { syntax, sql } in options {
                if let ColumnOption::Default(default) = &syntax.option {
                    if column.default_sql().is_some() {
                        bail!(Invalid, "column {name} has more than one DEFAULT");
                    }
                    self.check_default(default, &column)?;
                    column = column.with_default(sql);
                }
            }
            let mut collations = options.iter().filter_map(|option| match &option.syntax.option {
                ColumnOption::Collation(name) => Some(name),
                _ => None,
            });
            if let Some(collation) = collations.next().map(collation_named).transpose()? {
                if collations.next().is_some() {
                    bail!(Invalid, "column {name} has more than one COLLATE");
                }
                if collation != Collation::BINARY {
                    column = column.with_collation(collation.name());
                }
            }
            let column = numbering.iter().copied().fold(column, Column::with_auto_increment);
            Ok(if has(ColumnOption::NotNull) { column.not_null() } else { column })
        };
        bind().at(|| name.span.start)
    }

    pub(super) fn check_default(&mut self, default: &Expr, column: &Column) -> Result<()> {
        let mut check = || {
            let value = assign(self.drawing(|binder| binder.expression(default))?, column)?;
            require_self_contained("a default", &value)?;
            if let ScalarKind::Literal(_) = value.kind() {
                column.column_type().fit(value.evaluate(&Bindings::new())?.as_ref())?;
            }
            Ok(())
        };
        check().at(|| start_of(default))
    }

    pub(super) fn constraints(
        &self,
        element: &Element,
        table: &TableName,
        columns: &[Column],
    ) -> Result<Vec<Constraint>> {
        let ColumnSyntax { name: column, options, .. } = match element {
            Element::Column(column) => column,
            Element::Constraint(Written { syntax, sql }) => {
                let constraint = match syntax {
                    TableConstraint::PrimaryKey(key) => self.primary_key(key, None, columns),
                    TableConstraint::Unique(key) => {
                        self.unique_key(key, None, columns).map(Constraint::Unique)
                    }
                    TableConstraint::ForeignKey(key) => self.foreign_key(table, key, None),
                    TableConstraint::Check(check) => self.check(check, sql, None, columns),
                    _ => unsupported(format_args!("the constraint {syntax}")),
                };
                return Ok(vec![constraint.at(|| syntax.span().start)?]);
            }
        };
        let bind = |Written { syntax: ColumnOptionDef { name, option }, sql }: &Written<_>| {
            let inline = Some(Inline { column, name: name.as_ref() });
            Some(match option {
                ColumnOption::Null
                | ColumnOption::NotNull
                | ColumnOption::Default(_)
                | ColumnOption::Collation(_) => {
                    return None;
                }
                ColumnOption::PrimaryKey(key) => self.primary_key(key, inline, columns),
                ColumnOption::Unique(key) => {
                    self.unique_key(key, inline, columns).map(Constraint::Unique)
                }
                ColumnOption::ForeignKey(key) => self.foreign_key(table, key, inline),
                ColumnOption::Check(check) => self.check(check, sql, name.as_ref(), columns),
                other => unsupported(format_args!("the column option {other}")),
            })
        };
        options.iter().filter_map(bind).collect::<Result<_>>().at(|| column.span.start)
    }

    fn check(
        &self,
        written: &CheckConstraint,
        sql: &str,
        inline_name: Option<&Ident>,
        columns: &[Column],
    ) -> Result<Constraint> {
        let CheckConstraint { name, expr, no_inherit, enforced } = written;
        refuse_any([("this option of CHECK", *no_inherit || enforced.is_some())])?;
        self.bind_check(expr, columns).at(|| start_of(expr))?;
        Ok(Constraint::Check(
            name.as_ref()
                .or(inline_name)
                .into_iter()
                .fold(Check::new(sql), |check, name| check.named(&name.value)),
        ))
    }

    pub(crate) fn stored_check(&self, check: &Check, columns: &[Column]) -> Result<RowExpression> {
        let bound = parse::expression(check.sql())
            .and_then(|condition| self.bind_check(&condition, columns));
        bound.map_err(|error| error.without_place().within(format_args!("check {}", check.name())))
    }

    fn bind_check(&self, condition: &Expr, columns: &[Column]) -> Result<RowExpression> {
        let bound = self
            .over_row("CHECK", columns, |binder| all_of(binder.condition("CHECK", condition)?))?;
        require_self_contained("a check", &bound.value).map(|()| bound)
    }

    fn foreign_key(
        &self,
        child: &TableName,
        key: &ForeignKeyConstraint,
        inline: Option<Inline<'_>>,
    ) -> Result<Constraint> {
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
        refuse_any([
            (
                "MATCH FULL or PARTIAL",
                match_kind.is_some_and(|kind| kind != ConstraintReferenceMatchKind::Simple),
            ),
            ("NOT ENFORCED", characteristics.is_some_and(|own| own.enforced == Some(false))),
            ("naming a foreign key's index", index_name.is_some()),
        ])?;
        // A parent with no schema is beside its child, unless only the default schema has it.
        let mut parent = table_name(foreign_table)?;
        let neighbour = TableName::new(child.schema(), parent.name());
        if identifiers(foreign_table).len() == 1
            && (neighbour == *child || self.is_defined(&neighbour) || !self.is_defined(&parent))
        {
            parent = neighbour;
        }
        if is_temporary(child) != is_temporary(&parent) && !self.catalog.owns_temporary_schema() {
            bail!(Invalid as "42P16", "a foreign key cannot join a temporary table and one that is not");
        }
        if self.is_defined(&parent) {
            self.stored(&parent).at(|| foreign_table.span().start)?;
        }
        let columns = inline.map(|inline| inline.column).into_iter().chain(columns);
        let key = ForeignKeyDefinition::new(columns.map(|column| &column.value), parent)
            .referring_to(referred_columns.iter().map(|column| &column.value))
            .on_delete(action(*on_delete)?)
            .on_update(action(*on_update)?)
            .deferral(characteristics.map_or(Ok(Deferral::NotDeferrable), deferral)?);
        let name = name.as_ref().or(inline.and_then(|inline| inline.name));
        Ok(Constraint::ForeignKey(name.into_iter().fold(key, |key, name| key.named(&name.value))))
    }
}

fn action(written: Option<ast::ReferentialAction>) -> Result<ReferentialAction> {
    match written {
        None | Some(ast::ReferentialAction::NoAction | ast::ReferentialAction::Restrict) => {
            Ok(ReferentialAction::NoAction)
        }
        Some(ast::ReferentialAction::Cascade) => Ok(ReferentialAction::Cascade),
        Some(ast::ReferentialAction::SetNull) => Ok(ReferentialAction::SetNull),
        Some(other) => unsupported(format_args!("the foreign key action {other}")),
    }
}

fn deferral(written: ConstraintCharacteristics) -> Result<Deferral> {
    Ok(match (written.deferrable, written.initially) {
        (Some(false), Some(DeferrableInitial::Deferred)) => {
            bail!(Invalid, "a foreign key that is INITIALLY DEFERRED must be DEFERRABLE")
        }
        (_, Some(DeferrableInitial::Deferred)) => Deferral::InitiallyDeferred,
        (Some(true), _) => Deferral::InitiallyImmediate,
        _ => Deferral::NotDeferrable,
    })
}
