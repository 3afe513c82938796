//! One field of each record, in whichever of three forms suits the values.

use foldhash::{HashMap, HashMapExt};

use super::strings::{self, Strings};
use super::{numbers, read_count};
use crate::encoding::IntegerField;
use crate::file::varint::{self, Reader};

/// Integers, dates, timestamps and decimals, as numbers.
const INTEGERS: u8 = 0;
/// The distinct fields, and a number for each field that says which it is.
const DICTIONARY: u8 = 1;
const STRINGS: u8 = 2;

/// Appends a column, without its length.
pub(super) fn write(fields: &[&[u8]], out: &mut Vec<u8>) {
    if let Some(column) = Integers::of(fields) {
        out.push(INTEGERS);
        column.write(out);
    } else if let Some(column) = Dictionary::of(fields) {
        out.push(DICTIONARY);
        column.write(out);
    } else {
        out.push(STRINGS);
        strings::write(fields, out);
    }
}

/// Reads a column of `count` fields.
pub(super) fn read(reader: &mut Reader<'_>, count: usize) -> Option<Strings> {
    match reader.byte()? {
        INTEGERS => Integers::read(reader, count)?.into_fields(),
        DICTIONARY => Dictionary::read_fields(reader, count),
        STRINGS => strings::read(reader, count),
        _ => None,
    }
}

struct Integers {
    /// For each field, 0 if it is NULL and otherwise 1.
    present: Vec<i64>,
    /// The [types](IntegerField::type_code) of the fields that are not NULL.
    types: Vec<i64>,
    values: Vec<i64>,
}

impl Integers {
    fn of(fields: &[&[u8]]) -> Option<Self> {
        let mut types = Vec::with_capacity(fields.len());
        let mut values = Vec::with_capacity(fields.len());
        for field in fields.iter().filter(|field| !field.is_empty()) {
            let integer = IntegerField::parse(field)?;
            types.push(integer.type_code.into());
            values.push(integer.value);
        }
        let present = fields.iter().map(|field| i64::from(!field.is_empty())).collect();
        Some(Self { present, types, values })
    }

    fn write(&self, out: &mut Vec<u8>) {
        numbers::write(&self.present, out);
        numbers::write(&self.types, out);
        numbers::write(&self.values, out);
    }

    fn read(reader: &mut Reader<'_>, count: usize) -> Option<Self> {
        let present = numbers::read(reader, count)?;
        let value_count = present.iter().filter(|present| **present != 0).count();
        let types = numbers::read(reader, value_count)?;
        let values = numbers::read(reader, value_count)?;
        Some(Self { present, types, values })
    }

    fn into_fields(self) -> Option<Strings> {
        let integer = |(type_code, value): (&i64, &i64)| IntegerField {
            type_code: *type_code as u16,
            value: *value,
        };
        let mut integers = self.types.iter().zip(&self.values).map(integer);
        let total_length = integers.clone().map(IntegerField::length).sum();
        let mut fields = Strings::with_room(self.present.len(), total_length)?;
        for present in &self.present {
            if *present != 0 {
                let integer = integers.next()?;
                fields.extend(&integer.padded_bytes(), integer.length());
            }
            fields.close();
        }
        Some(fields)
    }
}

struct Dictionary<'a> {
    /// In order of first appearance.
    distinct: Vec<&'a [u8]>,
    codes: Vec<i64>,
}

impl<'a> Dictionary<'a> {
    /// `None` if over half of the fields would be in the dictionary.
    fn of(fields: &[&'a [u8]]) -> Option<Self> {
        let limit = fields.len() / 2;
        let mut code_of = HashMap::with_capacity(limit + 1);
        let mut distinct = Vec::new();
        let mut codes = Vec::with_capacity(fields.len());
        for field in fields {
            codes.push(*code_of.entry(*field).or_insert_with(|| {
                distinct.push(*field);
                distinct.len() as i64 - 1
            }));
            if distinct.len() > limit {
                return None;
            }
        }
        Some(Self { distinct, codes })
    }

    fn write(&self, out: &mut Vec<u8>) {
        varint::push(out, self.distinct.len() as u64);
        strings::write(&self.distinct, out);
        numbers::write(&self.codes, out);
    }

    fn read_fields(reader: &mut Reader<'_>, count: usize) -> Option<Strings> {
        let distinct_count = read_count(reader)?;
        let distinct = strings::read(reader, distinct_count)?;
        let codes = numbers::read(reader, count)?;
        if !codes.iter().all(|code| (0..distinct_count as i64).contains(code)) {
            return None;
        }
        let total_length = codes.iter().map(|code| distinct.span(*code as usize).len()).sum();
        let mut fields = Strings::with_room(count, total_length)?;
        for code in codes {
            fields.extend_from(&distinct, code as usize);
            fields.close();
        }
        Some(fields)
    }
}
