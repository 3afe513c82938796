//! Vectors against lists of values.

use super::*;
use crate::{Date, Decimal, Interval, RecordWriter, Value};

fn random_values(random: &mut fastrand::Rng, kind: u8) -> Vec<Value> {
    let spread = 1 << random.u32(..63);
    let nulls = random.choice([0.0, 0.3, 1.0]).unwrap();
    let values = (0..random.usize(..300)).map(|_| {
        let number = random.i64(-spread..=spread);
        let date = Date::new(2000 + (number % 30) as i16, 2, 3).unwrap();
        match kind {
            _ if random.f64() < nulls => Value::Null,
            0 => Value::Integer(number),
            1 => Value::Boolean(number > 0),
            2 => Value::Double(number as f64 / 7.0),
            3 => Value::Decimal(Decimal::new(number, 2)),
            4 => Value::Decimal(Decimal::new(number, random.u32(..3))),
            5 => Value::Date(date),
            6 => Value::Timestamp(date.at(1, 2, 3, 4000)),
            7 => Value::Text(format!("é{number}")),
            8 => Value::Blob(number.to_le_bytes().into()),
            _ => Value::Interval(Interval::new(1, 2, number)),
        }
    });
    values.collect()
}

fn stored(values: &[Value]) -> Vector {
    let mut writer = RecordWriter::default();
    let mut builder = VectorBuilder::default();
    for value in values {
        let record = writer.encode_values([Ok(ValueRef::Integer(1 << 40)), Ok(value.as_ref())]);
        builder.push_field(Record::new(record.unwrap()), 1).unwrap();
    }
    builder.finish()
}

#[track_caller]
fn assert_holds(vector: &Vector, values: &[Value]) {
    assert_eq!(vector.len(), values.len());
    for (row, value) in values.iter().enumerate() {
        assert!(vector.get(row).unwrap().is_identical(value.as_ref()), "{value:?} in {vector:?}");
        assert!(vector.bounds().contains(&vector.word(row)));
        let mut keys = [Key::new(), Key::new()];
        vector.push_key(row, SortOrder::DESC, &mut keys[0]).unwrap();
        keys[1].push(value.as_ref(), SortOrder::DESC);
        assert_eq!(keys[0], keys[1]);
    }
}

#[test]
fn values_survive_compression_selection_and_appending() {
    let mut random = fastrand::Rng::with_seed(1);
    for kind in (0..10).cycle().take(600) {
        let mut all = VectorBuilder::default();
        let mut expected = Vec::new();
        for _ in 0..3 {
            let values = random_values(&mut random, kind);
            assert_holds(&stored(&values), &values);
            let vector = stored(&values).compressed();
            assert_holds(&vector, &values);

            let share = random.choice([0.02, 0.5, 1.0]).unwrap();
            let marks = Vec::from_iter(values.iter().map(|_| random.f64() < share));
            all.append(&vector.take(&SelectionVector::all(values.len()).keep(&marks))).unwrap();
            expected
                .extend(values.into_iter().zip(marks).filter(|(_, mark)| *mark).map(|(v, _)| v));
        }
        assert_holds(&all.finish().compressed(), &expected);
    }
}

#[test]
fn narrow_words_are_compared_as_wide_ones_are() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..2000 {
        let vector = stored(&random_values(&mut random, 0)).compressed();
        let words = vector.words();
        let mut end = || random.choice(words.iter()).map_or(0, |word| word + random.i64(-1..=1));
        for range in [end()..=end(), i64::MIN..=end(), end()..=i64::MAX] {
            let expected = Vec::from_iter(words.iter().map(|word| range.contains(word)));
            assert_eq!(vector.words_between(&SelectionVector::all(words.len()), range), expected);
        }
    }
}

#[test]
fn only_the_nulls_of_text_can_be_appended() {
    let text = stored(&["some".into(), Value::Null]);
    let mut nulls = VectorBuilder::default();
    nulls.append(&text.take(&SelectionVector::Listed(vec![1]))).unwrap();
    assert_holds(&nulls.finish().compressed(), &[Value::Null]);
}

#[test]
fn times_are_exported_as_their_distance_from_the_epoch() {
    let epoch = Date::constant(1970, 1, 1).at(0, 0, 0, 0);
    let every_nth_day = |first: Date, step| {
        std::iter::successors(Some(first), |day| day.tomorrow().ok()).step_by(step)
    };
    let dates = every_nth_day(Date::MIN, 1009)
        .chain(every_nth_day(Date::constant(1899, 1, 1), 1).take(40_000));
    let moments = Vec::from_iter(dates.chain([Date::MAX]).map(|date| date.at(23, 59, 58, 7000)));
    let vector_of = |value: fn(crate::DateTime) -> Value| {
        stored(&Vec::from_iter(moments.iter().copied().map(value)))
    };
    let days = moments
        .iter()
        .map(|moment| (moment.date().duration_since(epoch.date()).as_hours() / 24) as i32);
    assert_eq!(
        vector_of(|moment| Value::Date(moment.date())).days_since_epoch(),
        Some(days.collect())
    );
    let microseconds = moments.iter().map(|moment| moment.duration_since(epoch).as_micros() as i64);
    assert_eq!(
        vector_of(Value::Timestamp).microseconds_since_epoch(),
        Some(microseconds.collect())
    );
    assert_eq!(vector_of(Value::Timestamp).days_since_epoch(), None);
}
