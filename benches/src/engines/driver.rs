//! A connection through the `postgres` crate, to PostgreSQL or to ScrollQL's server.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use postgres::types::{ToSql, Type};
use postgres::{Client, NoTls, SimpleQueryMessage, Statement};

use super::Step;
use crate::Answer;
use crate::contest::timed;

pub(crate) struct Driver {
    pub(super) client: RefCell<Client>,
    prepared: RefCell<HashMap<String, Statement>>,
}

impl Driver {
    /// Connects over loopback.
    pub(crate) fn connect(port: u16, password: &str) -> Result<Self> {
        let client = Client::configure()
            .host("127.0.0.1")
            .port(port)
            .user("postgres")
            .password(password)
            .connect(NoTls)?;
        Ok(Self { client: client.into(), prepared: RefCell::default() })
    }

    pub(crate) fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration> {
        steps.iter().map(|step| self.time(step, answer)).sum()
    }

    /// Rows that are to be kept come as text, and so do those of a cursor, which cannot be prepared.
    fn time(&self, step: &Step, answer: &mut Answer) -> Result<Duration> {
        let mut client = self.client.borrow_mut();
        let mut prepared = self.prepared.borrow_mut();
        if answer.is_kept() || step.sql.contains(';') || step.sql.starts_with("MOVE") {
            return timed(|| {
                for argument in step.executions() {
                    let sql = step.sql.replace('?', &argument.unwrap_or(0).to_string());
                    for message in client.simple_query(&sql)? {
                        match message {
                            SimpleQueryMessage::Row(row) => {
                                answer.push((0..row.len()).map(|at| row.get(at).unwrap_or("NULL")))
                            }
                            SimpleQueryMessage::CommandComplete(rows)
                                if sql.starts_with("MOVE ALL") =>
                            {
                                answer.push([rows])
                            }
                            _ => {}
                        }
                    }
                }
                Ok(())
            });
        }
        if !prepared.contains_key(&step.sql) {
            let types = &[Type::INT8][..step.arguments.len().min(1)];
            prepared.insert(
                step.sql.clone(),
                client.prepare_typed(&step.sql.replace('?', "$1"), types)?,
            );
        }
        timed(|| {
            for argument in step.executions() {
                let params =
                    Vec::from_iter(argument.iter().map(|value| value as &(dyn ToSql + Sync)));
                black_box(client.query(&prepared[&step.sql], &params)?);
            }
            Ok(())
        })
    }
}
