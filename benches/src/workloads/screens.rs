//! The list screens of an issue tracker. A screen is a list's exact total, and a page from deep within it.

use std::time::Duration;

use anyhow::Result;
use scrollql::{PageRequest, Session, Statement};

use super::showing::{Prepared, Probe, offset_for};
use super::{PAGE, Stage, WARMING_RUNS};
use crate::contest::{Role, Target, timed};

use crate::engines::{SCROLLQL, Step};
use crate::timing::CHECKED_RUN;
use crate::{Answer, Contest, Judge};

pub(super) struct Screen {
    pub(super) name: &'static str,
    pub(super) rows: &'static str,
    order: &'static str,
}

const WRITER: &str = "writer";
pub(super) const GROWTH: &str = "growth";

const NEWEST: &str = "created DESC, id DESC";
const NEWEST_ISSUES: &str = "i.created DESC, i.id DESC";

#[rustfmt::skip]
pub(super) const SCREENS: [Screen; 21] = [
    Screen { name: "L1", order: NEWEST, rows:
        "SELECT id, title FROM issues WHERE state = 'open'" },
    Screen { name: "L2", order: NEWEST, rows:
        "SELECT id, title FROM issues WHERE state = 'open' AND deleted IS NULL" },
    Screen { name: "L3", order: "updated DESC, id DESC", rows:
        "SELECT id, title FROM issues WHERE state = 'open' AND priority >= 4" },
    Screen { name: "L4", order: NEWEST, rows:
        "SELECT id, title FROM issues WHERE project_id IN (1, 2, 3, 5, 8, 13, 21, 34, 55, 89)" },
    Screen { name: "L5", order: NEWEST_ISSUES, rows:
        "SELECT i.id, p.name, u.name AS author, a.name AS assignee FROM issues i
        JOIN projects p ON p.id = i.project_id JOIN users u ON u.id = i.author_id
        LEFT JOIN users a ON a.id = i.assignee_id" },
    Screen { name: "L6", order: NEWEST_ISSUES, rows:
        "SELECT i.id, p.name FROM issues i JOIN projects p ON p.id = i.project_id WHERE NOT p.archived" },
    Screen { name: "L7", order: "u.name, i.id", rows:
        "SELECT i.id, u.name FROM issues i JOIN users u ON u.id = i.author_id" },
    Screen { name: "L8", order: "a.name NULLS LAST, i.id", rows:
        "SELECT i.id, a.name FROM issues i LEFT JOIN users a ON a.id = i.assignee_id" },
    Screen { name: "L9", order: NEWEST_ISSUES, rows:
        "SELECT i.id, i.title FROM issues i
        WHERE i.project_id IN (SELECT project_id FROM members WHERE user_id = 1)" },
    Screen { name: "L10", order: NEWEST_ISSUES, rows:
        "SELECT i.id, i.title FROM issues i
        WHERE EXISTS (SELECT 1 FROM issue_labels l WHERE l.issue_id = i.id AND l.label_id = 1)" },
    Screen { name: "L11", order: NEWEST_ISSUES, rows:
        "SELECT DISTINCT i.id, i.title, i.created FROM issues i
        JOIN issue_labels l ON l.issue_id = i.id WHERE l.label_id IN (1, 2, 3)" },
    Screen { name: "L12", order: NEWEST, rows:
        "SELECT id, title FROM issues WHERE (author_id = 1 OR assignee_id = 1)" },
    Screen { name: "L13", order: NEWEST_ISSUES, rows:
        "SELECT i.id, (SELECT count(*) FROM comments c WHERE c.issue_id = i.id) AS n FROM issues i" },
    Screen { name: "L14", order: NEWEST_ISSUES, rows:
        "SELECT i.id, i.created, count(c.id) AS n FROM issues i
        LEFT JOIN comments c ON c.issue_id = i.id GROUP BY i.id, i.created" },
    Screen { name: "L15", order: "n DESC, i.id", rows:
        "SELECT i.id, count(c.id) AS n FROM issues i LEFT JOIN comments c ON c.issue_id = i.id GROUP BY i.id" },
    Screen { name: "L16", order: NEWEST_ISSUES, rows:
        "SELECT i.id, i.title FROM issues i WHERE NOT EXISTS (SELECT 1 FROM comments c WHERE c.issue_id = i.id)" },
    Screen { name: "L17", order: NEWEST, rows:
        "SELECT id, title FROM issues WHERE lower(title) LIKE '%bal%'" },
    Screen { name: "L18", order: "lower(title), id", rows:
        "SELECT id, title FROM issues" },
    Screen { name: "L19", order: "created DESC, kind DESC, id DESC", rows:
        "SELECT * FROM (SELECT 1 AS kind, id, created FROM issues UNION ALL SELECT 2, id, created FROM comments) f" },
    Screen { name: "L20", order: "issue_id", rows:
        "SELECT id, issue_id FROM (SELECT id, issue_id,
        row_number() OVER (PARTITION BY issue_id ORDER BY created DESC, id DESC) AS r FROM comments) x WHERE r = 1" },
    Screen { name: "L21", order: "i.created DESC, i.id DESC, c.created, c.id", rows:
        "SELECT i.id, c.id AS comment FROM issues i JOIN comments c ON c.issue_id = i.id WHERE i.state = 'open'" },
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    SCREENS.iter().map(|screen| screen.name).chain([WRITER, GROWTH])
}

pub(super) fn in_the_tracker(tracker: &Stage, judge: &mut dyn Judge) -> Result<()> {
    for screen in &SCREENS {
        if judge.wants(screen.name) {
            judge.hold(screen.top(tracker))?;
            judge.hold(screen.deep(tracker)?)?;
        }
    }
    if judge.wants(WRITER) {
        judge.hold(writer(tracker)?)?;
    }
    Ok(())
}

impl Screen {
    fn sql(&self) -> String {
        format!("{} ORDER BY {}", self.rows, self.order)
    }

    pub(super) fn count_sql(&self) -> String {
        format!("SELECT count(*) FROM ({}) q", self.rows)
    }

    pub(super) fn page_sql(&self, offset: impl std::fmt::Display) -> String {
        format!("{} LIMIT {PAGE} OFFSET {offset}", self.sql())
    }

    /// The first rows, with no total.
    fn top<'a>(&self, tracker: &'a Stage) -> Contest<'a> {
        let mut contest = Contest::new(format!("{} top", self.name));
        let mut session = tracker.ours.database.session();
        let step = Step::new(self.page_sql(0));
        let sql = step.sql.clone();
        contest.enter(SCROLLQL, Role::Subject(None), move |_, answer| {
            session.database().memory().forget_all();
            timed(|| answer.read_all(session.query(&sql, ())?))
        });
        tracker.enter_peers(&mut contest, move |_, _| vec![step.clone()]);
        contest
    }

    fn prepared(&self, total: u64) -> Result<Prepared> {
        let [count, page] =
            [self.count_sql(), self.page_sql("?")].map(|sql| Statement::parse(&sql));
        Ok(Prepared { count: count?, page: page?, total })
    }

    /// "First" parses and plans the screen, and finds nothing kept. "Keeping" is the slowest of the next few
    /// showings, which is the one that builds the list. "Again" goes to another place in the kept list, "paged"
    /// does that through the page API, and "written" does it after three one-row commits.
    fn deep<'a>(&'a self, tracker: &'a Stage) -> Result<Contest<'a>> {
        let database = &tracker.ours.database;
        let total = tracker.count(self.rows)?;
        let subject = |speedup| Role::Subject(Some(Target::over_fastest(speedup)));
        let mut contest = Contest::new(self.name);

        let mut session = database.session();
        contest.enter("first", subject(0.5), move |_, answer| {
            database.memory().forget_all();
            timed(|| self.prepared(total)?.show(&mut session, CHECKED_RUN, answer))
        });

        let mut session = database.session();
        let screen = self.prepared(total)?;
        contest.enter("keeping", Role::Subject(None), move |run, answer| {
            database.memory().forget_all();
            screen.show(&mut session, CHECKED_RUN, &mut Answer::default())?;
            let slowest = screen.warm(&mut session)?;
            screen.show(&mut session, run, answer).map(|()| slowest)
        });

        let mut session = database.session();
        let screen = self.prepared(total)?;
        contest.enter("again", subject(50.0), move |run, answer| {
            screen.again(&mut session, run, answer)
        });

        let mut session = database.session();
        let query = Statement::parse(&self.sql())?;
        contest.enter("paged", subject(50.0), move |run, answer| {
            let mut page = |run| {
                session.page(
                    &query,
                    (),
                    &PageRequest::at(offset_for(run, total).into(), PAGE).with_total(),
                )
            };
            (0..WARMING_RUNS).try_for_each(|_| page(CHECKED_RUN).map(drop))?;
            timed(|| {
                let page = page(run)?;
                answer.push(page.total);
                answer.read_all(page.rows)
            })
        });

        let mut session = database.session();
        let screen = self.prepared(total)?;
        contest.enter("written", subject(50.0), move |run, answer| {
            screen.written(&mut session, run, answer)
        });

        let steps = vec![
            Step::new(self.count_sql()),
            Step::new(self.page_sql(offset_for(CHECKED_RUN, total))),
        ];
        tracker.enter_peers(&mut contest, move |_, _| steps.clone());
        Ok(contest)
    }
}

/// One-row commits while every screen's list is kept, and while none is.
fn writer(tracker: &Stage) -> Result<Contest<'_>> {
    const ROUNDS: usize = 20;
    let database = &tracker.ours.database;
    let screens = SCREENS.iter().map(|screen| screen.prepared(tracker.count(screen.rows)?));
    let screens = screens.collect::<Result<Vec<_>>>()?;
    let commit = |session: &mut Session| {
        timed(|| (0..ROUNDS).try_for_each(|_| Probe::take_out(session)?.put_back(session)))
    };
    let mut contest = Contest::new(WRITER);

    let mut session = database.session();
    contest.enter("all kept", Role::Subject(Some(Target::over("none kept", 0.8))), move |_, _| {
        if database.memory().kept_lists().is_empty() {
            screens.iter().try_for_each(|screen| screen.warm(&mut session).map(drop))?;
        }
        commit(&mut session)
    });
    let mut session = database.session();
    contest.enter("none kept", Role::Baseline, move |_, _| {
        database.memory().forget_all();
        commit(&mut session)
    });
    Ok(contest)
}

/// Each screen on the tracker, against the same on one with a tenth of the rows.
pub(super) fn growth(tracker: &Stage, tenth: &Stage, judge: &mut dyn Judge) -> Result<()> {
    type Showing = fn(&Prepared, &mut Session, u64, &mut Answer) -> Result<Duration>;
    let showings: [(&str, Showing); 2] =
        [("again", Prepared::again), ("written", Prepared::written)];
    for screen in &SCREENS {
        let [whole, small] =
            [tracker, tenth].map(|stage| screen.prepared(stage.count(screen.rows)?));
        let sizes = [
            (SCROLLQL, Role::Subject(Some(Target::over("a tenth", 1.0 / 1.5))), tracker, whole?),
            ("a tenth", Role::Baseline, tenth, small?),
        ];
        for (name, showing) in showings {
            let mut contest = Contest::new(format!("{GROWTH} {} {name}", screen.name));
            for (size, role, stage, prepared) in &sizes {
                let mut session = stage.ours.database.session();
                contest.enter(size, *role, move |run, _| {
                    showing(prepared, &mut session, run, &mut Answer::default())
                });
            }
            judge.hold(contest)?;
        }
    }
    Ok(())
}
