//! The filter: keeps the rows for which a condition is true.

use std::ops::Range;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{
    Batch, BatchRequest, BoundPart, Capabilities, Context, Description, Direction, Edge, Evaluator,
    Expr, Input, Landing, Marker, MarkerReader, Operator, OrderedColumn, Parts, Plan, PlanNode,
    Program, Properties, Result, Row, Scalar, SortBound, ValueRef,
};

use crate::{cost, support};

pub(crate) struct Filter {
    input: Plan,
    condition: Program,
}

impl Filter {
    pub(crate) fn new(input: Plan, condition: &Expr) -> Result<Self> {
        Ok(Self {
            condition: Program::new(support::conjuncts([condition], input.fields())?),
            input,
        })
    }
}

impl PlanNode for Filter {
    fn describe(&self) -> Description {
        let condition = support::show_condition("", &self.condition, self.input.fields());
        Description::new("Filter").detail(condition)
    }

    fn properties(&self) -> Properties {
        let input = self.input.estimate();
        Properties::new(self.input.fields().clone())
            .order(self.input.order())
            .capabilities(self.input.capabilities() & Capabilities::DYNAMIC)
            .estimate(cost::filter(input, input.rows * cost::UNKNOWN_SELECTIVITY))
            .evaluates(&self.condition)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let input = context.input(&self.input)?;
        let tested = self.condition.expressions().iter().flat_map(Scalar::columns).collect();
        Ok(Box::new(FilterOperator { input, condition: self.condition.evaluator(), tested }))
    }
}

struct FilterOperator {
    input: Input,
    condition: Evaluator,
    /// The columns that the condition reads.
    tested: Vec<usize>,
}

impl FilterOperator {
    /// How many leading parts of a bound the input is sorted by too.
    ///
    /// Rows that are sorted by `(a, b, c)` are sorted by `(a, c)` once `b = 1` has been tested, so a bound may leave `b`
    /// out. An input that searched its own rows for that bound would skip some that are wanted.
    fn parts_in_input_order(&self, parts: &[BoundPart<'_>]) -> usize {
        let plan = self.input.plan();
        let is_searched = plan.capabilities().contains(Capabilities::POSITIONAL);
        let mut rest = plan.order();
        let is_in_order = |(number, part): &(usize, &BoundPart<'_>)| {
            let Some(position) = rest.iter().position(|key| key.column == part.key.column) else {
                return true;
            };
            let left_out = &rest[..position];
            rest = &rest[position + 1..];
            // A leading column that is not tested here has one value in the input already.
            let may_vary = |key: &OrderedColumn| {
                self.tested.contains(&key.column) || (is_searched && *number > 0)
            };
            !left_out.iter().any(may_vary)
        };
        parts.iter().enumerate().take_while(is_in_order).count()
    }
}

impl Operator for FilterOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        while self.input.next(direction)? {
            if self.condition.holds(&self.input)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.input.column(index)
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        self.input.copy_columns(columns, to)
    }

    fn prefers_batches(&mut self) -> bool {
        self.input.prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let request = request.and_columns(self.tested.iter().copied());
        let Some(mut batch) = self.input.next_batch(request)? else { return Ok(None) };
        self.input.filter(&mut self.condition, &mut batch)?;
        Ok(Some(batch))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.condition)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        let (usable, unusable) = bound.parts().split_at(self.parts_in_input_order(bound.parts()));
        if unusable.is_empty() {
            return self.input.skip_to(bound);
        }
        let keys = usable.iter().map(|part| part.key);
        self.input.skip_to(&SortBound::new(keys, usable.iter().map(|part| part.value)))
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        self.input.mark(marker)
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        let is_there =
            self.input.restore(marker)? == Landing::OnRow && self.condition.holds(&self.input)?;
        Ok(if is_there { Landing::OnRow } else { Landing::InGap })
    }
}
