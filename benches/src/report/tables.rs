//! A report as Markdown tables.

use std::fmt;

use comfy_table::presets::ASCII_MARKDOWN;
use comfy_table::{CellAlignment, Table};

use super::{Advice, Outcome, Report, Round, Summary};
use crate::models::{Cell, Profile};
use crate::timing::Timing;

/// Three significant digits, or all of a whole part.
fn number(value: f64) -> String {
    let places = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 6.0) } else { 0.0 };
    format!("{value:.*}", places as usize)
}

fn bytes(count: usize) -> String {
    match count as f64 {
        count if count < 1e6 => format!("{} KB", number(count / 1e3)),
        count => format!("{} MB", number(count / 1e6)),
    }
}

fn median(timing: &Timing) -> String {
    format!("{}{}", if timing.timed_out { "> " } else { "" }, number(timing.median))
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}

fn shown<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(String::new, show)
}

fn table(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    header: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> fmt::Result {
    let mut table = Table::new();
    table.load_style(ASCII_MARKDOWN).set_header(header).add_rows(rows);
    table
        .column_iter_mut()
        .skip(1)
        .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    if table.is_empty() { Ok(()) } else { writeln!(f, "\n{title}\n\n{table}") }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let processor = self.processor.as_deref().unwrap_or("an unknown processor");
        writeln!(f, "{} cores of {processor}. Times are in milliseconds.", self.cores)?;
        for peer in &self.peers {
            let missing = shown(peer.missing.as_ref(), |reason| format!("is missing: {reason}"));
            writeln!(f, "{} {}", peer.name, peer.version.as_ref().unwrap_or(&missing))?;
        }
        if self.rounds.iter().any(|round| round.scale != 1.0) {
            writeln!(
                f,
                "The targets are for scale 1, and T3's data is never smaller than at scale 0.1."
            )?;
        }
        self.rounds.iter().try_for_each(|round| round.fmt(f))?;
        if self.rounds.len() > 1 {
            growth(f, &self.rounds)?;
        }
        self.advice.iter().try_for_each(|advice| advice.fmt(f))
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut peers = Vec::new();
        for peer in self.workloads.iter().flat_map(|outcome| &outcome.peers) {
            peers.extend((!peers.contains(&peer.name)).then_some(peer.name));
        }
        let header = [
            &["", "First run", "Median", "Spread", "Peak memory", "Rows read"],
            &peers[..],
            &["Speedup", "Over", "Target", ""],
        ]
        .concat();
        table(
            f,
            &format!("Scale {}", self.scale),
            &header,
            self.workloads.iter().map(|outcome| outcome.row(&peers)),
        )?;
        for (name, summary) in [
            ("T3, the geometric mean of the speedups", self.tpch_speedup),
            ("STATS, the geometric mean of the speedups", self.stats_speedup),
            ("L, the geometric mean of the speedups at first", self.first_speedup),
            ("L, the same again", self.again_speedup),
            ("L, the same after writes", self.written_speedup),
            ("served, the geometric mean of the screens' speedups", self.served_speedup),
            ("F3, the worst regret over a millisecond", self.worst_regret),
        ] {
            if let Some(Summary { ratio, target, is_met }) = summary {
                writeln!(f, "\n{name}: {} against {target}, {}", number(ratio), verdict(is_met))?;
            }
        }
        let rows = self.grid.iter().flat_map(|cell| {
            cell.profiles.iter().map(|profile| [vec![cell.label()], costs(profile)].concat())
        });
        table(
            f,
            "F3: what each model costs",
            &[&["Layout, selectivity"], &COSTS[..]].concat(),
            rows,
        )?;
        let goals = self.grid.iter().map(|cell| &cell.regrets).max_by_key(|regrets| regrets.len());
        let goals =
            Vec::from_iter(goals.into_iter().flatten().map(|regret| regret.rows.to_string()));
        let header = Vec::from_iter(
            ["Layout, selectivity"].into_iter().chain(goals.iter().map(String::as_str)),
        );
        let rows = self.grid.iter().map(|cell| {
            let regrets = cell.regrets.iter().map(|regret| match regret.time > 1.0 {
                true => format!("{:.2}", regret.ratio),
                false => format!("({:.2})", regret.ratio),
            });
            [cell.label()].into_iter().chain(regrets).collect()
        });
        table(
            f,
            "F3: FAST_FORWARD's time over the better forced plan's, by rows fetched; in parentheses under a millisecond",
            &header,
            rows,
        )
    }
}

impl Cell {
    fn label(&self) -> String {
        format!("{} {}", self.layout, self.selectivity)
    }
}

impl Outcome {
    fn row(&self, peers: &[&str]) -> Vec<String> {
        let ours = &self.ours;
        let spread =
            if ours.runs > 1 { format!("{:.0}%", ours.spread * 100.0) } else { String::new() };
        let mut row = vec![
            self.name.clone(),
            number(ours.first),
            median(ours),
            spread,
            shown(ours.peak_bytes, bytes),
            shown(ours.rows_read, |rows| rows.to_string()),
        ];
        row.extend(
            peers
                .iter()
                .map(|name| shown(self.peers.iter().find(|timing| timing.name == *name), median)),
        );
        let bound =
            if self.rival.as_ref().is_some_and(|timing| timing.timed_out) { "> " } else { "" };
        row.extend([
            shown(self.speedup, |speedup| format!("{bound}{}", number(speedup))),
            shown(self.rival.as_ref(), |timing| timing.name.into()),
            shown(self.target, |target| number(target.speedup)),
            shown(self.is_met, |is_met| verdict(is_met).into()),
        ]);
        row
    }
}

const COSTS: [&str; 7] = [
    "Model",
    "Open",
    "First row",
    "Each fetch",
    "All rows",
    "Rows read: first, all",
    "Memory: first, all",
];

fn costs(profile: &Profile) -> Vec<String> {
    let first = profile.goals.first();
    let last = profile.goals.last().filter(|_| !profile.timed_out);
    let both = |show: fn(&crate::models::Goal) -> String| {
        Vec::from_iter(first.into_iter().chain(last).map(show)).join(", ")
    };
    vec![
        profile.name.into(),
        shown(profile.open, number),
        shown(first, |goal| number(goal.time)),
        shown(profile.per_fetch(), number),
        last.map_or("timed out".into(), |goal| number(goal.time)),
        both(|goal| goal.rows_read.to_string()),
        both(|goal| bytes(goal.peak_bytes)),
    ]
}

fn growth(f: &mut fmt::Formatter<'_>, rounds: &[Round]) -> fmt::Result {
    let scales = Vec::from_iter(rounds.iter().map(|round| format!("Scale {}", round.scale)));
    let header =
        Vec::from_iter([""].into_iter().chain(scales.iter().flat_map(|scale| [scale, "Memory"])));
    let rows = rounds[0].workloads.iter().filter(|outcome| outcome.depth.is_none()).map(
        |Outcome { name, .. }| {
            let cells = rounds.iter().flat_map(|round| {
                let timing = round
                    .workloads
                    .iter()
                    .find(|outcome| outcome.name == *name)
                    .map(|outcome| &outcome.ours);
                [shown(timing, median), shown(timing.and_then(|timing| timing.peak_bytes), bytes)]
            });
            [name.clone()].into_iter().chain(cells).collect()
        },
    );
    table(f, "Growth", &header, rows)
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.profiles.iter().map(|profile| profile.name);
        let header = Vec::from_iter(["Rows fetched"].into_iter().chain(names).chain(["Quickest"]));
        let rows = self.winners.iter().map(|winner| {
            let times = self.profiles.iter().map(|profile| {
                profile.at(winner.rows).map_or("timed out".into(), |goal| number(goal.time))
            });
            [winner.rows.to_string()]
                .into_iter()
                .chain(times)
                .chain([winner.model.into()])
                .collect()
        });
        table(f, "The time to open a cursor and fetch its first rows", &header, rows)?;
        table(f, "What each model costs", &COSTS, self.profiles.iter().map(costs))?;
        let mut conversions = self
            .profiles
            .iter()
            .filter_map(|profile| Some((profile.name, profile.conversion.as_ref()?)));
        conversions.try_for_each(|(name, conversion)| {
            writeln!(f, "\n{name} is no choice here, since it {conversion}")
        })
    }
}
