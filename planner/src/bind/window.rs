//! Window functions. The query under them becomes a source, sorted for one window and with a column
//! added for each call; several windows are stacked so.

use scrollql_engine::storage::names_match;
use scrollql_engine::{Field, Result, Scalar, SortOrder, bail};
use scrollql_operators::{AggregateFunction, Frame, FrameBound, FrameUnit, WindowFunction};
use sqlparser::ast::{
    Expr, Ident, Interval, NamedWindowDefinition, NamedWindowExpr, WindowFrame, WindowFrameBound,
    WindowFrameUnits, WindowSpec, WindowType,
};

use super::Binder;
use super::function::{Arguments, filtered};
use super::operators::with_json_nulls;
use crate::logical::{
    ColumnId, ColumnSet, OrderKey, Output, Query, Relation, Source, Window, WindowCall, substitute,
};
use crate::parse::At;

/// Each is a subquery around the last.
const MOST_WINDOWS: usize = 50;

/// A call that has been met in the select list or in ORDER BY.
pub(super) struct PendingCall {
    pub(super) call: WindowCall,
    partition: Vec<OrderKey>,
    order: Vec<OrderKey>,
}

impl PendingCall {
    pub(super) fn ranking(
        id: ColumnId,
        function: WindowFunction,
        partition: Vec<OrderKey>,
        order: Vec<OrderKey>,
    ) -> Self {
        Self {
            call: WindowCall { id, function, arguments: Vec::new(), frame: Frame::default() },
            partition,
            order,
        }
    }

    pub(super) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        self.partition
            .iter_mut()
            .chain(&mut self.order)
            .map(|key| &mut key.value)
            .chain(&mut self.call.arguments)
    }
}

/// A window that builds on the one with a name.
fn plain(name: &Ident) -> WindowSpec {
    WindowSpec {
        window_name: Some(name.clone()),
        partition_by: Vec::new(),
        order_by: Vec::new(),
        window_frame: None,
    }
}

/// Fills in what a window takes from those that it names, each of which is defined before it.
fn complete(own: &WindowSpec, defined: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(name) = &own.window_name else { return Ok(own.clone()) };
    let base = match defined
        .iter()
        .position(|window| names_match(&window.0.value, &name.value))
        .map(|at| (&defined[at].1, &defined[..at]))
    {
        Some((NamedWindowExpr::WindowSpec(base), earlier)) => complete(base, earlier)?,
        Some((NamedWindowExpr::NamedWindow(base), earlier)) => complete(&plain(base), earlier)?,
        None => bail!(UnknownName, "no window named {name}"),
    };
    let overrides = !own.partition_by.is_empty()
        || !(own.order_by.is_empty() || base.order_by.is_empty())
        || (own.window_frame.is_some() && base.window_frame.is_some());
    if overrides {
        bail!(
            Invalid,
            "a window can add only an order and a frame to {name}, and only if that has none"
        );
    }
    Ok(WindowSpec {
        order_by: [&base.order_by[..], &own.order_by].concat(),
        window_frame: own.window_frame.clone().or(base.window_frame.clone()),
        ..base
    })
}

/// An aggregate of whole partitions needs no order of its own, and so can be computed in the pass of
/// another call with the same partitions.
fn share_windows(pending: &mut [PendingCall]) {
    for position in 0..pending.len() {
        let PendingCall { call, partition, order } = &pending[position];
        let is_unordered = order.is_empty()
            && call.frame.is_whole(0)
            && matches!(&call.function, WindowFunction::Aggregate(own) if !own.depends_on_order());
        if let Some(other) = pending
            .iter()
            .find(|other| is_unordered && other.partition == *partition && !other.order.is_empty())
        {
            pending[position].order = other.order.clone();
            pending[position].call.frame =
                Frame::new(FrameUnit::Rows, FrameBound::Unbounded, FrameBound::Unbounded);
        }
    }
}

impl Binder<'_> {
    /// Notes the call for the innermost query, and stands for it by a column.
    pub(super) fn window_call(
        &mut self,
        function: WindowFunction,
        written: &Arguments<'_>,
        over: &WindowType,
        text: &str,
    ) -> Result<Scalar> {
        let Some(calls) = self.scopes.last_mut().and_then(|scope| scope.window_calls.take()) else {
            bail!(
                Invalid,
                "{function} OVER is a window function, allowed only in SELECT and ORDER BY, and not in another"
            );
        };
        let is_aggregate = matches!(function, WindowFunction::Aggregate(_));
        if written.distinct
            || !written.order.is_empty()
            || (written.filter.is_some() && !is_aggregate)
        {
            bail!(
                Unsupported,
                "a window function takes no DISTINCT or ORDER BY in its arguments, and only an aggregate takes FILTER"
            );
        }
        if written.is_star != (is_aggregate && written.values.is_empty()) {
            bail!(Type, "{function} cannot take these arguments");
        }
        let window = match over {
            WindowType::WindowSpec(own) => complete(own, &self.innermost().named_windows)?,
            WindowType::NamedWindow(name) => {
                complete(&plain(name), &self.innermost().named_windows)?
            }
        };
        let arguments = with_json_nulls(
            &function.to_string(),
            self.expressions(written.values.iter().copied())?,
        )?;
        let picks = matches!(
            function,
            WindowFunction::Aggregate(AggregateFunction::Min | AggregateFunction::Max)
        );
        let call = |binder: &mut Self, arguments| {
            binder.add_window_call(calls, function, arguments, written, &window, text)
        };
        if picks { self.extreme(arguments, call) } else { call(self, arguments) }
    }

    /// Gives the innermost query its `calls` again, with this one among them.
    fn add_window_call(
        &mut self,
        mut calls: Vec<PendingCall>,
        function: WindowFunction,
        arguments: Vec<Scalar>,
        written: &Arguments<'_>,
        window: &WindowSpec,
        text: &str,
    ) -> Result<Scalar> {
        let signature = function.signature(&arguments)?;
        let filter = written.filter.map(|filter| self.filter(filter)).transpose()?;
        let arguments = filtered(
            signature.coerce(arguments).map_err(|error| error.within(&function))?,
            filter,
        )?;
        let mut partition = Vec::from_iter(
            self.expressions(&window.partition_by)?
                .into_iter()
                .map(|value| OrderKey { value: value.settled(), order: SortOrder::ASC }),
        );
        self.collate_order(&mut partition)?;
        let order = self.sort_keys(&window.order_by)?;
        let frame = window
            .window_frame
            .as_ref()
            .map(|frame| self.frame(frame))
            .transpose()?
            .unwrap_or_default();

        let is_same = |known: &&PendingCall| {
            let WindowCall { function: own, arguments: given, frame: around, .. } = &known.call;
            (own, given, around, &known.partition, &known.order)
                == (&function, &arguments, &frame, &partition, &order)
        };
        let id = calls.iter().find(is_same).map(|known| known.call.id).unwrap_or_else(|| {
            let id = self.columns.add(Field::new(text, signature.result()), true);
            self.inherit_collation(id, &arguments);
            calls.push(PendingCall {
                call: WindowCall { id, function, arguments, frame },
                partition,
                order,
            });
            id
        });
        let count = self.innermost().window_calls.insert(calls).len();
        super::limit_width(count, "window functions").map(|()| self.columns.scalar(id))
    }

    /// A mistake in a WINDOW clause is one whether or not a call uses that window. The first release
    /// did not look, so a stored view is let off.
    pub(super) fn check_named_windows(&mut self, windows: &[NamedWindowDefinition]) -> Result<()> {
        if windows.is_empty() || !self.open_views.is_empty() {
            return Ok(());
        }
        for (position, NamedWindowDefinition(name, _)) in windows.iter().enumerate() {
            self.check_named_window(name, &windows[..=position]).at(|| name.span.start)?;
        }
        // Only the windows that are used may make the query an aggregate.
        self.innermost().aggregates = Some(Vec::new());
        self.innermost().window_calls = Some(Vec::new());
        Ok(())
    }

    /// Checks the last of some windows.
    fn check_named_window(
        &mut self,
        name: &Ident,
        windows: &[NamedWindowDefinition],
    ) -> Result<()> {
        if windows.iter().filter(|other| names_match(&other.0.value, &name.value)).count() > 1 {
            bail!(DuplicateName, "WINDOW defines {name} twice");
        }
        let window = complete(&plain(name), windows)?;
        self.expressions(&window.partition_by)?;
        self.sort_keys(&window.order_by)?;
        window.window_frame.iter().try_for_each(|frame| self.frame(frame).map(drop))
    }

    /// sqlparser makes an INTERVAL of any quoted distance, but that takes the type of its place.
    fn distance(&mut self, written: &Expr) -> Result<Scalar> {
        match written {
            Expr::Interval(Interval { value, leading_field: None, .. })
                if matches!(**value, Expr::Value(_)) =>
            {
                self.constant("a frame", value)
            }
            _ => self.constant("a frame", written),
        }
    }

    fn frame(
        &mut self,
        WindowFrame { units, start_bound, end_bound }: &WindowFrame,
    ) -> Result<Frame> {
        use WindowFrameBound as B;
        let bounds = [start_bound, end_bound.as_ref().unwrap_or(&B::CurrentRow)];
        if matches!(
            bounds,
            [B::Following(None), _]
                | [_, B::Preceding(None)]
                | [B::Following(_), B::CurrentRow]
                | [B::Following(_) | B::CurrentRow, B::Preceding(_)]
        ) {
            bail!(Invalid, "a frame cannot run from {} to {}", bounds[0], bounds[1]);
        }
        let mut bind = |bound: &B| -> Result<FrameBound> {
            Ok(match bound {
                B::Preceding(None) | B::Following(None) => FrameBound::Unbounded,
                B::Preceding(Some(distance)) => FrameBound::Preceding(self.distance(distance)?),
                B::CurrentRow => FrameBound::CurrentRow,
                B::Following(Some(distance)) => FrameBound::Following(self.distance(distance)?),
            })
        };
        let unit = match units {
            WindowFrameUnits::Rows => FrameUnit::Rows,
            WindowFrameUnits::Groups => FrameUnit::Groups,
            WindowFrameUnits::Range => FrameUnit::Range,
        };
        Ok(Frame::new(unit, bind(bounds[0])?, bind(bounds[1])?))
    }

    /// Restates a query as one over its windows. The first that was written is applied last, so with
    /// no ORDER BY the rows come in its order.
    pub(super) fn over_windows(
        &mut self,
        mut query: Query,
        mut pending: Vec<PendingCall>,
    ) -> Result<Query> {
        share_windows(&mut pending);
        // Ties are settled by the query's own rows in every window, and not by the window below.
        let mut ties = Vec::from_iter(
            query
                .tie_breakers_for(&[])
                .into_iter()
                .map(|key| OrderKey { value: self.columns.scalar(key.column), order: key.order }),
        );
        let mut applied = 0;
        while let Some((partition, order)) =
            pending.last().map(|last| (last.partition.clone(), last.order.clone()))
        {
            let calls = Vec::from_iter(
                pending
                    .extract_if(.., |call| call.partition == partition && call.order == order)
                    .map(|call| call.call),
            );
            let mut outputs = std::mem::take(&mut query.outputs);
            let mut outer_order = std::mem::take(&mut query.order);
            let slice = query.slice.take();
            let mut window = Window { input: Query::default(), partition, order, calls, top: None };
            query.order = [&window.partition[..], &window.order].concat();
            applied += 1;
            if applied > MOST_WINDOWS {
                bail!(Limit, "a query may have {MOST_WINDOWS} different windows");
            } else if applied > 1 {
                let is_descending =
                    query.order.last().is_some_and(|last| last.order.is_descending());
                query.order.extend(ties.iter().map(|key| OrderKey {
                    value: key.value.clone(),
                    order: if is_descending { key.order.reversed() } else { key.order },
                }));
            }
            if pending.is_empty() {
                ties.clear();
            }

            let mut above = Vec::from_iter(outputs.iter_mut().map(|output| &mut output.value));
            above.extend(outer_order.iter_mut().chain(&mut ties).map(|key| &mut key.value));
            above.extend(pending.iter_mut().flat_map(PendingCall::expressions_mut));
            let source = self.window_source(query, &mut window, above)?;
            let source = Source { relation: Relation::Window(Box::new(window)), ..source };
            query = Query {
                sources: vec![source],
                outputs,
                order: outer_order,
                slice,
                ..Query::default()
            };
        }
        Ok(query)
    }

    /// Makes `input` the window's, and restates the window and what is above it over the new source.
    fn window_source(
        &mut self,
        mut input: Query,
        window: &mut Window,
        above: Vec<&mut Scalar>,
    ) -> Result<Source> {
        let arguments = window.calls.iter().flat_map(|call| &call.arguments);
        let mut used = ColumnSet::from_iter(
            above.iter().map(|value| &**value).chain(arguments).flat_map(Scalar::columns),
        );
        used.retain(|id| {
            input.source_of(*id).is_some()
                || input
                    .grouping
                    .iter()
                    .any(|grouping| grouping.columns().any(|column| column == *id))
        });
        input.outputs = used.iter().map(|id| self.output_of(*id)).collect();
        let mut positions = Vec::new();
        for key in window.partition.iter().chain(&window.order) {
            let known = input.outputs.iter().position(|output| output.value == key.value);
            positions.push(known.unwrap_or(input.outputs.len()));
            let output = || {
                key.value.as_column().map_or(
                    Output { name: format!("key{}", positions.len()), value: key.value.clone() },
                    |id| self.output_of(id),
                )
            };
            input.outputs.extend(known.is_none().then(output));
        }
        let mut source = self.derived_source(self.normalized(input)?);
        for (key, position) in window.partition.iter_mut().chain(&mut window.order).zip(positions) {
            key.value = self.columns.scalar(source.id(position));
        }
        let mut moved = Vec::from_iter(used.into_iter().zip(source.columns.clone()));
        for call in &mut window.calls {
            let id = self.columns.add(self.columns[call.id].field.clone(), true);
            self.columns.set_collation(id, self.columns[call.id].collation.clone());
            moved.push((std::mem::replace(&mut call.id, id), id));
        }
        for value in
            above.into_iter().chain(window.calls.iter_mut().flat_map(|call| &mut call.arguments))
        {
            *value = substitute(value, |id| {
                moved.iter().find(|(old, _)| *old == id).map(|(_, new)| self.columns.scalar(*new))
            })?;
        }
        source.columns.end = self.columns.len();
        if let Relation::Query(input) = &mut source.relation {
            window.input = std::mem::take(input);
        }
        Ok(source)
    }
}
