//! Random queries through random histories. After each step, all that a kept list gives must be what the same
//! snapshot gives with keeping off.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use scrollql::storage::MemoryDevice;
use scrollql::{
    Cursor, CursorModel, Database, ErrorKind, Options, PageRequest, Refresh, Result, Session,
    Statement, Value,
};

use super::{Row, all_rows, patched, without_keeping};
use crate::generator::{Generator, Query, SCHEMA};
use crate::support::seeds;

const FORCED: &str = "OPTION (FORCE (KEPT_LISTS))";

/// A list that is read again after each step.
struct Followed {
    sql: String,
    /// Prepared once, so that their plans and operators are used again.
    whole: Statement,
    count: Statement,
    slice: Option<Statement>,
}

/// A static cursor that is refreshed now and then, and the rows that it had last.
struct Grid {
    cursor: Cursor,
    rows: Vec<Row>,
}

fn database_for(seed: u64, generator: &mut Generator) -> Database {
    let mut options = Options::default();
    if seed % 4 == 3 {
        options.memory_bytes = 96 << 10;
    }
    let database = match seed % 3 {
        0 => Database::open_on(MemoryDevice::default(), &options).unwrap(),
        _ => Database::in_memory_with(&options),
    };
    let mut session = database.session();
    let cascading =
        SCHEMA.replace("REFERENCES t0", "REFERENCES t0 ON DELETE CASCADE ON UPDATE CASCADE");
    session.execute_script(&cascading).unwrap();
    let mut set_up = [generator.indexes(), generator.list_indexes()].concat();
    set_up.extend(seed.is_multiple_of(5).then(|| generator.merged_index().to_owned()));
    set_up.extend((0..110).map(|_| generator.insert()));
    set_up.iter().for_each(|sql| drop(session.execute(sql, ())));
    database
}

/// Many break a constraint, and so are rolled back halfway.
fn write(generator: &mut Generator) -> String {
    let [table, id, other] = [4, 12, 12].map(|end| generator.random.u8(..end));
    match generator.random.u8(..10) {
        0 => format!("DELETE FROM t{table} WHERE id = {id}"),
        1 => format!("UPDATE t{table} SET id = {other} WHERE id = {id}"),
        2 => format!("UPDATE t{table} SET p = {other}, s = s || 'b' WHERE id = {id}"),
        _ => generator.write(),
    }
}

fn definition(generator: &mut Generator) -> String {
    let [table, number] = [4, 3].map(|end| generator.random.u8(..end));
    match generator.random.u8(..6) {
        0 => format!("CREATE INDEX later{number} ON t{table} (b, a)"),
        1 => format!("DROP INDEX later{number}"),
        2 => format!("BEGIN; ALTER TABLE t{table} RENAME a TO c; ALTER TABLE t{table} RENAME b TO a; ALTER TABLE t{table} RENAME c TO b; COMMIT"),
        3 => "TRUNCATE t3".into(),
        4 => "BEGIN; DROP TABLE t3; CREATE TABLE t3 (id INT, a INT, b INT NOT NULL, p INT, s TEXT); COMMIT".into(),
        _ => "ANALYZE".into(),
    }
}

fn plain_rows(session: &mut Session, sql: &str) -> Result<Vec<Row>> {
    without_keeping(session, |session| {
        all_rows(&mut session.cursor(sql, CursorModel::Static, ())?)
    })
}

impl Followed {
    fn random(generator: &mut Generator, session: &mut Session) -> Self {
        loop {
            let query = match generator.random.u8(..8) {
                0 | 1 => generator.query(),
                2 | 3 => generator.wide_query(),
                4 | 5 => {
                    let sql = generator.nested_query().sql;
                    Query { unsliced: sql.clone(), sql, order: Vec::new() }
                }
                6 => generator.list_query(),
                _ => generator.root_ordered_query(),
            };
            let sql = if generator.random.u8(..8) == 0 { query.sql } else { query.unsliced };
            if plain_rows(session, &sql).is_ok_and(|rows| (2..400).contains(&rows.len())) {
                let parse = |sql: String| Statement::parse(&format!("{sql} {FORCED}"));
                return Self {
                    whole: parse(sql.clone()).unwrap(),
                    count: parse(format!("SELECT count(*) FROM ({sql}) q")).unwrap(),
                    slice: parse(format!("{sql} LIMIT 3 OFFSET ?")).ok(),
                    sql,
                };
            }
        }
    }

    fn check(&self, session: &mut Session, random: &mut fastrand::Rng) {
        let Ok(expected) = plain_rows(session, &self.sql) else { return };
        match self.compare(session, &expected, random) {
            // Another plan may meet a bad value that the first did not reach, or need more room.
            Err(error)
                if matches!(error.kind(), ErrorKind::OutOfMemory | ErrorKind::InvalidValue) => {}
            outcome => outcome.unwrap_or_else(|error| panic!("{error}: {}", self.sql)),
        }
    }

    fn compare(
        &self,
        session: &mut Session,
        expected: &[Row],
        random: &mut fastrand::Rng,
    ) -> Result<()> {
        let sql = &self.sql;
        let start = random.usize(..=expected.len());
        let from = |start: usize| &expected[start..expected.len().min(start + 3)];
        let counted = session.query(&self.count, ())?.read_all()?;
        assert_eq!(counted, [[Value::Integer(expected.len() as i64)]], "{sql}");

        let mut cursor = session.cursor(&self.whole, CursorModel::Static, ())?;
        assert_eq!(cursor.count()?, expected.len() as u128, "{sql}");
        assert_eq!(all_rows(&mut cursor)?, expected, "{sql}");
        if let Some(slice) = &self.slice {
            assert_eq!(
                session.query(slice, [start as i64])?.read_all()?,
                from(start),
                "{sql} at {start}"
            );
        }

        let mut page =
            session.page(&self.whole, (), &PageRequest::at(start as u128, 3).with_total())?;
        assert_eq!(page.rows.read_all()?, from(start), "{sql} at {start}");
        assert_eq!(page.total, Some(expected.len() as u128), "{sql}");
        if let Some(token) = page.next {
            let mut next =
                session.page(&self.whole, (), &PageRequest::after(token, 3).with_total())?;
            assert_eq!(next.rows.read_all()?, from(start + 3), "{sql} after {start}");
            assert_eq!(next.offset, Some(start as u128 + 3), "{sql}");
        }
        if let Some(token) = page.previous.filter(|_| start >= 3) {
            let mut previous = session.page(&self.whole, (), &PageRequest::before(token, 3))?;
            assert_eq!(previous.rows.read_all()?, from(start - 3), "{sql} before {start}");
        }
        Ok(())
    }

    fn grid(&self, session: &mut Session, is_kept: bool) -> Option<Grid> {
        let mut cursor = match is_kept {
            true => session.cursor(&self.whole, CursorModel::Static, ()),
            false => session.cursor(&self.sql, CursorModel::Static, ()),
        }
        .ok()?;
        Some(Grid { rows: all_rows(&mut cursor).ok()?, cursor })
    }

    /// `None` if the query fails in the new snapshot.
    fn refreshed(&self, Grid { mut cursor, rows }: Grid, session: &mut Session) -> Option<Grid> {
        let expected = plain_rows(session, &self.sql).ok()?;
        let Refresh::Changes(changes) = cursor.refresh().ok()? else { return None };
        assert_eq!(patched(&rows, &changes, &expected), expected, "{} by {changes:?}", self.sql);
        assert_eq!(all_rows(&mut cursor).ok()?, expected, "{}", self.sql);
        Some(Grid { cursor, rows: expected })
    }

    /// Stops a read after some microseconds, wherever it then is.
    fn interrupt(&self, session: &mut Session, random: &mut fastrand::Rng) {
        session.set_timeout(Some(Duration::from_micros(random.u64(1..1500))));
        drop(
            session
                .cursor(&self.whole, CursorModel::Static, ())
                .and_then(|mut cursor| all_rows(&mut cursor)),
        );
        session.set_timeout(None);
    }
}

/// Goes through one history, and gives the repairs and the builds that its lists had.
fn follow(seed: u64) -> [u64; 2] {
    let mut generator = Generator::new(seed);
    let mut random = fastrand::Rng::with_seed(seed);
    let database = database_for(seed, &mut generator);
    let [mut writer, mut reader, mut laggard] = [(); 3].map(|()| database.session());
    let followed = [(); 3].map(|()| Followed::random(&mut generator, &mut reader));
    let mut grids = [const { None }; 3];
    for _ in 0..14 {
        let script = match random.u8(..20) {
            0 if !writer.is_in_transaction() => {
                grids = [const { None }; 3];
                definition(&mut generator)
            }
            1..5 if writer.is_in_transaction() => ["COMMIT", "ROLLBACK"][random.usize(..2)].into(),
            1..5 => format!("BEGIN; {}", write(&mut generator)),
            _ => String::new(),
        };
        if writer.execute_script(&script).is_err() && script.ends_with("COMMIT") {
            drop(writer.execute("ROLLBACK", ()));
        }
        (0..random.usize(1..5)).for_each(|_| drop(writer.execute(&write(&mut generator), ())));
        if random.u8(..4) == 0 {
            drop(laggard.execute("ROLLBACK", ()));
            laggard.execute_script("BEGIN; SELECT count(*) FROM t0").unwrap();
        }
        for (list, grid) in followed.iter().zip(&mut grids) {
            if random.u8(..5) == 0 {
                list.interrupt(&mut reader, &mut random);
            }
            let session = [&mut writer, &mut reader, &mut laggard]
                .into_iter()
                .nth(random.usize(..3))
                .unwrap();
            list.check(session, &mut random);
            *grid = match grid.take() {
                Some(grid) => list.refreshed(grid, &mut writer),
                None => list.grid(&mut writer, random.bool()),
            };
        }
    }
    let kept = database.memory().kept_lists();
    [kept.iter().map(|list| list.repairs).sum(), kept.iter().map(|list| list.builds).sum()]
}

#[test]
fn kept_lists_equal_plain_ones_through_random_histories() {
    let mut totals = [0; 2];
    for seed in seeds(40) {
        println!("seed {seed}");
        let counts = follow(seed);
        totals = [0, 1].map(|index| totals[index] + counts[index]);
    }
    let [repairs, builds] = totals;
    println!("{repairs} repairs and {builds} builds");
    assert!(repairs * 2 > builds, "the lists were seldom repaired");
}

#[test]
fn kept_lists_equal_plain_ones_while_other_threads_write_and_read() {
    for seed in seeds(4) {
        let mut generator = Generator::new(seed);
        let database = database_for(seed, &mut generator);
        let followed = [(); 2].map(|()| Followed::random(&mut generator, &mut database.session()));
        let is_over = AtomicBool::new(false);
        let read = |number: u64| {
            let mut session = database.session();
            let mut random = fastrand::Rng::with_seed(number);
            for list in followed.iter().cycle().take(20) {
                session.execute_script("BEGIN; SELECT count(*) FROM t0").unwrap();
                list.check(&mut session, &mut random);
                session.execute("COMMIT", ()).unwrap();
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut session = database.session();
                for _ in (0..2000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    drop(session.execute(&write(&mut generator), ()));
                    std::thread::sleep(Duration::from_millis(1));
                }
            });
            let readers = [0, 1, 2].map(|number| scope.spawn(move || read(number)));
            let outcomes = readers.map(|reader| reader.join());
            is_over.store(true, Ordering::Relaxed);
            assert!(outcomes.iter().all(std::result::Result::is_ok), "seed {seed}");
        });
    }
}
