//! Expressions as people write them in Rust, with columns by name.

use crate::storage::ColumnType;
use crate::{
    Arithmetic, ColumnIndex, Comparison, Field, Fields, Operation, Parameter, Result, Scalar,
    Value, bail,
};

/// An expression whose names and types are not yet checked.
///
/// Wherever one is expected, a `&str` stands for a column and a number for itself. Text must be
/// written with [`lit`]. The operators `+ - * / % !` work on expressions.
///
/// ```
/// use scrollql_engine::{col, lit, param};
///
/// let wanted = col("o.city").eq(lit("Bern")).and((col("price") * "qty").gt(param("least")));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Expr {
    node: Node,
    alias: Option<String>,
}

#[derive(Clone, Debug)]
enum Node {
    Column(String),
    Resolved(Scalar),
    Call(Operation, Vec<Expr>),
}

/// The column called `name` or `qualifier.name`.
pub fn col(name: &str) -> Expr {
    Expr { node: Node::Column(name.into()), alias: None }
}

/// A constant.
pub fn lit(value: impl Into<Value>) -> Expr {
    Scalar::literal(value).into()
}

/// The parameter with this name. It takes the type that its place needs.
pub fn param(name: &str) -> Expr {
    Scalar::parameter(Parameter::named(name), None).into()
}

macro_rules! binary_methods {
    ($($(#[$doc:meta])+ $name:ident => $operation:expr;)+) => {$(
        $(#[$doc])+
        pub fn $name(self, other: impl Into<Self>) -> Self {
            Self::call($operation, [self, other.into()])
        }
    )+};
}

impl Expr {
    /// Applies any operation.
    pub fn call(operation: Operation, arguments: impl IntoIterator<Item: Into<Self>>) -> Self {
        let arguments = arguments.into_iter().map(Into::into).collect();
        Self { node: Node::Call(operation, arguments), alias: None }
    }

    binary_methods! {
        /// `self = other`
        eq => Operation::Compare(Comparison::Equal);
        /// `self <> other`
        ne => Operation::Compare(Comparison::NotEqual);
        /// `self < other`
        lt => Operation::Compare(Comparison::Less);
        /// `self <= other`
        le => Operation::Compare(Comparison::LessOrEqual);
        /// `self > other`
        gt => Operation::Compare(Comparison::Greater);
        /// `self >= other`
        ge => Operation::Compare(Comparison::GreaterOrEqual);
        /// `self AND other`
        and => Operation::And;
        /// `self OR other`
        or => Operation::Or;
        /// `self XOR other`
        xor => Operation::Xor;
        /// `self LIKE other`
        like => Operation::Like;
    }

    /// `self AND other IS NOT TRUE`: the difference of the two, which keeps the rows for which
    /// `other` is unknown.
    pub fn except(self, other: impl Into<Self>) -> Self {
        self.and(Self::call(Operation::IsDistinctFrom, [other.into(), lit(true)]))
    }

    /// `self IS NULL`
    pub fn is_null(self) -> Self {
        Self::call(Operation::IsNull, [self])
    }

    /// `self IN (list)`
    pub fn is_in(self, list: impl IntoIterator<Item: Into<Self>>) -> Self {
        Self::call(Operation::In, std::iter::once(self).chain(list.into_iter().map(Into::into)))
    }

    /// `CAST(self AS target)`
    pub fn cast(self, target: impl Into<ColumnType>) -> Self {
        Self::call(Operation::Cast(target.into()), [self])
    }

    /// Names the column that the expression becomes.
    pub fn alias(self, name: impl Into<String>) -> Self {
        Self { alias: Some(name.into()), ..self }
    }

    /// Finds the columns among `fields`, and checks the types.
    pub fn resolve(&self, fields: &Fields) -> Result<Scalar> {
        match &self.node {
            Node::Column(name) => {
                let position = fields.position(name)?;
                Ok(Scalar::column(position, fields[position].data_type()))
            }
            Node::Resolved(scalar) => scalar.replace(&mut |part| {
                let Some(position) = part.as_column() else { return Ok(None) };
                let field = &fields[position.position_in(fields)?];
                if part.data_type() != Some(field.data_type()) {
                    bail!(
                        Type,
                        "column {field} is {}, and is read as another type",
                        field.data_type()
                    );
                }
                Ok(None)
            }),
            Node::Call(operation, arguments) => {
                let arguments = arguments.iter().map(|argument| argument.resolve(fields));
                Scalar::call(operation.clone(), arguments.collect::<Result<Vec<_>>>()?)
            }
        }
    }

    /// The column that the expression becomes, given what [`resolve`](Self::resolve) made of it.
    /// It is named by its alias, or else by the expression's text.
    pub fn field(&self, resolved: &Scalar, fields: &Fields) -> Field {
        let data_type = resolved.data_type().unwrap_or(crate::DataType::Text);
        match (&self.alias, resolved.as_column()) {
            (Some(alias), _) => Field::new(alias, data_type),
            (None, Some(position)) => fields[position].clone(),
            (None, None) => Field::new(&resolved.display(fields).to_string(), data_type),
        }
    }
}

impl From<Scalar> for Expr {
    fn from(scalar: Scalar) -> Self {
        Self { node: Node::Resolved(scalar), alias: None }
    }
}

impl From<&str> for Expr {
    fn from(name: &str) -> Self {
        col(name)
    }
}

macro_rules! literals {
    ($($rust:ty),+) => {$(
        impl From<$rust> for Expr {
            fn from(value: $rust) -> Self {
                lit(value)
            }
        }
    )+};
}

literals!(bool, i32, i64, f64, Value);

macro_rules! operators {
    ($($operator:ident::$method:ident => $arithmetic:ident;)+) => {$(
        impl<T: Into<Expr>> std::ops::$operator<T> for Expr {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self::call(Operation::Arithmetic(Arithmetic::$arithmetic), [self, other.into()])
            }
        }
    )+};
}

operators! {
    Add::add => Add;
    Sub::sub => Subtract;
    Mul::mul => Multiply;
    Div::div => Divide;
    Rem::rem => Remainder;
}

impl std::ops::Not for Expr {
    type Output = Self;

    fn not(self) -> Self {
        Self::call(Operation::Not, [self])
    }
}
