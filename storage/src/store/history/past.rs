//! Trees as they were at a stamp, each rebuilt when it is first read.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::log::Route;
use crate::catalog::ObjectId;
use crate::tree::{Change, IndexVersion, Tree, TreeWriter};
use crate::{Result, Snapshot};

/// The trees in which a rebuilt snapshot differs from the one that it was made from.
pub(crate) struct Past {
    pub(super) present: Snapshot,
    pub(super) trees: BTreeMap<ObjectId, PastTree>,
}

pub(super) struct PastTree {
    pub(super) version: IndexVersion,
    /// From that version to the present one.
    pub(super) route: Route,
    pub(super) rebuilt: OnceLock<Tree>,
}

impl Past {
    pub(crate) fn version(&self, index: ObjectId) -> Option<IndexVersion> {
        let own = self.trees.get(&index).map(|tree| tree.version);
        own.or_else(|| self.present.0.tree_version(index))
    }

    /// It shares all nodes with the present tree but those on the paths to changed entries.
    pub(crate) fn tree(&self, index: ObjectId) -> Result<Option<&Tree>> {
        let Some(past) = self.trees.get(&index) else { return self.present.0.find_tree(index) };
        if let Some(tree) = past.rebuilt.get() {
            return Ok(Some(tree));
        }
        let Some(present) = self.present.0.find_tree(index)? else { return Ok(None) };
        let mut tree = Tree { version: past.version, columns: None, ..present.clone() };
        let mut writer = TreeWriter::new(self.present.0.source.clone());
        for image in past.route.net_images() {
            let undoing = match (image.old, image.new) {
                (Some(old), Some(_)) => Change::Replace(old),
                (Some(old), None) => Change::Insert(old),
                (None, _) => Change::Remove,
            };
            writer.apply(&mut tree, image.key, undoing)?;
        }
        Ok(Some(past.rebuilt.get_or_init(|| tree)))
    }
}
