//! Making a vector of values, of stored fields or of other vectors.

use std::sync::Arc;

use super::{Dictionary, Encoding, Vector};
use crate::encoding::{pack_date, pack_timestamp};
use crate::{ByteList, Packed, Record, RecordWriter, Result, Scaled, ValueRef};

/// Collects the values of a [`Vector`]. They should be of one type, and may be NULL.
#[derive(Debug, Default)]
pub struct VectorBuilder {
    /// That of the first value, until one comes that it cannot hold. Its entries are in the fields below.
    encoding: Encoding,
    words: Vec<i64>,
    /// As far as the last NULL.
    nulls: Vec<bool>,
    dictionary: Dictionary,
    records: ByteList,
    writer: RecordWriter,
}

impl VectorBuilder {
    /// A builder with room for so many values.
    pub fn with_capacity(len: usize) -> Self {
        Self { words: Vec::with_capacity(len), ..Self::default() }
    }

    /// Appends a value. It fails only for one that is too large for a row.
    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) -> Result<()> {
        let word = match (&self.encoding, value) {
            (Encoding::Integer, ValueRef::Integer(value)) => value,
            (Encoding::Boolean, ValueRef::Boolean(value)) => value.into(),
            (Encoding::Double, ValueRef::Double(value)) => value.to_bits().cast_signed(),
            (Encoding::Date, ValueRef::Date(date)) => pack_date(date),
            (Encoding::Timestamp, ValueRef::Timestamp(moment))
            | (Encoding::TimestampTz, ValueRef::TimestampTz(moment)) => pack_timestamp(moment),
            (Encoding::Decimal(places), ValueRef::Decimal(value))
                if let Some(digits) = Scaled::of(value).and_then(|v| v.digits_with(*places)) =>
            {
                digits
            }
            (Encoding::Text(_), ValueRef::Text(text)) => {
                self.dictionary.push(text);
                self.dictionary.len() as i64 - 1
            }
            _ => return self.push_rarer(value),
        };
        self.words.push(word);
        Ok(())
    }

    /// The vector of the values so far.
    pub fn finish(self) -> Vector {
        let Self { encoding, words, mut nulls, mut dictionary, records, .. } = self;
        dictionary.shrink_to_fit();
        let encoding = match encoding {
            // Even the word of a NULL must be a position among the entries.
            Encoding::Text(_) | Encoding::Records(_)
                if dictionary.is_empty() && records.is_empty() =>
            {
                Encoding::Null
            }
            Encoding::Text(_) => Encoding::Text(Arc::new(dictionary)),
            Encoding::Records(_) => Encoding::Records(Arc::new(records)),
            plain => plain,
        };
        let nulls = (!nulls.is_empty()).then(|| {
            nulls.resize(words.len(), false);
            nulls
        });
        Vector::of_words(encoding, words, nulls)
    }

    #[inline(never)]
    fn push_rarer(&mut self, value: ValueRef<'_>) -> Result<()> {
        match (&self.encoding, value) {
            (_, ValueRef::Null) => self.push_null(),
            (Encoding::Records(_), _) => {
                self.records.push(self.writer.encode_values([Ok(value)])?);
                self.words.push(self.records.len() as i64 - 1);
            }
            (Encoding::Null, _) => {
                self.encoding = encoding_of(value);
                self.push(value)?;
            }
            _ => {
                let general =
                    Self { encoding: Encoding::Records(Arc::default()), ..Self::default() };
                let so_far = std::mem::replace(self, general).finish();
                self.push_each(&so_far)?;
                self.push(value)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn push_null(&mut self) {
        self.nulls.resize(self.words.len(), false);
        self.nulls.push(true);
        self.words.push(0);
    }

    fn push_each(&mut self, values: &Vector) -> Result<()> {
        (0..values.len()).try_for_each(|row| self.push(values.get(row)?))
    }
}

#[doc(hidden)]
impl VectorBuilder {
    /// Appends a field of a record, if possible without decoding it.
    #[inline(always)]
    pub fn push_field(&mut self, record: Record<'_>, field: usize) -> Result<()> {
        let word = match (&self.encoding, record.packed_word(field)) {
            (Encoding::Integer, Packed::Integer(word)) => word,
            (
                Encoding::Date | Encoding::Timestamp | Encoding::TimestampTz,
                Packed::Ordinal(word),
            ) => word,
            (Encoding::Boolean, Packed::Ordinal(word)) => (word != 0).into(),
            (Encoding::Decimal(places), Packed::Decimal(value))
                if let Some(digits) = value.digits_with(*places) =>
            {
                digits
            }
            (Encoding::Text(_), Packed::Bytes(bytes)) if let Ok(text) = str::from_utf8(bytes) => {
                return self.push(ValueRef::Text(text));
            }
            (_, Packed::Null) => {
                self.push_null();
                return Ok(());
            }
            _ => return self.push(record.get(field)?),
        };
        self.words.push(word);
        Ok(())
    }

    /// Appends all the values of a vector.
    pub fn append(&mut self, values: &Vector) -> Result<()> {
        if matches!(self.encoding, Encoding::Null) {
            self.encoding = values.encoding.clone();
        }
        let words = values.words();
        let shift = match (&self.encoding, &values.encoding) {
            (_, Encoding::Records(_)) => return self.push_each(values),
            (Encoding::Text(_), Encoding::Text(theirs)) => {
                let used: usize = words.iter().map(|code| theirs.get(*code as usize).len()).sum();
                if used + words.len() < theirs.text().len() + theirs.len() {
                    return self.push_each(values);
                }
                let shift = self.dictionary.len() as i64;
                self.dictionary.append(theirs);
                shift
            }
            (own, theirs) if own.is_same_as(theirs) => 0,
            _ => return self.push_each(values),
        };
        if let Some(nulls) = values.nulls() {
            self.nulls.resize(self.words.len(), false);
            self.nulls.extend_from_slice(nulls);
        }
        self.words.extend(words.iter().map(|word| word.wrapping_add(shift)));
        Ok(())
    }

    /// The bytes of memory that the values fill.
    #[inline]
    pub fn size(&self) -> usize {
        size_of_val(&self.words[..]) + self.nulls.len() + self.text_size()
    }

    /// The part of that which is not the same for every value.
    #[inline]
    pub fn text_size(&self) -> usize {
        self.dictionary.text().len() + size_of_val(self.dictionary.ends()) + self.records.size()
    }
}

fn encoding_of(value: ValueRef<'_>) -> Encoding {
    match value {
        ValueRef::Boolean(_) => Encoding::Boolean,
        ValueRef::Integer(_) => Encoding::Integer,
        ValueRef::Double(_) => Encoding::Double,
        ValueRef::Decimal(value) if Scaled::of(value).is_some() => Encoding::Decimal(value.scale()),
        ValueRef::Date(_) => Encoding::Date,
        ValueRef::Timestamp(_) => Encoding::Timestamp,
        ValueRef::TimestampTz(_) => Encoding::TimestampTz,
        ValueRef::Text(_) => Encoding::Text(Arc::default()),
        _ => Encoding::Records(Arc::default()),
    }
}
