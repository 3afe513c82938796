//! The text of a vector.

use std::collections::HashMap;

/// Strings packed end to end, so that one search or one change of case covers them all.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Dictionary {
    text: String,
    ends: Vec<usize>,
}

impl Dictionary {
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    #[inline]
    pub fn get(&self, entry: usize) -> &str {
        let start = entry.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.text[start..self.ends[entry]]
    }

    /// All the entries, with nothing between them.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where in the text each entry ends.
    pub fn ends(&self) -> &[usize] {
        &self.ends
    }

    /// The same entries, after a change to their text that moves no character.
    #[must_use]
    pub fn edited(&self, edit: impl FnOnce(&mut str)) -> Self {
        let mut copy = self.clone();
        edit(&mut copy.text);
        copy
    }

    #[inline]
    pub(super) fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len());
    }

    pub(super) fn append(&mut self, other: &Self) {
        let shift = self.text.len();
        self.text.push_str(&other.text);
        self.ends.extend(other.ends.iter().map(|end| end + shift));
    }

    pub(super) fn size(&self) -> usize {
        self.text.capacity() + self.ends.capacity() * size_of::<usize>()
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.text.shrink_to_fit();
        self.ends.shrink_to_fit();
    }

    /// If few of the entries differ, gives a dictionary of those and changes some codes to suit it.
    pub(super) fn without_repeats(&self, codes: &mut [i64]) -> Option<Self> {
        const MOST_DISTINCT: usize = 256;
        let most = MOST_DISTINCT.min(codes.len() / 2);
        let mut distinct = Self::default();
        let mut known = HashMap::<_, _, foldhash::fast::RandomState>::default();
        let mut new_codes = Vec::new();
        for text in (0..self.len()).map(|entry| self.get(entry)) {
            new_codes.push(*known.entry(text).or_insert_with(|| {
                distinct.push(text);
                distinct.len() as i64 - 1
            }));
            if distinct.len() > most {
                return None;
            }
        }
        codes.iter_mut().for_each(|code| *code = new_codes[*code as usize]);
        Some(distinct)
    }
}
