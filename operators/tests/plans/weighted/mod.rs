//! Weighted virtual cursors: join trees and selections.

mod answers;
mod model;
mod positions;
mod work;
