//! What the texts of one column could all be.

use super::moment::{self, Spelling};
use super::{DateOrder, DecimalMark, ImportOptions, Notation, number};
use crate::{DataType, ValueRef};

/// After so many texts that it cannot read, a reading is tried no more.
const MOST_MISSES: u64 = 100;
/// A double gives back a number of up to so many digits as it was written.
const DOUBLE_DIGITS: u32 = 17;

/// A text, and the line that it was on.
#[derive(Clone)]
pub(super) struct Sample {
    pub(super) line: u64,
    pub(super) text: String,
}

/// One way to take a column's texts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Boolean,
    Number(DecimalMark),
    Moment(DateOrder),
}

/// How a [`Way`] has fared.
pub(super) struct Reading {
    pub(super) way: Way,
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) first_miss: Option<Sample>,
    widest: Option<DataType>,
    pub(super) spelling: Spelling,
    has_finite_number: bool,
    has_long_number: bool,
}

pub(super) struct Texts {
    pub(super) readings: Vec<Reading>,
    /// The first text that two readings took for different values.
    pub(super) disputed: Option<Sample>,
    pub(super) has_comma: bool,
    pub(super) is_empty: bool,
}

impl Texts {
    pub(super) fn new(options: &ImportOptions) -> Self {
        let marks = options
            .decimal_mark
            .map_or(vec![DecimalMark::Point, DecimalMark::Comma], |own| vec![own]);
        let orders = (options.date_order)
            .map_or(vec![DateOrder::DayMonthYear, DateOrder::MonthDayYear], |own| vec![own]);
        let ways = std::iter::once(Way::Boolean)
            .chain(marks.into_iter().map(Way::Number))
            .chain(orders.into_iter().map(Way::Moment));
        Self {
            readings: ways.map(Reading::new).collect(),
            disputed: None,
            has_comma: false,
            is_empty: true,
        }
    }

    pub(super) fn add(&mut self, text: &str, line: u64) {
        let sample = || Sample { line, text: ValueRef::Text(text).quoted() };
        let mut first = None;
        self.is_empty = false;
        for reading in self.readings.iter_mut().filter(|own| own.misses < MOST_MISSES) {
            match reading.read(text.trim()) {
                Some(value) if first.get_or_insert(value).compare(value).is_ne() => {
                    self.disputed.get_or_insert_with(sample);
                }
                Some(_) => {}
                None => {
                    reading.misses += 1;
                    reading.first_miss.get_or_insert_with(sample);
                }
            }
        }
        self.has_comma |= first.is_some() && text.contains(',');
    }

    /// The readings that keep all that the texts say.
    pub(super) fn fitting(&self) -> impl Iterator<Item = &Reading> {
        self.readings.iter().filter(|own| own.misses == 0 && own.data_type().is_some())
    }

    /// The reading that takes the most texts, if that is most of them.
    pub(super) fn nearest(&self) -> Option<&Reading> {
        let is_near = |own: &&Reading| own.misses < MOST_MISSES && own.hits >= own.misses.max(1);
        self.readings.iter().filter(is_near).min_by_key(|own| own.misses)
    }
}

impl Reading {
    fn new(way: Way) -> Self {
        let (first_miss, widest, spelling, has_finite_number, has_long_number) = Default::default();
        Self {
            way,
            hits: 0,
            misses: 0,
            first_miss,
            widest,
            spelling,
            has_finite_number,
            has_long_number,
        }
    }

    fn read(&mut self, text: &str) -> Option<ValueRef<'static>> {
        let value = match self.way {
            Way::Boolean => {
                let truth =
                    ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(text))?;
                ValueRef::Boolean(truth == 1)
            }
            Way::Number(mark) => number::read(text, mark)?,
            Way::Moment(order) => {
                let moment = moment::read(text, order)?;
                self.spelling.add(moment.spelling);
                ValueRef::Timestamp(moment.at)
            }
        };
        self.has_finite_number |= !matches!(value, ValueRef::Double(own) if !own.is_finite());
        self.has_long_number |= match value {
            ValueRef::Integer(number) => number.unsigned_abs() > 1 << f64::MANTISSA_DIGITS,
            ValueRef::Decimal(number) => number.mantissa().abs() >= 10_i128.pow(DOUBLE_DIGITS),
            _ => false,
        };
        (self.hits, self.widest) = (self.hits + 1, self.widest.max(value.data_type()));
        Some(value)
    }

    /// `None` if no one type holds all that it has read.
    pub(super) fn data_type(&self) -> Option<DataType> {
        let Spelling { has_local_time, has_zone, .. } = self.spelling;
        match self.widest? {
            DataType::Double if self.has_long_number || !self.has_finite_number => None,
            DataType::Timestamp if has_local_time && has_zone => None,
            DataType::Timestamp if !has_local_time && !has_zone => Some(DataType::Date),
            widest => Some(widest),
        }
    }

    pub(super) fn notation(&self) -> Notation {
        match self.way {
            Way::Boolean => Notation::default(),
            Way::Number(mark) => Notation { decimal_mark: Some(mark), date_order: None },
            Way::Moment(order) => Notation { decimal_mark: None, date_order: Some(order) },
        }
    }
}
