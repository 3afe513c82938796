//! UNION and UNION ALL.

use scrollql_engine::{DataType, Field, OrderedColumn, Result, Scalar, SortOrder, Value, bail};
use sqlparser::ast::{SetExpr, SetOperator, SetQuantifier, Spanned};
use sqlparser::tokenizer::Location;

use super::query::Tail;
use super::{Binder, unsupported};
use crate::logical::{OrderKey, Output, Query, Relation, Source};
use crate::parse::{At, start_of};

/// A hidden column that holds one key of a branch's total order. Branches share it if it comes at
/// the same position in theirs, with the same type and order.
#[derive(Clone, Copy, PartialEq)]
struct Slot {
    position: usize,
    data_type: DataType,
    order: SortOrder,
}

impl Slot {
    fn of(position: usize, key: &OrderKey) -> Self {
        Self {
            position,
            data_type: key.value.data_type().unwrap_or(DataType::Text),
            order: key.order,
        }
    }
}

impl Binder<'_> {
    pub(super) fn union(&mut self, body: &SetExpr, tail: Tail<'_>) -> Result<Query> {
        let keeps_duplicates =
            matches!(body, SetExpr::SetOperation { set_quantifier: SetQuantifier::All, .. });
        // The chain leans left. A UNION takes in the UNION ALLs before it, but not the reverse.
        let (mut first, mut operands) = (body, Vec::new());
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = first {
            match (op, set_quantifier) {
                (SetOperator::Union, SetQuantifier::All) => {}
                (SetOperator::Union, SetQuantifier::None | SetQuantifier::Distinct)
                    if keeps_duplicates =>
                {
                    break;
                }
                (SetOperator::Union, SetQuantifier::None | SetQuantifier::Distinct) => {}
                (SetOperator::Union, _) => {
                    return unsupported("UNION BY NAME").at(|| right.span().start);
                }
                _ => return unsupported(op).at(|| right.span().start),
            }
            operands.push(&**right);
            first = left;
        }

        let mut branches = Vec::<Query>::new();
        for operand in std::iter::once(first).chain(operands.into_iter().rev()) {
            let branch = self.body(operand, Tail::NONE)?;
            let width = branch.outputs.len();
            if let Some(expected) =
                branches.first().map(|first| first.outputs.len()).filter(|w| *w != width)
            {
                let refuse = || {
                    bail!(
                        Invalid,
                        "this query of UNION has {width} columns, and the first has {expected}"
                    )
                };
                return refuse().at(|| operand.span().start);
            }
            branches.push(branch);
        }
        let source = self.union_source(branches)?;
        let mut places = vec![Location::empty(); source.visible];
        places.extend(tail.order.iter().map(|key| start_of(&key.expr)));
        let query = self.all_of(source, tail)?;
        if keeps_duplicates { Ok(query) } else { self.distinct(query, &places) }
    }

    /// A row is identified by the number of its branch, and then by that branch's total order.
    fn union_source(&mut self, mut branches: Vec<Query>) -> Result<Source> {
        let orders: Vec<_> =
            branches.iter().map(|branch| branch.total_order(&self.columns)).collect();
        let (first, visible) = (self.columns.len(), branches[0].outputs.len());
        for position in 0..visible {
            let name = branches[0].outputs[position].name.clone();
            let values = branches.iter().map(|branch| branch.outputs[position].value.clone());
            let values = Scalar::unify(values.collect())
                .map_err(|error| error.within(format_args!("column {name} of UNION")))?;
            let nullable =
                branches.iter().any(|b| !self.is_never_null_in(b, &b.outputs[position].value));
            self.columns
                .add(Field::new(&name, values[0].data_type().unwrap_or(DataType::Text)), nullable);
            for (branch, value) in branches.iter_mut().zip(values) {
                branch.outputs[position].value = value;
            }
        }

        let mut slots = Vec::new();
        for (position, key) in orders.iter().flat_map(|keys| keys.iter().enumerate()) {
            slots.extend(Some(Slot::of(position, key)).filter(|slot| !slots.contains(slot)));
        }
        slots.sort_by_key(|slot| slot.position);
        let number = self.columns.add(Field::new("branch", DataType::Integer), false);
        let mut identity = vec![OrderedColumn::new(number, SortOrder::ASC)];
        for slot in &slots {
            let field = Field::new(&format!("key{}", identity.len()), slot.data_type);
            identity.push(OrderedColumn::new(self.columns.add(field, true), slot.order));
        }
        for ((branch, keys), number) in branches.iter_mut().zip(orders).zip(1_i64..) {
            branch.outputs.push(Output::hidden(Scalar::literal(number)));
            for slot in &slots {
                let key =
                    keys.get(slot.position).filter(|key| Slot::of(slot.position, key) == *slot);
                let value = key.map_or(Scalar::literal(Value::Null), |key| key.value.clone());
                branch.outputs.push(Output::hidden(value.coerce(slot.data_type)?));
            }
        }
        Ok(Source::new(Relation::Union(branches), first..self.columns.len(), visible, identity))
    }
}
