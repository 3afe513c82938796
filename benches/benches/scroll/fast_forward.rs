//! Static against dynamic plans, and how near FAST_FORWARD comes to the better of the two.

use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use scrollql::{CursorModel, Fetch, Session, Statement};

use crate::{read, read_sqlite};

const LARGE_ORDERS: &str = "SELECT * FROM orders WHERE subtotal > ? ORDER BY placed, id";

/// `score` is spread evenly over the dates, and `early` and `late` are lowest at one end of them.
/// Each takes every value below the number of rows once.
const GRID_TABLE: &str = "
    CREATE TABLE grid (id INT PRIMARY KEY, placed INT NOT NULL, score INT NOT NULL, early INT NOT NULL,
                       late INT NOT NULL, note TEXT);
    INSERT INTO grid SELECT id, n, n * 618041 % 1000000, n, 999999 - n, note
      FROM (SELECT id, note, id * 414217 % 1000000 AS n FROM orders) o;
    CREATE INDEX ON grid (placed);
    CREATE INDEX ON grid (score);
    CREATE INDEX ON grid (early);
    CREATE INDEX ON grid (late)";

pub(crate) fn all(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    against_sqlite(criterion, session, sqlite);
    session.execute_script(GRID_TABLE).unwrap();
    for column in ["score", "early", "late"] {
        grid(criterion, session, column);
    }
}

/// Opens a cursor, and reads at most `limit` rows. Returns how many there were.
fn fetch(
    session: &mut Session,
    statement: &Statement,
    model: CursorModel,
    bound: i64,
    limit: usize,
) -> usize {
    let mut cursor = session.cursor(statement, model, [bound]).unwrap();
    assert_eq!(cursor.model(), model);
    (0..limit).map_while(|_| cursor.fetch(Fetch::Next).unwrap().map(read)).count()
}

fn against_sqlite(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    let (statement, mut peer) =
        (session.prepare(LARGE_ORDERS).unwrap(), sqlite.prepare(LARGE_ORDERS).unwrap());
    for (name, bound) in [("F1", 10_000), ("F2", 10)] {
        let mut group = criterion.benchmark_group(name);
        group.sample_size(10).bench_function("ScrollQL", |bencher| {
            bencher.iter(|| {
                assert_eq!(fetch(session, &statement, CursorModel::FastForward, bound, 20), 20)
            });
        });
        group.bench_function("SQLite", |bencher| {
            bencher.iter(|| assert_eq!(read_sqlite(&mut peer, [bound], 20), 20))
        });
    }
}

/// The static plan is forced by an order that no index gives, and is otherwise the planner's best.
fn grid(criterion: &mut Criterion, session: &mut Session, column: &str) {
    let [by_column, by_expression] = ["placed", "placed + 0"].map(|order| {
        session
            .prepare(&format!("SELECT * FROM grid WHERE {column} < ? ORDER BY {order}, id"))
            .unwrap()
    });
    for matches in [10, 1000, 30_000, 1_000_000] {
        for limit in [1, 100, 10_000, usize::MAX]
            .into_iter()
            .filter(|limit| *limit < matches || *limit == usize::MAX)
        {
            let mut group = criterion.benchmark_group(format!(
                "F3/{column}/{matches} match/fetch {}",
                limit.min(matches)
            ));
            group.sampling_mode(SamplingMode::Flat).sample_size(10);
            group
                .warm_up_time(Duration::from_millis(50))
                .measurement_time(Duration::from_millis(200));
            for (name, statement, model) in [
                ("dynamic", &by_column, CursorModel::Dynamic),
                ("static", &by_expression, CursorModel::FastForward),
                ("fast-forward", &by_column, CursorModel::FastForward),
            ] {
                group.bench_function(name, |bencher| {
                    bencher.iter(|| {
                        assert_eq!(
                            fetch(session, statement, model, matches as i64, limit),
                            limit.min(matches)
                        )
                    });
                });
            }
        }
    }
}
