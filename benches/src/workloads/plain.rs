//! Plain scans, groupings, joins and sorts of the tracker, on text and times too.

use anyhow::Result;

use super::Stage;
use crate::contest::Target;
use crate::engines::Step;
use crate::{Judge, Peer};

struct Query {
    name: &'static str,
    sql: &'static str,
}

#[rustfmt::skip]
const QUERIES: [Query; 8] = [
    Query { name: "G1", sql:
        "SELECT year(created), month(created), count(*) FROM issues GROUP BY 1, 2 ORDER BY 1, 2" },
    Query { name: "G2", sql:
        "SELECT state, priority, count(*), count(assignee_id), max(author_id) FROM issues GROUP BY 1, 2 ORDER BY 1, 2" },
    Query { name: "G3", sql:
        "SELECT count(*), sum(length(title)) FROM issues WHERE title LIKE '%ba%' AND state <> 'review'" },
    Query { name: "G4", sql:
        "SELECT u.country, count(*), sum(i.priority) FROM issues i JOIN users u ON u.id = i.author_id GROUP BY 1 ORDER BY 1" },
    Query { name: "G5", sql:
        "SELECT i.state, count(*) FROM comments c JOIN issues i ON i.id = c.issue_id WHERE c.author_id <> i.author_id
        GROUP BY 1 ORDER BY 1" },
    Query { name: "G6", sql:
        "SELECT id, title FROM issues WHERE priority < 5 ORDER BY title DESC, id LIMIT 20" },
    Query { name: "G7", sql:
        "SELECT author_id, count(*) AS n FROM comments GROUP BY author_id ORDER BY n DESC, author_id LIMIT 20" },
    Query { name: "G8", sql:
        "SELECT count(*) FROM issues i WHERE priority > (SELECT count(*) FROM comments c WHERE c.issue_id = i.id)" },
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    QUERIES.iter().map(|query| query.name)
}

pub(super) fn in_the_tracker(tracker: &Stage, judge: &mut dyn Judge) -> Result<()> {
    for Query { name, sql } in QUERIES {
        if judge.wants(name) {
            let mut contest =
                tracker.contest(name, Some(Target::over_fastest(1.0 / 1.5)), move |_| {
                    vec![Step::new(sql)]
                });
            tracker
                .enter_peers(&mut contest, move |peer, _| vec![Step::new(in_dialect(sql, peer))]);
            judge.hold(contest)?;
        }
    }
    Ok(())
}

fn in_dialect(sql: &str, peer: Peer) -> String {
    let [year, month] = match peer {
        Peer::Sqlite => ["0 + strftime('%Y', ", "0 + strftime('%m', "],
        Peer::Postgres => ["extract(year FROM ", "extract(month FROM "],
        Peer::Duckdb => return sql.into(),
    };
    sql.replace("year(", year).replace("month(", month)
}
