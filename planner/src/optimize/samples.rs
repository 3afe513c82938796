//! Estimates from samples of tables, which see skew and correlation and need no ANALYZE.
//!
//! Taking a sample costs about a millisecond, so a query is first planned with only those that are at hand. If that
//! plan is costly, the missing ones are taken and the query is planned again.

use std::cell::RefCell;
use std::sync::Arc;

use scrollql_engine::storage::{Sample, SampledColumn, Table};
use scrollql_engine::{Batch, Operation, Program, Scalar, ScalarKind};

use super::Optimizer;
use super::block::{Block, Term};
use crate::logical::ColumnId;

/// A smaller table is quick to read whatever the plan.
const LEAST_SAMPLED_ROWS: f64 = 8.0 * Sample::ROWS as f64;
/// About a millisecond of work.
const COST_THAT_JUSTIFIES: f64 = 100_000.0;
/// A share that rests on fewer rows of a sample is only an upper bound.
const LEAST_EVIDENCE: f64 = 4.0;

/// The large tables that one statement's estimates have asked about, each with its sample if there is one.
#[derive(Default)]
pub(crate) struct Samples(RefCell<Vec<Wanted>>);

struct Wanted {
    table: Arc<Table>,
    sample: Option<Arc<Sample>>,
}

impl Optimizer<'_> {
    /// Takes the samples that a plan of some cost has had to do without, and says whether there were any.
    pub(super) fn take_samples_for(self, cost: f64) -> bool {
        let mut has_new = false;
        let mut wanted = self.samples.0.borrow_mut();
        for Wanted { table, sample } in wanted.iter_mut().filter(|_| cost >= COST_THAT_JUSTIFIES) {
            if sample.is_none() {
                // Whatever stops a sample will stop the query too, if it reads those rows.
                *sample = self.snapshot.sample(table, &self.environment.cancel).ok();
                has_new |= sample.is_some();
            }
        }
        has_new
    }

    fn sample(self, table: &Arc<Table>) -> Option<Arc<Sample>> {
        let mut wanted = self.samples.0.borrow_mut();
        if let Some(known) = wanted.iter().find(|wanted| Arc::ptr_eq(&wanted.table, table)) {
            return known.sample.clone();
        }
        self.snapshot.row_count(table).ok().filter(|rows| *rows as f64 >= LEAST_SAMPLED_ROWS)?;
        let sample = self.snapshot.known_sample(table);
        wanted.push(Wanted { table: Arc::clone(table), sample: sample.clone() });
        sample
    }

    pub(super) fn with_sampled<T>(
        self,
        column: ColumnId,
        read: impl FnOnce(&SampledColumn) -> T,
    ) -> Option<T> {
        let (table, position) = self.columns[column].origin.as_ref()?;
        self.sample(table)?.column(*position).map(read)
    }

    /// The share of pairs of rows in which two columns are equal, if the samples have enough such pairs to tell. They do
    /// where some values are common on both sides, which is where a count of distinct values misleads.
    pub(super) fn sampled_equality(self, columns: [ColumnId; 2]) -> Option<f64> {
        const LEAST_PAIRS: f64 = 32.0;
        let pairs = self
            .with_sampled(columns[0], |a| self.with_sampled(columns[1], |b| a.equal_pairs(b)))??
            as f64;
        (pairs >= LEAST_PAIRS).then(|| pairs / (Sample::ROWS as f64).powi(2))
    }
}

impl Block<'_, '_> {
    /// The share of a table's rows for which some terms are all true, given a guess at it.
    pub(super) fn sampled_share(&self, terms: &[&Scalar], guess: f64) -> Option<f64> {
        let columns = || terms.iter().flat_map(|term| term.columns());
        let source = &self.query.sources[self.query.source_of(columns().next()?)?];
        let can_test = columns().all(|id| source.columns.contains(&id))
            && terms.iter().all(|term| is_fixed(term));
        let sample = self.optimizer.sample(&source.table().filter(|_| can_test)?.table)?;
        let mut rows = Batch::new(Sample::ROWS);
        for id in columns() {
            rows.set_column(id, Arc::clone(&sample.column(id - source.id(0))?.values));
        }
        let mut condition = Program::new(terms.iter().copied().cloned()).evaluator();
        condition.filter(&mut rows).ok()?.is_none().then_some(())?;
        let [passed, least] =
            [rows.len() as f64, LEAST_EVIDENCE].map(|rows| rows / Sample::ROWS as f64);
        Some(if passed >= least { passed } else { guess.min(least / 2.0).max(passed / 2.0) })
    }

    /// The rows of a table that its own terms keep together, which is not the product of their shares if they are
    /// correlated. `rows` is that estimate.
    pub(super) fn sampled_rows(&self, position: usize, own: &[Term<'_>], rows: f64) -> f64 {
        let size = self.sizes[position];
        let terms = Vec::from_iter(own.iter().map(|term| term.condition));
        let most = own.iter().map(|term| term.selectivity).fold(1.0, f64::min);
        let joint = (terms.len() > 1 && most * size > 1.0)
            .then(|| self.sampled_share(&terms, rows / size))
            .flatten();
        joint.map_or(rows, |share| (share.min(most) * size).max(1.0))
    }
}

/// Whether a condition is the same for every run of the plan, and calls nothing of the user's.
fn is_fixed(value: &Scalar) -> bool {
    match value.kind() {
        ScalarKind::Parameter(_) => false,
        ScalarKind::Call(Operation::Function(function), _) if !function.is_builtin() => false,
        ScalarKind::Call(_, arguments) => arguments.iter().all(is_fixed),
        _ => true,
    }
}
