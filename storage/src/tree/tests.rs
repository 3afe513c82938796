//! The tree against a `BTreeMap`, with small nodes, in memory and through the file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::node::CAPACITY;
use super::*;
use crate::file::{MemoryDevice, Mode, RedbBlocks};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Clone, Debug)]
enum Action {
    Insert(Vec<u8>, Vec<u8>),
    Replace(prop::sample::Index, Vec<u8>),
    RemoveKey(Vec<u8>),
    RemoveRun(prop::sample::Index, usize),
    /// The keys follow the last that the tree has.
    Append(Model),
    Snapshot,
    WriteOut,
}

fn key() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![30 => vec(0..6_u8, 0..6), 1 => vec(0..2_u8, 0..3).prop_map(|tail| [vec![3; 200], tail].concat())]
}

fn value() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![20 => vec(any::<u8>(), 0..20), 1 => (100..400_usize).prop_map(|n| vec![9; n])]
}

fn action() -> impl Strategy<Value = Action> {
    prop_oneof![
        40 => (key(), value()).prop_map(|(key, value)| Action::Insert(key, value)),
        8 => (any::<prop::sample::Index>(), value()).prop_map(|(at, value)| Action::Replace(at, value)),
        8 => key().prop_map(Action::RemoveKey),
        2 => (any::<prop::sample::Index>(), 1..50_usize).prop_map(|(at, n)| Action::RemoveRun(at, n)),
        1 => btree_map(key(), value(), 0..100).prop_map(Action::Append),
        1 => Just(Action::Snapshot),
        1 => Just(Action::WriteOut),
    ]
}

fn entries_of(model: &Model) -> impl Iterator<Item = (&[u8], &[u8])> {
    model.iter().map(|(key, value)| (&key[..], &value[..]))
}

/// Checks the invariants below `link`, collects its stored ids, and returns its keys.
fn check_shape(link: &Link, source: &NodeSource, ids: &mut BTreeSet<NodeId>) -> Vec<Vec<u8>> {
    if let Link::Stored(id, _) = link {
        ids.insert(*id);
    }
    let node = source.load(link).unwrap();
    assert!(!node.must_split() && node.entries() > 0);
    match &node {
        Node::Leaf(leaf) => (0..leaf.len()).map(|index| leaf.keys.get(index).to_vec()).collect(),
        Node::Branch(branch) => {
            assert!(branch.children.len() >= 2);
            let mut keys: Vec<Vec<u8>> = Vec::new();
            for (index, child) in branch.children.iter().enumerate() {
                branch.load_child(index, source).unwrap();
                let below = check_shape(child, source, ids);
                if let Some(last) = keys.last() {
                    let separator = branch.separators.get(index - 1);
                    assert!(last.as_slice() < separator && separator <= below[0].as_slice());
                }
                keys.extend(below);
            }
            keys
        }
    }
}

fn check_reads(tree: &Tree, source: &NodeSource, model: &Model, probes: &[Vec<u8>]) {
    let mut cursor = IndexCursor::new(tree.clone(), source.clone());
    assert_eq!(cursor.len(), model.len() as u64);
    for (key, value) in model {
        assert!(cursor.step(Direction::Forward).unwrap());
        assert_eq!((cursor.key(), cursor.record().bytes()), (key.as_slice(), value.as_slice()));
    }
    assert!(!cursor.step(Direction::Forward).unwrap());
    for key in model.keys().rev() {
        assert!(cursor.step(Direction::Backward).unwrap());
        assert_eq!(cursor.key(), key);
    }
    assert!(!cursor.step(Direction::Backward).unwrap());

    let rank = |key: &Vec<u8>| model.range(..key.clone()).count() as u64;
    for (low, high) in probes.iter().zip(probes.iter().skip(1)) {
        assert_eq!(cursor.seek(low).unwrap(), model.contains_key(low));
        assert_eq!(cursor.rank(), rank(low));
        let expected = rank(low)..rank(high).max(rank(low));
        assert_eq!(cursor.ranks_of(low.as_slice()..high.as_slice()).unwrap(), expected);
        let selected = cursor.select(expected.start).unwrap().then(|| cursor.key());
        assert_eq!(selected, model.range(low.clone()..).next().map(|(key, _)| key.as_slice()));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_tree_and_its_snapshots_agree_with_a_btreemap(
        mut model in btree_map(key(), value(), 0..400),
        actions in vec(action(), 0..500),
        probes in vec(key(), 20),
    ) {
        let blocks = RedbBlocks::open(Box::<MemoryDevice>::default(), Mode::ReadWrite, 1 << 20);
        let mut pager = Pager::new(Box::new(blocks.unwrap()), 4096).unwrap();
        pager.threads = 3;
        let pager = Arc::new(pager);
        let mut writer = TreeWriter::new(pager.source().unwrap());
        let mut tree = Tree::default();
        writer.append(&mut tree, entries_of(&model)).unwrap();
        let mut snapshots = vec![(tree.clone(), writer.source.clone(), model.clone())];
        let first_id = pager.next_id();
        for action in actions {
            let keys_from = |at: prop::sample::Index, count| -> Vec<_> {
                model.keys().skip(at.index(model.len() + 1)).take(count).cloned().collect()
            };
            match action {
                Action::Insert(key, value) => {
                    let added = writer.insert(&mut tree, &key, &value).unwrap();
                    prop_assert_eq!(added, !model.contains_key(&key));
                    model.entry(key).or_insert(value);
                }
                Action::Replace(at, value) => for key in keys_from(at, 1) {
                    let previous = writer.replace(&mut tree, &key, &value).unwrap();
                    prop_assert_eq!(previous, model.insert(key, value.clone()));
                },
                Action::RemoveKey(key) => {
                    prop_assert_eq!(writer.remove(&mut tree, &key).unwrap(), model.remove(&key));
                }
                Action::RemoveRun(at, count) => for key in keys_from(at, count) {
                    prop_assert_eq!(writer.remove(&mut tree, &key).unwrap(), model.remove(&key));
                },
                Action::Append(tails) => {
                    let last = model.keys().next_back().cloned().unwrap_or_default();
                    let above = last.first().map_or(0, |first| first + 1);
                    let with_prefix = |(tail, value): (Vec<u8>, _)| ([vec![above], tail].concat(), value);
                    let added: Model = tails.into_iter().map(with_prefix).collect();
                    writer.append(&mut tree, entries_of(&added)).unwrap();
                    model.extend(added);
                }
                Action::Snapshot => snapshots.push((tree.clone(), writer.source.clone(), model.clone())),
                Action::WriteOut => writer.source = pager.stage([&mut tree], &[], &Default::default()).unwrap(),
            }
        }

        // Each node ever written is either still in the tree or reported as replaced, once.
        let mut ids = BTreeSet::new();
        tree.root.iter().for_each(|root| drop(check_shape(root, &writer.source, &mut ids)));
        prop_assert!(writer.replaced.iter().all(|id| ids.insert(*id)));
        prop_assert!(ids.into_iter().eq(first_id..pager.next_id()));

        snapshots.push((tree, writer.source, model));
        for (tree, source, model) in &snapshots {
            tree.root.iter().for_each(|root| drop(check_shape(root, source, &mut BTreeSet::new())));
            check_reads(tree, source, model, &probes);
        }
    }
}

fn leaf_sizes(link: &Link) -> Vec<usize> {
    match NodeSource::default().load(link).unwrap() {
        Node::Branch(branch) => branch.children.iter().flat_map(leaf_sizes).collect(),
        leaf => vec![leaf.stored_size()],
    }
}

#[test]
fn rising_keys_fill_their_leaves_and_deletes_merge_them_again() {
    let mut writer = TreeWriter::new(NodeSource::default());
    let mut tree = Tree::default();
    for n in 0..5000_u32 {
        writer.insert(&mut tree, &n.to_be_bytes(), &[]).unwrap();
    }
    let sizes = leaf_sizes(tree.root.as_ref().unwrap());
    assert!(sizes.iter().all(|size| *size == CAPACITY), "{sizes:?}");

    for n in (0..5000_u32).filter(|n| n % 50 != 0) {
        writer.remove(&mut tree, &n.to_be_bytes()).unwrap();
    }
    let sizes = leaf_sizes(tree.root.as_ref().unwrap());
    assert_eq!(tree.len, 100);
    assert!(sizes.iter().all(|size| *size >= CAPACITY / 4), "{sizes:?}");
}
