//! The hash join: keeps one input in a hash table, and streams the other past it.

mod operator;
mod replay;
mod table;

use scrollql_engine::{
    Context, Description, Expr, Operator, Plan, PlanNode, Program, Properties, Result, Scalar,
};

use self::operator::Running;
use crate::{JoinKind, cost, support};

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
        Ok(Box::new(Running::new(self, context)?))
    }
}
