//! Running compiled expressions.

use std::sync::Arc;

use super::kernels::Kernels;
use super::program::Slot;
use super::step::{Frame, Step};
use crate::batch::MOST_TEXT_BYTES;
use crate::storage::{Key, SelectionVector};
use crate::{
    Arena, Batch, Bindings, DataType, Freshness, Parameter, Program, Result, Row, Scalar,
    SortOrder, Value, ValueRef, Vector, VectorBuilder, bail,
};

/// A [`Program`] with its parameters' values and room for its results. List it among an
/// operator's [`Parts`](crate::Parts), and it is bound, unbound and closed with the operator.
pub struct Evaluator {
    program: Program,
    parameters: Vec<Option<Value>>,
    arena: Arena,
}

/// So little room is cheaper to keep than to ask for again.
const IDLE_ARENA_BYTES: usize = 1024;

impl Evaluator {
    pub(super) fn new(program: Program) -> Self {
        Self { parameters: vec![None; program.0.slots.len()], program, arena: Arena::default() }
    }

    /// Keeps the parameters' values.
    pub(crate) fn close(&mut self) {
        if self.arena.0.allocated_bytes() > IDLE_ARENA_BYTES {
            self.arena = Arena::default();
        }
    }

    /// The value of the program's expression at `index`.
    #[inline]
    pub fn value<'a>(&'a mut self, index: usize, row: &'a dyn Row) -> Result<ValueRef<'a>> {
        let (steps, frame) = self.begin(row);
        steps[index].value(&frame)
    }

    /// The value of each expression in turn.
    #[inline]
    pub fn values<'a>(
        &'a mut self,
        row: &'a dyn Row,
    ) -> impl Iterator<Item = Result<ValueRef<'a>>> {
        let (steps, frame) = self.begin(row);
        steps.iter().map(move |step| step.value(&frame))
    }

    /// Appends the value of each expression to a key, in the order given for it, and says whether
    /// any was NULL.
    #[inline]
    pub fn push_key(
        &mut self,
        row: &dyn Row,
        orders: impl IntoIterator<Item = SortOrder>,
        key: &mut Key,
    ) -> Result<bool> {
        let (steps, frame) = self.begin(row);
        let mut has_null = false;
        let mut orders = orders.into_iter();
        for step in steps {
            let Some(order) = orders.next() else { break };
            match step.value(&frame) {
                Ok(ValueRef::Integer(value)) => key.push(ValueRef::Integer(value), order),
                other => {
                    let value = other?;
                    has_null |= value.is_null();
                    key.push(value, order);
                }
            }
        }
        Ok(has_null)
    }

    /// Whether every expression is true, as a WHERE clause asks: unknown does not count. An error counts only in a
    /// row that no other expression rejects, so the order of the expressions does not matter.
    #[inline(always)]
    pub fn holds(&mut self, row: &dyn Row) -> Result<bool> {
        if self.program.0.steps.is_empty() { Ok(true) } else { self.all_hold(row) }
    }

    #[inline(never)]
    fn all_hold(&mut self, row: &dyn Row) -> Result<bool> {
        let (steps, frame) = self.begin(row);
        let mut failure = None;
        for step in steps {
            match step.truth(&frame) {
                Ok(Some(true)) => {}
                Ok(_) => return Ok(false),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.map_or(Ok(true), Err)
    }

    /// The program that it runs.
    #[doc(hidden)]
    pub fn program(&self) -> &Program {
        &self.program
    }

    /// The columns that the expressions read. One may come more than once.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.program.expressions().iter().flat_map(Scalar::columns)
    }

    /// Keeps the rows for which [`holds`](Self::holds) is true. It may split off the last rows untested, and return them. It
    /// does so from a row that raises an error, unless that is the first.
    #[doc(hidden)]
    pub fn filter(&mut self, batch: &mut Batch) -> Result<Option<Batch>> {
        let len = batch.len().min(self.rows_at_once());
        let (steps, frame) = self.begin(&());
        if let Some(passing) =
            (Kernels { batch, frame }).filter(steps, batch.selection().first(len))
        {
            let rest = batch.split_off(len);
            batch.select(passing);
            return Ok(rest);
        }
        let mut marks = Vec::new();
        for row in 0..len {
            match self.holds(&batch.row(row)) {
                Ok(mark) => marks.push(mark),
                Err(error) if row == 0 => return Err(error),
                Err(_) => break,
            }
        }
        let rest = batch.split_off(marks.len());
        batch.retain(&marks);
        Ok(rest)
    }

    /// The values of each expression for the first rows: usually all, but none from a row that raises an error, and
    /// fewer if they take much memory or time. It fails only for the first row.
    #[doc(hidden)]
    pub fn evaluate(&mut self, batch: &Batch) -> Result<Vec<Arc<Vector>>> {
        let rows = batch.selection().first(self.rows_at_once());
        let (steps, frame) = self.begin(&());
        let kernels = Kernels { batch, frame };
        let vectors = steps.iter().map(|step| kernels.vector(step, &rows));
        if let Some(vectors) = vectors.collect() {
            return Ok(vectors);
        }
        let mut builders = Vec::from_iter(steps.iter().map(|_| VectorBuilder::default()));
        let mut len = 0;
        while len < rows.len()
            && builders.iter().map(VectorBuilder::text_size).sum::<usize>() < MOST_TEXT_BYTES
        {
            let row = batch.row(len);
            match self.values(&row).zip(&mut builders).try_for_each(|(value, to)| to.push(value?)) {
                Ok(()) => len += 1,
                Err(error) if len == 0 => return Err(error),
                Err(_) => break,
            }
        }
        let whole_rows = SelectionVector::all(len);
        Ok(builders
            .into_iter()
            .map(|builder| Arc::new(builder.finish().take(&whole_rows)))
            .collect())
    }

    /// A function that is not built in may take any time, and a run notices a cancellation only between batches.
    fn rows_at_once(&self) -> usize {
        if self.program.0.calls_user_code { 32 } else { usize::MAX }
    }

    /// Takes the values of the parameters that the program uses, and says whether any changed.
    pub fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let mut freshness = Freshness::Fresh;
        for (slot, held) in self.program.0.slots.iter().zip(&mut self.parameters) {
            let Some(given) = bindings.get(&slot.parameter) else { continue };
            let converted = slot.convert(given).inspect_err(|_| *held = None)?;
            let given = converted.as_ref().map_or(given, Value::as_ref);
            if !held.as_ref().is_some_and(|held| held.as_ref().is_identical(given)) {
                held.get_or_insert_default().assign(given);
                freshness = Freshness::Stale;
            }
        }
        Ok(freshness)
    }

    /// Forgets the values of some parameters.
    pub fn unbind(&mut self, parameters: &[Parameter]) {
        for (slot, held) in self.program.0.slots.iter().zip(&mut self.parameters) {
            held.take_if(|_| parameters.contains(&slot.parameter));
        }
    }

    #[inline]
    fn begin<'a>(&'a mut self, row: &'a dyn Row) -> (&'a [Step], Frame<'a>) {
        self.arena.0.reset();
        let Self { program, parameters, arena, .. } = self;
        (&program.0.steps, Frame { row, slots: &program.0.slots, parameters, arena })
    }
}

impl Slot {
    /// The value in the slot's type, or `None` if it has that type already.
    fn convert(&self, value: ValueRef<'_>) -> Result<Option<Value>> {
        let (Some(given), Some(wanted)) = (value.data_type(), self.data_type) else {
            return Ok(None);
        };
        if given == wanted {
            return Ok(None);
        }
        let parameter = &self.parameter;
        let is_allowed = given == DataType::Text
            || given.common(wanted) == Some(wanted)
            || (given, wanted) == (DataType::Double, DataType::Decimal);
        if !is_allowed {
            bail!(
                Type,
                "parameter {parameter} must be {wanted}, but {} is {given}",
                value.quoted()
            );
        }
        value.cast(wanted).map(Some).map_err(|e| e.within(format_args!("parameter {parameter}")))
    }
}
