//! `(a AND b) OR (a AND c)` is `a AND (b OR c)`, in which `a` can join or seek.

use scrollql_engine::{Operation, Result, Scalar, ScalarKind};

use super::{Rewriter, is_harmless};
use crate::logical::{Query, all_of, conjuncts};

pub(super) fn extract(_: Rewriter<'_>, query: &mut Query) -> Result<()> {
    for terms in query.conditions_mut() {
        for term in std::mem::take(terms) {
            match factors_of(&term)? {
                Some(factors) => terms.extend(factors),
                None => terms.push(term),
            }
        }
    }
    Ok(())
}

fn factors_of(term: &Scalar) -> Result<Option<Vec<Scalar>>> {
    let ScalarKind::Call(Operation::Or, branches) = term.kind() else { return Ok(None) };
    let is_common = |own: &&Scalar| {
        is_harmless(own) && branches[1..].iter().all(|other| conjuncts(other).contains(own))
    };
    let mut factors = Vec::from_iter(conjuncts(&branches[0]).iter().filter(is_common).cloned());
    if factors.is_empty() {
        return Ok(None);
    }
    let rest = |branch| {
        Vec::from_iter(conjuncts(branch).iter().filter(|own| !factors.contains(own)).cloned())
    };
    let rests = Vec::from_iter(branches.iter().map(rest));
    // A branch with nothing left is true whenever the factors are.
    if !rests.iter().any(Vec::is_empty) {
        let branches = rests.into_iter().map(all_of).collect::<Result<Vec<_>>>()?;
        factors.push(Scalar::call(Operation::Or, branches)?);
    }
    Ok(Some(factors))
}
