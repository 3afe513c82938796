//! A table backed by an operator of our own. It declares its order and its positions, and so it
//! scrolls, pages and seeks like a stored one, though it has three billion rows and stores none.
//!
//!     cargo run -p scrollql --example custom_table

use scrollql::engine::*;
use scrollql::{CustomTable, Database, PageRequest};

const ROWS: u128 = 3_000_000_000;

/// The numbers from 0, with their squares.
struct Squares;

impl PlanNode for Squares {
    fn describe(&self) -> Description {
        Description::new("Squares")
    }

    fn properties(&self) -> Properties {
        Properties::new(["n", "square"].map(|name| Field::new(name, DataType::Integer)))
            .order([OrderedColumn::new(0, SortOrder::ASC)])
            .capabilities(Capabilities::LIST)
            .estimate(Estimate::list(ROWS as f64, 0.0, 1.0))
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Reader { position: ListPosition::START, context: context.clone() }))
    }
}

struct Reader {
    position: ListPosition,
    context: Context,
}

impl Operator for Reader {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.position = ListPosition::At(to);
        Ok(())
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.position.neighbour(direction, || Ok(ROWS))?.map_or(Ok(false), |row| self.seek(row))
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        let ListPosition::Row(n) = self.position else {
            unreachable!("columns are read only on a row")
        };
        Ok(ValueRef::Integer((n as i64).pow(index as u32 + 1)))
    }

    fn count(&mut self) -> Result<u128> {
        Ok(ROWS)
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        self.position = ListPosition::Row(row);
        self.context.note_row_read().map(|()| row < ROWS)
    }
}

fn main() -> Result<()> {
    let database = Database::in_memory();
    database.register_table("squares", CustomTable::keyed(Plan::new(Squares))?);
    let mut session = database.session();

    let sql = "SELECT n, square FROM squares WHERE n < 2000000000 ORDER BY n DESC";
    let first = session.page(sql, (), &PageRequest::first(3).with_total())?;
    let mut second =
        session.page(sql, (), &PageRequest::after(first.next.expect("more rows follow"), 3))?;
    let rows = second.rows.read_all()?;
    rows.iter().for_each(|row| println!("{}² = {}", row[0], row[1]));
    println!(
        "{} rows were read for the second page of {}.\n",
        second.rows.rows_read(),
        first.total.unwrap_or(0)
    );
    assert_eq!((first.total, &rows[0][0]), (Some(2_000_000_000), &Value::from(1_999_999_996)));
    assert!(second.rows.rows_read() < 200);

    session
        .query(&format!("EXPLAIN {sql}"), ())?
        .read_all()?
        .iter()
        .for_each(|line| println!("{}", line[0]));
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
