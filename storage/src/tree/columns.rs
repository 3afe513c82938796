//! When each column of a table last changed.

use std::sync::Arc;

use super::{IndexVersion, Tree};
use crate::{Record, Result};

/// Describes a primary index whose latest writes have only updated rows in place. It lets a reader
/// of some columns ignore updates of others, however many rows they touch.
#[derive(Clone)]
pub(crate) struct ColumnVersions {
    /// The version before those updates.
    before: IndexVersion,
    /// For each column, the last version that changed it.
    updated: Vec<IndexVersion>,
}

/// The columns in which some updates have changed a value.
pub(crate) struct UpdatedColumns(Vec<bool>);

impl UpdatedColumns {
    pub(crate) fn none_of(width: usize) -> Self {
        Self(vec![false; width])
    }

    pub(crate) fn note(&mut self, old: Record<'_>, new: Record<'_>) -> Result<()> {
        for (column, is_updated) in self.0.iter_mut().enumerate() {
            *is_updated = *is_updated || !old.get(column)?.is_identical(new.get(column)?);
        }
        Ok(())
    }
}

impl Tree {
    /// Stands for the rows of a primary index, as far as some of their columns go.
    pub(crate) fn version_of(&self, columns: &[usize]) -> IndexVersion {
        let Some(versions) = &self.columns else { return self.version };
        let of_column =
            |column: &usize| versions.updated.get(*column).copied().unwrap_or(self.version);
        columns.iter().map(of_column).fold(versions.before, Ord::max)
    }

    /// Gives the tree a new version. `updated` is `None` unless the write only updated rows.
    pub(crate) fn advance(&mut self, updated: Option<UpdatedColumns>) {
        let before = std::mem::replace(&mut self.version, IndexVersion::fresh());
        let earlier = self.columns.take();
        let Some(UpdatedColumns(updated)) = updated else { return };
        let mut versions = earlier.map_or_else(
            || ColumnVersions { before, updated: vec![before; updated.len()] },
            Arc::unwrap_or_clone,
        );
        for (version, _) in versions.updated.iter_mut().zip(updated).filter(|(_, is)| *is) {
            *version = self.version;
        }
        self.columns = Some(Arc::new(versions));
    }
}
