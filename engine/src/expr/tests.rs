use super::*;
use crate::storage::ColumnType;
use crate::{Bindings, DataType, ErrorKind, Field, Fields, Freshness, Result, Value, ValueRef};

fn fields() -> Fields {
    let types = [("p", DataType::Boolean), ("q", DataType::Boolean), ("n", DataType::Integer)];
    types.into_iter().map(|(name, data_type)| Field::new(name, data_type)).collect()
}

fn evaluate(expression: &Expr, row: Vec<Value>) -> Result<Value> {
    let mut evaluator = Program::new([expression.resolve(&fields())?]).evaluator();
    evaluator.value(0, &row).map(Value::from)
}

/// Unknown is the result exactly when taking it as true and as false would disagree.
#[test]
fn logic_is_three_valued() {
    let possibilities = |truth: Option<bool>| truth.map_or(vec![false, true], |known| vec![known]);
    type Definition = fn(bool, bool) -> bool;
    let operations: [(Expr, Definition); 5] = [
        (col("p").and("q"), |p, q| p && q),
        (col("p").or("q"), |p, q| p || q),
        (Expr::call(Operation::Xor, ["p", "q"]), |p, q| p != q),
        (!col("p"), |p, _| !p),
        (lit(true).is_in([col("p"), col("q"), lit(false)]), |p, q| p || q),
    ];
    let truths = [Some(false), Some(true), None];
    for (expression, definition) in operations {
        for (p, q) in truths.into_iter().flat_map(|p| truths.map(|q| (p, q))) {
            let outcomes: Vec<_> = possibilities(p)
                .into_iter()
                .flat_map(|p| possibilities(q).into_iter().map(move |q| definition(p, q)))
                .collect();
            let expected = outcomes.iter().all(|o| *o == outcomes[0]).then_some(outcomes[0]);
            let found = evaluate(&expression, vec![p.into(), q.into()]).unwrap();
            assert_eq!(found, expected.into(), "{expression:?} of {p:?}, {q:?}");
        }
    }
}

#[test]
fn values_and_failures_are_those_of_sql() {
    let decimal = |text| lit(text).cast(DataType::Decimal);
    let date = |text| lit(text).cast(DataType::Date);
    let cases = [
        (col("n") / 2, Ok("-3")),
        (col("n") % 2, Ok("-1")),
        (lit(i64::MIN) % lit(-1), Ok("0")),
        (col("n") * decimal("0.50"), Ok("-3.50")),
        (decimal("0.00") * "n", Ok("0.00")),
        (decimal("0.00") + "n", Ok("-7.00")),
        (date("2024-03-01") + "n", Ok("2024-02-23")),
        (date("2024-03-01") - lit("2023-03-01"), Ok("366")),
        (col("n").cast(ColumnType::varchar(1)), Ok("-")),
        (col("n").is_in([lit(1), lit(Value::Null)]), Ok("NULL")),
        (Expr::call(Operation::Case, [col("n").lt(0), lit(1), lit(1) / 0]), Ok("1")),
        (col("n") / 0, Err(ErrorKind::DivisionByZero)),
        (col("n") / 0.0, Err(ErrorKind::DivisionByZero)),
        (col("n") * i64::MAX, Err(ErrorKind::Overflow)),
        (lit(i64::MIN) / -1, Err(ErrorKind::Overflow)),
        (col("n") * f64::MAX, Err(ErrorKind::Overflow)),
        (date("9999-12-31") + 1, Err(ErrorKind::Overflow)),
        (col("n").eq("p"), Err(ErrorKind::Type)),
        (col("n").eq(lit("seven")), Err(ErrorKind::InvalidValue)),
        (col("m").eq(1), Err(ErrorKind::UnknownName)),
        (col("n").eq(param("x")), Err(ErrorKind::Parameter)),
        ((0..1100).fold(col("n"), |sum, _| sum + 1), Err(ErrorKind::Limit)),
    ];
    for (expression, expected) in cases {
        let found = evaluate(&expression, vec![Value::Null, Value::Null, (-7).into()]);
        let found = found.map(|value| value.to_string()).map_err(|error| error.kind());
        assert_eq!(found, expected.map(String::from), "{expression:?}");
    }
}

#[test]
fn a_parameter_takes_the_type_of_its_place_and_only_a_change_is_stale() {
    let sum = (lit(1) + param("x")).resolve(&fields()).unwrap();
    let mut evaluator = Program::new([sum]).evaluator();
    let mut bind = |name, value: Value| evaluator.bind(&Bindings::new().with(name, value));
    assert_eq!(bind("x", 1.5.into()).unwrap_err().kind(), ErrorKind::Type);
    assert_eq!(bind("x", 41.into()).unwrap(), Freshness::Stale);
    assert_eq!(bind("x", "41".into()).unwrap(), Freshness::Fresh);
    assert_eq!(bind("other", 0.into()).unwrap(), Freshness::Fresh);
    assert_eq!(evaluator.value(0, &()).unwrap(), ValueRef::Integer(42));
    evaluator.unbind(&["x".into()]);
    assert_eq!(evaluator.value(0, &()).unwrap_err().kind(), ErrorKind::Parameter);
}

#[test]
fn a_vectorized_filter_rules_out_what_it_can_and_leaves_the_rest() {
    use crate::storage::{Record, RecordWriter};

    let rows = [Some(1), None, Some(8), Some(9), Some(i64::MAX)]
        .map(|n| vec![Value::Null, Value::Null, n.into()]);
    let bytes = rows.map(|row| RecordWriter::default().encode(&row, 3).unwrap().to_vec());
    let records = bytes.each_ref().map(|bytes| Record::new(bytes));
    let terms = [col("n").gt(5), (col("n") + lit(1)).gt(9)];
    let mut evaluator =
        Program::new(terms.map(|term| term.resolve(&fields()).unwrap())).evaluator();
    assert_eq!(evaluator.sift(&records[..4]).failures_from(0), 3);

    // The overflow is left for the row to raise.
    let selection = evaluator.sift(&records);
    assert_eq!([0, 2, 4].map(|record| selection.failures_from(record)), [0, 0, 0]);
    let verdicts = [2, 3, 4]
        .map(|at| evaluator.holds_after(selection, records[at]).map_err(|error| error.kind()));
    assert_eq!(verdicts, [Ok(false), Ok(true), Err(ErrorKind::Overflow)]);
}

#[test]
fn a_vectorized_filter_of_integers_agrees_with_testing_each_record() {
    use crate::storage::{Record, RecordWriter};

    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let encode = |_| {
            let row = vec![
                true.into(),
                false.into(),
                Value::from(random.i64(-3..4) << (8 * random.u8(..2))),
            ];
            RecordWriter::default().encode(&row, 3).unwrap().to_vec()
        };
        let bytes = Vec::from_iter((0..64).map(encode));
        let records =
            Vec::from_iter(bytes[random.usize(..64)..].iter().map(|record| Record::new(record)));
        let term = |_| {
            let mut small = || lit(random.i64(-3..4));
            let sides = [col("n"), col("n") + small(), small() - "n", col("n") * small()];
            let list = [small(), small()];
            let left = random.choice(sides).unwrap();
            let right = lit(random.i64(-3..4));
            let test = match random.u8(..4) {
                0 => left.lt(right),
                1 => left.gt(right),
                2 => left.eq(right),
                _ => left.is_in(list),
            };
            if random.bool() { !test } else { test }.resolve(&fields()).unwrap()
        };
        let mut evaluator = Program::new([(); 2].map(term)).evaluator();
        let selection = evaluator.sift(&records);
        assert!(evaluator.is_settled_by(selection));
        for (record_number, record) in records.iter().enumerate() {
            assert_eq!(
                selection.failures_from(record_number) == 0,
                evaluator.holds(record).unwrap()
            );
        }
    }
}
