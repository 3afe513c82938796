//! The order of messages.

use crate::support::server_with;
use crate::wire::Wire;

const TABLE: &str = "CREATE TABLE t (n INT PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3)";

#[test]
fn portals_are_read_a_few_rows_at_a_time_until_their_transaction_ends() {
    let server = server_with(TABLE);
    let mut wire = Wire::log_in(server.address());
    assert_eq!(wire.query("BEGIN"), "C:BEGIN Z:T");
    wire.parse("s", "SELECT n FROM t ORDER BY n").bind("a", "s").bind("b", "s");
    assert_eq!(wire.execute("a", 2).execute("b", 1).sync(), "1 2 2 D:1 D:2 s D:1 s Z:T");
    assert_eq!(wire.query("DELETE FROM t"), "C:DELETE 3 Z:T");
    assert_eq!(wire.execute("a", 2).execute("a", 2).sync(), "D:3 C:SELECT 1 C:SELECT 0 Z:T");
    assert_eq!(wire.query("COMMIT"), "C:COMMIT Z:I");
    assert_eq!(wire.execute("b", 1).sync(), "E:34000 Z:I");
}

#[test]
fn a_result_too_large_to_compute_streams() {
    let server = server_with("");
    let mut wire = Wire::log_in(server.address());
    wire.parse("", "SELECT value FROM generate_series(1, 1000000000000000)").bind("", "");
    assert_eq!(wire.execute("", 2).sync(), "1 2 D:1 D:2 s Z:I");
}

#[test]
fn a_pipeline_is_one_transaction_and_an_error_skips_the_rest() {
    let server = server_with(TABLE);
    let mut wire = Wire::log_in(server.address());
    wire.run("INSERT INTO t VALUES (4)")
        .run("INSERT INTO t VALUES (1)")
        .run("INSERT INTO t VALUES (5)");
    assert_eq!(wire.sync(), "1 2 C:INSERT 0 1 1 2 E:23505 Z:I");
    assert_eq!(
        wire.query("INSERT INTO t VALUES (6); SELECT 1 / (n - 1) FROM t"),
        "C:INSERT 0 1 T E:22012 Z:I"
    );
    assert_eq!(wire.query("SELECT max(n) FROM t"), "T D:3 C:SELECT 1 Z:I");

    wire.run("INSERT INTO t VALUES (4)").run("BEGIN").run("INSERT INTO t VALUES (5)");
    assert!(wire.sync().ends_with("Z:T"));
    assert_eq!(wire.query("ROLLBACK; SELECT max(n) FROM t"), "C:ROLLBACK T D:3 C:SELECT 1 Z:I");
}

#[test]
fn a_write_runs_once_however_often_its_portal_is_executed() {
    let server = server_with(TABLE);
    let mut wire = Wire::log_in(server.address());
    wire.parse("", "UPDATE t SET n = n + 10 RETURNING n").bind("", "");
    assert_eq!(wire.execute("", 2).execute("", 2).sync(), "1 2 D:11 D:12 s D:13 C:UPDATE 3 Z:I");
    assert_eq!(
        wire.run("DELETE FROM t WHERE n = 11").execute("", 0).sync(),
        "1 2 C:DELETE 1 E:55000 Z:I"
    );
}

#[test]
fn a_commit_that_fails_is_not_acknowledged() {
    let child = "CREATE TABLE child (n INT REFERENCES t DEFERRABLE INITIALLY DEFERRED)";
    let server = server_with(&format!("{TABLE}; {child}"));
    let mut wire = Wire::log_in(server.address());
    assert_eq!(wire.query("INSERT INTO child VALUES (9)"), "E:23503 Z:I");
    assert_eq!(wire.query("BEGIN; INSERT INTO child VALUES (9)"), "C:BEGIN C:INSERT 0 1 Z:T");
    assert_eq!(wire.query("COMMIT"), "E:23503 Z:I");
    assert_eq!(wire.query("SELECT * FROM child"), "T C:SELECT 0 Z:I");
}

#[test]
fn a_failed_transaction_takes_only_a_rollback() {
    let server = server_with(TABLE);
    let mut wire = Wire::log_in(server.address());
    assert_eq!(
        wire.query("BEGIN; SET application_name = x; SELECT nothing"),
        "C:BEGIN C:SET E:42703 Z:E"
    );
    assert_eq!(wire.query("SELECT 1"), "E:25P02 Z:E");
    assert_eq!(wire.run("SELECT 1").sync(), "E:25P02 Z:E");
    assert_eq!(wire.query("COMMIT"), "C:ROLLBACK Z:I");
    assert_eq!(
        wire.query("COMMIT; SET application_name = y"),
        "N:25P01 C:COMMIT C:SET S:application_name Z:I"
    );
}

#[test]
fn mistakes_get_errors_and_the_connection_goes_on() {
    let server = server_with(TABLE);
    let mut wire = Wire::log_in(server.address());
    assert_eq!(wire.query(" ; -- nothing"), "I Z:I");
    assert_eq!(wire.run("").sync(), "1 2 I Z:I");
    assert_eq!(wire.run("SELECT 1; SELECT 2").sync(), "E:42601 Z:I");
    assert_eq!(wire.run("SELECT $1").sync(), "1 E:08P01 Z:I");
    assert_eq!(wire.bind("", "missing").sync(), "E:26000 Z:I");
    assert_eq!(wire.parse("s", "SELECT 1").parse("s", "SELECT 2").sync(), "1 E:42P05 Z:I");
    assert_eq!(wire.send(b'Q', b"SELECT 'caf\xe9'\0").replies(), "E:22021 Z:I");
    assert_eq!(wire.send(b'P', b"\0SELECT 'caf\xe9'\0\0\0").bind("", "").sync(), "E:22021 Z:I");
    assert_eq!(wire.query("SELECT 1 /* never closed; SELECT 2"), "E:42601 Z:I");
    assert_eq!(wire.query("DEALLOCATE s; LISTEN news"), "C:DEALLOCATE E:0A000 Z:I");
}

#[test]
fn a_broken_message_ends_only_its_own_connection() {
    let server = server_with(TABLE);
    for (kind, body) in [(b'B', &b"\0\0\0\x09"[..]), (b'E', b""), (b'?', b"x"), (b'p', b"late")] {
        assert_eq!(Wire::log_in(server.address()).send(kind, body).replies(), "E:08P01 closed");
    }
    let mut stranger = Wire::open(server.address());
    stranger.send_opening(b"\0\x02\0\0");
    assert_eq!(stranger.replies(), "E:0A000 closed");
    assert_eq!(Wire::log_in(server.address()).query("SELECT 1"), "T D:1 C:SELECT 1 Z:I");
}

#[test]
fn a_newer_protocol_is_negotiated_down() {
    let server = server_with("");
    let mut wire = Wire::open(server.address());
    wire.send_opening(b"\0\x03\0\x02user\0ann\0_pq_.new\0on\0\0");
    assert_eq!(wire.receive(), Some((b'v', b"\0\x03\0\0\0\0\0\x01_pq_.new\0".into())));
    assert_eq!(wire.receive(), Some((b'R', b"\0\0\0\x0aSCRAM-SHA-256\0\0".into())));
}
