//! The projection: chooses and computes columns. A chosen column is not copied.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{
    Batch, BatchRequest, Capabilities, Context, Description, Direction, Edge, Evaluator, Expr,
    Fields, Input, Landing, Marker, MarkerReader, Operator, Parts, Plan, PlanNode, Program,
    Properties, Result, Row, Scalar, SortBound, Value, ValueRef,
};

use crate::support;

pub(crate) struct Project {
    input: Plan,
    expressions: Arc<[Scalar]>,
    fields: Fields,
    outputs: Arc<[Output]>,
    computed: Program,
}

#[derive(Clone, Copy)]
enum Output {
    Input(usize),
    Computed(usize),
}

impl Project {
    pub(crate) fn new(input: Plan, columns: &[Expr]) -> Result<Self> {
        let (expressions, fields) = support::columns(columns, input.fields())?;
        let mut computed = Vec::new();
        let outputs = expressions.iter().map(|expression| match expression.as_column() {
            Some(column) => Output::Input(column),
            None => {
                computed.push(expression.clone());
                Output::Computed(computed.len() - 1)
            }
        });
        let outputs = outputs.collect();
        Ok(Self {
            input,
            expressions: expressions.into(),
            fields,
            outputs,
            computed: Program::new(computed),
        })
    }
}

impl PlanNode for Project {
    fn describe(&self) -> Description {
        let columns = support::show_list("", &self.expressions, self.input.fields());
        Description::new("Project").detail(columns)
    }

    fn properties(&self) -> Properties {
        let passed_on = Capabilities::DYNAMIC | Capabilities::POSITIONAL;
        Properties::new(self.fields.clone())
            .order(support::surviving_order(self.input.order(), &self.expressions))
            .capabilities(self.input.capabilities() & passed_on)
            .estimate(self.input.estimate())
            .evaluates(&self.computed)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(ProjectOperator {
            input: context.input(&self.input)?,
            expressions: Arc::clone(&self.expressions),
            outputs: Arc::clone(&self.outputs),
            evaluator: self.computed.evaluator(),
            computed: vec![Value::Null; self.computed.expressions().len()],
        }))
    }
}

struct ProjectOperator {
    input: Input,
    expressions: Arc<[Scalar]>,
    outputs: Arc<[Output]>,
    evaluator: Evaluator,
    computed: Vec<Value>,
}

impl ProjectOperator {
    /// Computes the columns, if the input has come to a row.
    #[inline]
    fn follow(&mut self, is_on_row: bool) -> Result<bool> {
        if is_on_row && !self.computed.is_empty() {
            for (value, slot) in self.evaluator.values(&self.input).zip(&mut self.computed) {
                slot.assign(value?);
            }
        }
        Ok(is_on_row)
    }
}

impl Operator for ProjectOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        let found = self.input.next(direction)?;
        self.follow(found)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match self.outputs[index] {
            Output::Input(column) => self.input.column(column),
            Output::Computed(slot) => Ok(self.computed[slot].as_ref()),
        }
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        let is_run = |a: &Output, b: &Output| matches!((a, b), (Output::Input(a), Output::Input(b)) if a + 1 == *b);
        self.outputs[columns].chunk_by(is_run).try_for_each(|run| match run[0] {
            Output::Input(first) => self.input.copy_columns(first..first + run.len(), to),
            Output::Computed(slot) => self.computed.copy_columns(slot..slot + 1, to),
        })
    }

    fn prefers_batches(&mut self) -> bool {
        self.input.prefers_batches()
    }

    /// Every expression is computed, wanted or not, since any may raise an error.
    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let wanted = request.columns(0..self.outputs.len());
        let chosen = wanted.clone().filter_map(|column| match self.outputs[column] {
            Output::Input(source) => Some([source, column]),
            Output::Computed(_) => None,
        });
        let read = chosen.clone().map(|[source, _]| source).chain(self.evaluator.columns());
        let Some(mut batch) = self.input.next_batch(request.with_columns(read))? else {
            return Ok(None);
        };
        if self.computed.is_empty() {
            return Ok(Some(batch.rearranged(chosen)));
        }
        let computed = self.input.evaluate(&mut self.evaluator, &mut batch)?;
        let mut result = Batch::new(batch.len());
        for column in wanted {
            result.set_column(
                column,
                match self.outputs[column] {
                    Output::Input(source) => batch.column(source)?,
                    Output::Computed(slot) => Arc::clone(&computed[slot]),
                },
            );
        }
        Ok(Some(result))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.evaluator)
    }

    fn close(&mut self) {
        self.computed.fill(Value::Null);
        self.parts().close();
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.input.skip_to(&bound.for_input(|column| support::lineage(&self.expressions[column])))
    }

    fn count(&mut self) -> Result<u128> {
        self.input.count()
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        let found = self.input.seek(row)?;
        self.follow(found)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        self.input.position()
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        self.input.mark(marker)
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        let landing = self.input.restore(marker)?;
        self.follow(landing == Landing::OnRow).map(|_| landing)
    }
}
