//! The aggregates that collect values in a JSON array or object.

use scrollql_engine::storage::Json;
use scrollql_engine::{DataType, Result, Signature, Value, ValueRef};

use super::{AggregateDefinition, AggregateFunction, AggregateState};

pub(super) fn all() -> Vec<AggregateFunction> {
    let collector = |shape| {
        move |name| AggregateFunction::new(Collector { name, shape, ..Collector::default() })
    };
    let arrays = ["json_agg", "jsonb_agg"].map(collector(Shape::Array));
    let objects = ["json_object_agg", "jsonb_object_agg"].map(collector(Shape::Object));
    [arrays, objects].concat()
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Shape {
    #[default]
    Array,
    /// Each value comes after its key.
    Object,
}

#[derive(Clone, Default)]
struct Collector {
    name: &'static str,
    shape: Shape,
    keys: Vec<String>,
    values: Vec<Json>,
    text_bytes: usize,
}

impl AggregateDefinition for Collector {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature> {
        let count = if self.shape == Shape::Array { 1 } else { 2 };
        let given = |position| arguments.get(position).copied().flatten().unwrap_or(DataType::Text);
        Ok(Signature::new(Vec::from_iter((0..count).map(given)), DataType::Json))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(self.clone())
    }

    fn depends_on_order(&self) -> bool {
        true
    }
}

impl AggregateState for Collector {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        if self.shape == Shape::Object {
            let key = arguments[0].to_string();
            self.text_bytes += key.len();
            self.keys.push(key);
        }
        let value = Json::of(arguments[arguments.len() - 1]);
        self.text_bytes += value.as_str().len();
        self.values.push(value);
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        let values = self.values.iter().map(Json::as_ref);
        Ok(match self.shape {
            _ if self.values.is_empty() => Value::Null,
            Shape::Array => Json::array(values).into(),
            Shape::Object => Json::object(self.keys.iter().map(String::as_str).zip(values)).into(),
        })
    }

    fn heap_bytes(&self) -> usize {
        self.text_bytes + size_of_val(&self.keys[..]) + size_of_val(&self.values[..])
    }
}
