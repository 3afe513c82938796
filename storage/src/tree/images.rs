//! What one write did to the entries of a tree.

use super::UpdatedColumns;
use crate::{ByteList, Record, Result};

/// One entry before and after a change. `None` means that there was no such entry.
#[derive(Clone, Copy)]
pub(crate) struct Image<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) old: Option<&'a [u8]>,
    pub(crate) new: Option<&'a [u8]>,
}

/// Images in the order in which their changes were made.
#[derive(Default)]
pub(crate) struct Images {
    /// The key, the old value and the new value of each.
    parts: ByteList,
    has_value: Vec<[bool; 2]>,
}

impl Images {
    pub(crate) fn len(&self) -> usize {
        self.has_value.len()
    }

    pub(crate) fn size(&self) -> usize {
        self.parts.size() + size_of_val(self.has_value.as_slice())
    }

    pub(crate) fn push(&mut self, Image { key, old, new }: Image<'_>) {
        for part in [key, old.unwrap_or_default(), new.unwrap_or_default()] {
            self.parts.push(part);
        }
        self.has_value.push([old.is_some(), new.is_some()]);
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = Image<'_>> {
        self.has_value.iter().enumerate().map(|(number, [has_old, has_new])| Image {
            key: self.parts.get(3 * number),
            old: has_old.then(|| self.parts.get(3 * number + 1)),
            new: has_new.then(|| self.parts.get(3 * number + 2)),
        })
    }

    /// For the rows of a table with `width` columns. `None` if a row was inserted or removed.
    pub(crate) fn updated_columns(&self, width: usize) -> Result<Option<UpdatedColumns>> {
        let mut updated = UpdatedColumns::none_of(width);
        for image in self.iter() {
            let (Some(old), Some(new)) = (image.old, image.new) else { return Ok(None) };
            updated.note(Record::new(old), Record::new(new))?;
        }
        Ok(Some(updated))
    }
}
