use std::collections::BTreeMap;

use scrollql_engine::MemoryBudget;

use super::*;

type Model = BTreeMap<[u8; 2], u128>;

fn check(tree: &Tree, model: &Model) {
    let mut before = 0;
    for (key, weight) in model {
        assert_eq!(tree.weight_before(key).unwrap(), before);
        for row in [before, before + weight - 1] {
            let located = tree.locate(row).unwrap().unwrap();
            assert_eq!(
                located.page.entry(located.index_of(row)),
                Entry { key, record: &key[1..], weight: *weight }
            );
        }
        before += weight;
    }
    assert_eq!(tree.weight(), before);
    assert!(tree.locate(before).unwrap().is_none());
}

#[test]
fn every_version_stays_equal_to_its_model_through_edits_and_spills() {
    let memory = MemoryBudget::default();
    let store = LeafStore::new(memory.reservation());
    let mut random = fastrand::Rng::with_seed(7);
    let mut versions = vec![(TreeBuilder::new(&store).finish().unwrap(), Model::new())];
    for round in 0..150 {
        let (tree, mut model) = versions[random.usize(versions.len() / 2..versions.len())].clone();
        let mut change =
            |_| (random.u16(0..400).to_be_bytes(), [0, 0, 1, 1, 1 << 70][random.usize(0..5)]);
        let changes =
            Model::from_iter((0..[3, 200][usize::from(round % 10 == 0)]).map(&mut change));
        let edits = Vec::from_iter(changes.iter().map(|(key, weight)| Edit {
            key,
            is_expected: Some(model.contains_key(key)),
            new: (*weight > 0).then_some(Entry { key, record: &key[1..], weight: *weight }),
        }));
        let tree = tree.edited(&edits).unwrap().unwrap();
        model.extend(changes.clone());
        model.retain(|_, weight| *weight > 0);
        if round % 20 == 0 {
            tree.for_each_leaf(|leaf| store.spill(leaf)).unwrap();
        }
        versions.push((tree, model));
    }
    versions.iter().for_each(|(tree, model)| check(tree, model));
    drop(versions);
    assert_eq!((memory.used(), store.memory_bytes()), (0, 0));
}

#[test]
fn an_edit_that_misjudges_the_tree_is_refused() {
    let tree =
        TreeBuilder::new(&LeafStore::new(MemoryBudget::default().reservation())).finish().unwrap();
    assert!(
        tree.edited(&[Edit { key: b"k", is_expected: Some(true), new: None }]).unwrap().is_none()
    );
}
