//! Direct access to row *n* of a join or of a boolean condition, without producing the result.
//!
//! The tables are arranged in a *join tree*, and each table's rows in *groups* by their join key. A row
//! links to one group of each child table, and stands in the result once for every way of choosing a row
//! from each. That number is the row's *weight*, and a group weighs the sum of its rows.
//!
//! Take customers joined to orders, and orders to items. The tables are read from the root down, and the
//! weights are summed from the leaves up:
//!
//! ```text
//! customers      orders         items
//! Ada  5  -----  o1  2  ------  2 rows
//!          \---  o2  3  ------  3 rows
//! Bo   0
//! Cy   4  -----  o3  1  ------  1 row
//!          \---  o4  3  ------  3 rows
//! ```
//!
//! The root's weights add up to the count, 9. A row is then found by one search of prefix sums in each
//! table, which `descent` works through. A row with several children weighs the product of its groups.
//! Counting up the tree like this is the Yannakakis algorithm for acyclic joins, with sums and products in
//! place of semi joins.
//!
//! | Stage | Module |
//! | --- | --- |
//! | What the user writes | `join_tree`, `selection` |
//! | The plan | `tree`, `order`, `formula`, `node` |
//! | Groups, links and weights | `counts`, made by `linking` for a join and by `diagram` and `atoms` for a condition, and kept by `cache` |
//! | Reading | `prefix_sums`, `descent`, `residual_sort`, `operator`; `loops_fallback` for the first rows; `aggregate` |
//! | Weights that do not fit in memory | `spilled`; `finder` chooses between it and `descent` |
//! | The two strategies that do expand | `expanded` |

mod aggregate;
mod atoms;
mod cache;
mod counts;
mod descent;
mod diagram;
mod expanded;
mod finder;
mod formula;
mod join_tree;
mod linking;
mod loops_fallback;
mod node;
mod operator;
mod order;
mod prefix_sums;
mod residual_sort;
mod selection;
mod spilled;
mod steps;
mod tables;
mod tree;

pub use join_tree::{JoinKeys, JoinTree};
pub use selection::{Selection, Strategy};

/// Whether a run of a plan may leave weights, with which the next run is cheap until a table changes.
pub(crate) fn leaves_weights(plan: &scrollql_engine::Plan) -> bool {
    plan.node().describe().name == node::NAME || plan.node().inputs().iter().any(leaves_weights)
}
