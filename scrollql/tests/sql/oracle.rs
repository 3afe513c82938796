//! Each generated query against SQLite, and then against itself in every way that it can be run.

use scrollql::storage::MemoryDevice;
use scrollql::{
    CursorModel, Database, ErrorKind, Fetch, Options, PageRequest, Result, Session, Value,
};

use crate::differential::Replicas;
use crate::generator::Generator;
use crate::support::{in_total_order, scrolled_every_way, seeds};

/// Whether each model, each page by position and each jump gives the same sequence.
fn check_every_way(
    session: &mut Session,
    sql: &str,
    expected: &[Vec<Value>],
    random: &mut fastrand::Rng,
) -> Result<()> {
    assert_eq!(scrolled_every_way(session, sql)?, expected, "{sql}");
    for model in
        [CursorModel::Static, CursorModel::Keyset, CursorModel::Dynamic, CursorModel::FastForward]
    {
        let (mut cursor, at) = (session.cursor(sql, model, ())?, random.usize(..=expected.len()));
        let mut fetch = Fetch::Relative(at as i128 + 1);
        for position in at..(at + 4).min(expected.len() + 1) {
            let found =
                cursor.fetch(std::mem::replace(&mut fetch, Fetch::Next))?.map(|row| row.to_vec());
            assert_eq!(
                found.transpose()?.as_ref(),
                expected.get(position),
                "{model} at {position}: {sql}"
            );
        }
    }
    let at = random.usize(..=expected.len());
    let mut page = session.page(sql, (), &PageRequest::at(at as u128, 3).with_total())?;
    assert_eq!(page.rows.read_all()?, expected[at..expected.len().min(at + 3)], "at {at}: {sql}");
    assert_eq!(page.total, Some(expected.len() as u128), "{sql}");
    Ok(())
}

#[test]
fn a_query_has_one_answer_whatever_its_plan_memory_threads_and_cursor() {
    let (mut runs, mut starved) = (0, 0);
    for seed in seeds(16) {
        let (mut generator, mut options) = (Generator::new(seed + (9 << 32)), Options::default());
        options.memory_bytes = [64 << 10, 1 << 30][seed as usize % 2];
        options.threads = (1 + seed as usize / 2 % 2).try_into().unwrap();
        let mut replicas = Replicas::in_database(
            Database::open_on(MemoryDevice::default(), &options).unwrap(),
            &mut generator,
        );
        for round in 0..12 {
            replicas.write(&generator.write());
            let (sql, for_sqlite) = match round % 3 {
                0 => Some(generator.nested_query()).map(|own| (own.sql, own.for_sqlite)),
                1 => Some(generator.query()).map(|own| (own.sql.clone(), own)),
                _ => Some(generator.wide_query()).map(|own| (own.sql.clone(), own)),
            }
            .unwrap();
            // Flattening decides the order of ties, so a plan without it is compared only with SQLite's.
            let [_, expected] = ["DISABLE (FLATTEN)", "FORCE (FLATTEN)"].map(|hint| {
                let sql = format!("{sql} OPTION (DISABLE (ALL, RULES), {hint}, MAXDOP 1)");
                let rows = in_total_order(&mut replicas.plain, &sql);
                replicas.check(&for_sqlite, &rows);
                rows
            });
            for hint in ["MAXDOP 0", "DISABLE (RULES), FORCE (FLATTEN)", "FORCE (ALL)"] {
                runs += 1;
                let sql = format!("{sql} OPTION ({hint})");
                if let Err(error) =
                    check_every_way(&mut replicas.indexed, &sql, &expected, &mut generator.random)
                {
                    assert!(
                        error.kind() == ErrorKind::OutOfMemory && seed % 2 == 0,
                        "seed {seed}: {sql}\n{error}"
                    );
                    starved += 1;
                }
            }
        }
        assert!(replicas.database.check().unwrap().problems.is_empty());
    }
    println!("{runs} queries were run in every way, and {starved} of them lacked memory");
    assert!(starved < runs / 20);
}
