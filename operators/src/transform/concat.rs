//! The concatenation: the rows of each input, one input after another.

use scrollql_engine::{
    Batch, BatchRequest, Capabilities, Context, Description, Direction, Edge, Field, Input,
    Landing, Marker, MarkerReader, Operator, Parts, Plan, PlanNode, Properties, Result, Row,
    SortBound, ValueRef, bail,
};

use crate::{cost, support};

pub(crate) struct Concat(Vec<Plan>);

impl Concat {
    pub(crate) fn new(inputs: Vec<Plan>) -> Result<Self> {
        check_alike(&inputs)?;
        Ok(Self(inputs))
    }
}

/// Requires at least one input, and the same column types of all.
pub(crate) fn check_alike(inputs: &[Plan]) -> Result<()> {
    let Some((first, others)) = inputs.split_first() else {
        bail!(Invalid, "there must be at least one input");
    };
    let types = |plan: &Plan| plan.fields().iter().map(Field::data_type).collect::<Vec<_>>();
    let list =
        |plan: &Plan| types(plan).iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match others.iter().find(|other| types(other) != types(first)) {
        Some(other) => {
            bail!(Type, "one input has ({}), and another ({})", list(first), list(other))
        }
        None => Ok(()),
    }
}

/// Those of `wanted` that every input has.
pub(crate) fn common_capabilities(inputs: &[Plan], wanted: Capabilities) -> Capabilities {
    inputs.iter().fold(wanted, |common, input| common & input.capabilities())
}

/// Reads the number of an input, which [`push_input_number`] wrote.
pub(crate) fn read_input_number(marker: &mut MarkerReader<'_>, inputs: &[Input]) -> Result<usize> {
    let number = marker.item()?.try_into().map(|bytes| u32::from_be_bytes(bytes) as usize);
    number.ok().filter(|number| *number < inputs.len()).ok_or_else(MarkerReader::mismatch)
}

pub(crate) fn push_input_number(marker: &mut Marker, number: usize) {
    marker.push(&(number as u32).to_be_bytes());
}

impl PlanNode for Concat {
    fn describe(&self) -> Description {
        Description::new("Concatenate")
    }

    fn properties(&self) -> Properties {
        Properties::new(self.0[0].fields().clone())
            .capabilities(common_capabilities(
                &self.0,
                Capabilities::DYNAMIC | Capabilities::POSITIONAL,
            ))
            .estimate(cost::concat(self.0.iter().map(Plan::estimate)))
    }

    fn inputs(&self) -> &[Plan] {
        &self.0
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let inputs = self.0.iter().map(|input| context.input(input)).collect::<Result<_>>()?;
        Ok(Box::new(ConcatOperator { inputs, current: 0, has_skipped: false }))
    }
}

struct ConcatOperator {
    inputs: Vec<Input>,
    current: usize,
    /// Whether `skip_to` has already put the later inputs where they are to start.
    has_skipped: bool,
}

impl ConcatOperator {
    fn enter(&mut self, input: usize) -> &mut Input {
        self.current = input;
        self.has_skipped = false;
        &mut self.inputs[input]
    }

    fn go_to_neighbour(&mut self, direction: Direction) -> Result<bool> {
        self.current = match direction {
            Direction::Forward if self.current + 1 < self.inputs.len() => self.current + 1,
            Direction::Backward if self.current > 0 => self.current - 1,
            _ => return Ok(false),
        };
        if !self.has_skipped {
            self.inputs[self.current].rewind(Edge::behind(direction))?;
        }
        Ok(true)
    }
}

impl Operator for ConcatOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.enter(if to == Edge::Start { 0 } else { self.inputs.len() - 1 }).rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        while !self.inputs[self.current].next(direction)? {
            if !self.go_to_neighbour(direction)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.inputs[self.current].column(index)
    }

    fn prefers_batches(&mut self) -> bool {
        self.inputs.iter_mut().any(Input::prefers_batches)
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        loop {
            let batch = self.inputs[self.current].next_batch(request)?;
            if batch.is_some() || !self.go_to_neighbour(Direction::Forward)? {
                return Ok(batch);
            }
        }
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.current = 0;
        self.has_skipped = true;
        self.inputs.iter_mut().try_for_each(|input| input.skip_to(bound))
    }

    fn count(&mut self) -> Result<u128> {
        support::total_count(&mut self.inputs)
    }

    /// An input is counted only once the row has proved to lie beyond it.
    fn seek(&mut self, mut row: u128) -> Result<bool> {
        for position in 0..self.inputs.len() {
            let input = self.enter(position);
            if input.seek(row)? {
                return Ok(true);
            }
            row -= input.count()?;
        }
        Ok(false)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        let Some(mut row) = self.inputs[self.current].position()? else { return Ok(None) };
        for input in &mut self.inputs[..self.current] {
            row = row.saturating_add(input.count()?);
        }
        Ok(Some(row))
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        push_input_number(marker, self.current);
        self.inputs[self.current].mark(marker)
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        self.enter(read_input_number(marker, &self.inputs)?).restore(marker)
    }
}
