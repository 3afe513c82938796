//! A call with several arguments or an order of its own, made to look like one with a single
//! argument: a record of its values and its sort key. Grouping, DISTINCT and spilling then need to
//! know no other kind.

use std::cell::RefCell;

use scrollql_engine::storage::{ByteList, ColumnType, FromValue, Key, Record, RecordWriter};
use scrollql_engine::{
    Arena, Context, DataType, Function, Operation, Result, Scalar, ScalarFunction, Signature,
    SortOrder, Value, ValueRef,
};

use super::{AggregateState, DefinedAggregate};
use crate::support::sort_keys::sorted_indexes;

/// A defined aggregate, as one call uses it.
#[derive(Clone, Debug)]
pub(crate) struct Packing {
    function: DefinedAggregate,
    result: DataType,
    arguments: usize,
    orders: Vec<SortOrder>,
}

/// The state of one group.
pub(crate) struct PackedState {
    state: Box<dyn AggregateState>,
    /// With an order, the rows wait here until the result is asked for.
    keys: ByteList,
    records: ByteList,
}

impl Packing {
    pub(super) fn new(
        function: DefinedAggregate,
        result: DataType,
        arguments: usize,
        orders: Vec<SortOrder>,
    ) -> Self {
        Self { function, result, arguments, orders }
    }

    fn is_plain(&self) -> bool {
        self.arguments == 1 && self.orders.is_empty()
    }

    /// The one argument, given the call's own and then its sort keys.
    pub(super) fn argument(&self, mut values: Vec<Scalar>) -> Result<Scalar> {
        if self.is_plain() {
            return Ok(values.swap_remove(0));
        }
        Scalar::call(Operation::Function(Function::new(self.clone())), values)
    }

    pub(crate) fn start(&self) -> PackedState {
        PackedState {
            state: self.function.0.start(),
            keys: ByteList::default(),
            records: ByteList::default(),
        }
    }

    pub(crate) fn add(&self, group: &mut PackedState, argument: ValueRef<'_>) -> Result<()> {
        if self.is_plain() {
            return group.state.add(&[argument]);
        }
        let record = Record::new(FromValue::from_value(argument)?);
        if self.orders.is_empty() {
            return self.unpack(record, &mut *group.state);
        }
        group.keys.push(FromValue::from_value(record.get(self.arguments)?)?);
        group.records.push(record.bytes());
        Ok(())
    }

    fn unpack(&self, record: Record<'_>, state: &mut dyn AggregateState) -> Result<()> {
        match self.arguments {
            1 => state.add(&[record.get(0)?]),
            2 => state.add(&[record.get(0)?, record.get(1)?]),
            all => state.add(&(0..all).map(|field| record.get(field)).collect::<Result<Vec<_>>>()?),
        }
    }

    /// With an order, no row may be added afterward.
    pub(crate) fn result(&self, group: &mut PackedState, context: &Context) -> Result<Value> {
        let records = std::mem::take(&mut group.records);
        for row in sorted_indexes(&std::mem::take(&mut group.keys), context)? {
            context.check_cancelled()?;
            self.unpack(Record::new(records.get(row)), &mut *group.state)?;
        }
        let result = group.state.result()?;
        let fitted = ColumnType::from(self.result).fit(result.as_ref()).map(Value::from);
        fitted
            .map_err(|error| error.within(format_args!("the result of {}", self.function.0.name())))
    }
}

impl PackedState {
    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.state) + self.state.heap_bytes() + self.keys.size() + self.records.size()
    }
}

impl ScalarFunction for Packing {
    fn name(&self) -> &str {
        "row"
    }

    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature> {
        let types = arguments.iter().map(|given| given.unwrap_or(DataType::Text));
        Ok(Signature::new(Vec::from_iter(types), DataType::Blob))
    }

    fn takes_nulls(&self) -> bool {
        true
    }

    fn call<'a>(&self, values: &[ValueRef<'a>], arena: &'a Arena) -> Result<ValueRef<'a>> {
        thread_local!(static SCRATCH: RefCell<(Key, RecordWriter)> = RefCell::default());
        if values[0].is_null() {
            return Ok(ValueRef::Null);
        }
        let (arguments, keys) = values.split_at(self.arguments);
        SCRATCH.with_borrow_mut(|(key, writer)| {
            key.clear();
            keys.iter().zip(&self.orders).for_each(|(value, order)| key.push(*value, *order));
            let fields = arguments.iter().copied().chain([ValueRef::Blob(key)]);
            Ok(ValueRef::Blob(arena.bytes(writer.encode_values(fields.map(Ok))?)))
        })
    }
}
