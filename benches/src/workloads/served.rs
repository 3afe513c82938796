//! ScrollQL's server and PostgreSQL, through the same driver.

use anyhow::Result;
use scrollql_server::{Server, ServerOptions};

use super::screens::{SCREENS, Screen};
use super::showing::{Probe, offset_for};
use super::{Stage, WARMING_RUNS};
use crate::contest::{Role, Target};
use crate::engines::{Driver, SCROLLQL, Step};
use crate::timing::CHECKED_RUN;
use crate::{Answer, Contest, Judge, Peer};

pub(super) const NAME: &str = "served";

pub(super) fn in_the_tracker(tracker: &Stage, judge: &mut dyn Judge) -> Result<()> {
    let mut options = ServerOptions::default();
    options.address.set_port(0);
    let server = Server::start(&tracker.ours.database, &options)?;
    let driver = Driver::connect(server.address().port(), server.password())?;
    judge.hold(lookups(tracker, &driver)?)?;
    SCREENS.iter().try_for_each(|screen| judge.hold(written(screen, tracker, &driver)?))
}

fn enter_postgresql<'a>(
    tracker: &'a Stage,
    contest: &mut Contest<'a>,
    steps: impl Fn(u64) -> Vec<Step> + Clone + 'a,
) {
    tracker.enter_peers(
        contest,
        move |peer, run| if peer == Peer::Postgres { steps(run) } else { Vec::new() },
    );
}

/// A thousand executions of a prepared statement, each with its own round trip.
fn lookups<'a>(tracker: &'a Stage, driver: &'a Driver) -> Result<Contest<'a>> {
    let issues = tracker.count("SELECT id FROM issues")? as i64;
    let steps = move |run| {
        let mut random = fastrand::Rng::with_seed(run);
        vec![Step::for_each(
            "SELECT title, state FROM issues WHERE id = ?",
            (0..1000).map(|_| random.i64(1..=issues)),
        )]
    };
    let mut contest = Contest::new(format!("{NAME} lookups"));
    let role = Role::Subject(Some(Target::over_fastest(1.0)));
    contest.enter(SCROLLQL, role, move |run, answer| driver.run(&steps(run), answer));
    enter_postgresql(tracker, &mut contest, steps);
    Ok(contest)
}

/// A screen just after three commits that change its list.
fn written<'a>(screen: &'a Screen, tracker: &'a Stage, driver: &'a Driver) -> Result<Contest<'a>> {
    let total = tracker.count(screen.rows)?;
    let steps = move |run| {
        vec![
            Step::new(screen.count_sql()),
            Step::for_each(screen.page_sql("?"), [offset_for(run, total) as i64]),
        ]
    };
    let mut writer = tracker.ours.database.session();
    let mut contest = Contest::new(format!("{NAME} {}", screen.name));
    contest.enter(SCROLLQL, Role::Subject(None), move |run, answer| {
        let probe = Probe::take_out(&mut writer)?;
        (0..WARMING_RUNS)
            .try_for_each(|_| driver.run(&steps(CHECKED_RUN), &mut Answer::default()).map(drop))?;
        probe.put_back(&mut writer)?;
        driver.run(&steps(run), answer)
    });
    enter_postgresql(tracker, &mut contest, steps);
    Ok(contest)
}
