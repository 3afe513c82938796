//! What each operator costs, in units of one row read by a scan. The plan nodes declare these
//! estimates, and a planner can compare plans by them before it builds any.

use scrollql_engine::Estimate;

/// A descent of a tree.
const SEEK: f64 = SEEK_WORK as f64;
pub(crate) const SEEK_WORK: u64 = 8;
/// Evaluating a typical condition or expression.
const EVALUATE: f64 = 0.5;
/// Encoding a row into a buffer.
const COPY: f64 = 2.0;
/// Encoding a key, and finding it in a hash table.
const HASH: f64 = 1.5;
/// One comparison of a sort.
const COMPARE: f64 = 0.3;
/// Rebinding and restarting an inner plan.
const RESTART: f64 = RESTART_WORK as f64;
pub(crate) const RESTART_WORK: u64 = 2;
/// Making and opening one more copy of an inner plan.
pub(crate) const OPEN_PLAN_WORK: u64 = 30;
/// The memory that such a copy is taken to fill.
pub const OPEN_PLAN_BYTES: usize = 2048;

/// The share of its input that a filter is taken to keep, if nothing is known of its condition.
pub const UNKNOWN_SELECTIVITY: f64 = 0.5;

/// A stream of `rows` rows that does `work` in all after its set-up. It is taken to have a row at
/// least, or finding that it has none would seem to be free.
fn stream(rows: f64, setup: f64, work: f64) -> Estimate {
    Estimate::streaming(rows.max(1.0), setup, work / rows.max(1.0))
}

fn work(plan: Estimate) -> f64 {
    plan.total() - plan.setup
}

/// A scan of `entries` entries in `ranges` ranges of an index.
pub fn scan(entries: f64, ranges: f64) -> Estimate {
    Estimate::list(entries, ranges * SEEK, 1.0)
}

/// A filter that keeps `rows` of its input's rows.
pub fn filter(input: Estimate, rows: f64) -> Estimate {
    stream(rows, input.setup, work(input) + input.rows * EVALUATE)
}

/// A scan with a filter of comparisons and arithmetic, which it runs on batches of entries once it
/// is under way.
pub fn vectorized_filter(scan: Estimate, rows: f64) -> Estimate {
    const SINGLY: f64 = 64.0;
    const PER_ENTRY: f64 = 0.5;
    let batched = (scan.rows - rows - SINGLY).max(0.0);
    stream(rows, scan.setup, work(filter(scan, rows)) - batched * (1.0 + EVALUATE - PER_ENTRY))
}

#[doc(hidden)]
pub use vectorized_filter as sifted;

/// A key lookup for each row, none of which is dropped.
pub fn lookup(mut input: Estimate) -> Estimate {
    input.per_row += SEEK;
    input
}

/// Like [`lookup`], for keys that come in no order. That costs more the larger the table is.
pub fn scattered_lookup(input: Estimate, table_rows: f64) -> Estimate {
    let mut all = lookup(input);
    all.per_row += cache_misses(table_rows as u64) as f64;
    all
}

/// A scan that is started at keys that come in no order.
pub fn scattered_scan(mut scan: Estimate, table_rows: f64) -> Estimate {
    scan.setup += cache_misses(table_rows as u64) as f64;
    scan
}

/// What a descent to anywhere in a tree waits for memory, once the tree outgrows the processor's caches.
#[inline]
pub(crate) fn cache_misses(entries: u64) -> u64 {
    const CACHED_ENTRIES: u64 = 1 << 14;
    const PER_DOUBLING: u64 = 3;
    u64::from((entries / CACHED_ENTRIES).max(1).ilog2()) * PER_DOUBLING
}

/// What the operators that have a batch method cost when they are read by it. Each is a total, without its inputs.
#[doc(hidden)]
pub mod batched {
    use scrollql_engine::Estimate;

    use super::{COPY, HASH, cache_misses};

    /// The share of its cost that work on values has in a batch.
    const SHARE: f64 = 0.12;
    /// Less work than this is done a row at a time.
    pub const LEAST_WORK: f64 = 256.0;

    /// A scan, with whatever filter its index can answer. Batches save most of the delivery of each row. Cached columns
    /// make it cheaper still, but a plan must not rest on them: an index would then lose to a scan of a cold table.
    pub fn scan(singly: Estimate) -> f64 {
        const SAVED_PER_ROW: f64 = 0.7;
        singly.total() - singly.rows * SAVED_PER_ROW.min(singly.per_row)
    }

    /// A filter or a projection.
    pub fn expressions(rows: f64) -> f64 {
        rows * SHARE
    }

    /// Finding a key among so many. The misses of a batch's keys overlap.
    fn finding(keys: f64) -> f64 {
        0.25 + cache_misses(keys as u64) as f64 * 0.04
    }

    pub fn hash_join(probe_rows: f64, build_rows: f64, rows: f64) -> f64 {
        build_rows * HASH + probe_rows * finding(build_rows) + rows * 2.0 * SHARE
    }

    pub fn hash_aggregate(rows: f64, groups: f64) -> f64 {
        rows * (finding(groups) + SHARE) + groups * (HASH + COPY)
    }

    pub fn stream_aggregate(rows: f64, groups: f64) -> f64 {
        rows * SHARE + groups * COPY
    }

    /// With the scan of the table.
    pub fn weighing(singly: Estimate) -> f64 {
        scan(singly) + singly.rows * HASH
    }
}

/// A sort that keeps the first `kept` rows of its order.
pub fn sort(input: Estimate, kept: f64) -> Estimate {
    let kept = kept.min(input.rows);
    let sorting = input.rows * HASH + kept * (COPY + kept.max(2.0).log2() * COMPARE);
    Estimate::list(kept, input.total() + sorting, 1.0)
}

/// Skipping `offset` rows, and keeping at most `limit`.
pub fn slice(mut input: Estimate, offset: f64, limit: f64) -> Estimate {
    input.setup = input.cost_of(offset, 0.0);
    input.rows = limit.min((input.rows - offset).max(0.0));
    input
}

/// The product of factors in a virtual cursor. The first varies fastest.
pub fn product(factors: impl IntoIterator<Item = Estimate>) -> Estimate {
    let mut product = Estimate::list(1.0, 0.0, 0.0);
    for factor in factors {
        let setup = product.setup + factor.cost_of(factor.rows, 0.0);
        let per_row =
            product.per_row + (factor.per_row - factor.per_skip + 1.0) / product.rows.max(1.0);
        product = Estimate::list(product.rows * factor.rows, setup, per_row);
    }
    product
}

/// Nested loops that give `rows` rows, and pay `inner` for each outer row.
pub fn nested_loops(outer: Estimate, inner: Estimate, rows: f64) -> Estimate {
    stream(rows, outer.setup, work(outer) + outer.rows * (RESTART + inner.total()))
}

/// A hash join that gives `rows` rows.
pub fn hash_join(probe: Estimate, build: Estimate, rows: f64) -> Estimate {
    let setup = probe.setup + build.total() + build.rows * (COPY + HASH);
    stream(rows, setup, work(probe) + probe.rows * HASH + rows)
}

/// A stream aggregate that gives `groups` rows.
pub fn stream_aggregate(input: Estimate, groups: f64) -> Estimate {
    filter(input, groups)
}

/// A hash aggregate that gives `groups` rows.
pub fn hash_aggregate(input: Estimate, groups: f64) -> Estimate {
    Estimate::list(groups, input.total() + input.rows * (HASH + EVALUATE) + groups * COPY, 1.0)
}

/// Counting a positional plan.
pub fn count(input: Estimate) -> Estimate {
    Estimate::list(1.0, input.cost_of(input.rows, 0.0), 1.0)
}

/// A concatenation. An input's set-up is paid only by a fetch that reaches it, but a count pays all.
pub fn concat(inputs: impl IntoIterator<Item = Estimate>) -> Estimate {
    let mut rows = 0.0;
    let mut setup = 0.0;
    let mut delivering = 0.0;
    let mut skipping = 0.0;
    for input in inputs {
        rows += input.rows;
        setup += input.setup;
        delivering += work(input);
        skipping += input.rows * input.per_skip;
    }
    let mut all = stream(rows, setup, delivering);
    all.per_skip = skipping / all.rows;
    all
}

/// `plan`, skipping rows for nothing if `input` does.
fn skipping_like(input: Estimate, mut plan: Estimate) -> Estimate {
    if input.per_skip == 0.0 {
        plan.per_skip = 0.0;
    }
    plan
}

/// An ordered merge.
pub fn merge(inputs: impl IntoIterator<Item = Estimate>) -> Estimate {
    let all = concat(inputs);
    skipping_like(all, Estimate::streaming(all.rows, all.setup, all.per_row + HASH))
}

/// Merge loops that give `rows` rows. Each inner plan is opened, and finds its first row, before any is delivered.
pub fn merge_loops(outer: Estimate, inner: Estimate, rows: f64) -> Estimate {
    let opening = OPEN_PLAN_WORK as f64 + inner.cost_of(0.0, 1.0);
    let per_row = inner.per_row + HASH + outer.rows.max(2.0).log2() * COMPARE;
    skipping_like(inner, Estimate::streaming(rows, outer.total() + outer.rows * opening, per_row))
}

/// A sort of each run of `tied` rows.
pub fn sort_ties(input: Estimate, tied: f64) -> Estimate {
    let reading = input.per_row + HASH + COPY + tied.max(2.0).log2() * COMPARE;
    let per_row = reading + SEEK + input.per_row.min(4.0 * SEEK);
    skipping_like(input, Estimate::streaming(input.rows, input.setup + tied * reading, per_row))
}

/// Reading each run of `tied` rows from its end.
pub fn reverse_ties(mut input: Estimate, tied: f64) -> Estimate {
    let search = 2.0 * tied.max(2.0).log2() * (input.per_row + HASH);
    input.setup += search;
    input.per_row += EVALUATE + search / tied.max(1.0);
    input
}

/// The first `kept` rows of each of some groups, whose other rows are skipped.
pub fn first_of_groups(input: Estimate, groups: f64, kept: f64) -> Estimate {
    let rows = (groups * kept).min(input.rows);
    let skipping = rows * (input.per_row + EVALUATE) + groups * (2.0 * SEEK + 3.0 * input.per_row);
    stream(rows, input.setup, skipping.min(work(filter(input, rows)) + groups * COPY))
}

/// A skip scan that gives `groups` rows.
pub fn skip_scan(input: Estimate, groups: f64) -> Estimate {
    let per_group = 5.0 * SEEK + 2.0 * input.per_row + COPY;
    stream(groups, input.cost_of(input.rows, 0.0), groups * per_group)
}

/// Finding a key in a sorted, positional plan by binary search.
pub fn bisect(mut input: Estimate) -> Estimate {
    input.setup =
        input.cost_of(input.rows, 0.0) + 2.0 * input.rows.max(2.0).log2() * (SEEK + input.per_row);
    input
}

/// The pass that groups, links and weighs the rows of one table of a weighted cursor.
pub fn weighing(rows: Estimate) -> f64 {
    rows.total() + rows.rows * HASH
}

/// A weighted cursor over some tables, whose weighing costs `setup`.
pub fn weighted(rows: f64, setup: f64, tables: f64) -> Estimate {
    Estimate::list(rows, setup, 2.0 + tables * SEEK / 2.0)
}

/// A subquery that is run for each row delivered, and for none that is skipped.
pub fn subquery(mut input: Estimate, inner: Estimate) -> Estimate {
    input.per_row += RESTART + inner.total();
    input
}

/// Sorting in runs, through a window of `window` rows.
pub(crate) fn sort_in_runs(input: Estimate, window: f64) -> Estimate {
    Estimate::streaming(
        input.rows,
        input.setup,
        input.per_row + HASH + COPY + window.max(2.0).log2() * COMPARE,
    )
}

/// Batched loops that pay `inner` for each batch of `size` outer rows.
pub fn batched_loops(outer: Estimate, inner: Estimate, size: f64) -> Estimate {
    let batches = (outer.rows / size).max(1.0);
    stream(
        batches * inner.rows,
        outer.setup,
        work(sort_in_runs(outer, size)) + batches * inner.spooled().total(),
    )
}

/// A bitmap that keeps `rows` rows.
pub fn bitmap(inputs: impl IntoIterator<Item = Estimate>, rows: f64) -> Estimate {
    let all = concat(inputs);
    Estimate::list(rows, all.total() + all.rows * 2.0 * HASH + rows * COPY, 1.0)
}

/// The same work, for a better estimate of the rows that it gives.
pub fn keeping(plan: Estimate, rows: f64) -> Estimate {
    stream(rows, plan.setup, work(plan))
}

/// A merge join that gives `rows` rows.
pub fn merge_join(first: Estimate, second: Estimate, rows: f64) -> Estimate {
    let comparing = (first.rows + second.rows) * 2.0 * EVALUATE;
    stream(
        rows,
        first.setup + second.setup,
        work(first) + work(second) + comparing + second.rows.min(rows) * COPY + rows,
    )
}

/// A window that holds each row, and computes so many calls for it.
pub fn window(input: Estimate, calls: f64) -> Estimate {
    Estimate::streaming(input.rows, input.setup, input.per_row + HASH + COPY * (1.0 + calls))
}
