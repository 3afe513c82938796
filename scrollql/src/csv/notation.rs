//! A field's text as a value of a known type.

use jiff::civil::Time;
use scrollql_engine::bail;

use super::date_parsing::{self, ParsedDate};
use super::{DateOrder, DecimalMark, amount, number};
use crate::{DataType, Result, Value, ValueRef};

/// How a column's numbers and dates are written. What is not known must be plain from each text.
#[derive(Clone, Copy, Default)]
pub(crate) struct Notation {
    pub(crate) decimal_mark: Option<DecimalMark>,
    pub(crate) date_order: Option<DateOrder>,
    /// Whether numbers may be written as `$5`, `5%` or `(5)`.
    pub(crate) has_amounts: bool,
}

impl Notation {
    /// Reads into `value`, whose memory is used again.
    pub(crate) fn read(self, text: &str, target: DataType, value: &mut Value) -> Result<()> {
        let read = match target {
            DataType::Text => Some(ValueRef::Text(text)),
            DataType::Date => (self.moment(text.trim())?)
                .filter(|moment| moment.at.time() == Time::midnight())
                .map(|moment| ValueRef::Date(moment.at.date())),
            DataType::Timestamp => {
                self.moment(text.trim())?.map(|moment| ValueRef::Timestamp(moment.at))
            }
            DataType::TimestampTz => {
                self.moment(text.trim())?.map(|moment| ValueRef::TimestampTz(moment.at))
            }
            _ if target.is_numeric() => self.number(text.trim(), target)?,
            _ => None,
        };
        match read.unwrap_or(ValueRef::Text(text)) {
            read if read.data_type() == Some(target) => value.assign(read),
            other => *value = other.cast(target)?,
        }
        Ok(())
    }

    fn number(self, text: &str, target: DataType) -> Result<Option<ValueRef<'static>>> {
        let Some(mark) = self.decimal_mark else { return Ok(None) };
        let amount = self.has_amounts.then(|| amount::read(text)).flatten();
        let text = amount.as_ref().map_or(text, |amount| &amount.number);
        let is_whole = |number: &ValueRef| match number {
            ValueRef::Decimal(number) => number.is_integer(),
            ValueRef::Double(number) => number.fract() == 0.0,
            _ => true,
        };
        match number::read(text, mark)
            .filter(|value| target != DataType::Integer || is_whole(value))
        {
            None if mark == DecimalMark::Comma && text.contains('.') => {
                bail!(
                    InvalidValue,
                    "{} is not a valid {target} with a decimal comma",
                    ValueRef::Text(text).quoted()
                )
            }
            number => Ok(number),
        }
    }

    fn moment(self, text: &str) -> Result<Option<ParsedDate>> {
        if let Some(order) = self.date_order {
            return Ok(date_parsing::read(text, order));
        }
        let [day_first, month_first] = [DateOrder::DayMonthYear, DateOrder::MonthDayYear]
            .map(|order| date_parsing::read(text, order));
        let is_unclear = day_first.zip(month_first).is_some_and(|(a, b)| a.at != b.at);
        let found = day_first.or(month_first);
        if is_unclear || found.is_some_and(|moment| moment.spelling.has_short_year) {
            bail!(
                InvalidValue,
                "{} could be more than one date; give DATE_ORDER 'dmy', 'mdy' or 'ymd'",
                ValueRef::Text(text).quoted()
            );
        }
        Ok(found)
    }
}
