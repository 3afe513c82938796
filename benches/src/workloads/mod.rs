//! The workloads, each as some contests.

mod jump;
mod page;
mod plain;
pub(crate) mod python;
mod queries;
mod screens;
mod served;
mod showing;
mod strategies;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::contest::{Role, Target};
use crate::data::queries_of_folder;
use crate::engines::{Engine, Ours, SCROLLQL, Step};
use crate::{Contest, Dataset, Judge, Peer};

const PAGE: usize = 50;
const SQLITE: &str = Peer::Sqlite.name();

/// How many untimed runs come before one that is to find its list kept.
const WARMING_RUNS: usize = 5;

/// Who takes part, and on what data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lineup {
    /// What the sizes of the tables are multiplied by.
    pub scale: f64,
    /// For the generators.
    pub seed: u64,
    /// They must be installed.
    pub peers: Vec<Peer>,
    /// When to give up on one run of a peer.
    pub timeout: Duration,
    /// The folder of the `STATS` workload, which is left out without one.
    pub stats: Option<PathBuf>,
}

impl Default for Lineup {
    fn default() -> Self {
        Self {
            scale: 1.0,
            seed: 1,
            peers: vec![Peer::Sqlite],
            timeout: Duration::from_secs(20),
            stats: None,
        }
    }
}

impl Lineup {
    /// With fewer suppliers than at 0.01, the generator repeats keys.
    fn tpch_factor(&self) -> f64 {
        (self.scale / 10.0).max(0.01)
    }
}

/// The names of all the workloads.
pub(crate) fn workload_names() -> impl Iterator<Item = &'static str> {
    [&ON_TRADERS[..], &ON_SHOP, &["T3", STATS]]
        .concat()
        .into_iter()
        .chain(on_tracker())
        .chain([python::NAME, python::DASK])
}

fn on_tracker() -> impl Iterator<Item = &'static str> {
    plain::names().chain(screens::names()).chain([served::NAME])
}

pub(crate) const STATS: &str = "STATS";
const ON_TRADERS: [&str; 2] = ["V1", "V2"];
const ON_SHOP: [&str; 15] =
    ["J1", "J2", "J3", "J4", "depth", "P1", "P2", "P3", "F1", "F2", "N1", "N2", "T1", "T2", "T4"];

/// Sets up each contest that a judge wants, and passes it on. Data that none needs is not made.
pub fn run_workloads(lineup: &Lineup, judge: &mut dyn Judge) -> Result<()> {
    let Lineup { scale, seed, .. } = *lineup;
    if ON_TRADERS.iter().any(|name| judge.wants(name)) {
        let traders = Stage::set("the traders", || Dataset::traders(scale, seed), lineup, judge)?;
        jump::in_a_product(&traders, judge)?;
        strategies::compare(&traders.ours.database, judge)?;
    }
    if ON_SHOP.iter().any(|name| judge.wants(name)) {
        let shop = Stage::set("the shop", || Dataset::shop(scale, seed), lineup, judge)?;
        jump::in_the_shop(&shop, judge)?;
        page::in_the_shop(&shop, judge)?;
        queries::in_the_shop(&shop, judge)?;
    }
    if judge.wants("T3") {
        let factor = lineup.tpch_factor();
        queries::tpch(
            &Stage::set("TPC-H", || Dataset::tpch(factor), lineup, judge)?,
            factor,
            judge,
        )?;
    }
    if let Some(folder) = lineup.stats.as_deref().filter(|_| judge.wants(STATS)) {
        let queries = queries_of_folder(folder)?;
        let data = Dataset::of_folder(folder)?;
        queries::stats(&Stage::set(STATS, || data, lineup, judge)?, &queries, judge)?;
    }
    if on_tracker().any(|name| judge.wants(name)) {
        let tracker = Stage::set("the tracker", || Dataset::tracker(scale, seed), lineup, judge)?;
        plain::in_the_tracker(&tracker, judge)?;
        screens::in_the_tracker(&tracker, judge)?;
        if judge.wants(served::NAME) {
            served::in_the_tracker(&tracker, judge)?;
        }
        if judge.wants(screens::GROWTH) {
            let alone = Lineup { peers: Vec::new(), ..lineup.clone() };
            let tenth = Stage::set(
                "a tenth of the tracker",
                || Dataset::tracker(scale / 10.0, seed),
                &alone,
                judge,
            )?;
            screens::growth(&tracker, &tenth, judge)?;
        }
    }
    python::run(lineup, judge)
}

/// Every engine, with the same data.
struct Stage {
    ours: Ours,
    peers: Vec<(Peer, Box<dyn Engine>)>,
    load_times: Vec<(&'static str, Duration)>,
    _folder: tempfile::TempDir,
}

impl Stage {
    fn set(
        name: &str,
        data: impl FnOnce() -> Dataset,
        lineup: &Lineup,
        judge: &dyn Judge,
    ) -> Result<Self> {
        judge.announce(&format!("generating {name}"));
        let data = data();
        let folder = tempfile::tempdir()?;
        let mut load_times = Vec::new();
        let mut load = |label: &'static str, engine: &dyn Engine| {
            judge.announce(&format!("loading {name} into {label}"));
            engine.load(&data).map(|time| load_times.push((label, time))).context(label)
        };
        let ours = Ours::start(folder.path())?;
        let mut peers = Vec::new();
        load(SCROLLQL, &ours)?;
        for peer in &lineup.peers {
            let engine = peer.start(folder.path(), lineup.timeout).context(peer.name())?;
            load(peer.name(), &*engine)?;
            peers.push((*peer, engine));
        }
        Ok(Self { ours, peers, load_times, _folder: folder })
    }

    /// Enters each peer for which `steps` gives any, for a run of some number.
    fn enter_peers<'a>(
        &'a self,
        contest: &mut Contest<'a>,
        steps: impl Fn(Peer, u64) -> Vec<Step> + Clone + 'a,
    ) {
        for (peer, engine) in self.peers.iter().filter(|(peer, _)| !steps(*peer, 0).is_empty()) {
            let steps = steps.clone();
            contest.enter(peer.name(), Role::Peer, move |run, answer| {
                engine.run(&steps(*peer, run), answer)
            });
        }
    }

    /// A contest in which ScrollQL runs plain statements.
    fn contest<'a>(
        &'a self,
        name: &str,
        target: Option<Target>,
        steps: impl Fn(u64) -> Vec<Step> + 'a,
    ) -> Contest<'a> {
        let mut contest = Contest::new(name);
        contest.enter(SCROLLQL, Role::Subject(target), move |run, answer| {
            self.ours.run(&steps(run), answer)
        });
        contest
    }

    fn count(&self, sql: &str) -> Result<u64> {
        let mut cursor =
            self.ours.database.session().cursor(sql, scrollql::CursorModel::Static, ())?;
        let count = cursor.count()?.try_into()?;
        self.ours.database.memory().forget_all();
        Ok(count)
    }
}
