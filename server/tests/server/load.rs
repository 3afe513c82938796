//! Many clients that page and write, while the server is killed under them.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use postgres::NoTls;
use scrollql::Database;

use crate::support::{Process, command, config, text};

const CLIENTS: usize = 200;
const MEMORY_MIB: usize = 128;
const PAGE: &str = "PAGE (SELECT id FROM notes WHERE topic % 3 > 0 ORDER BY upper(body), id) SIZE 20 AFTER $1 WITH TOTAL";

/// Gives the IDs whose commits were acknowledged before the connection broke.
fn page_and_write(address: SocketAddr, next_id: &AtomicI64, writers: &AtomicUsize) -> Vec<i64> {
    let mut acknowledged = Vec::new();
    let mut work = || -> Result<(), postgres::Error> {
        let mut client = config(address).connect(NoTls)?;
        let page = client.prepare(PAGE)?;
        let insert =
            client.prepare("INSERT INTO notes VALUES ($1, $1 % 50, md5($1::bigint::text))")?;
        let mut token: Option<String> = None;
        loop {
            token = client.query(&page, &[&token])?.first().and_then(|row| row.get("page_next"));
            let id = next_id.fetch_add(1, Ordering::Relaxed);
            if id % 2 == 0 {
                let mut transaction = client.transaction()?;
                transaction.execute(&insert, &[&id])?;
                transaction.execute("UPDATE total SET notes = notes + 1", &[])?;
                transaction.commit()?;
            } else {
                client.batch_execute(&format!(
                    "INSERT INTO notes VALUES ({id}, 1, 'x'); UPDATE total SET notes = notes + 1"
                ))?;
            }
            acknowledged.push(id);
            writers.fetch_add(usize::from(acknowledged.len() == 1), Ordering::Relaxed);
        }
    };
    let error = work().unwrap_err();
    assert_eq!(error.as_db_error(), None);
    acknowledged
}

fn peak_memory_mib(process: &Process) -> Option<usize> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.child.id())).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<usize>().unwrap() >> 10)
}

/// The server is killed twice, each time after every client has written and half of the time has passed.
fn survive_two_kills(duration: Duration) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes.db");
    let script = "CREATE TABLE notes (id INT PRIMARY KEY, topic INT, body TEXT);
        INSERT INTO notes SELECT -value, value % 50, md5(value::text) FROM generate_series(1, 20000);
        CREATE TABLE total AS SELECT count(*) AS notes FROM notes";
    Database::open(&path).unwrap().session().execute_script(script).unwrap();
    let start = || {
        Process::start(command(&path).args([
            "--memory",
            &format!("{MEMORY_MIB}MB"),
            "--login-timeout",
            "120",
        ]))
    };

    let next_id = AtomicI64::new(1);
    let mut acknowledged = BTreeSet::new();
    for _ in 0..2 {
        let process = start();
        let address = process.address;
        let writers = AtomicUsize::new(0);
        std::thread::scope(|scope| {
            let began = Instant::now();
            let clients = Vec::from_iter(
                (0..CLIENTS).map(|_| scope.spawn(|| page_and_write(address, &next_id, &writers))),
            );
            let is_due =
                || began.elapsed() > duration / 2 && writers.load(Ordering::Relaxed) == CLIENTS;
            while !is_due() && !clients.iter().any(|client| client.is_finished()) {
                std::thread::sleep(Duration::from_millis(50));
            }
            let peak = peak_memory_mib(&process);
            drop(process);
            acknowledged.extend(clients.into_iter().flat_map(|client| client.join().unwrap()));
            println!("{} commits so far, in at most {peak:?} MiB", acknowledged.len());
            assert_eq!(writers.load(Ordering::Relaxed), CLIENTS);
            assert!(peak.is_none_or(|peak| peak < MEMORY_MIB + CLIENTS), "{peak:?} MiB");
        });
    }

    let process = start();
    let mut client = config(process.address).connect(NoTls).unwrap();
    let stored = BTreeSet::from_iter(
        client.query("SELECT id FROM notes", &[]).unwrap().iter().map(|row| row.get::<_, i64>(0)),
    );
    assert_eq!(acknowledged.difference(&stored).next(), None);
    assert_eq!(text(&mut client, "SELECT notes FROM total"), stored.len().to_string());
    drop(process);
    assert!(Database::open(&path).unwrap().check().unwrap().problems.is_empty());
}

#[test]
#[ignore = "takes a minute"]
fn two_hundred_clients_lose_no_commit_when_the_server_is_killed() {
    survive_two_kills(Duration::from_secs(60));
}
