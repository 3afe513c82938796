//! What was measured, and what follows from it. As JSON, times are in milliseconds.

mod charts;
mod tables;

use serde::Serialize;

use crate::contest::{Role, Target};
use crate::engines::SCROLLQL;
use crate::models::{Cell, MOST_REGRET, Profile};
use crate::timing::Timing;

/// The target for the geometric mean of the server's speedups over PostgreSQL.
const SERVED_SPEEDUP: f64 = 100.0;
/// The target for the geometric mean of TPC-H's speedups.
const TPCH_SPEEDUP: f64 = 1.0;
/// Those for the list screens, when first asked for and when asked for again.
const STATS_SPEEDUP: f64 = 2.0;
const FIRST_SPEEDUP: f64 = 2.0;
const AGAIN_SPEEDUP: f64 = 300.0;

/// The results of one run of the harness. It displays as tables.
#[derive(Debug, Serialize)]
pub struct Report {
    pub(crate) processor: Option<String>,
    pub(crate) cores: usize,
    pub(crate) peers: Vec<PeerStatus>,
    pub(crate) rounds: Vec<Round>,
    pub(crate) advice: Option<Advice>,
    pub(crate) failure: Option<String>,
}

#[derive(Debug, Serialize)]
pub(crate) struct PeerStatus {
    pub(crate) name: &'static str,
    pub(crate) version: Option<String>,
    /// Why it took no part.
    pub(crate) missing: Option<String>,
}

/// Everything at one scale.
#[derive(Debug, Serialize)]
pub(crate) struct Round {
    scale: f64,
    workloads: Vec<Outcome>,
    tpch_speedup: Option<Summary>,
    stats_speedup: Option<Summary>,
    first_speedup: Option<Summary>,
    again_speedup: Option<Summary>,
    written_speedup: Option<Summary>,
    served_speedup: Option<Summary>,
    worst_regret: Option<Summary>,
    grid: Vec<Cell>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Summary {
    ratio: f64,
    target: f64,
    is_met: bool,
}

/// How one subject of a contest did.
#[derive(Debug, Serialize)]
pub(crate) struct Outcome {
    name: String,
    depth: Option<u64>,
    ours: Timing,
    peers: Vec<Timing>,
    /// What the speedup is over: the target's rival, or else the fastest peer.
    rival: Option<Timing>,
    speedup: Option<f64>,
    target: Option<Target>,
    is_met: Option<bool>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Advice {
    profiles: Vec<Profile>,
    winners: Vec<Winner>,
}

#[derive(Debug, Serialize)]
struct Winner {
    rows: u64,
    model: &'static str,
}

impl Report {
    pub(crate) fn new() -> Self {
        let listing = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model =
            listing.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        Self {
            processor: model.map(|(_, name)| name.into()),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            peers: Vec::new(),
            rounds: Vec::new(),
            advice: None,
            failure: None,
        }
    }

    /// Why the run stopped early. What came before that is still reported.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}

impl Outcome {
    /// The speedup over the fastest peer, whichever rival the target names.
    fn over_fastest(&self) -> Option<f64> {
        let fastest = self.peers.iter().map(|peer| peer.median).reduce(f64::min)?;
        Some(fastest / self.ours.median)
    }

    pub(crate) fn of_subjects(
        contest: &str,
        depth: Option<u64>,
        roles: &[Role],
        times: &[Timing],
    ) -> Vec<Self> {
        let all = || roles.iter().zip(times);
        let peers = Vec::from_iter(
            all().filter(|(role, _)| **role == Role::Peer).map(|(_, timing)| timing.clone()),
        );
        let outcome = |(role, ours): (&Role, &Timing)| {
            let Role::Subject(target) = *role else { return None };
            let rival = match target.and_then(|target| target.rival) {
                Some(name) => times.iter().find(|timing| timing.name == name),
                None => peers.iter().min_by(|a, b| a.median.total_cmp(&b.median)),
            };
            let speedup = rival.map(|rival| rival.median / ours.median);
            // A rival that timed out may be slower by any amount, so a miss against it is not known.
            let is_met = speedup.zip(target).map(|(speedup, target)| speedup >= target.speedup);
            Some(Self {
                name: if ours.name == SCROLLQL {
                    contest.into()
                } else {
                    format!("{contest} {}", ours.name)
                },
                depth,
                ours: ours.clone(),
                peers: peers.clone(),
                is_met: is_met
                    .filter(|is_met| *is_met || rival.is_some_and(|timing| !timing.timed_out)),
                rival: rival.cloned(),
                speedup,
                target,
            })
        };
        all().filter_map(outcome).collect()
    }
}

impl Round {
    pub(crate) fn new(scale: f64, workloads: Vec<Outcome>, grid: Vec<Cell>) -> Self {
        let mean = |prefix: &str, suffix: &str, target: f64| {
            let named = workloads
                .iter()
                .filter(|own| own.name.starts_with(prefix) && own.name.ends_with(suffix));
            let logarithms = Vec::from_iter(named.filter_map(Outcome::over_fastest).map(f64::ln));
            let ratio = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
            (!logarithms.is_empty()).then_some(Summary { ratio, target, is_met: ratio >= target })
        };
        let regrets = grid.iter().flat_map(|cell| &cell.regrets).filter(|regret| regret.time > 1.0);
        let worst_regret = regrets.map(|regret| regret.ratio).reduce(f64::max);
        let worst_regret = worst_regret.map(|ratio| Summary {
            ratio,
            target: MOST_REGRET,
            is_met: ratio <= MOST_REGRET,
        });
        Self {
            scale,
            tpch_speedup: mean("T3", "", TPCH_SPEEDUP),
            stats_speedup: mean("STATS", "", STATS_SPEEDUP),
            first_speedup: mean("L", " first", FIRST_SPEEDUP),
            again_speedup: mean("L", " again", AGAIN_SPEEDUP),
            written_speedup: mean("L", " written", AGAIN_SPEEDUP),
            served_speedup: mean("served L", "", SERVED_SPEEDUP),
            workloads,
            worst_regret,
            grid,
        }
    }
}

impl Advice {
    /// A model that runs as another is no choice of its own.
    pub(crate) fn new(profiles: Vec<Profile>) -> Self {
        let furthest = profiles
            .iter()
            .max_by_key(|profile| profile.goals.len())
            .map_or(&[][..], |profile| &profile.goals);
        let winner = |rows| {
            let choices = profiles.iter().filter(|profile| profile.conversion.is_none());
            let times = choices.filter_map(|profile| Some((profile.at(rows)?.time, profile.name)));
            times.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, model)| Winner { rows, model })
        };
        Self { winners: furthest.iter().filter_map(|goal| winner(goal.rows)).collect(), profiles }
    }
}
