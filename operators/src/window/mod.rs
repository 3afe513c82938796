//! Window functions: columns that each row gets from the rows around it.

mod call;
mod frame;
mod numbering;
mod operator;
mod partition;
mod ranking;
mod sliding;
mod steps;

pub use call::{WindowCall, WindowFunction};
pub use frame::{Frame, FrameBound, FrameUnit};
use scrollql_engine::{Context, Description, Fields, Operator, Plan, PlanNode, Properties, Result};

use self::call::Compiled;
use self::numbering::Numbering;
use self::operator::WindowOperator;
use self::ranking::RankingOperator;
use crate::support::sort_keys::{self, SortKeys};
use crate::{SortKey, cost};

struct Window {
    input: Plan,
    partition: SortKeys,
    order: SortKeys,
    calls: Vec<Compiled>,
}

/// A numbering if that can answer all the calls, since it holds no rows.
pub(crate) fn plan(
    input: Plan,
    partition: &[SortKey],
    order: &[SortKey],
    calls: &[WindowCall],
) -> Result<Plan> {
    let fields = input.fields();
    SortKeys::new(&[partition, order].concat(), fields)?.require_of(&input)?;
    let partition = SortKeys::new(partition, fields)?;
    let order = SortKeys::new(order, fields)?;
    let calls =
        calls.iter().map(|call| Compiled::new(call, &order, fields)).collect::<Result<_>>()?;
    Ok(match Numbering::new(Window { input, partition, order, calls }) {
        Ok(numbering) => Plan::new(numbering),
        Err(window) => Plan::new(*window),
    })
}

impl Window {
    fn describe_as(&self, name: &str) -> Description {
        let fields = self.input.fields();
        let description = Description::new(name)
            .detail(sort_keys::describe("partition by ", &self.partition, fields))
            .detail(sort_keys::describe("order by ", &self.order, fields));
        self.calls.iter().fold(description, |all, call| all.detail(&call.label))
    }

    /// Those of the partition's keys that are plain columns, as far as the first that is not.
    fn partition_columns(&self) -> Vec<usize> {
        self.partition.columns().map_while(|key| Some(key?.column)).collect()
    }

    /// The input's columns, and then one for each call.
    fn shape(&self) -> Properties {
        let added = Fields::from_iter(self.calls.iter().map(|call| call.field.clone()));
        Properties::new(self.input.fields().joined(&added)).order(self.input.order())
    }
}

impl PlanNode for Window {
    fn describe(&self) -> Description {
        self.describe_as("Window")
    }

    fn properties(&self) -> Properties {
        let programs = [&self.partition.keys, &self.order.keys]
            .into_iter()
            .chain(self.calls.iter().map(|call| &call.program));
        programs
            .fold(self.shape(), Properties::evaluates)
            .estimate(cost::window(self.input.estimate(), self.calls.len() as f64))
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(match RankingOperator::new(self, context)? {
            Some(ranking) => Box::new(ranking),
            None => Box::new(WindowOperator::new(self, context)?),
        })
    }
}
