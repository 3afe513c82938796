use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Date, Decimal, Interval, Value};

const ORDERS: [SortOrder; 4] =
    [SortOrder::ASC, SortOrder::DESC, SortOrder::ASC.nulls_last(), SortOrder::DESC.nulls_first()];

/// Values of one type, crowded around the places where an encoding changes shape.
fn values_of(kind: usize) -> BoxedStrategy<Value> {
    let integer = || (any::<i64>(), 0..64).prop_map(|(bits, shift)| bits >> shift);
    let date =
        || (-9999..=9999_i16, 1..=12_i8, 1..=28_i8).prop_map(|(y, m, d)| Date::constant(y, m, d));
    let values = match kind {
        0 => any::<bool>().prop_map(Value::from).boxed(),
        1 => integer().prop_map(Value::from).boxed(),
        2 => prop_oneof![prop::num::f64::ANY, Just(0.0), Just(-0.0)].prop_map(Value::from).boxed(),
        3 => (any::<i128>(), 32..128, 0..=28_u32)
            .prop_map(|(bits, shift, scale)| Decimal::from_i128_with_scale(bits >> shift, scale))
            .prop_map(Value::from)
            .boxed(),
        4 => (-2..=2_i64, 0..4_u32, 0..4_u32)
            .prop_map(|(digit, zeros, scale)| Decimal::new(digit * 10_i64.pow(zeros), scale).into())
            .boxed(),
        5 => "[\0\x01aé😀]{0,3}".prop_map(Value::from).boxed(),
        6 => vec(prop_oneof![Just(0), Just(1), Just(255_u8)], 0..4).prop_map(Value::from).boxed(),
        7 => date().prop_map(Value::from).boxed(),
        8 => (-2..=2, -61..=61, integer())
            .prop_map(|(months, days, time)| Interval::new(months, days, time).into())
            .boxed(),
        _ => (date(), 0..24_i8, 0..60_i8, 0..1_000_000)
            .prop_map(|(date, hour, n, micros)| date.at(hour, n, 59 - n, micros * 1000).into())
            .boxed(),
    };
    prop_oneof![1 => Just(Value::Null), 7 => values].boxed()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn composite_keys_compare_as_their_values_do(
        columns in vec((0..10_usize).prop_flat_map(|k| (values_of(k), values_of(k), 0..4_usize)), 1..4),
    ) {
let mut left = Key::new();
let mut right = Key::new();
        let mut expected = std::cmp::Ordering::Equal;
        for (a, b, order) in &columns {
            let order = ORDERS[*order];
            left.push(a.as_ref(), order);
            right.push(b.as_ref(), order);
            expected = expected.then(order.compare(a.as_ref(), b.as_ref()));
        }
        prop_assert_eq!(left.cmp(&right), expected);
    }

    #[test]
    fn packed_fields_compare_as_their_values_do((a, b) in (0..10_usize).prop_flat_map(|k| (values_of(k), values_of(k)))) {
        let mut writer = RecordWriter::default();
        let record = Record::new(writer.encode_values([Ok(a.as_ref()), Ok(b.as_ref())]).unwrap());
        for (index, value) in [&a, &b].into_iter().enumerate() {
            prop_assert_eq!([record.packed(index), record.packed_word(index)], [Packed::of(value.as_ref()); 2]);
        }
        let order = record.packed(0).compare(record.packed(1));
        prop_assert!(order.is_none_or(|order| order == a.as_ref().compare(b.as_ref())));
    }

    #[test]
    fn bounds_enclose_exactly_the_values(value in (0..10_usize).prop_flat_map(values_of), order in 0..4_usize) {
        let [mut key, mut low, mut high, mut after] = [(); 4].map(|()| Key::new());
        key.push(value.as_ref(), ORDERS[order]);
        low.bound_before_values();
        high.bound_after_values();
        after.bound_after();
        prop_assert_eq!((low..high).contains(&key), !value.as_ref().is_null());
        prop_assert!(key < after);
    }

    #[test]
    fn records_give_back_identical_values(
        mut row in vec((0..10_usize).prop_flat_map(values_of), 0..6),
        padding in prop_oneof![0..300_usize, 65_480..65_540_usize],
    ) {
        row.insert(row.len() / 2, Value::Blob(vec![7; padding]));
        let mut writer = RecordWriter::default();
        let record = Record::new(writer.encode(&row, row.len()).unwrap());
        for (index, value) in row.iter().enumerate() {
            prop_assert!(record.get(index).unwrap().is_identical(value.as_ref()), "{value:?}");
        }
        prop_assert!(record.get(row.len()).is_err());
    }
}

#[test]
fn heads_and_sorted_lists_agree_with_the_order_of_bytes() {
    let mut random = fastrand::Rng::with_seed(1);
    let string = |_| {
        Vec::from_iter((0..random.usize(..34)).map(|_| [0, 0, 0, 0, 0, 1, 255][random.usize(..7)]))
    };
    let (strings, mut list): (Vec<_>, _) = ((0..2000).map(string).collect(), ByteList::default());
    for (a, b) in strings.iter().zip(&strings[1..]) {
        let by_heads = head_of(a).cmp(&head_of(b));
        assert_eq!(by_heads.then(compare_past_heads(a, b)), a.cmp(b), "{a:?} {b:?}");
    }
    strings.iter().for_each(|string| list.push(string));
    let mut expected = Vec::from_iter(0..strings.len());
    expected.sort_by_key(|index| &strings[*index]);
    assert_eq!(list.sorted_indexes(&|| Ok(())).unwrap(), expected);
    for threads in 1..=3 {
        assert_eq!(list.sorted_indexes_in_parts(threads, &|| Ok(())).unwrap(), expected);
    }
}
