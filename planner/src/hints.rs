//! What a statement's OPTION clause asks of the planner.

use std::num::NonZeroUsize;

use scrollql_engine::Estimate;
use sqlparser::ast::Ident;

use crate::{Extensions, PlannerRule};

#[derive(Clone, Default)]
pub(crate) struct Hints {
    /// `FAST n`: how many rows are expected to be read.
    pub(crate) row_goal: Option<u64>,
    /// `RECOMPILE`: the plan is not to be kept.
    pub(crate) recompiles: bool,
    /// `MAXDOP n`, of which 0 sets no limit.
    pub(crate) most_threads: Option<NonZeroUsize>,
    /// `MAXRECURSION n`, likewise.
    pub(crate) most_levels: Option<u64>,
    /// `DISABLE (...)` and `FORCE (...)`.
    pub(crate) policies: [Policy; Mechanism::NAMED.len()],
    pub(crate) rules: [Policy; Rule::NAMED.len()],
    /// The other names, which must be those of a user's rules.
    pub(crate) custom: Vec<(Ident, Policy)>,
}

/// Defines an enum, and `NAMED`: each variant with the name that a hint gives it.
macro_rules! named_by_hints {
    ($(#[$doc:meta])* $kind:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq)]
        pub(crate) enum $kind {
            $($variant,)*
        }

        impl $kind {
            pub(crate) const NAMED: [(&str, Self); [$($name,)*].len()] = [$(($name, Self::$variant),)*];
        }
    };
}

named_by_hints! {
    /// A rewrite of the logical query.
    Rule {
        Casts = "CASTS",
        Constants = "CONSTANTS",
        Duplicates = "DUPLICATES",
        Equivalences = "EQUIVALENCES",
        Extremes = "EXTREMES",
        Factors = "FACTORS",
        Flatten = "FLATTEN",
        ForeignKeys = "FOREIGN_KEYS",
        IndexedExpressions = "INDEXED_EXPRESSIONS",
        JoinKeys = "JOIN_KEYS",
        KeyJoins = "KEY_JOINS",
        Monotonic = "MONOTONIC",
        OneRowJoins = "ONE_ROW_JOINS",
        OuterJoins = "OUTER_JOINS",
        ParentGroups = "PARENT_GROUPS",
        PartialIndexes = "PARTIAL_INDEXES",
        Prefixes = "PREFIXES",
        Pushdown = "PUSHDOWN",
        Ranks = "RANKS",
        RowSubqueries = "ROW_SUBQUERIES",
        SemiJoins = "SEMI_JOINS",
        SortKeys = "SORT_KEYS",
        SplitJoins = "SPLIT_JOINS",
        TopN = "TOP_N",
    }
}

named_by_hints! {
    /// A way of running a query that the optimizer can do without.
    Mechanism {
        Batches = "BATCHES",
        Bitmaps = "BITMAPS",
        Blocks = "BLOCKS",
        Caches = "CACHES",
        Eager = "EAGER",
        KeptLists = "KEPT_LISTS",
        Merged = "MERGED",
        MergeJoins = "MERGE_JOINS",
        Parallel = "PARALLEL",
        Pauses = "PAUSES",
        Prefetch = "PREFETCH",
        RangeMerges = "RANGE_MERGES",
        ReversedTies = "REVERSED_TIES",
        Runs = "RUNS",
        SkipScans = "SKIP_SCANS",
        Unnest = "UNNEST",
        Vectors = "VECTORS",
Weights = "WEIGHTS",
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Policy {
    #[default]
    WhereItPays,
    Never,
    WhereverItCan,
}

impl Hints {
    pub(crate) fn allows(&self, rule: Rule) -> bool {
        self.rules[rule as usize] != Policy::Never
    }

    /// Whether the alternative that a rule gives is to be taken whatever it costs.
    pub(crate) fn forces(&self, rule: Rule) -> bool {
        self.rules[rule as usize] == Policy::WhereverItCan
    }

    /// Whether a hint asks for a rule or a mechanism, or rules one out.
    pub(crate) fn steers_plan(&self) -> bool {
        let mut policies = self.policies.iter().chain(&self.rules);
        policies.any(|policy| *policy != Policy::WhereItPays) || !self.custom.is_empty()
    }

    /// The user's rules that are not disabled.
    pub(crate) fn user_rules<'e>(
        &self,
        extensions: &'e Extensions,
    ) -> impl Iterator<Item = &'e dyn PlannerRule> {
        extensions.rules().filter(|rule| self.allows_custom(rule.name()))
    }

    fn allows_custom(&self, rule: &str) -> bool {
        let last = self.custom.iter().rfind(|(name, _)| name.value.eq_ignore_ascii_case(rule));
        last.is_none_or(|(_, policy)| *policy != Policy::Never)
    }

    pub(crate) fn policy(&self, mechanism: Mechanism) -> Policy {
        self.policies[mechanism as usize]
    }

    pub(crate) fn uses(&self, mechanism: Mechanism, pays: impl FnOnce() -> bool) -> bool {
        match self.policy(mechanism) {
            Policy::WhereItPays => pays(),
            policy => policy == Policy::WhereverItCan,
        }
    }

    /// The cost by which a plan that uses a mechanism competes, if it may.
    pub(crate) fn forced_cost(&self, mechanism: Mechanism, estimate: Estimate) -> Option<Estimate> {
        match self.policy(mechanism) {
            Policy::WhereItPays => Some(estimate),
            Policy::WhereverItCan if estimate.per_skip == 0.0 => {
                Some(Estimate::list(estimate.rows, 0.0, 1e-6))
            }
            Policy::WhereverItCan => Some(Estimate::streaming(estimate.rows, 0.0, 1e-6)),
            Policy::Never => None,
        }
    }
}
