//! The plan node of a direct-access cursor.

use std::sync::{Arc, OnceLock};

use scrollql_engine::{
    Capabilities, Context, DataType, Description, Estimate, Expr, Field, Fields, Operator,
    OrderedColumn, Parameter, Plan, PlanNode, Program, Properties, Result,
};

use super::operator::DirectAccessOperator;
use super::order::{Order, ResidualSort};
use super::tree::{Reading, ResolvedTree};
use crate::support::sort_keys::{self, SortKeys};
use crate::{SortKey, cost, support};

pub(super) const NAME: &str = "WeightedCursor";

pub(crate) struct DirectAccess(Arc<Definition>);

pub(super) struct Definition {
    pub(super) tree: ResolvedTree,
    pub(super) outputs: Outputs,
    pub(super) keys: SortKeys,
    pub(super) order: Order,
    pub(super) residual: Option<ResidualSort>,
    pub(super) parameters: Vec<Parameter>,
    /// The plan for the first rows, made when it is first wanted. Not every order has one.
    pub(super) fallback: OnceLock<Option<Plan>>,
}

/// The columns that the scans deliver, and perhaps the row's position after them.
pub(super) struct Outputs {
    pub(super) columns: Vec<usize>,
    pub(super) reading: Reading,
    pub(super) fields: Fields,
}

impl Outputs {
    pub(super) fn new(tree: &ResolvedTree, position: Option<&str>) -> Self {
        let columns = tree.delivered();
        let fields = columns.iter().map(|column| tree.fields[*column].clone());
        let fields =
            fields.chain(position.map(|name| Field::new(name, DataType::Integer))).collect();
        Self {
            reading: tree.reading(columns.iter().map(|column| tree.column(*column))),
            columns,
            fields,
        }
    }

    pub(super) fn has_position(&self) -> bool {
        self.fields.len() > self.columns.len()
    }
}

/// The parameters of a tree, and of some more programs.
pub(super) fn parameters_of<'p>(
    tree: &'p ResolvedTree,
    more: impl IntoIterator<Item = &'p Program>,
) -> Vec<Parameter> {
    tree.programs().into_iter().chain(more).flat_map(Program::parameters).cloned().collect()
}

/// For a table of the default size each, since no snapshot is at hand.
pub(super) fn guess(tree: &ResolvedTree) -> Estimate {
    let setup =
        tree.relations.iter().map(|relation| cost::weighing(relation.source.estimate())).sum();
    cost::weighted(Estimate::default().rows, setup, tree.relations.len() as f64)
}

impl DirectAccess {
    pub(super) fn new(
        tree: ResolvedTree,
        order: &[SortKey],
        conditions: &[Expr],
        position: Option<&str>,
    ) -> Result<Self> {
        let keys = SortKeys::new(order, &tree.fields)?;
        tree.require_visible(&tree.reading(keys.keys.expressions().iter().cloned()))?;
        let order = Order::new(&tree, &keys);
        let residual =
            order.residual(&tree, &keys, support::conjuncts(conditions, &tree.fields)?)?;
        let parameters = parameters_of(
            &tree,
            residual.iter().map(|residual| &residual.condition.program).chain([&keys.keys]),
        );
        let outputs = Outputs::new(&tree, position);
        Ok(Self(Arc::new(Definition {
            tree,
            outputs,
            keys,
            order,
            residual,
            parameters,
            fallback: OnceLock::new(),
        })))
    }
}

impl PlanNode for DirectAccess {
    fn describe(&self) -> Description {
        let Definition { tree, keys, residual, .. } = &*self.0;
        let description = tree.describe(Description::new(NAME)).detail(sort_keys::describe(
            "ordered by ",
            keys,
            &tree.fields,
        ));
        let Some(ResidualSort { keys, condition, .. }) = residual else { return description };
        description
            .detail(support::show_condition(
                "tests each row for ",
                &condition.program,
                &tree.fields,
            ))
            .detail(support::show_list(
                "spools row numbers to sort by ",
                keys.expressions(),
                &tree.fields,
            ))
    }

    fn properties(&self) -> Properties {
        let Definition { tree, outputs, keys, parameters, .. } = &*self.0;
        let delivered = |key: Option<OrderedColumn>| {
            let position = outputs
                .columns
                .iter()
                .position(|column| Some(*column) == key.map(|key| key.column))?;
            Some(OrderedColumn::new(position, key?.order))
        };
        Properties::new(outputs.fields.clone())
            .order(keys.columns().map_while(delivered).collect::<Vec<_>>())
            .capabilities(Capabilities::LIST)
            .estimate(guess(tree))
            .uses(parameters.iter().cloned())
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(DirectAccessOperator::new(&self.0, context)))
    }
}
