//! Real clients. Their programs are in `tests/clients`, and in the manual.

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use postgres::NoTls;
use scrollql_server::Tls;

use crate::support::{PASSWORD, config, database_with, serve, server_with, sql_state};

const JDBC_DRIVER: &str = "/usr/share/java/postgresql.jar";

fn in_package(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A program that finds the server in its environment.
fn client(program: &str, address: SocketAddr) -> Command {
    let installed = in_package("../target/clients");
    let mut command = Command::new(if program == "python" {
        installed.join("python/bin/python")
    } else {
        program.into()
    });
    command.current_dir(in_package("tests/clients"));
    command.env("NODE_PATH", installed.join("node_modules")).env("CLASSPATH", JDBC_DRIVER);
    command.env("PGHOST", "127.0.0.1").env("PGPORT", address.port().to_string());
    command
        .env("PGUSER", "ann")
        .env("PGDATABASE", "shop")
        .env("PGPASSWORD", PASSWORD)
        .env("SCROLLQL_PASSWORD", PASSWORD);
    // Drivers write times in the local zone, so it is one that would show a mistake.
    command.env("TZ", "Asia/Kolkata").env("LC_ALL", "C.UTF-8");
    command
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [printed, complaint] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{printed}\n{complaint}");
    printed.into()
}

fn passes(program: &str, file: &str) {
    let server = server_with("");
    assert_eq!(output_of(client(program, server.address()).arg(file)), "passed\n");
}

#[test]
#[ignore = "needs psycopg"]
fn psycopg() {
    passes("python", "with_psycopg.py");
}

#[test]
#[ignore = "needs SQLAlchemy"]
fn sqlalchemy() {
    passes("python", "with_sqlalchemy.py");
}

#[test]
#[ignore = "needs node-postgres"]
fn node_postgres() {
    passes("node", "with_node.cjs");
}

#[test]
#[ignore = "needs the JDBC driver"]
fn jdbc() {
    passes("java", "WithJdbc.java");
}

/// Each script gives the same rows, tags and SQLSTATEs here as in a new PostgreSQL.
#[test]
#[ignore = "needs psql and PostgreSQL"]
fn psql_sees_what_it_sees_in_postgresql() {
    for script in ["catalog", "copy", "queries", "transactions", "types"] {
        let psql = format!(
            "echo BEGINS; psql -X -a -A -v VERBOSITY=sqlstate -P null=NULL -f - <{script}.sql 2>&1; echo ENDS"
        );
        let transcript = |command: &mut Command| {
            let printed =
                output_of(command.args(["-c", &psql]).env("PGOPTIONS", "-c TimeZone=UTC"));
            Vec::from_iter(
                printed
                    .lines()
                    .skip_while(|line| *line != "BEGINS")
                    .take_while(|line| *line != "ENDS")
                    .map(String::from),
            )
        };
        let server = server_with("");
        let found = transcript(client("sh", server.address()).env("PGUSER", "postgres"));
        let mut postgresql = Command::new("pg_virtualenv");
        postgresql.current_dir(in_package("tests/clients")).env("PGUSER", "postgres");
        let expected = transcript(postgresql.args(["-t", "-c", "--locale=C.UTF-8", "sh"]));
        let first_difference =
            found.iter().zip(&expected).position(|(found, expected)| found != expected);
        let around = |lines: &[String]| {
            first_difference.map(|at| lines[at.saturating_sub(3)..=at].join("\n"))
        };
        assert_eq!(around(&found), around(&expected), "{script}");
        assert!(found.len() == expected.len() && found.len() > 20, "{script}: {found:?}");
    }
}

#[test]
#[ignore = "needs psql and openssl"]
fn tls_is_verified_and_bound_to_the_password_and_required_beyond_loopback() {
    let folder = tempfile::tempdir().unwrap();
    let request = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1";
    output_of(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
    let certificate = folder.path().join("cert");
    let server = serve(&database_with(""), |options| {
        options.address = "0.0.0.0:0".parse().unwrap();
        options.tls = Some(Tls::new(&certificate, folder.path().join("key")));
    });
    let address = SocketAddr::from(([127, 0, 0, 1], server.address().port()));
    assert_eq!(sql_state(&config(address).connect(NoTls).err().unwrap()), "28000");

    let mut psql = client("psql", address);
    psql.env("PGSSLMODE", "verify-full")
        .env("PGSSLROOTCERT", &certificate)
        .env("PGCHANNELBINDING", "require");
    assert_eq!(output_of(psql.args(["-XAtc", "SELECT repeat('x', 500000)"])).len(), 500_001);
}

/// Each snippet there reads the same shop, and prints the same product.
#[test]
#[ignore = "needs every client"]
fn the_manuals_snippets_work() {
    let manual = std::fs::read_to_string(in_package("../docs/server.md")).unwrap();
    let blocks = |language: &'static str| {
        manual
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
    };
    let server = server_with("");
    let mut printed = Vec::new();
    for (language, program, suffix) in [
        ("psql", "psql", ".sql"),
        ("python", "python", ".py"),
        ("js", "node", ".cjs"),
        ("java", "java", ".java"),
    ] {
        for block in blocks(language) {
            let mut file = tempfile::Builder::new().suffix(suffix).tempfile().unwrap();
            file.write_all(block.replace("5433", &server.address().port().to_string()).as_bytes())
                .unwrap();
            let flags =
                if program == "psql" { &["-X", "-v", "ON_ERROR_STOP=1", "-f"][..] } else { &[] };
            printed.push(output_of(client(program, server.address()).args(flags).arg(file.path())));
        }
    }
    assert_eq!(printed.len(), 5);
    assert!(printed.iter().all(|output| output.contains("product 30001")), "{printed:?}");
}
