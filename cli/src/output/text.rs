//! Text that is safe and fit to show.

use scrollql::ValueRef;
use unicode_width::UnicodeWidthStr;

/// Whether a character commands a terminal, or reorders the text around it.
pub(super) fn is_commanding(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Text with such characters escaped.
pub(crate) fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for character in text.chars() {
        if is_commanding(character) {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}

/// A value as printable text of at most so many characters.
pub(crate) fn shortened(value: ValueRef<'_>, most: usize) -> String {
    let mut text = match value {
        ValueRef::Text(text) => text.chars().take(most.saturating_add(1)).collect(),
        ValueRef::Blob(bytes) => ValueRef::Blob(&bytes[..bytes.len().min(most)]).to_string(),
        _ => value.to_string(),
    };
    if let Some((cut, _)) = text.char_indices().nth(most) {
        text.replace_range(cut.., "…");
    }
    printable(&text)
}

/// The start of some text, in at most so many columns of a terminal.
pub(crate) fn fitted(text: &str, columns: usize) -> String {
    if text.width() <= columns {
        return text.into();
    }
    let cuts = text.char_indices().map(|(at, _)| &text[..at]);
    cuts.take_while(|start| start.width() < columns)
        .last()
        .map_or(String::new(), |start| format!("{start}…"))
}

/// A number with commas between its thousands.
pub(crate) fn grouped(number: impl Into<u128>) -> String {
    match number.into() {
        number @ ..1000 => number.to_string(),
        number => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 row` or `1,000 rows`.
pub(crate) fn counted(number: impl Into<u128>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => {
            format!("{} {noun}{}", grouped(number), if noun.ends_with('x') { "es" } else { "s" })
        }
    }
}
