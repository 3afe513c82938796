//! One forward pass over a plan.

use std::fmt;

use crate::{Direction, Environment, Explanation, Fields, Input, Plan, Result, RowRef, Value};

/// The rows of a plan, computed as they are read. It owns all that it needs.
pub struct Rows(Input);

impl Rows {
    /// Starts a plan. Nothing is read yet.
    pub fn open(plan: &Plan, environment: &Environment) -> Result<Self> {
        Input::start(plan, environment).map(Self)
    }

    /// The names and types of the columns.
    pub fn fields(&self) -> &Fields {
        self.0.plan().fields()
    }

    /// The next row, or `None` after the last.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "the row borrows from `self`")]
    pub fn next(&mut self) -> Result<Option<RowRef<'_>>> {
        Ok(self.0.next(Direction::Forward)?.then(|| RowRef::new(self.fields(), &self.0)))
    }

    /// Copies the rows that are left.
    pub fn read_all(&mut self) -> Result<Vec<Vec<Value>>> {
        let mut all = Vec::new();
        while let Some(row) = self.next()? {
            all.push(row.to_vec()?);
        }
        Ok(all)
    }

    /// The table rows and index entries looked at so far.
    pub fn rows_read(&self) -> u64 {
        self.0.rows_read()
    }

    /// The plan, with what each operator has done so far.
    pub fn explain(&self) -> Explanation {
        self.0.explain()
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.explain(), f)
    }
}
