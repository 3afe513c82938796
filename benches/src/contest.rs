//! One piece of work, and the ways of doing it that are compared.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use crate::Answer;

/// Times the [`Contest`]s that the workloads set up.
pub trait Judge {
    /// Whether to set up the contest of this name.
    fn wants(&self, name: &str) -> bool;

    /// Runs a contest.
    fn hold(&mut self, contest: Contest<'_>) -> Result<()>;

    /// Takes the times of work that can be done only once. ScrollQL's comes first, and should be
    /// `speedup` times as fast as SQLite's.
    fn note_once(&mut self, _name: &str, _speedup: f64, _times: &[(&'static str, Duration)]) {}

    /// Says what is being prepared.
    fn announce(&self, _activity: &str) {}
}

/// Some work that ScrollQL and its rivals each do.
pub struct Contest<'a> {
    pub(crate) name: String,
    pub(crate) contestants: Vec<Contestant<'a>>,
    /// How many leading rows must be equal. The order of the rest is not specified.
    pub(crate) compared_rows: usize,
    /// How far into its result a page lies, for the chart of jumps.
    pub(crate) depth: Option<u64>,
}

/// Is given the number of the run, and returns the time of the part that counts.
type Run<'a> = Box<dyn FnMut(u64, &mut Answer) -> Result<Duration> + 'a>;

pub(crate) struct Contestant<'a> {
    pub(crate) name: &'static str,
    pub(crate) role: Role,
    pub(crate) run: Run<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Has a row of the report.
    Subject(Option<Target>),
    /// Another way in ScrollQL.
    Baseline,
    Peer,
}

/// How many times as fast as a rival a subject should be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Target {
    pub(crate) speedup: f64,
    /// `None` for whichever is fastest.
    pub(crate) rival: Option<&'static str>,
}

impl Target {
    pub(crate) fn over_fastest(speedup: f64) -> Self {
        Self { speedup, rival: None }
    }

    pub(crate) fn over(rival: &'static str, speedup: f64) -> Self {
        Self { speedup, rival: Some(rival) }
    }
}

impl<'a> Contest<'a> {
    pub(crate) fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), contestants: Vec::new(), compared_rows: usize::MAX, depth: None }
    }

    pub(crate) fn enter(
        &mut self,
        name: &'static str,
        role: Role,
        run: impl FnMut(u64, &mut Answer) -> Result<Duration> + 'a,
    ) {
        self.contestants.push(Contestant { name, role, run: Box::new(run) });
    }

    /// Passes each contestant's full name, and a way to time one run of it, to `visit`.
    pub fn for_each(mut self, mut visit: impl FnMut(&str, &mut dyn FnMut() -> Result<Duration>)) {
        for Contestant { name, run, .. } in &mut self.contestants {
            let mut number = 0;
            visit(&format!("{}/{name}", self.name), &mut || {
                number += 1;
                run(number, &mut Answer::default())
            });
        }
    }
}

#[inline]
pub(crate) fn timed(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let start = Instant::now();
    work().map(|()| start.elapsed())
}
