//! The built-in aggregates that are defined as a user's would be.

use std::fmt::Write;
use std::sync::LazyLock;

use scrollql_engine::storage::FromValue;
use scrollql_engine::{DataType, Result, Signature, Value, ValueRef, bail};
use twofloat::TwoFloat;

use super::{AggregateDefinition, AggregateFunction, AggregateState, json};

pub(super) static ALL: LazyLock<Vec<AggregateFunction>> = LazyLock::new(|| {
    let spreads =
        ["variance", "var_samp", "var_pop", "stddev", "stddev_samp", "stddev_pop", "stdev"];
    let spreads = spreads.map(|name| AggregateFunction::new(Spread { name, ..Spread::default() }));
    let joins = ["string_agg", "group_concat"]
        .map(|name| AggregateFunction::new(Joined { name, text: None }));
    let truths = [("bool_and", false), ("every", false), ("bool_or", true)];
    let truths = truths
        .map(|(name, decisive)| AggregateFunction::new(Truth { name, decisive, so_far: None }));
    let bitwise = [
        Bitwise { name: "bit_and", combine: |a, b| a & b, so_far: None },
        Bitwise { name: "bit_or", combine: |a, b| a | b, so_far: None },
        Bitwise { name: "bit_xor", combine: |a, b| a ^ b, so_far: None },
    ];
    [&spreads[..], &joins, &truths, &bitwise.map(AggregateFunction::new), &json::all()].concat()
});

/// A variance or its root. The sums have twice a double's digits, so that the order of the rows does
/// not show, and a mean 10^8 times the spread costs none.
#[derive(Clone, Default)]
struct Spread {
    name: &'static str,
    count: f64,
    sum: TwoFloat,
    squares: TwoFloat,
}

impl AggregateDefinition for Spread {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        Ok(Signature::new([DataType::Double], DataType::Double))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(self.clone())
    }
}

impl AggregateState for Spread {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        let value = f64::from_value(arguments[0])?;
        let was_finite = value.is_finite() && self.squares.hi().is_finite();
        self.count += 1.0;
        self.sum += value;
        self.squares += TwoFloat::new_mul(value, value);
        if was_finite && !self.squares.hi().is_finite() {
            bail!(Overflow, "{} is out of range for a double", self.name);
        }
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        let freedom = self.count - if self.name.ends_with("_pop") { 0.0 } else { 1.0 };
        let deviations = (self.squares - self.sum * (self.sum / self.count)).hi();
        // What is this small beside the squares is their rounding: the values are all equal.
        let is_noise = deviations <= self.squares.hi() * self.count.sqrt() * 1e-31;
        let variance = (freedom > 0.0).then(|| if is_noise { 0.0 } else { deviations / freedom });
        Ok(if self.name.starts_with("var") { variance } else { variance.map(f64::sqrt) }.into())
    }
}

/// Values as text, each but the first after its separator, which is a comma by default.
#[derive(Clone)]
struct Joined {
    name: &'static str,
    text: Option<String>,
}

impl AggregateDefinition for Joined {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature> {
        let types = [arguments[0].unwrap_or(DataType::Text), DataType::Text];
        Ok(Signature::new(&types[..arguments.len().min(2)], DataType::Text))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(self.clone())
    }

    fn depends_on_order(&self) -> bool {
        true
    }
}

impl AggregateState for Joined {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        let separator = match (&self.text, arguments.get(1)) {
            (Some(_), Some(ValueRef::Text(separator))) => separator,
            (Some(_), None) => ",",
            _ => "",
        };
        write!(self.text.get_or_insert_default(), "{separator}{}", arguments[0])
            .expect("writing to memory does not fail");
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        Ok(self.text.as_ref().into())
    }

    fn heap_bytes(&self) -> usize {
        self.text.as_ref().map_or(0, String::capacity)
    }
}

/// `decisive` if any value is.
#[derive(Clone)]
struct Truth {
    name: &'static str,
    decisive: bool,
    so_far: Option<bool>,
}

impl AggregateDefinition for Truth {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        Ok(Signature::new([DataType::Boolean], DataType::Boolean))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(self.clone())
    }
}

impl AggregateState for Truth {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        if self.so_far != Some(self.decisive) {
            self.so_far = FromValue::from_value(arguments[0])?;
        }
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        Ok(self.so_far.into())
    }
}

#[derive(Clone)]
struct Bitwise {
    name: &'static str,
    combine: fn(i64, i64) -> i64,
    so_far: Option<i64>,
}

impl AggregateDefinition for Bitwise {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        Ok(Signature::new([DataType::Integer], DataType::Integer))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(self.clone())
    }
}

impl AggregateState for Bitwise {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        let value = i64::from_value(arguments[0])?;
        self.so_far = Some(self.so_far.map_or(value, |so_far| (self.combine)(so_far, value)));
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        Ok(self.so_far.into())
    }
}
