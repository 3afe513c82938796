//! Nested iteration, spilling, threads and merged indexes.

mod answers;
mod merged;
mod spilling;
mod threads;
mod work;

use scrollql_operators::engine::Explanation;

/// The sum of a counter over a plan.
fn total(explanation: &Explanation, name: &str) -> u64 {
    let own = explanation
        .counters
        .as_ref()
        .and_then(|counters| counters.named.get(name))
        .copied()
        .unwrap_or(0);
    own + explanation.inputs.iter().map(|input| total(input, name)).sum::<u64>()
}
