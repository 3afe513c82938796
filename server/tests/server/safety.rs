//! Passwords, limits, and clients that go away.

use std::io::Write;
use std::time::Duration;

use postgres::NoTls;
use scrollql::Database;
use scrollql_server::{Server, ServerOptions};

use crate::support::{
    Process, command, config, connect, database_with, serve, server_with, sql_state, text,
};
use crate::wire::Wire;

const TABLE: &str = "CREATE TABLE t (n INT); INSERT INTO t VALUES (1)";
const ENDLESS: &str = "SELECT sum(value % 7) FROM generate_series(1, 1000000000000000)";
const SHORT: Duration = Duration::from_millis(300);

#[test]
fn nothing_runs_without_the_password() {
    let server = server_with(TABLE);
    let refused = config(server.address()).password("a guess").connect(NoTls).err().unwrap();
    assert_eq!(sql_state(&refused), "28P01");

    let mut wire = Wire::open(server.address());
    wire.send_opening(b"\0\x03\0\0user\0ann\0\0");
    assert_eq!(wire.query("DELETE FROM t"), "R E:08P01 closed");
    assert_eq!(text(&mut connect(&server), "SELECT * FROM t"), "1");
}

#[test]
fn the_command_makes_a_password_if_it_is_given_none() {
    let folder = tempfile::tempdir().unwrap();
    let passwords = ["a.db", "b.db"].map(|name| {
        let process =
            Process::start(command(&folder.path().join(name)).env_remove("SCROLLQL_PASSWORD"));
        assert!(process.address.ip().is_loopback());
        let password = process.printed_password.clone().unwrap();
        config(process.address).password(&password).connect(NoTls).unwrap();
        password
    });
    assert!(passwords[0] != passwords[1] && passwords[0].len() >= 24);
}

#[test]
fn an_unsafe_set_up_is_refused() {
    let mut options = ServerOptions::default();
    options.password = Some(String::new());
    assert!(
        Server::start(&Database::in_memory(), &options).unwrap_err().to_string().contains("empty")
    );
    options.password = None;
    options.address = "0.0.0.0:0".parse().unwrap();
    assert!(
        Server::start(&Database::in_memory(), &options).unwrap_err().to_string().contains("TLS")
    );

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new.db");
    let output = command(&path).args(["--host", "0.0.0.0"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("--allow-plaintext"));
    assert!(!output.status.success() && !path.exists());
}

#[test]
fn sql_cannot_name_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file").display().to_string();
    let server = server_with(TABLE);
    let mut client = connect(&server);
    for sql in [
        format!("COPY t TO '{path}'"),
        format!("COPY t FROM '{path}'"),
        format!("VACUUM INTO '{path}'"),
    ] {
        assert_eq!(text(&mut client, &sql), "42501", "{sql}");
        client.batch_execute("DISCARD ALL").unwrap();
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_read_only_server_shows_what_its_program_writes() {
    let database = database_with(TABLE);
    let server = serve(&database, |options| options.is_read_only = true);
    let mut client = connect(&server);
    client.batch_execute("SET default_transaction_read_only = off").unwrap();
    for sql in [
        "DELETE FROM t",
        "DROP TABLE t",
        "VACUUM",
        "COPY t FROM STDIN",
        "BEGIN READ WRITE; SELECT * FROM t FOR UPDATE",
    ] {
        assert_eq!(text(&mut client, sql), "25006", "{sql}");
    }
    database.session().execute("INSERT INTO t VALUES (2)", ()).unwrap();
    assert_eq!(text(&mut client, "ROLLBACK; SELECT sum(n) FROM t"), "3");
}

#[test]
fn each_limit_on_size_has_its_error() {
    let server = serve(&database_with(TABLE), |options| {
        options.limits.connections = 1;
        options.limits.cursors = 2;
        options.limits.prepared_statements = 1;
        options.limits.message_bytes = 1000;
    });
    let mut wire = Wire::log_in(server.address());
    assert_eq!(sql_state(&config(server.address()).connect(NoTls).err().unwrap()), "53300");
    assert_eq!(wire.parse("a", "SELECT 1").parse("b", "SELECT 2").sync(), "1 E:54000 Z:I");
    assert_eq!(wire.query("PREPARE b AS SELECT 2"), "E:54000 Z:I");
    assert_eq!(wire.query("DECLARE c CURSOR FOR SELECT 1"), "C:DECLARE CURSOR Z:I");
    assert_eq!(wire.bind("p", "a").bind("q", "a").sync(), "2 E:54000 Z:I");

    wire.send(b'Q', b"COPY t FROM STDIN\0").send(b'd', &[b'1'; 600]).send(b'd', &[b'1'; 600]);
    assert_eq!(wire.send(b'c', b"").replies(), "G E:54000 Z:I");
    wire.stream.write_all(b"Q\0\0\x10\0").unwrap();
    assert_eq!(wire.replies(), "E:54000 closed");
}

#[test]
fn a_client_that_does_not_log_in_is_dropped() {
    let server = serve(&database_with(""), |options| options.limits.login = SHORT);
    assert_eq!(Wire::open(server.address()).replies(), "E:08006 closed");
}

#[test]
fn a_client_that_stalls_gives_back_the_right_to_write() {
    let database = database_with(TABLE);
    let server = serve(&database, |options| {
        options.limits.stall = SHORT;
        options.limits.idle_transaction = SHORT;
        options.limits.idle_cursor = SHORT;
    });
    let stall = |then: &str, bytes: &[u8]| {
        let mut wire = Wire::log_in(server.address());
        wire.send(b'Q', format!("BEGIN; DELETE FROM t; {then}\0").as_bytes())
            .stream
            .write_all(bytes)
            .unwrap();
        wire.receive().unwrap();
        assert_eq!(database.session().execute("UPDATE t SET n = n + 1", ()).unwrap(), 1, "{then}");
        wire
    };
    let last_words = |mut wire: Wire| [wire.replies(), wire.replies()].concat();
    assert!(last_words(stall("", b"")).contains("E:25P03 closed"));
    assert!(last_words(stall("", b"Q\0\0")).contains("E:08006 closed"));
    assert!(last_words(stall("COPY t FROM STDIN", b"")).contains("E:25P03 closed"));
    stall("SELECT repeat('x', 9999) FROM generate_series(1, 1000000000000)", b"");

    let mut wire = Wire::log_in(server.address());
    wire.query("DECLARE c CURSOR STATIC FOR SELECT * FROM t");
    assert_eq!(wire.replies(), "E:57P05 closed");
}

#[cfg(target_os = "linux")]
#[test]
fn a_client_that_vanishes_gives_back_the_right_to_write_even_in_a_statement() {
    let database = database_with(TABLE);
    let server = serve(&database, |_| {});
    let mut wire = Wire::log_in(server.address());
    wire.query("BEGIN; DELETE FROM t");
    wire.send(b'Q', format!("{ENDLESS}\0").as_bytes()).send(b'X', b"");
    drop(wire);
    assert_eq!(database.session().execute("UPDATE t SET n = 2", ()).unwrap(), 1);
}

#[test]
fn a_cancel_request_needs_the_key() {
    let server = serve(&database_with(""), |options| options.limits.connections = 1);
    let mut wire = Wire::log_in(server.address());
    let cancel = |key: &[u8]| {
        let mut request = Wire::open(server.address());
        request.send_opening(&[&80_877_102_u32.to_be_bytes(), key].concat());
        assert_eq!(request.replies(), "closed");
    };
    let mut wrong_key = wire.key.clone();
    wrong_key[7] ^= 1;
    for (key, rows, last) in
        [(wrong_key, 30_000, "C:SELECT 30000 Z:I"), (wire.key.clone(), i64::MAX, "E:57014 Z:I")]
    {
        // The first of the rows show that it has begun, and the rest wait for the client.
        wire.send(
            b'Q',
            format!("SELECT repeat('x', 999) FROM generate_series(1, {rows})\0").as_bytes(),
        )
        .receive();
        cancel(&key);
        assert!(wire.replies().ends_with(last));
    }
}

#[cfg(unix)]
#[test]
fn sigterm_rolls_back_and_closes_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("served.db");
    let mut process = Process::start(&mut command(&path));
    let mut idle = Wire::log_in(process.address);
    idle.query(TABLE);
    let mut busy = Wire::log_in(process.address);
    busy.query("BEGIN; DELETE FROM t");
    busy.send(b'Q', format!("{ENDLESS}\0").as_bytes());

    std::process::Command::new("sh")
        .args(["-c", &format!("kill {}", process.child.id())])
        .status()
        .unwrap();
    assert!(process.child.wait().unwrap().success());
    assert_eq!(idle.replies(), "E:57P01 closed");
    assert!(busy.replies().ends_with("E:57P01 closed"));

    // A file that was not closed cleanly is repaired when it is opened, and so cannot be opened to read only.
    let mut session = Database::open_read_only(&path).unwrap().session();
    assert_eq!(session.query("SELECT * FROM t", ()).unwrap().read_all().unwrap(), [[1.into()]]);
}
