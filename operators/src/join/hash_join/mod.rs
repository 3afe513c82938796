//! The hash join: keeps one input in a hash table, and streams the other past it.

mod operator;
mod probe;
mod replay;
mod sharing;
mod table;
mod waiters;

use scrollql_engine::{Context, Description, Operator, Plan, PlanNode, Properties, Result};

use self::operator::HashJoinOperator;
use crate::cost;
use crate::join::equi_join::EquiJoin;

pub(crate) struct HashJoin(pub(crate) EquiJoin);

impl PlanNode for HashJoin {
    fn describe(&self) -> Description {
        self.0.describe("HashJoin")
    }

    fn properties(&self) -> Properties {
        let [probe, build] = self.0.inputs.each_ref().map(Plan::estimate);
        self.0.properties().estimate(cost::hash_join(probe, build, probe.rows))
    }

    fn inputs(&self) -> &[Plan] {
        &self.0.inputs
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(HashJoinOperator::new(&self.0, context)?))
    }
}
