//! A scalar function and an aggregate of our own, called from SQL.
//!
//!     cargo run -p scrollql --example custom_functions

use scrollql::engine::{Function, Signature};
use scrollql::operators::{AggregateDefinition, AggregateFunction, AggregateState};
use scrollql::{DataType, Database, FromValue, Result, Value, ValueRef};

/// `weighted_mean(value, weight)`. The definition doubles as the state of one group.
#[derive(Default)]
struct WeightedMean {
    sum: f64,
    weight: f64,
}

impl AggregateDefinition for WeightedMean {
    fn name(&self) -> &str {
        "weighted_mean"
    }

    fn signature(&self, _: &[Option<DataType>]) -> Result<Signature> {
        Ok(Signature::new([DataType::Double; 2], DataType::Double))
    }

    fn start(&self) -> Box<dyn AggregateState> {
        Box::new(Self::default())
    }
}

impl AggregateState for WeightedMean {
    fn add(&mut self, arguments: &[ValueRef<'_>]) -> Result<()> {
        let weight = Option::from_value(arguments[1])?.unwrap_or(0.0);
        self.sum += f64::from_value(arguments[0])? * weight;
        self.weight += weight;
        Ok(())
    }

    fn result(&self) -> Result<Value> {
        Ok((self.weight > 0.0).then(|| self.sum / self.weight).into())
    }
}

fn main() -> Result<()> {
    let database = Database::in_memory();
    database.register_aggregate(AggregateFunction::new(WeightedMean::default()));
    database.register_function(Function::from_fn(
        "initials",
        Signature::new([DataType::Text], DataType::Text),
        |arguments| {
            let words = <&str>::from_value(arguments[0])?.split_whitespace();
            Ok(String::from_iter(words.filter_map(|word| word.chars().next())).into())
        },
    ));

    let mut session = database.session();
    session.execute_script(
        "CREATE TABLE marks (student TEXT, mark INT, credits INT);
         INSERT INTO marks VALUES ('Ann Lee', 90, 3), ('Ann Lee', 70, 1), ('Raj Rao', 60, 2)",
    )?;
    let sql = "SELECT initials(student), weighted_mean(mark, credits) FROM marks GROUP BY student ORDER BY 1";
    let rows = session.query(sql, ())?.read_all()?;
    rows.iter().for_each(|row| println!("{}: {}", row[0], row[1]));
    assert_eq!(rows, [["AL".into(), Value::from(85.0)], ["RR".into(), 60.0.into()]]);
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
