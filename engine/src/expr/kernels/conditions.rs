//! Conditions, in three-valued logic.

use std::sync::Arc;

use super::rowwise::rowwise;
use super::{Kernels, Undecided, compare, either_null, fits_a_word, like};
use crate::expr::like::{Case, Pattern};
use crate::expr::step::{self, Condition, Step, Truth};
use crate::storage::{Encoding, SelectionVector};
use crate::{Comparison, Result, Value, ValueRef, Vector};

// In this order, AND is the lesser of two truths, OR the greater, and NOT the distance from the top.
const FALSE: u8 = 0;
const UNKNOWN: u8 = 1;
const TRUE: u8 = 2;

/// The truth of a condition in each of some rows.
pub(super) struct Truths(Vec<u8>);

impl Truths {
    fn new(marks: &[bool], nulls: Option<&[bool]>) -> Self {
        let known = marks.iter().map(|mark| u8::from(*mark) * TRUE);
        Self(match nulls {
            Some(nulls) => known
                .zip(nulls)
                .map(|(truth, is_null)| if *is_null { UNKNOWN } else { truth })
                .collect(),
            None => known.collect(),
        })
    }

    fn of_booleans(values: &Vector) -> Option<Self> {
        matches!(values.encoding(), Encoding::Boolean | Encoding::Null).then_some(())?;
        let marks = values.words_between(&SelectionVector::all(values.len()), 1..=1);
        Some(Self::new(&marks, values.nulls()))
    }

    pub(super) fn are_true(&self) -> Vec<bool> {
        self.0.iter().map(|truth| *truth == TRUE).collect()
    }

    pub(super) fn into_vector(self) -> Vector {
        let nulls =
            self.0.contains(&UNKNOWN).then(|| self.0.iter().map(|t| *t == UNKNOWN).collect());
        Vector::of_words(
            Encoding::Boolean,
            self.0.iter().map(|t| (*t == TRUE).into()).collect(),
            nulls,
        )
    }

    fn combine(mut self, other: &Self, combine: impl Fn(u8, u8) -> u8) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own = combine(*own, *other));
        self
    }

    fn negated(mut self) -> Self {
        self.0.iter_mut().for_each(|truth| *truth = TRUE - *truth);
        self
    }
}

impl<'a> Kernels<'a> {
    /// Those of some positions at which every term is true.
    pub(in crate::expr) fn filter(
        &self,
        mut terms: &'a [Step],
        mut rows: SelectionVector,
    ) -> Option<SelectionVector> {
        while !rows.is_empty()
            && let Some((first, rest)) = terms.split_first()
        {
            // Testing a few rejected rows again costs less than listing the others.
            let simple = rest.iter().take_while(|term| is_simple(term)).count();
            let (together, rest) =
                rest.split_at(if matches!(rows, SelectionVector::Range(_)) { simple } else { 0 });
            let mut truths = self.truths(first, &rows)?;
            for term in together {
                if !truths.0.contains(&TRUE) {
                    break;
                }
                truths = truths.combine(&self.truths(term, &rows)?, u8::min);
            }
            rows = rows.keep(&truths.are_true());
            terms = rest;
        }
        Some(rows)
    }

    pub(super) fn truths(&self, step: &'a Step, rows: &SelectionVector) -> Option<Truths> {
        let Step::Condition(condition) = step else {
            return Truths::of_booleans(&*self.vector(step, rows)?);
        };
        match &**condition {
            _ if rows.is_empty() => Some(Truths(Vec::new())),
            Condition::All(terms) => self.search(terms, rows, FALSE, u8::min),
            Condition::Any(terms) => self.search(terms, rows, TRUE, u8::max),
            Condition::Not(term) => self.truths(term, rows).map(Truths::negated),
            Condition::Xor([a, b]) => {
                Some(self.truths(a, rows)?.combine(&self.truths(b, rows)?, |a, b| {
                    if a == UNKNOWN || b == UNKNOWN { UNKNOWN } else { a ^ b }
                }))
            }
            Condition::IsNull(operand) => self.in_place(operand, rows, |values, rows| {
                let nulls =
                    values.nulls().map(|nulls| rows.map(nulls, |is_null| u8::from(is_null) * TRUE));
                Some(Truths(nulls.unwrap_or_else(|| vec![FALSE; rows.len()])))
            }),
            Condition::Compare(comparison, sides) => self.compare(*comparison, sides, rows),
            Condition::IsDistinct(sides) => by_definition(&self.vectors(sides, rows)?, |values| {
                Ok(Some(values[0].compare(values[1]).is_ne()))
            }),
            Condition::In { needle, sorted, others } => self.in_list(needle, sorted, others, rows),
            Condition::Like(case, operands) => self.like(*case, operands, rows),
        }
    }

    /// AND or OR. A term that might fail, or is costly, is evaluated only for the rows that no earlier one has decided.
    fn search(
        &self,
        terms: &'a [Step],
        rows: &SelectionVector,
        decisive: u8,
        combine: impl Fn(u8, u8) -> u8 + Copy,
    ) -> Option<Truths> {
        let mut all = Truths(vec![TRUE - decisive; rows.len()]);
        for (number, term) in terms.iter().enumerate() {
            if number == 0 || is_simple(term) {
                all = all.combine(&self.truths(term, rows)?, combine);
                continue;
            }
            let open =
                Undecided::all(rows).keep(&Vec::from_iter(all.0.iter().map(|t| *t != decisive)));
            for (row, truth) in open.rows.iter().zip(self.truths(term, &open.positions)?.0) {
                all.0[row] = combine(all.0[row], truth);
            }
        }
        Some(all)
    }

    /// Calls a kernel on a vector and positions in it, so that a column need not be copied first.
    fn in_place(
        &self,
        operand: &'a Step,
        rows: &SelectionVector,
        kernel: impl FnOnce(&Vector, &SelectionVector) -> Option<Truths>,
    ) -> Option<Truths> {
        match operand {
            Step::Column(column) => kernel(self.batch.unselected(*column).ok()?, rows),
            _ => kernel(&*self.vector(operand, rows)?, &SelectionVector::all(rows.len())),
        }
    }

    fn compare(
        &self,
        comparison: Comparison,
        sides: &'a [Step; 2],
        rows: &SelectionVector,
    ) -> Option<Truths> {
        let (operand, comparison, other) = match sides {
            [left, right] if is_constant(left) => (right, comparison.mirrored(), left),
            [left, right] => (left, comparison, right),
        };
        let pairwise = |left| compare_vectors(left, comparison, self.vector(other, rows)?);
        if !is_constant(other) {
            return pairwise(self.vector(operand, rows)?);
        }
        let constant = other.value(&self.frame).ok().filter(|value| fits_a_word(*value))?;
        self.in_place(operand, rows, |values, rows| {
            match compare::with_constant(values, rows, comparison, constant) {
                Some(marks) => {
                    let nulls = values.nulls().map(|nulls| rows.map(nulls, |is_null| is_null));
                    Some(Truths::new(&marks, nulls.as_deref()))
                }
                None => pairwise(Arc::new(values.take(rows))),
            }
        })
    }

    fn in_list(
        &self,
        needle: &'a Step,
        sorted: &[Value],
        others: &'a [Step],
        rows: &SelectionVector,
    ) -> Option<Truths> {
        let needle = self.vector(needle, rows)?;
        sorted.iter().all(|item| fits_a_word(item.as_ref())).then_some(())?;
        let mut found = match compare::in_list(&needle, sorted) {
            _ if sorted.is_empty() => Truths(vec![FALSE; rows.len()]),
            Some(marks) => Truths::new(&marks, needle.nulls()),
            None => by_definition(std::slice::from_ref(&needle), |values| {
                let is_found =
                    sorted.binary_search_by(|item| item.as_ref().compare(values[0])).is_ok();
                Ok((!values[0].is_null()).then_some(is_found))
            })?,
        };
        for item in others {
            let item = self.vector(item, rows)?;
            let equal = compare_vectors(Arc::clone(&needle), Comparison::Equal, item)?;
            found = found.combine(&equal, u8::max);
        }
        Some(found)
    }

    fn like(&self, case: Case, operands: &'a [Step; 3], rows: &SelectionVector) -> Option<Truths> {
        let operands = self.vectors(operands, rows)?;
        let fixed = |position: usize| match operands[position]
            .constant()
            .and(operands[position].get(0).ok())
        {
            Some(ValueRef::Text(text)) => Some(text),
            _ => None,
        };
        let pattern =
            fixed(1).zip(fixed(2)).and_then(|(text, escape)| Pattern::new(text, escape, case).ok());
        match pattern.and_then(|pattern| like::matches(&operands[0], pattern, case)) {
            Some(marks) => Some(Truths::new(&marks, operands[0].nulls())),
            None => by_definition(&operands, |values| step::like(case, values)),
        }
    }
}

/// Compares row with row, by a kernel if there is one for these encodings.
fn compare_vectors(
    left: Arc<Vector>,
    comparison: Comparison,
    right: Arc<Vector>,
) -> Option<Truths> {
    match compare::pairwise(&left, comparison, &right) {
        Some(marks) => Some(Truths::new(&marks, either_null(&left, &right).as_deref())),
        None => by_definition(&[left, right], |values| {
            Ok(step::compare(values[0], comparison, values[1]))
        }),
    }
}

fn by_definition(
    operands: &[Arc<Vector>],
    test: impl Fn(&[ValueRef<'_>]) -> Result<Truth>,
) -> Option<Truths> {
    let results =
        rowwise(
            operands,
            &|values, _| Ok(test(values)?.map_or(ValueRef::Null, ValueRef::Boolean)),
        )?;
    Truths::of_booleans(&results)
}

fn is_constant(step: &Step) -> bool {
    matches!(step, Step::Constant(_) | Step::Parameter(_))
}

/// Whether a condition only tests a column against a constant, which cannot fail and is quickest on dense rows.
fn is_simple(step: &Step) -> bool {
    let Step::Condition(condition) = step else { return matches!(step, Step::Column(_)) };
    match &**condition {
        Condition::Compare(_, [Step::Column(_), other] | [other, Step::Column(_)]) => {
            is_constant(other)
        }
        Condition::IsNull(operand) => matches!(operand, Step::Column(_)),
        Condition::Not(term) => is_simple(term),
        _ => false,
    }
}
