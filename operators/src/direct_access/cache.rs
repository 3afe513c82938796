//! Weights and sorted groups, kept for later runs for as long as their tables are unchanged.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;
use scrollql_engine::storage::IndexVersion;
use scrollql_engine::{
    Counter, Kept, KeptKind, KeptList, Program, Reservation, Result, Scalar, Spilling,
};

use super::counts::{Group, Weights};
use super::order::Order;
use super::prefix_sums::PrefixSums;
use super::residual_sort::Blocks;
use super::spilled::SpilledWeights;
use super::tables::Tables;
use super::tree::{JoinEdge, Method, ResolvedTree};
use super::{atoms, linking};
use crate::support::{identity, weighted_tree};

/// All that some derived data depends on besides the rows of the tables. Two plans that agree on
/// it, however they came about, can share that data.
#[derive(Clone, PartialEq)]
pub(super) struct Signature {
    structure: String,
    expressions: Vec<Vec<Scalar>>,
    values: Vec<u8>,
}

impl Signature {
    pub(super) fn new(structure: String, programs: &[&Program], tables: &Tables) -> Self {
        let parameters = programs.iter().flat_map(|program| program.parameters());
        Self {
            structure,
            expressions: programs.iter().map(|program| program.expressions().to_vec()).collect(),
            values: identity::encode_values(parameters, &tables.bindings).unwrap_or_default(),
        }
    }

    fn hash(&self) -> u64 {
        identity::hash_of((&self.structure, &self.values))
    }
}

pub(super) struct KeptWeights {
    signature: Signature,
    versions: Vec<IndexVersion>,
    pub(super) weights: Weights,
    usage: Usage,
}

impl Kept for KeptWeights {
    fn report(&self) -> Option<KeptList> {
        let mut report = self.usage.report();
        report.memory_bytes = self.weights.size() as u64;
        Some(report)
    }
}

impl Kept for KeptOrder {
    fn report(&self) -> Option<KeptList> {
        None
    }
}

/// Weights that did not fit in memory. They are for one order.
pub(super) struct KeptSpill {
    signature: Signature,
    order: Signature,
    versions: Vec<IndexVersion>,
    pub(super) weights: SpilledWeights,
    usage: Usage,
}

impl Kept for KeptSpill {
    fn report(&self) -> Option<KeptList> {
        let mut report = self.usage.report();
        report.memory_bytes = self.weights.store.memory_bytes();
        report.spilled_bytes = self.weights.store.spilled_bytes();
        Some(report)
    }

    fn spill(&self) -> Spilling {
        weighted_tree::spill(&self.weights.trees)
    }
}

/// What a user is told of some weights.
struct Usage {
    /// The tables' names.
    label: String,
    rows: u128,
    hits: AtomicU64,
}

impl Usage {
    fn new(tree: &ResolvedTree, rows: u128) -> Self {
        let names = Vec::from_iter(tree.relations.iter().map(|relation| relation.name.as_str()));
        Self { label: names.join(", "), rows, hits: 0.into() }
    }

    fn report(&self) -> KeptList {
        let mut report = KeptList::default();
        report.kind = KeptKind::Weights;
        report.query.clone_from(&self.label);
        report.rows = self.rows;
        report.hits = self.hits.load(Ordering::Relaxed);
        report.builds = 1;
        report
    }
}

/// What belongs to one order of some weights.
pub(super) struct KeptOrder {
    pub(super) of: Arc<KeptWeights>,
    signature: Signature,
    kept_sums: Mutex<KeptSums>,
    /// For a cursor with a condition that the weights do not answer.
    pub(super) blocks: OnceLock<Blocks>,
}

struct KeptSums {
    by_group: HashMap<(usize, Group), Arc<PrefixSums>>,
    size: usize,
    largest: usize,
    memory: Reservation,
}

/// Finds or makes the weights of a tree.
pub(super) struct Weigher {
    weighed: Counter,
    reused: Counter,
}

fn identify(tree: &ResolvedTree, tables: &Tables) -> Result<(Signature, Vec<IndexVersion>)> {
    let mut structure = String::new();
    let mut versions = Vec::new();
    for relation in &tree.relations {
        structure +=
            &format!("{} {:?} {};", relation.source.structure(), relation.parent, relation.kind);
        for index in [relation.source.index(), relation.source.table().primary_index()] {
            versions.push(tables.snapshot.index_version(index)?);
        }
    }
    Ok((Signature::new(structure, &tree.programs(), tables), versions))
}

impl Weigher {
    pub(super) fn new(tables: &Tables) -> Self {
        Self {
            weighed: tables.context.counter("weighed"),
            reused: tables.context.counter("reused"),
        }
    }

    /// The weights, if an earlier run has left them.
    pub(super) fn find(
        &mut self,
        tree: &ResolvedTree,
        tables: &Tables,
    ) -> Result<Option<Arc<KeptWeights>>> {
        if !tables.context.may_keep() {
            return Ok(None);
        }
        let (signature, versions) = identify(tree, tables)?;
        let found = tables.context.memory().find_hashed(signature.hash(), |kept: &KeptWeights| {
            kept.versions == versions && kept.signature == signature
        });
        Ok(found.inspect(|kept| self.note_hit(&kept.usage)))
    }

    pub(super) fn find_spilled(
        &mut self,
        tree: &ResolvedTree,
        order: &Signature,
        tables: &Tables,
    ) -> Result<Option<Arc<KeptSpill>>> {
        let (signature, versions) = identify(tree, tables)?;
        let fits = |kept: &KeptSpill| {
            tables.context.may_keep()
                && kept.versions == versions
                && kept.signature == signature
                && kept.order == *order
        };
        Ok(tables
            .context
            .memory()
            .find_hashed(signature.hash(), fits)
            .inspect(|kept| self.note_hit(&kept.usage)))
    }

    pub(super) fn weigh_spilling(
        &mut self,
        tree: &ResolvedTree,
        edges: &[JoinEdge],
        steps: &Order,
        order: Signature,
        tables: &mut Tables,
    ) -> Result<Arc<KeptSpill>> {
        let (signature, versions) = identify(tree, tables)?;
        let weights = SpilledWeights::weigh(tree, edges, steps, tables)?;
        self.weighed.add(1);
        let usage = Usage::new(tree, weights.trees[tree.root()].weight());
        let kept = KeptSpill { signature, order, versions, weights, usage };
        if !tables.context.may_keep() {
            return Ok(Arc::new(kept));
        }
        let memory = tables.context.memory();
        let hash = kept.signature.hash();
        memory.forget_hashed(hash, |old: &KeptSpill| {
            old.signature == kept.signature && old.order == kept.order
        });
        let kept = memory.find_or_keep(hash, |_| false, || kept);
        memory.limit_kept_spills();
        Ok(kept)
    }

    fn note_hit(&mut self, usage: &Usage) {
        usage.hits.fetch_add(1, Ordering::Relaxed);
        self.reused.add(1);
    }

    pub(super) fn weigh(
        &mut self,
        tree: &ResolvedTree,
        tables: &mut Tables,
    ) -> Result<Arc<KeptWeights>> {
        let (signature, versions) = identify(tree, tables)?;
        let memory = tables.context.memory().clone();
        let hash = signature.hash();
        let may_keep = tables.context.may_keep();
        if may_keep {
            memory.forget_hashed(hash, |kept: &KeptWeights| kept.signature == signature);
            memory.forget_hashed(hash, |kept: &KeptOrder| kept.of.signature == signature);
        }
        let weights = match &tree.method {
            Method::Join(links) => linking::weigh(tree, links, tables)?,
            Method::Condition(formula) => atoms::weigh(tree, formula, tables)?,
        };
        self.weighed.add(1);
        let usage = Usage::new(tree, weights.of_group(tree.root(), 0));
        let kept = KeptWeights { signature, versions, weights, usage };
        Ok(if may_keep { memory.find_or_keep(hash, |_| false, || kept) } else { Arc::new(kept) })
    }
}

impl KeptOrder {
    pub(super) fn find_or_make(
        of: Arc<KeptWeights>,
        signature: Signature,
        tables: &Tables,
    ) -> Arc<Self> {
        let memory = tables.context.memory();
        let fits = |kept: &Self| Arc::ptr_eq(&kept.of, &of) && kept.signature == signature;
        let make = || {
            let kept_sums = Mutex::new(KeptSums {
                by_group: HashMap::new(),
                size: 0,
                largest: 0,
                memory: memory.reservation(),
            });
            Self {
                of: Arc::clone(&of),
                signature: signature.clone(),
                kept_sums,
                blocks: OnceLock::new(),
            }
        };
        if tables.context.may_keep() {
            memory.find_or_keep(of.signature.hash(), fits, make)
        } else {
            Arc::new(make())
        }
    }

    pub(super) fn prefix_sums(&self, relation: usize, group: Group) -> Option<Arc<PrefixSums>> {
        self.kept_sums.lock().by_group.get(&(relation, group)).cloned()
    }

    /// The groups of a condition may overlap, and all their prefix sums together be as large as the
    /// result. So no more is kept than a few times what the largest of them and the weights take.
    pub(super) fn keep_prefix_sums(
        &self,
        relation: usize,
        group: Group,
        prefix_sums: PrefixSums,
    ) -> Result<Arc<PrefixSums>> {
        const MOST_TIMES: usize = 16;
        let mut kept_sums = self.kept_sums.lock();
        kept_sums.largest = kept_sums.largest.max(prefix_sums.size());
        if kept_sums.size / MOST_TIMES > kept_sums.largest + self.of.weights.size() {
            kept_sums.by_group.retain(|_, prefix_sums| Arc::strong_count(prefix_sums) > 1);
            kept_sums.size =
                kept_sums.by_group.values().map(|prefix_sums| prefix_sums.size()).sum();
            kept_sums.memory.release();
        }
        let size = kept_sums.size + prefix_sums.size();
        kept_sums.memory.grow_to(size)?;
        kept_sums.size = size;
        Ok(Arc::clone(kept_sums.by_group.entry((relation, group)).or_insert(Arc::new(prefix_sums))))
    }
}
