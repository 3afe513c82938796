//! Where in the text a piece of syntax stands.

use std::ops::Range;

use scrollql_engine::Result;
use scrollql_engine::storage::Place;
use sqlparser::ast::{Expr, Spanned};
use sqlparser::tokenizer::{Location, Span};

pub(crate) fn place(location: Location) -> Place {
    Place::Sql { line: location.line, column: location.column }
}

/// The bytes of some text that a span covers.
pub(crate) fn bytes_of(sql: &str, span: Span) -> Range<usize> {
    bytes_within(sql, Location::new(1, 1), span)
}

/// The same, for text that begins at `origin`.
pub(super) fn bytes_within(sql: &str, origin: Location, span: Span) -> Range<usize> {
    let (mut at, mut bytes) = (origin, 0..0);
    for (offset, character) in sql.char_indices() {
        let after = offset + character.len_utf8();
        if at < span.start {
            bytes.start = after;
        }
        if at < span.end {
            bytes.end = after;
        }
        let ends_line = character == '\n' || (character == '\r' && !sql[after..].starts_with('\n'));
        at = if ends_line {
            Location::new(at.line + 1, 1)
        } else {
            Location::new(at.line, at.column + 1)
        };
    }
    bytes
}

pub(crate) trait At {
    /// Gives an error a place, unless it has one. `location` is not called on success.
    fn at(self, location: impl FnOnce() -> Location) -> Self;
}

impl<T> At for Result<T> {
    fn at(self, location: impl FnOnce() -> Location) -> Self {
        self.map_err(|error| match error.place().is_none().then(location) {
            // sqlparser gives line 0 for syntax whose place it does not keep.
            Some(location) if location.line > 0 => error.at(place(location)),
            _ => error,
        })
    }
}

/// The operand that an expression's text begins with, if it does begin with one.
fn leading_operand(expression: &Expr) -> Option<&Expr> {
    match expression {
        Expr::BinaryOp { left: first, .. }
        | Expr::IsNull(first)
        | Expr::IsNotNull(first)
        | Expr::IsTrue(first)
        | Expr::IsNotTrue(first)
        | Expr::IsFalse(first)
        | Expr::IsNotFalse(first)
        | Expr::IsUnknown(first)
        | Expr::IsNotUnknown(first)
        | Expr::IsDistinctFrom(first, _)
        | Expr::IsNotDistinctFrom(first, _)
        | Expr::In { expr: first, .. }
        | Expr::Between { expr: first, .. }
        | Expr::Like { expr: first, .. }
        | Expr::ILike { expr: first, .. }
        | Expr::Cast { expr: first, .. }
        | Expr::Nested(first) => Some(first),
        _ => None,
    }
}

pub(crate) fn start_of(mut expression: &Expr) -> Location {
    while let Some(first) = leading_operand(expression) {
        expression = first;
    }
    expression.span().start
}
