//! The forward pass that every other way of reading a plan is compared with.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::ops::Range;

use scrollql_storage::{Record, RecordWriter, Row, ValueRef};

use crate::{Direction, Environment, Error, ErrorKind, Input, Plan, Result, RowRef, Value};

pub(super) struct Reference {
    pub(super) environment: Environment,
    pub(super) rows: Vec<Vec<Value>>,
    /// Where each row stands, by its printed form; `None` if it stands more than once.
    positions: HashMap<String, Option<usize>>,
}

impl Reference {
    /// Reads the plan, and checks the rows against its declared types and order.
    pub(super) fn record(plan: &Plan, environment: Environment) -> Result<Self> {
        let singly = plan.clone().without_batches();
        let rows = drain(&mut Input::start(&singly, &environment)?, Direction::Forward)?;
        for (value, field) in rows.iter().flat_map(|row| row.iter().zip(plan.fields().iter())) {
            if value.as_ref().data_type().is_some_and(|found| found != field.data_type()) {
                let problem =
                    format!("column {field} is {}, but holds {value:?}", field.data_type());
                return Err(violation(plan, &problem));
            }
        }
        let in_order = |a: &Vec<Value>, b: &Vec<Value>| {
            let mut keys = plan
                .order()
                .iter()
                .map(|key| key.order.compare(a[key.column].as_ref(), b[key.column].as_ref()));
            keys.find(|ordering| ordering.is_ne()) != Some(Ordering::Greater)
        };
        let width = plan.fields().len();
        if plan.order().iter().any(|key| key.column >= width) || !rows.is_sorted_by(in_order) {
            return Err(violation(plan, "its rows are not in the order that it declares"));
        }
        let mut positions = HashMap::new();
        for (position, row) in rows.iter().enumerate() {
            positions.entry(format!("{row:?}")).and_modify(|p| *p = None).or_insert(Some(position));
        }
        Ok(Self { environment, rows, positions })
    }

    pub(super) fn only_position_of(&self, row: &[Value]) -> Option<usize> {
        *self.positions.get(&format!("{row:?}"))?
    }
}

pub(super) fn current_row(input: &Input) -> Result<Vec<Value>> {
    let fields = input.plan().fields();
    let mut writer = RecordWriter::default();
    let row = RowRef::new(fields, input).to_vec()?;
    let copy = RowRef::new(fields, &Record::new(writer.encode(&InHalves(input), fields.len())?))
        .to_vec()?;
    if !same_row(&row, &copy) {
        return Err(violation(input.plan(), "`copy_columns` and `column` give different values"));
    }
    Ok(row)
}

/// Copies columns in two calls, so that one does not begin at the first.
struct InHalves<'i>(&'i Input);

impl Row for InHalves<'_> {
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.0.column(index)
    }

    fn copy_columns(
        &self,
        Range { start, end }: Range<usize>,
        to: &mut RecordWriter,
    ) -> Result<()> {
        self.0.copy_columns(start..start.midpoint(end), to)?;
        self.0.copy_columns(start.midpoint(end)..end, to)
    }
}

pub(super) fn drain(input: &mut Input, direction: Direction) -> Result<Vec<Vec<Value>>> {
    const MOST_ROWS: usize = 1_000_000;
    let mut rows = Vec::new();
    while input.next(direction)? {
        rows.push(current_row(input)?);
        if rows.len() > MOST_ROWS {
            return Err(violation(input.plan(), "it does not end, or is too long to check"));
        }
    }
    Ok(rows)
}

pub(super) fn same_row(a: &[Value], b: &[Value]) -> bool {
    a.iter().zip(b).all(|(a, b)| a.as_ref().is_identical(b.as_ref()))
}

pub(super) fn same_rows(a: &[Vec<Value>], b: &[Vec<Value>]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_row(a, b))
}

pub(super) fn violation(plan: &Plan, problem: &str) -> Error {
    let name = plan.node().describe().name;
    Error::new(ErrorKind::Contract, format!("{name} breaks the operator contract: {problem}"))
}
