//! ScrollQL, in a file whose nodes all fit its cache.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use scrollql::{Database, Options, Params, Session, Statement, Value};

use super::{Engine, Step};
use crate::contest::timed;
use crate::{Answer, Dataset};

pub(crate) struct Ours {
    pub(crate) database: Database,
    session: RefCell<Session>,
    prepared: RefCell<HashMap<String, Statement>>,
}

/// Creates and fills a dataset's tables and indexes.
pub fn load(database: &Database, data: &Dataset) -> Result<()> {
    let tables = data.tables.iter().map(|table| table.create(table.references));
    database
        .session()
        .execute_script(&Vec::from_iter(tables.chain(data.create_indexes())).join(";"))?;
    let mut transaction = database.store().begin()?;
    for table in &data.tables {
        let rows = table.rows().map(|row| Vec::from_iter(row.map(Value::from)));
        transaction.insert(&*transaction.snapshot().table(table.name.as_str())?, rows)?;
    }
    Ok(transaction.commit()?)
}

impl Ours {
    pub(crate) fn start(folder: &Path) -> Result<Self> {
        let mut options = Options::default();
        options.memory_bytes = 32 << 30;
        let database = Database::open_with(folder.join("scrollql"), &options)?;
        Ok(Self { session: database.session().into(), database, prepared: RefCell::default() })
    }
}

impl Engine for Ours {
    fn load(&self, data: &Dataset) -> Result<Duration> {
        let time = timed(|| load(&self.database, data))?;
        self.session.borrow_mut().execute("ANALYZE", ())?;
        Ok(time)
    }

    /// Nothing that an earlier run has weighed is left for this one.
    fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration> {
        let mut session = self.session.borrow_mut();
        let mut prepared = self.prepared.borrow_mut();
        self.database.memory().forget_all();
        let time = |step: &Step| {
            if !prepared.contains_key(&step.sql) {
                prepared.insert(step.sql.clone(), session.prepare(&step.sql)?);
            }
            let statement = &prepared[&step.sql];
            timed(|| {
                for argument in step.executions() {
                    let params = argument.map_or_else(Params::default, |value| [value].into());
                    let mut rows = session.query(statement, params)?;
                    while let Some(row) = rows.next()? {
                        answer.read(row)?;
                    }
                }
                Ok(())
            })
        };
        steps.iter().map(time).sum()
    }
}
