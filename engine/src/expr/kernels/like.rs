//! LIKE with one pattern for every row.

use std::borrow::Cow;

use memchr::memmem::Finder;

use crate::Vector;
use crate::expr::like::{Case, Pattern};
use crate::storage::Encoding;

/// One search of the whole dictionary finds the entries that have the pattern's longest literal, and only those are
/// matched. `None` if that does not pay, or cannot be done.
pub(super) fn matches(text: &Vector, pattern: Pattern<'_>, case: Case) -> Option<Vec<bool>> {
    const MOST_ENTRIES_PER_ROW: usize = 16;
    let Encoding::Text(dictionary) = text.encoding() else { return None };
    let literal = pattern.clone().longest_literal();
    if literal.is_empty() || dictionary.len() > text.len() * MOST_ENTRIES_PER_ROW {
        return None;
    }
    let (haystack, needle) = match case {
        Case::Sensitive => (Cow::Borrowed(dictionary.text()), literal),
        Case::Insensitive if dictionary.text().is_ascii() && literal.is_ascii() => {
            (dictionary.text().to_ascii_lowercase().into(), literal.to_ascii_lowercase())
        }
        Case::Insensitive => return None,
    };
    let finder = Finder::new(&needle);
    let ends = dictionary.ends();
    let mut verdicts = vec![false; ends.len()];
    let mut entry = 0;
    let mut from = 0;
    while let Some(found) = finder.find(&haystack.as_bytes()[from..]) {
        while ends[entry] <= from + found {
            entry += 1;
        }
        verdicts[entry] = pattern.clone().matches(dictionary.get(entry));
        from = ends[entry];
    }
    Some(text.words().iter().map(|code| verdicts[*code as usize]).collect())
}
