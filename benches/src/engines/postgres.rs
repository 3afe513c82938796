//! PostgreSQL: a new server in a private folder, which listens on loopback and has a password of its own.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, bail};
use postgres::error::SqlState;
use tempfile::TempDir;

use super::{Driver, Engine, Step, TimedOut, output_of};
use crate::contest::timed;
use crate::{Answer, Dataset};

/// Everything fits in memory. The compiler costs more than it saves on queries of this size.
const SETTINGS: [&str; 9] = [
    "listen_addresses=127.0.0.1",
    "shared_buffers=4GB",
    "work_mem=1GB",
    "maintenance_work_mem=1GB",
    "effective_cache_size=16GB",
    "random_page_cost=1.1",
    "max_wal_size=16GB",
    "autovacuum=off",
    "jit=off",
];

fn programs() -> Result<PathBuf> {
    output_of(Command::new("pg_config").arg("--bindir")).map(PathBuf::from)
}

pub(super) fn version() -> Result<String> {
    let line = output_of(Command::new(programs()?.join("postgres")).arg("--version"))?;
    Ok(line.split(' ').nth(2).unwrap_or(&line).into())
}

struct Server {
    process: Option<Child>,
    folder: TempDir,
}

impl Server {
    /// PostgreSQL refuses to run as root, so root gives the folder and the process to nobody.
    fn command(&self, program: &str) -> Result<Command> {
        let mut command = Command::new(programs()?.join(program));
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, chown};
            use std::os::unix::process::CommandExt;
            const NOBODY: u32 = 65_534;
            if matches!(self.folder.path().metadata()?.uid(), 0 | NOBODY) {
                chown(&self.folder, Some(NOBODY), Some(NOBODY))?;
                command.uid(NOBODY).gid(NOBODY);
            }
        }
        command.current_dir(&self.folder).arg("-D").arg(self.folder.path().join("data"));
        Ok(command)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let stop = |mut control: Command| output_of(control.args(["-m", "immediate", "stop"]));
            if self.command("pg_ctl").and_then(stop).is_err() {
                drop(process.kill());
            }
            drop(process.wait());
        }
    }
}

pub(super) struct Postgres {
    driver: Driver,
    timeout: Duration,
    _server: Server,
}

impl Postgres {
    pub(super) fn start(timeout: Duration) -> Result<Self> {
        let mut server = Server { process: None, folder: tempfile::tempdir()? };
        let password = format!("{:x}", fastrand::u128(..));
        let password_file = server.folder.path().join("password");
        std::fs::write(&password_file, &password)?;
        let mut initdb = server.command("initdb")?;
        initdb.args([
            "--no-sync",
            "--locale=C",
            "-U",
            "postgres",
            "--auth=scram-sha-256",
            "--pwfile",
        ]);
        output_of(initdb.arg(password_file))?;

        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let mut command = server.command("postgres")?;
        command.args(["-k", "", "-p", &port.to_string()]);
        command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        server.process = Some(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        for _ in 0..300 {
            if let Ok(driver) = Driver::connect(port, &password) {
                return Ok(Self { driver, timeout, _server: server });
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        bail!("the PostgreSQL server did not start")
    }
}

impl Engine for Postgres {
    /// Rows are loaded in the order of their keys, so the tables are clustered.
    fn load(&self, data: &Dataset) -> Result<Duration> {
        let mut client = self.driver.client.borrow_mut();
        let time = timed(|| {
            for table in &data.tables {
                client.batch_execute(&table.create(&[]))?;
                let mut copy = client.copy_in(&format!(
                    "COPY {} FROM STDIN (DELIMITER '|', NULL 'NULL')",
                    table.name
                ))?;
                table.write_text(&mut copy)?;
                copy.finish()?;
                for reference in table.references {
                    client.batch_execute(&format!(
                        "ALTER TABLE {} ADD FOREIGN KEY {reference}",
                        table.name
                    ))?;
                }
            }
            Ok(data.create_indexes().try_for_each(|index| client.batch_execute(&index))?)
        })?;
        let limit = format!("SET statement_timeout = {}", self.timeout.as_millis());
        ["VACUUM (FREEZE, ANALYZE)", "CHECKPOINT", &limit]
            .iter()
            .try_for_each(|sql| client.batch_execute(sql))?;
        Ok(time)
    }

    fn run(&self, steps: &[Step], answer: &mut Answer) -> Result<Duration> {
        let time = self.driver.run(steps, answer);
        let code =
            time.as_ref().err().and_then(|error| error.downcast_ref::<postgres::Error>()?.code());
        if code == Some(&SqlState::QUERY_CANCELED) {
            self.driver.client.borrow_mut().batch_execute("ROLLBACK")?;
            bail!(TimedOut(self.timeout));
        }
        time
    }
}
