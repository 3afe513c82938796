//! Values for the parameters of a statement.

use std::collections::BTreeSet;

use scrollql_engine::{Bindings, Parameter, bail};

use crate::{Result, Statement, Value};

/// Values for a statement's parameters: `()` for none, an array or [`params!`](crate::params!) for values in
/// order, or [`Params::named`].
#[derive(Clone, Debug, Default)]
pub struct Params {
    in_order: Vec<Value>,
    named: Vec<(Parameter, Value)>,
}

/// Values of any mix of types, for parameters in order.
///
/// ```
/// # use scrollql::{Database, params};
/// let mut session = Database::in_memory().session();
/// let found = session.query_row("SELECT ? || ?", params!["route ", 66], |row| row.get::<String>(0))?;
/// assert_eq!(found.as_deref(), Some("route 66"));
/// # Ok::<(), scrollql::Error>(())
/// ```
#[macro_export]
macro_rules! params {
    ($($value:expr),* $(,)?) => {
        $crate::Params::from(::std::vec![$($crate::Value::from($value)),*])
    };
}

impl Params {
    /// A value for the parameter `:name`. The colon may be left out.
    pub fn named(name: &str, value: impl Into<Value>) -> Self {
        Self::default().and(name, value)
    }

    /// The same values, and one for another named parameter.
    #[must_use]
    pub fn and(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.named.push((name.trim_start_matches(':').into(), value.into()));
        self
    }

    pub(crate) fn into_values(self) -> Result<Vec<Value>> {
        if !self.named.is_empty() {
            bail!(Parameter, "a row takes its values in order, and not by name");
        }
        Ok(self.in_order)
    }

    /// Pairs the values with a statement's parameters, each of which must get exactly one.
    pub(crate) fn bind(self, statement: &Statement) -> Result<Bindings> {
        let wanted = statement.parameters();
        if self.named.is_empty() && self.in_order.len() == wanted.len() {
            return Ok(wanted.iter().cloned().zip(self.in_order).collect());
        }
        let given = self.in_order.len() + self.named.len();
        let unpaired = wanted.get(self.in_order.len()..).unwrap_or_default();
        let mut unpaired: BTreeSet<_> = unpaired.iter().collect();
        if let Some((unknown, _)) = self.named.iter().find(|(name, _)| !unpaired.remove(name)) {
            bail!(Parameter, "the statement has no parameter {unknown} left to take a value");
        }
        if let Some(missing) = unpaired.first() {
            bail!(Parameter, "parameter {missing} has no value");
        }
        if given > wanted.len() {
            bail!(Parameter, "{given} values are given for {} parameters", wanted.len());
        }
        Ok(wanted.iter().cloned().zip(self.in_order).chain(self.named).collect())
    }
}

impl From<()> for Params {
    fn from((): ()) -> Self {
        Self::default()
    }
}

impl From<Vec<Value>> for Params {
    fn from(in_order: Vec<Value>) -> Self {
        Self { in_order, named: Vec::new() }
    }
}

impl<T: Into<Value>, const N: usize> From<[T; N]> for Params {
    fn from(values: [T; N]) -> Self {
        Vec::from(values.map(Into::into)).into()
    }
}
