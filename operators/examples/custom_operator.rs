//! A plan built by hand around an operator of our own, with no SQL parser linked.
//!
//!     cargo run -p scrollql-operators --example custom_operator

use scrollql_operators::engine::storage::{Column, Store, TableDefinition};
use scrollql_operators::engine::*;
use scrollql_operators::{PlanBuilder, Scan};

/// Adds a column that numbers its input's rows from 1.
struct Numbered(Plan);

impl PlanNode for Numbered {
    fn describe(&self) -> Description {
        Description::new("Numbered")
    }

    fn properties(&self) -> Properties {
        let number = Fields::from([Field::new("number", DataType::Integer)]);
        Properties::new(number.joined(self.0.fields())).estimate(self.0.estimate())
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.0)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Numbering { input: context.input(&self.0)?, number: 0 }))
    }
}

struct Numbering {
    input: Input,
    number: i64,
}

impl Operator for Numbering {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.number = 0;
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        self.number += 1;
        self.input.next(direction)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        if index == 0 { Ok(ValueRef::Integer(self.number)) } else { self.input.column(index - 1) }
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input)
    }
}

fn main() -> Result<()> {
    let store = Store::in_memory();
    let mut transaction = store.begin()?;
    let planets = transaction.create_table(
        TableDefinition::new("planets")
            .column(Column::new("name", DataType::Text))
            .column(Column::new("radius_km", DataType::Integer))
            .primary_key(["name"])
            .index(["radius_km"]),
    )?;
    let rows =
        [("Mercury", 2440), ("Venus", 6052), ("Earth", 6371), ("Mars", 3390), ("Neptune", 24622)];
    transaction.insert(&planets, rows.map(|(name, radius)| [Value::from(name), radius.into()]))?;
    transaction.commit()?;

    let by_size = Scan::table(&planets).index("planets_radius_km_idx");
    let plan = PlanBuilder::scan(by_size.filter(col("radius_km").gt(param("least"))))
        .then(|input| Ok(Numbered(input)))
        .build()?;

    let least = |radius: i64| Bindings::new().with("least", radius);
    let environment = Environment::new(store.snapshot()).with_bindings(least(3000));
    Conformance::new(&plan, &environment).also_with(least(6100)).check()?;
    println!("Numbered passes the conformance kit.\n");

    // The operator only goes forward. The cursor adds a spool, and can then go either way.
    let mut cursor = Cursor::open(&plan, CursorModel::Static, &environment)?;
    cursor.skip(Direction::Forward, u128::MAX)?;
    while let Some(row) = cursor.fetch(Fetch::Prior)? {
        println!("{}. {}", row.get::<i64>("number")?, row.get::<&str>("name")?);
    }
    println!("\n{}", cursor.explain());
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
