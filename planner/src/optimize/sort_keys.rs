//! Restating an order in keys that an index may give. The order itself stays the same.
//!
//! - `CASE WHEN $1 = 'new' THEN seen END` is `seen` or a constant, once `$1` is known.
//! - `due IS NULL, due` is `due NULLS LAST`.
//! - `date_trunc('day', seen), seen` is `seen`.

use scrollql_engine::{Monotonic, Operation, Scalar, ScalarKind};

use super::{Optimizer, Start};
use crate::hints::Rule;
use crate::logical::{OrderKey, Query};

/// A key, and its position in the order as it was written.
struct Restated {
    position: usize,
    key: OrderKey,
}

/// The operand of a test for NULL, and whether the test is greater where that is NULL.
fn null_test(value: &Scalar) -> Option<(&Scalar, bool)> {
    let ScalarKind::Call(operation, operands) = value.kind() else { return None };
    match (operation, &operands[..]) {
        (Operation::IsNull, [operand]) => Some((operand, true)),
        (Operation::Not, [test]) => {
            null_test(test).map(|(operand, is_greater)| (operand, !is_greater))
        }
        (Operation::Case, [test, then, otherwise]) => {
            let (ScalarKind::Literal(then), ScalarKind::Literal(otherwise)) =
                (then.kind(), otherwise.kind())
            else {
                return None;
            };
            let ordering = then.as_ref().compare(otherwise.as_ref());
            let differ =
                ordering.is_ne() && !then.as_ref().is_null() && !otherwise.as_ref().is_null();
            null_test(test)
                .filter(|_| differ)
                .map(|(operand, is_greater)| (operand, is_greater == ordering.is_gt()))
        }
        _ => None,
    }
}

/// The one key that orders rows as `first` and then `second` do.
fn combined(first: &OrderKey, second: &OrderKey) -> Option<OrderKey> {
    if let Some((_, is_greater)) =
        null_test(&first.value).filter(|(operand, _)| **operand == second.value)
    {
        let puts_nulls_last = is_greater != first.order.is_descending();
        let order =
            if puts_nulls_last { second.order.nulls_last() } else { second.order.nulls_first() };
        return Some(OrderKey { value: second.value.clone(), order });
    }
    let function = Monotonic::of(&first.value)?;
    (*function.column() == second.value && first.order == second.order).then(|| second.clone())
}

impl Optimizer<'_> {
    pub(super) fn restated_order(self, keys: &[OrderKey]) -> Vec<OrderKey> {
        self.restated(keys).into_iter().map(|restated| restated.key).collect()
    }

    pub(super) fn restated_start(self, start: &Start) -> Start {
        let with_value = |Restated { position, key }| (key, start.values[position].clone());
        let (keys, values) = self.restated(&start.keys).into_iter().map(with_value).unzip();
        Start { keys, values, ..*start }
    }

    pub(super) fn total_order(self, query: &Query) -> Vec<OrderKey> {
        self.restated_order(&query.total_order(self.columns))
    }

    fn restated(self, keys: &[OrderKey]) -> Vec<Restated> {
        let mut restated = Vec::<Restated>::new();
        for (position, mut key) in keys.iter().cloned().enumerate() {
            if key.value.as_column().is_none() && self.hints.allows(Rule::Constants) {
                key.value = self.folder.value(&key.value).unwrap_or(key.value);
                if key.value.columns().next().is_none() {
                    continue;
                }
            }
            while let Some(last) = restated.last().filter(|_| self.hints.allows(Rule::SortKeys))
                && let Some(both) = combined(&last.key, &key)
            {
                restated.pop();
                key = both;
            }
            restated.push(Restated { position, key });
        }
        restated
    }
}
