//! What a node costs if its parent reads it whole, and so by batches where it can.

use scrollql_engine::Estimate;
use scrollql_operators::cost::batched;

use super::{Node, Operation};

impl Operation<'_> {
    /// The total cost by batches. `None` if the operation, or the input that drives it, has only rows to give. A scan's
    /// is set where it is known whether the scan visits its table.
    pub(super) fn batched_cost(&self, estimate: Estimate) -> Option<f64> {
        let own_cost = |input: &Node<'_>| estimate.total() - input.estimate.total();
        Some(match self {
            // One that costs more than that runs a subquery.
            Self::Filter { input, .. } | Self::Project { input, .. }
                if own_cost(input) <= input.estimate.rows =>
            {
                input.batched_cost? + batched::expressions(input.estimate.rows)
            }
            Self::Lookup { input, .. } => input.batched_cost? + own_cost(input),
            Self::Union { inputs, keys } if keys.is_empty() => {
                inputs.iter().map(|input| input.batched_cost).sum::<Option<f64>>()?
            }
            Self::EquiJoin { probe, build, merged_by, terms, .. } if merged_by.is_empty() => {
                let joining =
                    batched::hash_join(probe.estimate.rows, build.estimate.rows, estimate.rows);
                // How many pairs are tested shows only in the cost of doing so singly.
                let testing =
                    if terms.is_empty() { 0.0 } else { own_cost(probe) - build.estimate.total() };
                probe.batched_cost? + build.read_whole().total() + joining.max(testing / 2.0)
            }
            _ => return None,
        })
    }
}

impl Node<'_> {
    /// The estimate for a parent that takes all the rows.
    pub(crate) fn read_whole(&self) -> Estimate {
        let Estimate { rows, setup, per_row, .. } = self.estimate;
        match self.batched_cost.map(|total| total / self.estimate.total()) {
            Some(share @ ..1.0) => Estimate::streaming(rows, setup * share, per_row * share),
            _ => self.estimate,
        }
    }
}
