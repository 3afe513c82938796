//! The sort, and the top-N that is a sort with a slice.

use scrollql_engine::storage::{ByteList, Key};
use scrollql_engine::{
    Buffered, Capabilities, Context, Description, Direction, Edge, Evaluator, Expr, Fields, Input,
    Operator, OrderedColumn, Parts, Plan, PlanNode, Producer, Program, Progress, Properties,
    Result, RowBuffer, SortOrder, bail,
};

use crate::limit::{Bounds, Extent};
use crate::{Slice, cost, support};

/// An expression to sort by. A column name or an expression converts to an ascending one.
#[derive(Clone, Debug)]
pub struct SortKey {
    expression: Expr,
    order: SortOrder,
}

impl SortKey {
    /// Sorts by an expression, in an order.
    pub fn new(expression: impl Into<Expr>, order: SortOrder) -> Self {
        Self { expression: expression.into(), order }
    }

    pub(crate) fn expression(&self) -> &Expr {
        &self.expression
    }

    /// Sorts by an expression, ascending.
    pub fn asc(expression: impl Into<Expr>) -> Self {
        Self::new(expression, SortOrder::ASC)
    }

    /// Sorts by an expression, descending.
    pub fn desc(expression: impl Into<Expr>) -> Self {
        Self::new(expression, SortOrder::DESC)
    }
}

impl<E: Into<Expr>> From<E> for SortKey {
    fn from(expression: E) -> Self {
        Self::asc(expression)
    }
}

/// Compiled [`SortKey`]s.
pub(crate) struct SortKeys {
    pub(crate) keys: Program,
    pub(crate) orders: Vec<SortOrder>,
}

impl SortKeys {
    pub(crate) fn new(keys: &[SortKey], fields: &Fields) -> Result<Self> {
        let resolved = keys.iter().map(|key| Ok(key.expression.resolve(fields)?.settled()));
        let resolved = Program::new(resolved.collect::<Result<Vec<_>>>()?);
        Ok(Self { keys: resolved, orders: keys.iter().map(|key| key.order).collect() })
    }

    /// Requires a plan to declare this order, as far as an order of columns can say.
    pub(crate) fn require_of(&self, plan: &Plan) -> Result<()> {
        if !plan.order().starts_with(&self.columns().map_while(|key| key).collect::<Vec<_>>()) {
            bail!(Invalid, "the input is not sorted by {}", describe("", self, plan.fields()));
        }
        Ok(())
    }

    /// Each key as a column, or `None` where it is computed.
    pub(crate) fn columns(&self) -> impl Iterator<Item = Option<OrderedColumn>> {
        let keys = self.keys.expressions().iter().zip(&self.orders);
        keys.map(|(key, order)| Some(OrderedColumn::new(key.as_column()?, *order)))
    }
}

pub(crate) fn describe(label: &str, sort: &SortKeys, fields: &Fields) -> String {
    let keys = sort.keys.expressions().iter().zip(&sort.orders);
    support::labelled(
        label,
        keys.map(|(key, order)| format!("{}{order}", key.display(fields))),
        ", ",
    )
}

/// The keys, and the array in which they are sorted.
pub(crate) fn memory_to_sort(keys: &ByteList) -> usize {
    keys.size() + keys.len() * size_of::<[u64; 2]>()
}

pub(crate) struct Sort {
    input: Plan,
    keys: SortKeys,
    bounds: Bounds,
    name: &'static str,
}

impl Sort {
    pub(crate) fn new(input: Plan, keys: &[SortKey], slice: Option<&Slice>) -> Result<Self> {
        let keys = SortKeys::new(keys, input.fields())?;
        let name = if slice.is_some() { "TopN" } else { "Sort" };
        Ok(Self { input, keys, bounds: slice.unwrap_or(&Slice::all()).compile()?, name })
    }
}

impl PlanNode for Sort {
    fn describe(&self) -> Description {
        Description::new(self.name)
            .detail(describe("by ", &self.keys, self.input.fields()))
            .detail(self.bounds.describe())
    }

    fn properties(&self) -> Properties {
        let kept = self.bounds.expected().iter().sum();
        Properties::new(self.input.fields().clone())
            .order(self.keys.columns().map_while(|key| key).collect::<Vec<_>>())
            .capabilities(Capabilities::LIST)
            .estimate(self.bounds.estimate(cost::sort(self.input.estimate(), kept)))
            .evaluates(&self.keys.keys)
            .evaluates(&self.bounds.0)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let sorter = Sorter {
            input: context.input(&self.input)?,
            evaluators: [self.keys.keys.evaluator(), self.bounds.0.evaluator()],
            orders: self.keys.orders.clone(),
            context: context.clone(),
        };
        Ok(Buffered::boxed(sorter, context))
    }
}

struct Sorter {
    input: Input,
    /// For the keys and the bounds.
    evaluators: [Evaluator; 2],
    orders: Vec<SortOrder>,
    context: Context,
}

impl Producer for Sorter {
    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    /// Each time twice the wanted rows have gathered, the better half is kept, and its last key
    /// becomes the bar that later rows must pass in order to be copied at all.
    fn produce(&mut self, rows: &mut RowBuffer) -> Result<Progress> {
        const LEAST_SURPLUS: usize = 256;
        let [key_values, bounds] = &mut self.evaluators;
        let Extent { offset, limit } = Extent::evaluate(bounds)?;
        let clamp = |count: u128| usize::try_from(count).unwrap_or(usize::MAX);
        let wanted = limit.map_or(usize::MAX, |limit| clamp(offset + limit));
        if limit == Some(0) {
            return Ok(Progress::Done);
        }
        let (mut keys, mut key, mut bar) = (ByteList::default(), Key::new(), None::<Key>);
        let (mut memory, width) = (self.context.reservation(), self.input.plan().fields().len());
        self.input.rewind(Edge::Start)?;
        while self.input.next(Direction::Forward)? {
            support::encode_key(key_values, &self.input, self.orders.iter().copied(), &mut key)?;
            if bar.as_ref().is_some_and(|bar| key >= *bar) {
                continue;
            }
            keys.push(&key);
            rows.push(&self.input, width)?;
            memory.grow_to(memory_to_sort(&keys))?;
            if keys.len() >= wanted.saturating_add(wanted.max(LEAST_SURPLUS)) {
                let mut best = keys.sorted_indexes();
                best.truncate(wanted);
                keys.keep(&best);
                rows.reorder(best)?;
                rows.compact();
                bar.get_or_insert_default().assign(keys.get(wanted - 1));
            }
        }
        rows.reorder(keys.sorted_indexes().into_iter().take(wanted).skip(clamp(offset)).collect())?;
        Ok(Progress::Done)
    }
}
