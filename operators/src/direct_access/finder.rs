//! Finding a row by weights that are in memory or, once those have proved too large, by spilled ones.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use scrollql_engine::{ErrorKind, Result};

use super::cache::{KeptOrder, KeptSpill, KeptWeights, Signature, Weigher};
use super::descent::Descent;
use super::node::Definition;
use super::residual_sort::Blocks;
use super::spilled::{Join, SpilledDescent};
use super::tables::{Offset, Tables};
use super::tree::{JoinEdge, Method};

pub(super) enum Finder {
    Resident(Descent),
    Spilled {
        kept: Arc<KeptSpill>,
        descent: SpilledDescent,
        total: u128,
        offsets: Vec<Option<Offset>>,
    },
}

/// All that an order and a residual condition add to the signature of some weights.
fn order_signature(Definition { keys, residual, .. }: &Definition, tables: &Tables) -> Signature {
    let conditions = residual.iter().map(|residual| &residual.condition.program);
    Signature::new(
        format!("{:?}", keys.orders),
        &Vec::from_iter(conditions.chain([&keys.keys])),
        tables,
    )
}

/// The edges of a join whose weights can be spilled after a failure, if that was a lack of memory.
fn remedy<'d, T>(outcome: &Result<T>, definition: &'d Definition) -> Option<&'d [JoinEdge]> {
    let lacks_memory = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::OutOfMemory);
    match &definition.tree.method {
        Method::Join(edges) if lacks_memory => Some(edges),
        _ => None,
    }
}

impl Finder {
    pub(super) fn over(
        weights: Arc<KeptWeights>,
        definition: &Definition,
        tables: &Tables,
    ) -> Result<Self> {
        let kept = KeptOrder::find_or_make(weights, order_signature(definition, tables), tables);
        Descent::new(&definition.tree, &definition.order, kept, tables).map(Self::Resident)
    }

    /// By the weights that an earlier run has left, or else by new ones.
    pub(super) fn new(
        definition: &Definition,
        weigher: &mut Weigher,
        tables: &mut Tables,
    ) -> Result<Self> {
        let tree = &definition.tree;
        if let Some(weights) = weigher.find(tree, tables)? {
            return Self::over(weights, definition, tables);
        }
        if let Method::Join(edges) = &tree.method
            && let Some(kept) =
                weigher.find_spilled(tree, &order_signature(definition, tables), tables)?
        {
            return Self::over_spilled(kept, definition, edges, tables);
        }
        let weights = weigher.weigh(tree, tables);
        match remedy(&weights, definition) {
            Some(edges) => Self::spill(definition, edges, tables),
            None => Self::over(weights?, definition, tables),
        }
    }

    fn spill(definition: &Definition, edges: &[JoinEdge], tables: &mut Tables) -> Result<Self> {
        let signature = order_signature(definition, tables);
        let kept = Weigher::new(tables).weigh_spilling(
            &definition.tree,
            edges,
            &definition.order,
            signature,
            tables,
        )?;
        Self::over_spilled(kept, definition, edges, tables)
    }

    fn over_spilled(
        kept: Arc<KeptSpill>,
        definition: &Definition,
        edges: &[JoinEdge],
        tables: &Tables,
    ) -> Result<Self> {
        Ok(Self::Spilled {
            total: kept.weights.trees[definition.tree.root()].weight(),
            descent: SpilledDescent::new(edges, tables)?,
            offsets: vec![None; definition.tree.relations.len()],
            kept,
        })
    }

    pub(super) fn total(&self) -> u128 {
        match self {
            Self::Resident(descent) => descent.total,
            Self::Spilled { total, .. } => *total,
        }
    }

    /// Whole once every step has been taken.
    pub(super) fn offsets(&self) -> &[Option<Offset>] {
        match self {
            Self::Resident(descent) => &descent.offsets,
            Self::Spilled { offsets, .. } => offsets,
        }
    }

    pub(super) fn blocks(&self) -> &OnceLock<Blocks> {
        match self {
            Self::Resident(descent) => &descent.kept.blocks,
            Self::Spilled { kept, .. } => &kept.weights.blocks,
        }
    }

    /// Takes the first `steps` steps toward a row that exists, and returns the span that they leave. Both kinds of
    /// weights number the rows alike, so one can take over from the other at any time.
    pub(super) fn go(
        &mut self,
        row: u128,
        steps: usize,
        definition: &Definition,
        tables: &mut Tables,
    ) -> Result<Range<u128>> {
        let Definition { tree, order, .. } = definition;
        let resident = match (&mut *self, &tree.method) {
            (Self::Resident(descent), _) => descent,
            (Self::Spilled { kept, descent, offsets, .. }, Method::Join(edges)) => {
                return descent.go(
                    row,
                    steps,
                    Join { tree, edges, order, trees: &kept.weights.trees },
                    offsets,
                    tables,
                );
            }
            (Self::Spilled { .. }, Method::Condition(_)) => {
                unreachable!("only the weights of a join are spilled")
            }
        };
        let outcome = resident.go(row, steps, tree, order, tables);
        // What is known of a residual condition stays with the weights that it was counted by.
        let Some(edges) =
            remedy(&outcome, definition).filter(|_| resident.kept.blocks.get().is_none())
        else {
            return outcome;
        };
        resident.release();
        *self = Self::spill(definition, edges, tables)?;
        self.go(row, steps, definition, tables)
    }
}
