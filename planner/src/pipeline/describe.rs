//! Planning a statement with no values, to learn the types of its parameters and of its result.

use std::collections::BTreeMap;
use std::sync::Arc;

use scrollql_engine::{DataType, Environment, Parameter, Program, Result, Scalar, ScalarKind};

use super::Planner;
use crate::logical::{Columns, Query, Relation, scales_of};
use crate::parse::{Count, CursorSyntax, Motion, Syntax};
use crate::statement::Purpose;
use crate::{Command, CursorCommand, Extensions, Movement, ParameterType, Statement};

/// A statement as it is planned before it has values.
#[derive(Debug)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Described {
    /// One for each of the statement's parameters.
    pub parameters: Vec<ParameterType>,
    /// It tells what the result's columns are, and is not to be run.
    pub command: Command,
    /// For each column of a query, the greatest scale that it can have, if that is known.
    pub scales: Vec<Option<u32>>,
}

/// The type that each parameter has been given by its places.
#[derive(Default)]
pub(super) struct ParameterUses(BTreeMap<Parameter, ParameterType>);

impl ParameterUses {
    /// Text is what a parameter gets where nothing says otherwise, so any other type wins. Of two that meet, the
    /// narrower wins, since a value of it suits both places.
    fn add(&mut self, parameter: &Parameter, new: ParameterType) {
        let known = self.0.entry(parameter.clone()).or_insert(new);
        let is_narrower = known.data_type.common(new.data_type) == Some(known.data_type);
        if new.is_list || !known.is_list && (known.data_type == DataType::Text || is_narrower) {
            *known = new;
        }
    }

    fn add_value(&mut self, value: &Scalar) {
        match (value.kind(), value.data_type()) {
            (ScalarKind::Parameter(parameter), Some(data_type)) => {
                self.add(parameter, ParameterType { data_type, is_list: false });
            }
            (ScalarKind::Call(_, arguments), _) => {
                arguments.iter().for_each(|argument| self.add_value(argument))
            }
            _ => {}
        }
    }

    fn add_program(&mut self, program: &Program) {
        program.expressions().iter().for_each(|value| self.add_value(value));
    }

    fn add_query(&mut self, query: &Query) {
        let slice = query.slice.iter().flat_map(|slice| [&slice.offset, &slice.limit]);
        query.own_expressions().chain(slice).for_each(|value| self.add_value(value));
        for source in &query.sources {
            let own: Vec<&Scalar> = match &source.relation {
                Relation::Values(rows) => rows.iter().flatten().collect(),
                Relation::Window(window) => {
                    window.calls.iter().flat_map(|call| &call.arguments).collect()
                }
                Relation::Series(arguments) => {
                    self.add_series(arguments);
                    Vec::new()
                }
                _ => Vec::new(),
            };
            source.on.iter().chain(own).for_each(|value| self.add_value(value));
            source.relation.queries().iter().for_each(|inner| self.add_query(inner));
        }
    }

    /// Its arguments get their types only when its operator is built.
    fn add_series(&mut self, arguments: &[Scalar; 3]) {
        let widest = arguments
            .iter()
            .filter_map(Scalar::data_type)
            .filter(|own| *own != DataType::Text)
            .max();
        let types = match widest.unwrap_or(DataType::Integer) {
            number if number.is_numeric() => [number; 3],
            DataType::TimestampTz => {
                [DataType::TimestampTz, DataType::TimestampTz, DataType::Interval]
            }
            _ => [DataType::Timestamp, DataType::Timestamp, DataType::Interval],
        };
        for (value, data_type) in arguments.iter().zip(types) {
            self.add_value(&value.clone().coerce(data_type).unwrap_or_else(|_| value.clone()));
        }
    }

    pub(super) fn add_statement<'q>(
        &mut self,
        queries: impl Iterator<Item = &'q Query>,
        columns: &'q Columns,
    ) {
        let subqueries = columns.subqueries.values().map(|subquery| &subquery.query);
        let init_plans = columns.init_plans.iter().map(|plan| &plan.query);
        queries.chain(subqueries).chain(init_plans).for_each(|query| self.add_query(query));
    }
}

impl Statement {
    /// Plans the statement as if it had no values. The environment must have none.
    #[doc(hidden)]
    pub fn describe(
        &self,
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Arc<Described>> {
        self.plan_for(Purpose::Describe, environment, extensions, |planner| {
            planner.uses = Some(ParameterUses::default());
            let command = planner.command_without_values(&self.parsed().syntax)?;
            let mut uses = planner.uses.take().unwrap_or_default();
            for (parameter, data_type) in &planner.binder.list_parameters {
                uses.add(parameter, ParameterType { data_type: *data_type, is_list: true });
            }
            match &command {
                Command::Execute { arguments, .. } => uses.add_program(arguments),
                Command::Page(page) => {
                    uses.add_program(&page.arguments);
                    let inner = page.query.describe(environment, extensions)?;
                    page.query
                        .parameters()
                        .iter()
                        .zip(&inner.parameters)
                        .for_each(|(own, found)| uses.add(own, *found));
                }
                _ => {}
            }
            let is_movement = matches!(
                command,
                Command::Cursor { command: CursorCommand::Fetch(_) | CursorCommand::Move(_), .. }
            );
            let otherwise = if is_movement { DataType::Integer } else { DataType::Text };
            let type_of = |parameter| {
                let declared = self.declared_types().iter().find(|(own, _)| own == parameter);
                let data_type = declared.map_or(otherwise, |(_, data_type)| *data_type);
                uses.0
                    .get(parameter)
                    .copied()
                    .unwrap_or(ParameterType { data_type, is_list: false })
            };
            let parameters = self.parameters().iter().map(type_of).collect();
            let scales = match (&self.parsed().syntax, &command) {
                (Syntax::Query(syntax), Command::Query(plan))
                    if plan.fields().iter().any(|field| field.data_type() == DataType::Decimal) =>
                {
                    scales_of(&planner.binder.query(syntax)?, &planner.binder.columns)
                }
                _ => Vec::new(),
            };
            Ok(Described { parameters, command, scales })
        })
    }
}

impl Planner<'_> {
    /// How far a cursor moves makes no difference to its columns.
    fn command_without_values(&mut self, syntax: &Syntax) -> Result<Command> {
        let any = || Movement::new(&Motion::Forward(Count::All), &self.environment.bindings);
        match syntax {
            Syntax::Cursor(name, CursorSyntax::Fetch(_)) => {
                Ok(Command::Cursor { name: name.clone(), command: CursorCommand::Fetch(any()?) })
            }
            Syntax::Cursor(name, CursorSyntax::Move(_)) => {
                Ok(Command::Cursor { name: name.clone(), command: CursorCommand::Move(any()?) })
            }
            _ => self.command(syntax),
        }
    }
}
