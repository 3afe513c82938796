//! The hash aggregate: groups whose rows arrive in any order.

mod distinct;
mod grouper;
mod operator;
mod pass;

use scrollql_engine::{
    Buffered, Capabilities, Context, Description, Operator, Plan, PlanNode, Properties, Result,
    bail,
};

use self::distinct::Distinct;
use self::grouper::Grouper;
use self::operator::HashAggregateOperator;
use super::Grouping;
use crate::cost;

pub(crate) struct HashAggregate(Grouping);

impl HashAggregate {
    pub(crate) fn new(grouping: Grouping) -> Result<Self> {
        if grouping.key_count() == 0 {
            bail!(Invalid, "there are no keys to group by; use aggregate");
        }
        Ok(Self(grouping))
    }
}

impl PlanNode for HashAggregate {
    fn describe(&self) -> Description {
        self.0.describe("HashAggregate")
    }

    fn properties(&self) -> Properties {
        let estimate = cost::hash_aggregate(self.0.input.estimate(), self.0.expected_groups());
        self.0.properties().capabilities(Capabilities::LIST).estimate(estimate)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.0.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        let grouper = Grouper::new(&self.0, context)?;
        Ok(match self.0.of.calls[..] {
            [] => Buffered::boxed(Distinct::new(grouper), context),
            _ => Box::new(HashAggregateOperator::new(grouper)),
        })
    }
}
