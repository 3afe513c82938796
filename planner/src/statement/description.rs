//! What is known of a statement's parameters before it has values for them.

use scrollql_engine::DataType;

/// The type that a parameter's place in its statement needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ParameterType {
    /// Text, if nothing says otherwise. For a list, it is the type of the items.
    pub data_type: DataType,
    /// Whether the parameter is the list of `= ANY(?)`.
    pub is_list: bool,
}
