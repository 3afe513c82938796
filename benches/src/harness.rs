//! The two jobs of the harness, from their settings to a report.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use scrollql::{Database, Value};

use crate::contest::{Role, Target};
use crate::models::{self, Limits, MODELS, Way};
use crate::report::{Advice, Outcome, PeerStatus, Round};
use crate::timing::{self, Timing};
use crate::workloads::{STATS, python, workload_names};
use crate::{Contest, Judge, Lineup, Peer, Report, run_workloads};

const GRID: &str = "F3";

/// What to measure, and for how long.
#[derive(Debug, clap::Args)]
#[non_exhaustive]
pub struct Settings {
    /// What to multiply the tables' sizes by. Several give a table of growth.
    #[arg(long, value_delimiter = ',', default_value = "1", value_parser = scale)]
    scale: Vec<f64>,
    /// Only these workloads, such as J1,F3,T3.
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
    /// The engines to compare with. The option alone means none.
    #[arg(long, value_delimiter = ',', num_args = 0..=1, default_value = "sqlite,duckdb,postgres")]
    peers: Vec<Peer>,
    /// A folder with a load.sql and a queries.sql, for the STATS workload.
    #[arg(long, value_name = "FOLDER")]
    stats: Option<PathBuf>,
    /// For the generated data.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// About how long to repeat each measurement for.
    #[arg(long, global = true, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    repeat: Duration,
    /// When to give up on one run of a peer, or one pass of a cursor.
    #[arg(long, global = true, value_name = "SECONDS", default_value = "20", value_parser = seconds)]
    timeout: Duration,
}

fn scale(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|scale| (0.01..=1000.0).contains(scale))
        .context("a scale is from 0.01 to 1000")
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?.min(Duration::from_secs(86_400)))
}

/// A letter alone selects all the workloads that are numbered under it.
fn selects(text: &str, name: &str) -> bool {
    [name, name.trim_end_matches(char::is_numeric)]
        .iter()
        .any(|label| text.eq_ignore_ascii_case(label))
}

impl Settings {
    fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| selects(text, name))
    }

    fn limits(&self) -> Limits {
        Limits { budget: self.repeat, timeout: self.timeout }
    }
}

struct Timekeeper<'a> {
    settings: &'a Settings,
    progress: &'a ProgressBar,
    outcomes: Vec<Outcome>,
}

impl Judge for Timekeeper<'_> {
    fn wants(&self, name: &str) -> bool {
        self.settings.wants(name)
    }

    fn hold(&mut self, mut contest: Contest<'_>) -> Result<()> {
        self.announce(&contest.name);
        let times = timing::time(&mut contest, self.settings.repeat)
            .with_context(|| contest.name.clone())?;
        let roles = Vec::from_iter(contest.contestants.iter().map(|contestant| contestant.role));
        self.outcomes.extend(Outcome::of_subjects(&contest.name, contest.depth, &roles, &times));
        Ok(())
    }

    fn note_once(&mut self, name: &str, speedup: f64, times: &[(&'static str, Duration)]) {
        let mut roles = vec![Role::Peer; times.len()];
        roles[0] = Role::Subject(Some(Target::over(Peer::Sqlite.name(), speedup)));
        let times = Vec::from_iter(times.iter().map(|(name, time)| Timing::once(name, *time)));
        self.outcomes.extend(Outcome::of_subjects(name, None, &roles, &times));
    }

    /// A workload is counted as done when the first contest of the next is announced.
    fn announce(&self, activity: &str) {
        let wanted = workload_names().chain([GRID]).filter(|name| self.wants(name));
        let wanted = Vec::from_iter(wanted);
        self.progress.set_length(wanted.len() as u64);
        if let Some(done) = wanted.iter().position(|name| {
            activity.starts_with(name) && !activity[name.len()..].starts_with(char::is_numeric)
        }) {
            self.progress.set_position(done as u64);
        }
        self.progress.set_message(activity.to_owned());
    }
}

/// Runs the workloads on generated data. If any two engines or models give different answers, it
/// stops there, and the report has a [failure](Report::failure).
pub fn compare(settings: &Settings) -> Result<Report> {
    let names = Vec::from_iter(workload_names().chain([GRID]));
    if let Some(unknown) =
        settings.only.iter().find(|text| !names.iter().any(|name| selects(text, name)))
    {
        bail!("no workload named {unknown}; there are {}", names.join(", "));
    }
    let names_stats = settings.only.iter().any(|text| selects(text, STATS));
    ensure!(
        !names_stats || settings.stats.is_some(),
        "{STATS} needs the folder of its data: add --stats FOLDER"
    );
    for name in [python::NAME, python::DASK] {
        if settings.only.iter().any(|text| selects(text, name)) {
            python::require_packages(name)?;
        }
    }
    let mut report = Report::new();
    let mut lineup = Lineup {
        seed: settings.seed,
        peers: Vec::new(),
        timeout: settings.timeout,
        stats: settings.stats.clone(),
        ..Lineup::default()
    };
    for peer in [Peer::Sqlite, Peer::Duckdb, Peer::Postgres]
        .into_iter()
        .filter(|peer| settings.peers.contains(peer))
    {
        let version = peer.version();
        lineup.peers.extend(version.is_ok().then_some(peer));
        let missing = version.as_ref().err().map(ToString::to_string);
        report.peers.push(PeerStatus { name: peer.name(), version: version.ok(), missing });
    }
    for scale in settings.scale.iter().copied() {
        let style = ProgressStyle::with_template("{prefix} {bar:30} {elapsed} {msg}")?;
        let progress = ProgressBar::new(0).with_style(style).with_prefix(format!("scale {scale}"));
        progress.enable_steady_tick(Duration::from_secs(1));
        let mut judge = Timekeeper { settings, progress: &progress, outcomes: Vec::new() };
        lineup.scale = scale;
        let mut grid = Vec::new();
        let outcome = run_workloads(&lineup, &mut judge).and_then(|()| {
            if settings.wants(GRID) {
                grid = models::grid(&lineup, settings.limits(), &judge)?;
            }
            Ok(())
        });
        report.rounds.push(Round::new(scale, judge.outcomes, grid));
        progress.finish_and_clear();
        if let Err(error) = outcome {
            report.failure = Some(format!("{error:#}"));
            break;
        }
    }
    Ok(report)
}

/// Reads a query of a database through each cursor model. Nothing in it is changed.
pub fn advise(settings: &Settings, path: &Path, sql: &str, params: &[String]) -> Result<Report> {
    ensure!(
        path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0),
        "there is no database at {}",
        path.display()
    );
    let database = Database::open(path)?;
    let statement = database.session().prepare(sql)?;
    let ways = MODELS.map(|(name, model)| Way { name, model, statement: &statement });
    let params = Vec::from_iter(params.iter().map(|text| Value::from(text.as_str())));
    let profiles = models::profile(&database, &ways, &params, settings.limits())?;
    Ok(Report { advice: Some(Advice::new(profiles)), ..Report::new() })
}
