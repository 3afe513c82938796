//! The hash join: keeps one input in a hash table, and streams the other past it.

use scrollql_engine::storage::Key;
use scrollql_engine::{
    Bindings, Context, Description, Direction, Edge, Evaluator, Expr, Freshness, Input, Operator,
    Parameter, Parts, Plan, PlanNode, Program, Properties, Reservation, Result, Row, RowBuffer,
    Scalar, SortBound, ValueRef,
};

use crate::key_set::KeySet;
use crate::support::{self, any_order, encode_key};
use crate::{JoinKind, cost};

/// When two rows of a [hash join](crate::PlanBuilder::hash_join) match.
#[derive(Clone, Debug)]
#[must_use]
pub struct HashKeys {
    pairs: Vec<[Expr; 2]>,
    conditions: Vec<Expr>,
}

impl HashKeys {
    /// An expression of the probe side equals one of the build side. NULL equals nothing.
    pub fn equal(probe: impl Into<Expr>, build: impl Into<Expr>) -> Self {
        Self { pairs: Vec::new(), conditions: Vec::new() }.and_equal(probe, build)
    }

    /// Another pair of expressions is equal too.
    pub fn and_equal(mut self, probe: impl Into<Expr>, build: impl Into<Expr>) -> Self {
        self.pairs.push([probe.into(), build.into()]);
        self
    }

    /// A condition over the columns of both sides is true too.
    pub fn and(mut self, condition: impl Into<Expr>) -> Self {
        self.conditions.push(condition.into());
        self
    }
}

pub(crate) struct HashJoin {
    /// The probe side, then the build side.
    inputs: [Plan; 2],
    kind: JoinKind,
    probe_key: Program,
    build_key: Program,
    condition: Program,
}

impl HashJoin {
    pub(crate) fn new(probe: Plan, kind: JoinKind, build: Plan, keys: &HashKeys) -> Result<Self> {
        let mut unified = Vec::new();
        for [left, right] in &keys.pairs {
            let pair = vec![left.resolve(probe.fields())?, right.resolve(build.fields())?];
            unified.extend(Scalar::unify(pair)?);
        }
        let side = |first| Program::new(unified.iter().skip(first).step_by(2).cloned());
        let both = probe.fields().joined(build.fields());
        let condition = Program::new(support::conjuncts(&keys.conditions, &both)?);
        Ok(Self { inputs: [probe, build], kind, probe_key: side(0), build_key: side(1), condition })
    }
}

impl PlanNode for HashJoin {
    fn describe(&self) -> Description {
        let [probe, build] = self.inputs.each_ref().map(Plan::fields);
        let pairs = self.probe_key.expressions().iter().zip(self.build_key.expressions());
        let pairs = pairs.map(|(a, b)| format!("{} = {}", a.display(probe), b.display(build)));
        Description::new("HashJoin")
            .detail(support::labelled(&format!("{} on ", self.kind), pairs, " AND "))
            .detail(support::show_condition("and ", &self.condition, &probe.joined(build)))
    }

    fn properties(&self) -> Properties {
        let [probe, build] = self.inputs.each_ref().map(Plan::estimate);
        Properties::new(self.kind.fields(&self.inputs))
            .order(self.inputs[0].order())
            .estimate(cost::hash_join(probe, build, probe.rows))
            .evaluates(&self.probe_key)
            .evaluates(&self.build_key)
            .evaluates(&self.condition)
    }

    fn inputs(&self) -> &[Plan] {
        &self.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let [probe, build] = &self.inputs;
        Ok(Box::new(Running {
            inputs: [context.input(probe)?, context.input(build)?],
            evaluators: [&self.probe_key, &self.condition, &self.build_key].map(Program::evaluator),
            probe_width: probe.fields().len(),
            kind: self.kind,
            context: context.clone(),
            table: None,
            key: Key::new(),
            current: None,
            candidate: None,
            needs_padding: false,
        }))
    }
}

/// The build side's rows. Those with one key are chained in the order they were read.
struct Table {
    keys: KeySet,
    /// For each key, its first row and its last.
    chains: Vec<[usize; 2]>,
    /// For each row, the next with the same key.
    following: Vec<Option<std::num::NonZeroUsize>>,
    rows: RowBuffer,
    memory: Reservation,
}

impl Table {
    fn build(input: &mut Input, evaluator: &mut Evaluator, context: &Context) -> Result<Self> {
        let mut table = Self {
            keys: KeySet::default(),
            chains: Vec::new(),
            following: Vec::new(),
            rows: RowBuffer::new(context.reservation()),
            memory: context.reservation(),
        };
        let (mut key, width) = (Key::new(), input.plan().fields().len());
        input.rewind(Edge::Start)?;
        while input.next(Direction::Forward)? {
            if !encode_key(evaluator, input, any_order(), &mut key)? {
                table.rows.push(input, width)?;
                table.chain_last_row(&key)?;
            }
        }
        Ok(table)
    }

    fn chain_last_row(&mut self, key: &Key) -> Result<()> {
        let row = self.following.len();
        self.following.push(None);
        match self.chains.get_mut(self.keys.add(key).number) {
            Some([_, last]) => self.following[std::mem::replace(last, row)] = row.try_into().ok(),
            None => self.chains.push([row, row]),
        }
        let links = size_of_val(self.chains.as_slice()) + size_of_val(self.following.as_slice());
        self.memory.grow_to(self.keys.size() + links)
    }
}

/// A probe row beside a build row, or beside NULLs.
struct Pair<'a> {
    probe: &'a Input,
    probe_width: usize,
    build: Option<(&'a Table, usize)>,
}

impl<'a> Pair<'a> {
    #[inline]
    fn get(&self, index: usize) -> Result<ValueRef<'a>> {
        match (index.checked_sub(self.probe_width), self.build) {
            (None, _) => self.probe.column(index),
            (Some(column), Some((table, row))) => table.rows.get(row, column),
            (Some(_), None) => Ok(ValueRef::Null),
        }
    }
}

impl Row for Pair<'_> {
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }
}

struct Running {
    inputs: [Input; 2],
    /// For the probe key, the condition and the build key.
    evaluators: [Evaluator; 3],
    probe_width: usize,
    kind: JoinKind,
    context: Context,
    /// Built for the first probe row, and kept until the build side is stale.
    table: Option<Table>,
    key: Key,
    /// The build row that is being delivered.
    current: Option<usize>,
    /// The build row to try next for this probe row.
    candidate: Option<usize>,
    /// Whether this probe row of a left join has yet to be delivered.
    needs_padding: bool,
}

impl Running {
    /// Moves to the next probe row, and finds the chain for its key.
    fn next_probe(&mut self) -> Result<bool> {
        let ([probe, build], [probe_key, _, build_key]) = (&mut self.inputs, &mut self.evaluators);
        if !probe.next(Direction::Forward)? {
            return Ok(false);
        }
        let table = match &mut self.table {
            Some(table) => table,
            empty => empty.insert(Table::build(build, build_key, &self.context)?),
        };
        // The table has no key with a NULL in it, so such a probe finds nothing.
        encode_key(probe_key, probe, any_order(), &mut self.key)?;
        self.candidate = table.keys.find(&self.key).map(|number| table.chains[number][0]);
        self.needs_padding = self.kind == JoinKind::Left;
        let needs_match = matches!(self.kind, JoinKind::Inner | JoinKind::Semi);
        Ok(!(needs_match && table.rows.is_empty()))
    }

    /// Moves along the chain to the next build row that meets the condition.
    fn next_match(&mut self) -> Result<bool> {
        while let (Some(row), Some(table)) = (self.candidate, &self.table) {
            self.context.check_cancelled()?;
            self.candidate = table.following[row].map(usize::from);
            let (probe, probe_width) = (&self.inputs[0], self.probe_width);
            if self.evaluators[1].holds(&Pair { probe, probe_width, build: Some((table, row)) })? {
                (self.current, self.needs_padding) = (Some(row), false);
                return Ok(true);
            }
        }
        self.current = None;
        Ok(false)
    }
}

impl Operator for Running {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        (self.candidate, self.needs_padding) = (None, false);
        self.inputs[0].rewind(to)
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        if !self.kind.keeps_matches() {
            while self.next_probe()? {
                if self.next_match()? == (self.kind == JoinKind::Semi) {
                    return Ok(true);
                }
            }
            return Ok(false);
        }
        while !self.next_match()? && !std::mem::take(&mut self.needs_padding) {
            if !self.next_probe()? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        let build = self.table.as_ref().zip(self.current);
        Pair { probe: &self.inputs[0], probe_width: self.probe_width, build }.get(index)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::inputs(&mut self.inputs).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.rewind(Edge::Start)?;
        self.inputs[0].skip_to(&bound.for_leading_columns(self.probe_width))
    }

    fn close(&mut self) {
        self.table = None;
        self.parts().close();
    }

    fn bind(&mut self, bindings: &Bindings) -> Result<Freshness> {
        let ([probe, build], [probing @ .., build_key]) = (&mut self.inputs, &mut self.evaluators);
        let table = self.table.take();
        let mut freshness = Parts::input(build).and_evaluator(build_key).bind(bindings)?;
        self.table = table.filter(|_| freshness == Freshness::Fresh);
        freshness |= Parts::input(probe).and_evaluators(probing).bind(bindings)?;
        Ok(freshness)
    }

    fn unbind(&mut self, parameters: &[Parameter]) {
        self.table = None;
        self.parts().unbind(parameters);
    }
}
