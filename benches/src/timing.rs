//! Timing the contestants of one contest side by side.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::contest::{Contestant, Role};
use crate::engines::TimedOut;
use crate::memory::Watermark;
use crate::{Answer, Contest};

/// The run in which answers are kept. Every contestant must read the same rows in it.
pub(crate) const CHECKED_RUN: u64 = 1;

/// Contestants take turns this many times, so that a busy spell of the machine slows them all.
const TURNS: u32 = 3;

/// Times are in milliseconds.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Timing {
    pub(crate) name: &'static str,
    pub(crate) first: f64,
    /// Of the later runs. After a timeout it is the limit, and so a lower bound.
    pub(crate) median: f64,
    /// The distance between their quartiles, as a share of the median.
    pub(crate) spread: f64,
    pub(crate) runs: usize,
    pub(crate) timed_out: bool,
    /// Known only for ScrollQL.
    pub(crate) peak_bytes: Option<usize>,
    /// In the run whose answer is checked.
    pub(crate) rows_read: Option<u64>,
}

pub(crate) fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

/// The value that has a share of the others below it.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

impl Timing {
    pub(crate) fn once(name: &'static str, time: Duration) -> Self {
        let first = milliseconds(time);
        Self {
            name,
            first,
            median: first,
            spread: 0.0,
            runs: 1,
            timed_out: false,
            peak_bytes: None,
            rows_read: None,
        }
    }
}

struct Entry {
    timing: Timing,
    later: Vec<f64>,
    runs: u64,
    spent: Duration,
}

impl Entry {
    /// Gives `None` once the contestant has timed out.
    fn run(&mut self, own: &mut Contestant<'_>, answer: &mut Answer) -> Result<Option<f64>> {
        if self.timing.timed_out {
            return Ok(None);
        }
        let start = Instant::now();
        let outcome = (own.run)(self.runs, answer);
        self.runs += 1;
        self.spent += start.elapsed();
        if let Some(TimedOut(limit)) = outcome.as_ref().err().and_then(|error| error.downcast_ref())
        {
            self.timing = Timing { timed_out: true, ..Timing::once(own.name, *limit) };
            self.later.clear();
            return Ok(None);
        }
        outcome.map(|time| Some(milliseconds(time))).context(own.name)
    }
}

/// Checks that all the answers agree, and then gives each contestant about `budget` of runs.
pub(crate) fn time(contest: &mut Contest<'_>, budget: Duration) -> Result<Vec<Timing>> {
    let mut entries = Vec::new();
    let mut reference = None::<(&str, Answer)>;
    for own in &mut contest.contestants {
        let timing = Timing::once(own.name, Duration::ZERO);
        let mut entry = Entry { timing, later: Vec::new(), runs: 0, spent: Duration::ZERO };
        let heap = Watermark::set();
        if let Some(first) = entry.run(own, &mut Answer::default())? {
            (entry.timing.first, entry.timing.median) = (first, first);
            entry.timing.peak_bytes = (own.role != Role::Peer).then(|| heap.peak_bytes());
        }
        drop(heap);
        let mut answer = Answer::kept();
        entry.spent = Duration::ZERO;
        if let Some(time) = entry.run(own, &mut answer)? {
            entry.timing.rows_read = answer.rows_read;
            // Beside a run this long, keeping the rows costs nothing.
            entry.later.extend((time > milliseconds(budget)).then_some(time));
            match &reference {
                Some((name, expected)) => answer
                    .check_against(expected, contest.compared_rows)
                    .with_context(|| format!("{} and {name} disagree", own.name))?,
                None => reference = Some((own.name, answer)),
            }
        }
        entries.push(entry);
    }
    for turn in 1..=TURNS {
        for (own, entry) in contest.contestants.iter_mut().zip(&mut entries) {
            let start = Instant::now();
            let is_slow = entry.spent > budget * turn * 2;
            while (entry.later.is_empty() || !is_slow && start.elapsed() < budget / TURNS)
                && let Some(time) = entry.run(own, &mut Answer::default())?
            {
                entry.later.push(time);
            }
        }
    }
    let finish = |Entry { timing, mut later, .. }| {
        if later.is_empty() {
            return timing;
        }
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| quantile(&mut later, share));
        Timing { median, spread: (high - low) / median, runs: later.len(), ..timing }
    };
    Ok(entries.into_iter().map(finish).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_answer_fails_and_a_timeout_is_a_bound() {
        let outcome = |theirs: Option<i64>| {
            let mut contest = Contest::new("test");
            for (name, value) in [("ours", Some(1)), ("theirs", theirs)] {
                contest.enter(name, Role::Peer, move |_, answer| {
                    answer.push([value.ok_or(TimedOut(Duration::from_secs(2)))?]);
                    Ok(Duration::from_millis(3))
                });
            }
            time(&mut contest, Duration::ZERO).map(|times| (times[1].median, times[1].timed_out))
        };
        assert_eq!(outcome(Some(1)).unwrap(), (3.0, false));
        assert_eq!(outcome(None).unwrap(), (2000.0, true));
        assert_eq!(outcome(Some(2)).unwrap_err().to_string(), "theirs and ours disagree");
    }
}
