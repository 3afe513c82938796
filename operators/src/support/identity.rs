//! Telling apart what is kept for different values of a plan's parameters.

use std::hash::{DefaultHasher, Hash, Hasher};

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{Bindings, Parameter};

/// Bytes that are equal only if the values are identical. `None` if a parameter has no value.
pub(crate) fn encode_values<'p>(
    parameters: impl IntoIterator<Item = &'p Parameter>,
    bindings: &Bindings,
) -> Option<Vec<u8>> {
    let values = parameters.into_iter().map(|parameter| bindings.get(parameter).map(Ok));
    let values = values.collect::<Option<Vec<_>>>()?;
    RecordWriter::default().encode_values(values).ok().map(Vec::from)
}

pub(crate) fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
