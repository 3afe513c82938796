//! Calls of aggregate functions.

use scrollql_engine::{Field, Result, Scalar, SortOrder, bail};
use scrollql_operators::AggregateFunction;

use super::Binder;
use super::collation::without_collate;
use super::function::{Arguments, filtered};
use super::operators::with_json_nulls;
use super::scope::Scope;
use crate::logical::{Aggregate, AggregateCall, OrderKey, Query};

impl Binder<'_> {
    /// Notes the aggregate for the grouping of the innermost query whose columns it mentions, and
    /// stands for it by its column.
    pub(super) fn aggregate(
        &mut self,
        function: AggregateFunction,
        written: &Arguments,
        text: &str,
    ) -> Result<Scalar> {
        let arguments =
            with_json_nulls(function.name(), self.expressions(written.values.iter().copied())?)?;
        let call = |binder: &mut Self, arguments| {
            binder.aggregate_of(function.clone(), arguments, written, text)
        };
        match function {
            AggregateFunction::Min | AggregateFunction::Max => self.extreme(arguments, call),
            AggregateFunction::Count if written.distinct => {
                let keys = arguments
                    .into_iter()
                    .map(|value| self.sort_key(value))
                    .collect::<Result<_>>()?;
                call(self, keys)
            }
            _ if written.distinct && self.special_collation(&arguments)?.is_some() => bail!(
                Unsupported,
                "{function}(DISTINCT ...) of text with a collation is not supported; add COLLATE BINARY, or use a subquery with SELECT DISTINCT"
            ),
            _ => call(self, arguments),
        }
    }

    fn aggregate_of(
        &mut self,
        function: AggregateFunction,
        mut arguments: Vec<Scalar>,
        written: &Arguments,
        text: &str,
    ) -> Result<Scalar> {
        let counts_rows = function == AggregateFunction::Count && !written.distinct;
        let mut order = self.sort_keys(written.order)?;
        let filter = written.filter.map(|filter| self.filter(filter)).transpose()?;

        let mentions = || {
            arguments
                .iter()
                .chain(order.iter().map(|key| &key.value))
                .chain(&filter)
                .flat_map(Scalar::columns)
        };
        let is_computed = |scope: &Scope| {
            mentions().any(|id| scope.has_aggregate(id) || scope.has_window_call(id))
        };
        let has = |scope: &Scope| is_computed(scope) || mentions().any(|id| scope.has_column(id));
        let owner = self.scopes.iter().rposition(has).or(self.scopes.len().checked_sub(1));
        let Some(owner) = owner.filter(|owner| {
            self.scopes[*owner].aggregates.is_some() && !is_computed(&self.scopes[*owner])
        }) else {
            bail!(Invalid as "42803", "{function} is an aggregate, allowed only in SELECT, HAVING and ORDER BY, and not in another"
            );
        };
        let is_argument = |key: &OrderKey| {
            arguments.iter().any(|own| without_collate(own).is_ok_and(|own| own == key.value))
        };
        if written.distinct && !order.iter().all(is_argument) {
            bail!(Invalid, "with DISTINCT, {function} can be ordered only by its arguments");
        }
        if !(written.is_star && counts_rows) {
            let signature =
                function.signature(&Vec::from_iter(arguments.iter().map(Scalar::data_type)))?;
            arguments = signature.coerce(arguments).map_err(|error| error.within(&function))?;
        }
        if written.distinct && function.depends_on_order() {
            order.extend(
                arguments
                    .iter()
                    .map(|value| OrderKey { value: value.clone(), order: SortOrder::ASC }),
            );
        }
        arguments.retain(|argument| !(counts_rows && self.is_never_null(argument)));
        order.retain(|key| {
            matches!(function, AggregateFunction::Defined(_))
                && key.value.columns().next().is_some()
        });

        let call = AggregateCall {
            order,
            distinct: written.distinct,
            ..AggregateCall::new(function, filtered(arguments, filter)?)
        };
        let mut aggregates = self.scopes[owner].aggregates.take().unwrap_or_default();
        let column = self.add_aggregate(&mut aggregates, call, text);
        self.scopes[owner].aggregates = Some(aggregates);
        column
    }

    /// The column of a call, which is added unless it is there.
    pub(super) fn add_aggregate(
        &mut self,
        aggregates: &mut Vec<Aggregate>,
        call: AggregateCall,
        name: &str,
    ) -> Result<Scalar> {
        if let Some(known) = aggregates.iter().find(|known| known.call == call) {
            return Ok(self.columns.scalar(known.id));
        }
        super::limit_width(aggregates.len() + 1, "aggregates")?;
        // `count(*)` has the type of any other count.
        let mut types = Vec::from_iter(call.arguments.iter().map(Scalar::data_type));
        types.resize(types.len().max(1), None);
        let id =
            self.columns.add(Field::new(name, call.function.signature(&types)?.result()), true);
        self.inherit_collation(id, &call.arguments);
        aggregates.push(Aggregate { id, call });
        Ok(self.columns.scalar(id))
    }

    /// Where the order of the rows shows in an aggregate, completes it to a total one. The query
    /// must not have its grouping yet.
    pub(super) fn settle_order(&self, call: &mut AggregateCall, query: &Query) {
        if call.function.depends_on_order() && !call.distinct {
            call.order = query.completed(&call.order, &self.columns);
        }
    }
}
