//! The harness at a tiny scale, for its answers. No time is looked at.

use std::path::Path;
use std::process::{Command, Output};

use scrollql::{CursorModel, Database, Fetch, PageRequest};
use scrollql_benches::{Dataset, load, tpch_queries};
use serde_json::Value;

fn harness(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scrollql-bench"));
    command.current_dir(folder);
    command
}

fn report(command: &mut Command, folder: &Path) -> Value {
    let Output { status, stderr, .. } =
        command.args(["--repeat", "0", "--json", "r.json", "--charts", "."]).output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    serde_json::from_slice(&std::fs::read(folder.join("r.json")).unwrap()).unwrap()
}

fn complaint(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

/// With no programs to be found, the peers are the same on every machine.
#[test]
fn every_workload_gives_sqlites_answers() {
    let folder = tempfile::tempdir().unwrap();
    let report = report(
        harness(folder.path()).env("PATH", "").args(["--scale", "0.01", "--timeout", "600"]),
        folder.path(),
    );
    let is_missing = |peer: usize| report["peers"][peer]["missing"].is_string();
    assert_eq!([0, 1, 2].map(is_missing), [false, true, true]);
    let workloads = report["rounds"][0]["workloads"].as_array().unwrap();
    for name in [
        "V1 first",
        "J4 again",
        "P1 J2 deep",
        "F1",
        "N2",
        "T2",
        "T3 Q22",
        "T4 500 commits",
        "L1 top",
        "L21 written",
    ] {
        let outcome = workloads.iter().find(|own| own["name"] == name).expect(name);
        assert_eq!(
            (&outcome["peers"][0]["name"], &outcome["peers"][0]["timed_out"]),
            (&"SQLite".into(), &false.into())
        );
    }
    assert!(workloads.iter().all(|own| own["rival"]["timed_out"] != true));
    let rows_read = |name: String| {
        workloads.iter().find(|own| own["name"] == name).unwrap()["ours"]["rows_read"]
            .as_u64()
            .unwrap()
    };
    // Indexes give these orders, and matches are not rare. The smallest table that is listed has 10,000 rows.
    for number in [1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 19, 20, 21] {
        assert!(rows_read(format!("L{number} top")) < 1000, "L{number}");
    }
    for (number, way) in
        [1, 4, 5, 13, 14, 19].into_iter().flat_map(|n| [(n, "first"), (n, "paged"), (n, "written")])
    {
        assert!(rows_read(format!("L{number} {way}")) < 1000, "L{number} {way}");
    }
    for name in (1..=21).map(|number| format!("L{number} written")) {
        assert!(rows_read(name.clone()) < 2000, "{name}");
    }
    for name in ["J3 written", "writer all kept", "growth L21 written"] {
        assert!(
            workloads.iter().any(|own| own["name"] == name && own["rival"].is_object()),
            "{name}"
        );
    }
    assert_eq!(report["rounds"][0]["grid"].as_array().unwrap().len(), 18);
    for (chart, label) in [("crossover", "KEYSET"), ("regret", "matches late"), ("jumps", "SQLite")]
    {
        assert!(
            std::fs::read_to_string(folder.path().join(format!("{chart}.svg")))
                .unwrap()
                .contains(label)
        );
    }
    assert!(
        complaint(harness(folder.path()).args(["--only", "J9"])).contains("no workload named J9")
    );
}

/// At this scale every query finds rows.
#[test]
fn tpch_gives_the_same_rows_backward_and_in_pages() {
    let mut session = Database::in_memory().session();
    load(session.database(), &Dataset::tpch(0.01)).unwrap();
    for sql in tpch_queries(0.01) {
        let rows = session.query(&sql, ()).unwrap().read_all().unwrap();
        let mut cursor = session.cursor(&sql, CursorModel::Static, ()).unwrap();
        assert!(!rows.is_empty() && cursor.count().unwrap() == rows.len() as u128, "{sql}");
        for (number, row) in (1..).zip(rows.iter().rev()) {
            assert_eq!(
                cursor.fetch(Fetch::Absolute(-number)).unwrap().unwrap().to_vec().unwrap(),
                *row,
                "{sql}"
            );
        }
        let size = rows.len().div_ceil(3);
        let mut paged = Vec::new();
        let mut request = Some(PageRequest::first(size));
        while let Some(own) = request {
            let mut page = session.page(&sql, (), &own).unwrap();
            paged.extend(page.rows.read_all().unwrap());
            request = page.next.map(|token| PageRequest::after(token, size));
        }
        assert_eq!(paged, rows, "{sql}");
    }
}

#[test]
fn a_users_own_query_is_read_by_each_model() {
    let folder = tempfile::tempdir().unwrap();
    let script = "CREATE TABLE t AS SELECT n, n % 7 AS g FROM generate_series(1, 500) AS n";
    Database::open(folder.path().join("d")).unwrap().session().execute_script(script).unwrap();
    let arguments = ["advise", "d", "SELECT * FROM t WHERE n > ? ORDER BY g", "--param", "250"];
    let advice = &report(harness(folder.path()).args(arguments), folder.path())["advice"];
    let goals =
        Vec::from_iter(advice["winners"].as_array().unwrap().iter().map(|own| &own["rows"]));
    assert_eq!(goals, [1, 10, 100, 250]);
    assert!(advice["profiles"][2]["conversion"].as_str().unwrap().starts_with("runs as KEYSET"));

    let endless = ["advise", "d", "SELECT * FROM t a, t b, t c, t d, t e", "--timeout", "0.05"];
    let advice = &report(harness(folder.path()).args(endless), folder.path())["advice"];
    assert!(advice["profiles"].as_array().unwrap().iter().all(|own| own["timed_out"] == true));

    assert!(
        complaint(harness(folder.path()).args(&arguments[..3])).contains("--param must be given 1")
    );
    assert!(
        complaint(harness(folder.path()).args(["advise", "d", "DELETE FROM t"]))
            .contains("only a query")
    );
    assert!(
        complaint(harness(folder.path()).args(["advise", "e", "SELECT 1"]))
            .contains("no database at e")
    );
}

#[test]
fn stats_runs_the_queries_of_a_folder() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    std::fs::create_dir(&data).unwrap();
    for (name, text) in [
        ("t.csv", "1,2020-01-01 10:00:00\n2,\n3,2021-01-01 10:00:00\n"),
        (
            "load.sql",
            "CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP); COPY t FROM 't.csv' (FORMAT csv); CREATE INDEX ON t (at)",
        ),
        (
            "queries.sql",
            "-- One query.\nSELECT count(*) FROM t WHERE at > '2020-06-01 00:00:00'::timestamp;\n",
        ),
    ] {
        std::fs::write(data.join(name), text).unwrap();
    }
    let arguments = ["--only", "STATS", "--peers", "sqlite", "--stats"];
    let report = report(harness(folder.path()).args(arguments).arg("data"), folder.path());
    assert_eq!(report["rounds"][0]["workloads"][0]["name"], "STATS Q1");
    assert!(complaint(harness(folder.path()).args(&arguments[..4])).contains("add --stats"));
    assert!(
        complaint(harness(folder.path()).args(arguments).arg("nowhere")).contains("cannot read")
    );
}

#[test]
#[ignore = "needs the Python package and its test requirements, as .ci/python-check installs them"]
fn the_python_package_gives_the_answers_of_sqlite3_and_duckdb() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = ["--scale", "0.01", "--only", "python", "--peers", "sqlite,duckdb"];
    let report = report(harness(folder.path()).args(arguments), folder.path());
    let workloads = report["rounds"][0]["workloads"].as_array().unwrap();
    for (name, rival) in
        [("python fetchone lineitem", "SQLite"), ("python list to Arrow orders", "DuckDB")]
    {
        let outcome = workloads.iter().find(|own| own["name"] == name).expect(name);
        assert_eq!(outcome["rival"]["name"], rival);
    }
}
