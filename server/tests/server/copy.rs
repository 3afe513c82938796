//! COPY to and from the client.

use std::io::{Read, Write};

use postgres::Client;

use crate::support::{connect, server_with, sql_state, text};

/// Sends the data in pieces of three bytes, so that they end inside every kind of thing.
fn copy_in(client: &mut Client, sql: &str, data: &[u8]) -> Result<u64, String> {
    let mut writer = client.copy_in(sql).map_err(|error| sql_state(&error))?;
    for piece in data.chunks(3) {
        drop(writer.write_all(piece).and_then(|()| writer.flush()));
    }
    writer.finish().map_err(|error| sql_state(&error))
}

#[test]
fn every_format_reads_back_what_it_wrote() {
    let columns = "(id INT PRIMARY KEY, s TEXT, d DECIMAL, j JSON, at TIMESTAMPTZ, i INTERVAL, x BLOB, u UUID, t TIME, day DATE)";
    let server = server_with(&format!("CREATE TABLE a {columns}; CREATE TABLE b {columns}"));
    let mut client = connect(&server);
    let pieces = ["\\", "N", ".", "\"", "'", ",", ";", "\t", "\n", "\r", "é", " ", "nil"];
    let mut random = fastrand::Rng::with_seed(1);
    let insert = "INSERT INTO a VALUES ($1, $2, ($1 - 150) / 7.0, json_build_array($2::text), now(), '1 mon -2 days 03:00',
        x'005c', gen_random_uuid(), '23:59:59.5', DATE '1999-12-01' + $1)";
    for id in 0..300_i64 {
        let value =
            String::from_iter((0..random.usize(..4)).map(|_| random.choice(pieces).unwrap()));
        client.execute(insert, &[&id, &(id % 10 > 0).then_some(value)]).unwrap();
    }
    for options in [
        "",
        "(FORMAT csv, HEADER)",
        "BINARY",
        "(DELIMITER ';', NULL 'nil')",
        "WITH CSV QUOTE AS $$'$$ ESCAPE '\\'",
    ] {
        let mut data = Vec::new();
        client
            .copy_out(&format!("COPY a TO STDOUT {options}"))
            .unwrap()
            .read_to_end(&mut data)
            .unwrap();
        client.batch_execute("TRUNCATE b").unwrap();
        assert_eq!(
            copy_in(&mut client, &format!("COPY b FROM STDIN {options}"), &data),
            Ok(300),
            "{options}"
        );
        assert_eq!(text(&mut client, "SELECT * FROM a EXCEPT SELECT * FROM b"), "", "{options}");
    }
}

#[test]
fn bad_data_loads_nothing() {
    let server = server_with("CREATE TABLE t (n INT PRIMARY KEY, s TEXT)");
    let mut client = connect(&server);
    for (options, data, expected) in [
        ("", &b"1\ta\nx\tb\n"[..], "22P02"),
        ("", b"1\ta\n2\n", "22P04"),
        ("", b"1\ta\n1\tb\n", "23505"),
        ("", b"1\tcaf\xe9\n", "22021"),
        ("", b"1\ta\n\\.\n2\tb\n", "22P04"),
        ("CSV", b"1,a\n2,\"open\n", "22P04"),
        ("BINARY", b"1,a\n2,b\n3,c\n4,d\n5,e\n", "22P04"),
        ("(FORCE_NULL (s))", b"", "0A000"),
        ("(DELIMITER ';;')", b"", "22023"),
    ] {
        assert_eq!(
            copy_in(&mut client, &format!("COPY t FROM STDIN {options}"), data),
            Err(expected.into()),
            "{data:?}"
        );
        assert_eq!(text(&mut client, "SELECT count(*) FROM t"), "0");
    }
    let mut abandoned = client.copy_in("COPY t FROM STDIN").unwrap();
    abandoned.write_all(b"1\ta\n").and_then(|()| abandoned.flush()).unwrap();
    drop(abandoned);
    assert_eq!(copy_in(&mut client, "COPY t (s, n) FROM STDIN CSV", b"\"\",1\r\n,2"), Ok(2));
    assert_eq!(text(&mut client, "SELECT * FROM t ORDER BY n"), "1,; 2,NULL");
}
