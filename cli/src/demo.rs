//! `scrollql demo`: a result of over a billion rows, scrolled by ordinary SQL.

use std::io::{self, Write};
use std::time::Instant;

use scrollql::{Database, Decimal, Result, Rows, Session, Value};

use crate::browse;
use crate::output::{grouped, table};
use crate::stop::Stop;

const SCHEMA: &str = "
    CREATE TABLE customers (id INT PRIMARY KEY, name TEXT NOT NULL);
    CREATE TABLE products (id INT PRIMARY KEY, name TEXT NOT NULL, price DECIMAL(6,2) NOT NULL);
    CREATE TABLE days (day DATE PRIMARY KEY);
    CREATE INDEX ON customers (name);
    CREATE INDEX ON products (price);";

const OFFERS: &str = "SELECT d.day, c.name AS customer, p.name AS product, p.price
  FROM days d, customers c, products p
  WHERE p.price < 250
  ORDER BY d.day, c.name, c.id, p.price";

const CUSTOMERS: i64 = 20_000;
const PRODUCTS: i64 = 2000;
const DAYS: usize = 365;
const PAGE: u64 = 5;

#[derive(clap::Args)]
pub(crate) struct DemoArguments {
    /// Scroll it yourself, on the whole screen
    #[arg(long)]
    browse: bool,
}

pub(crate) fn run(arguments: &DemoArguments) -> Result<(), Stop> {
    let database = Database::in_memory();
    let mut demo = Demo { session: database.session(), out: io::stdout() };
    demo.session.execute_script(SCHEMA)?;
    generate(&database)?;
    if arguments.browse {
        return browse::browse(&database, Some(OFFERS), &[]);
    }
    writeln!(
        demo.out,
        "Generated {} customers, {} products and {DAYS} days.",
        grouped(CUSTOMERS as u64),
        grouped(PRODUCTS as u64)
    )?;

    demo.heading("Every cheap product, for every customer, on every day:")?;
    demo.step(&format!("DECLARE offers SCROLL CURSOR FOR\n  {OFFERS}"))?;
    demo.step("OPEN offers")?;

    demo.heading("How many rows is that?")?;
    demo.step("SELECT @@CURSOR_ROWS AS count")?;
    let count =
        demo.session.query_row("SELECT @@CURSOR_ROWS", (), |row| row.get::<u64>(0))?.unwrap_or(0);

    demo.heading("A page from the middle:")?;
    demo.step(&format!("MOVE ABSOLUTE {} IN offers", count / 2))?;
    demo.step(&format!("FETCH {PAGE} FROM offers"))?;

    demo.heading("The last page:")?;
    demo.step(&format!("MOVE ABSOLUTE -{} IN offers", PAGE + 1))?;
    demo.step(&format!("FETCH {PAGE} FROM offers"))?;

    Ok(writeln!(
        demo.out,
        "\nNone of the other {} rows was ever produced.",
        grouped(count - 2 * (PAGE + 1))
    )?)
}

struct Demo {
    session: Session,
    out: io::Stdout,
}

impl Demo {
    fn heading(&mut self, text: &str) -> io::Result<()> {
        writeln!(self.out, "\n-- {text}")
    }

    /// Shows a statement, its rows, and what it cost.
    fn step(&mut self, sql: &str) -> Result<(), Stop> {
        writeln!(self.out, "{sql};")?;
        let started = Instant::now();
        let mut rows: Rows = self.session.query(sql, ())?;
        let elapsed = started.elapsed();
        if !rows.fields().is_empty() {
            table::write_rows(&mut self.out, &mut rows)?;
        }
        Ok(writeln!(
            self.out,
            "   cost: {} rows read, {:.3} ms",
            rows.rows_read(),
            elapsed.as_secs_f64() * 1e3
        )?)
    }
}

fn generate(database: &Database) -> Result<()> {
    const SYLLABLES: [&str; 12] =
        ["ba", "del", "fi", "go", "ka", "lu", "mor", "ne", "pa", "ri", "sol", "tu"];
    const KINDS: [&str; 8] = ["kettle", "lamp", "chair", "clock", "radio", "rug", "desk", "vase"];
    let mut random = fastrand::Rng::with_seed(1);
    let word = |random: &mut fastrand::Rng| {
        let word: String = (0..3).map(|_| SYLLABLES[random.usize(..SYLLABLES.len())]).collect();
        word[..1].to_uppercase() + &word[1..]
    };
    let snapshot = database.store().snapshot();
    let mut transaction = database.store().begin()?;
    let customers = (1..=CUSTOMERS)
        .map(|id| [id.into(), format!("{} {}", word(&mut random), word(&mut random)).into()]);
    transaction.insert(&*snapshot.table("customers")?, customers)?;
    let products = (1..=PRODUCTS).map(|id| {
        let name = format!("{} {}", word(&mut random), KINDS[random.usize(..KINDS.len())]);
        [id.into(), name.into(), Decimal::new(random.i64(100..100_000), 2).into()]
    });
    transaction.insert(&*snapshot.table("products")?, products)?;
    let days = std::iter::successors(Some(scrollql::Date::constant(2025, 1, 1)), |day| {
        day.tomorrow().ok()
    });
    transaction.insert(&*snapshot.table("days")?, days.take(DAYS).map(|day| [Value::from(day)]))?;
    transaction.commit()
}
