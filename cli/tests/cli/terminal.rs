//! The shell and the grid in a real terminal. These tests need tmux, and are ignored unless asked for.

use std::process::Command;
use std::time::{Duration, Instant};

use unicode_width::UnicodeWidthStr;

use crate::run_in;

/// 1,000 rows, so that three of them joined have a billion.
const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, name TEXT, note TEXT);
    INSERT INTO t SELECT value, '名前' || value % 7, chr(27) || '[2J' || repeat('é', 60) FROM generate_series(1, 1000)";
const BILLION: &str = "SELECT a.id, b.id, c.id, c.name, c.note, a.note, b.name AS last FROM t a, t b, t c ORDER BY a.id, b.id, c.id";

/// A tmux server of its own, which runs the binary on a database.
struct Terminal(tempfile::TempDir);

impl Terminal {
    fn start(arguments: &[&str]) -> Self {
        let terminal = Self(tempfile::tempdir().unwrap());
        assert_eq!(run_in(terminal.0.path(), &["a.db", "-c", TABLE], b"").status, 0);
        let line = "trap : INT; SCROLLQL_HISTORY=history \"$0\" \"$@\"; echo \"status $?\"; read _";
        let start = [
            "new-session",
            "-d",
            "-x",
            "100",
            "-y",
            "60",
            "sh",
            "-c",
            line,
            env!("CARGO_BIN_EXE_scrollql"),
        ];
        terminal.tmux(&[&start, arguments].concat());
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        tmux.current_dir(self.0.path()).env("LC_ALL", "C.UTF-8").args([
            "-u",
            "-f",
            "/dev/null",
            "-S",
        ]);
        let output = tmux.arg(self.0.path().join("socket")).args(arguments).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    }

    /// Presses some keys, and returns the screen once it has some text.
    fn after(&self, keys: &[&str], expected: &str) -> String {
        self.tmux(&[&["send-keys"], keys].concat());
        let started = Instant::now();
        loop {
            let screen = self.tmux(&["capture-pane", "-p"]);
            if screen.trim_end().contains(expected)
                && (expected.contains("Esc stops") || !screen.contains("Esc stops"))
            {
                return screen;
            }
            assert!(started.elapsed().as_secs() < 30, "no {expected} in:\n{screen}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

fn rows_read(screen: &str) -> u64 {
    let before = screen.split_once(" rows read").unwrap().0;
    before.rsplit(' ').next().unwrap().replace(',', "").parse().unwrap()
}

fn cells(line: &str) -> Vec<&str> {
    line.split('│').map(str::trim).collect()
}

#[test]
#[ignore = "needs tmux"]
fn the_grid_scrolls_a_billion_rows_and_reads_a_screenful() {
    let terminal = Terminal::start(&["browse", "a.db", BILLION]);
    let first = terminal.after(&[], "row 1 of 1,000,000,000");
    assert!(
        first.contains("\\u{1b}[2J") && first.lines().nth(1).unwrap().ends_with('█'),
        "{first}"
    );
    // Wide characters leave the columns in line.
    let rules =
        |line: &str| Vec::from_iter(line.match_indices('│').map(|(at, _)| line[..at].width()));
    assert!(
        first.lines().take(58).all(|line| rules(line) == rules(first.lines().next().unwrap())),
        "{first}"
    );

    let end = terminal.after(&["End"], "\n1,000,000,000 │");
    let last = end.lines().nth(57).unwrap();
    assert_eq!(cells(last)[1..5], ["1000", "1000", "1000", "名前6"]);
    assert!(last.ends_with('█') && rows_read(&end) < 500, "{end}");
    terminal.after(&["PageUp", "Up"], "row 999,999,942 of");
    let middle = terminal.after(&["g", "50%", "Enter"], "\n500,000,001 │");
    assert!(middle.lines().nth(29).unwrap().ends_with('█'), "{middle}");
    terminal.after(&["1,234", "Enter", "Enter"], "name: 名前3");
    terminal.after(&["Enter"], "1,234 │");

    // The row is still 1, 2, 234, and a million rows have each greater third value.
    terminal.after(&["Right", "Right", "s", "s"], "row 766,000,002 of");
    let sorted = terminal.after(&["Home"], "row 1 of");
    assert_eq!(cells(sorted.lines().nth(2).unwrap())[..4], ["2", "1", "2", "1000"]);
    terminal.after(&["Right"; 4], "last");
    terminal.tmux(&["resize-window", "-x", "50", "-y", "10"]);
    let small = terminal.after(&["Home", "PageDown"], "14 │");
    assert!(small.lines().count() == 10 && small.contains("last"), "{small}");
    // The file can be read by others meanwhile, and not written.
    let others = [&["page", "a.db", "SELECT * FROM t"][..], &["a.db", "-c", "DELETE FROM t"]];
    assert_eq!(others.map(|arguments| run_in(terminal.0.path(), arguments, b"").status), [0, 1]);
    terminal.after(&["q"], "status 0");
}

#[test]
#[ignore = "needs tmux"]
fn the_grid_finds_filters_and_counts_in_a_billion_rows() {
    let terminal = Terminal::start(&["browse", "a.db", BILLION]);
    terminal.after(&[], "row 1 of 1,000,000,000");
    terminal.after(&["/", "名前3", "Enter"], "row 3 of");
    terminal.after(&["n"], "row 10 of");
    terminal.after(&["N", ""], "row 3 of");
    terminal.after(&["=", "700", "Enter"], "row 699,000,001 of");
    terminal.after(&["f"], "row 1 of 1,000,000 ");
    terminal.after(&["w", "name = '名前0'", "Enter"], "row 1 of 142,000 ");
    terminal.after(&["w", "nmae = 1", "Enter"], "no column named nmae");
    terminal.after(&["Down", "u"], "row 14 of 1,000,000 ");
    terminal.after(&["u"], "row 699,000,014 of 1,000,000,000");

    // What is typed is a value, and a search that finds nothing in a billion rows can be stopped.
    terminal.after(&["=", "1 OR true", "Enter"], "'1 OR true'");
    terminal.after(&["/", "') OR ('1", "Enter"], "s, Esc stops");
    assert!(terminal.after(&["Escape"], "stopped").contains("row 699,000,014 of"));
}

#[test]
#[ignore = "needs tmux"]
fn the_grid_lists_tables_arranges_columns_and_exports_what_is_shown() {
    let terminal = Terminal::start(&["browse", "a.db"]);
    terminal.after(&[], "Enter open");
    let table = terminal.after(&["Enter"], "row 1 of 1,000 ");
    assert!(table.contains(&"é".repeat(60)), "{table}");
    terminal.after(&["?"], "Freeze the columns");
    terminal.after(&["?", "Enter", "Right", "Right"], "id: 3");
    terminal.after(&["Enter", "Right", "s", "Left", "S", "S"], "id ▼2");
    terminal.after(&["z", "Right", "Right", "<", "<"], "┃ 名前3");
    let counts = terminal.after(&["-", "c"], "row 1 of 7 ");
    assert_eq!(cells(counts.lines().nth(7).unwrap())[1], "名前0");
    terminal.after(&["End", "Enter"], "row 1 of 142 ");
    terminal.after(&["e", "out.csv", "Enter"], "wrote 142 rows");
    assert!(
        std::fs::read_to_string(terminal.0.path().join("out.csv"))
            .unwrap()
            .starts_with("id,name\n994,名前0\n987,名前0\n")
    );
    terminal.after(&["e", "out.csv", "Enter"], "already exists");

    // The wheel, a click on a row, and a click at the foot of the scroll bar.
    for (report, expected) in
        [("65;9;9M", "row 4 of"), ("0;9;3M", "row 5 of"), ("0;100;58M", "row 142 of")]
    {
        terminal.after(&["-l", &format!("\u{1b}[<{report}")], expected);
    }
    terminal.after(&["q"], "Enter open");
    terminal.after(&["q"], "status 0");
}

#[test]
#[ignore = "needs tmux"]
fn a_data_file_is_browsed_with_no_import() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pets.csv");
    std::fs::write(&path, "name\nRex\nTom\n").unwrap();
    let terminal = Terminal::start(&["browse", path.to_str().unwrap()]);
    assert!(terminal.after(&[], "row 1 of 2 ").contains("Tom"));
}

#[test]
#[ignore = "needs tmux"]
fn the_shell_completes_remembers_abridges_and_survives_ctrl_c() {
    let terminal = Terminal::start(&["a.db"]);
    terminal.after(&[], "scrollql>");
    terminal.after(&["SELECT max(na", "Tab", ")", "Enter"], "max(name)\n     ...>");
    terminal.after(&["FROM t\\;", "Enter"], "(1 row)\nscrollql>");
    terminal.after(&["C-l", "Up"], "scrollql> SELECT max(name)\nFROM t;");
    terminal.after(&["C-c"], "FROM t;\nscrollql>");
    let huge = terminal.after(
        &["SELECT a.id, b.id, c.id FROM t a, t b, t c\\;", "Enter"],
        "(1,000,000,000 rows, 40 shown",
    );
    assert!(huge.contains('⋮') && huge.contains("│ 1000 ┆ 1000 ┆ 1000 │"), "{huge}");

    let wide = terminal.after(
        &["C-l", "SELECT * FROM t a, t b, t c, t d LIMIT 1\\;", "Enter"],
        "columns left out",
    );
    assert!(wide.lines().nth(4).is_some_and(|row| row.ends_with("… │")), "{wide}");

    let endless = "SELECT 'begun'; SELECT sum(value % 7) FROM generate_series(1, 1000000000000); SELECT 'nev' || 'er'\\;";
    terminal.after(&["C-l", endless, "Enter"], "(1 row)");
    let stopped = terminal.after(&["C-c"], "cancelled (at line 1, column 17)\nscrollql>");
    assert!(!stopped.contains("never"), "{stopped}");
    terminal.after(&[".format csv", "Enter"], "csv\nscrollql>");
    let shown = terminal.after(&["SELECT note FROM t LIMIT 1\\;", "Enter"], "é\nscrollql>");
    assert!(shown.contains("\\u{1b}[2Jé"), "{shown}");
    terminal.after(&[".quit", "Enter"], "status 1");
    assert!(
        std::fs::read_to_string(terminal.0.path().join("history")).unwrap().contains(".format csv")
    );
}
