//! The PostgreSQL types that the server knows.

use scrollql::{DataType, ParameterType};

use crate::failure::{Result, fail};

/// A row of `pg_type`, with the engine's type for its values.
#[derive(Debug, PartialEq)]
pub(crate) struct ScalarType {
    pub(crate) name: &'static str,
    /// As `format_type` writes it.
    pub(crate) sql_name: &'static str,
    pub(crate) oid: u32,
    pub(crate) array_oid: u32,
    /// In bytes, or -1 if it varies.
    pub(crate) length: i16,
    pub(crate) data_type: DataType,
}

const fn scalar(
    names: [&'static str; 2],
    oids: [u32; 2],
    length: i16,
    data_type: DataType,
) -> ScalarType {
    ScalarType {
        name: names[0],
        sql_name: names[1],
        oid: oids[0],
        array_oid: oids[1],
        length,
        data_type,
    }
}

/// Results have the first type for each [`DataType`]. Parameters may have any.
#[rustfmt::skip]
pub(crate) static TYPES: [ScalarType; 22] = [
    scalar(["text", "text"], [25, 1009], -1, DataType::Text),
    scalar(["int8", "bigint"], [20, 1016], 8, DataType::Integer),
    scalar(["bool", "boolean"], [16, 1000], 1, DataType::Boolean),
    scalar(["numeric", "numeric"], [1700, 1231], -1, DataType::Decimal),
    scalar(["float8", "double precision"], [701, 1022], 8, DataType::Double),
    scalar(["bytea", "bytea"], [17, 1001], -1, DataType::Blob),
    scalar(["date", "date"], [1082, 1182], 4, DataType::Date),
    scalar(["time", "time without time zone"], [1083, 1183], 8, DataType::Time),
    scalar(["timestamp", "timestamp without time zone"], [1114, 1115], 8, DataType::Timestamp),
    scalar(["timestamptz", "timestamp with time zone"], [1184, 1185], 8, DataType::TimestampTz),
    scalar(["interval", "interval"], [1186, 1187], 16, DataType::Interval),
    scalar(["uuid", "uuid"], [2950, 2951], 16, DataType::Uuid),
    scalar(["jsonb", "jsonb"], [3802, 3807], -1, DataType::Json),
    scalar(["json", "json"], [114, 199], -1, DataType::Json),
    scalar(["int2", "smallint"], [21, 1005], 2, DataType::Integer),
    scalar(["int4", "integer"], [23, 1007], 4, DataType::Integer),
    scalar(["oid", "oid"], [26, 1028], 4, DataType::Integer),
    scalar(["float4", "real"], [700, 1021], 4, DataType::Double),
    scalar(["varchar", "character varying"], [1043, 1015], -1, DataType::Text),
    scalar(["bpchar", "character"], [1042, 1014], -1, DataType::Text),
    scalar(["name", "name"], [19, 1003], 64, DataType::Text),
    scalar(["char", "\"char\""], [18, 1002], 1, DataType::Text),
];

/// A type, or an array of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WireType {
    pub(crate) scalar: &'static ScalarType,
    pub(crate) is_array: bool,
}

impl WireType {
    /// Gives `None` for the OIDs that leave the type to the server.
    pub(crate) fn declared(oid: u32) -> Result<Option<Self>> {
        const UNKNOWN: u32 = 705;
        match TYPES.iter().find(|known| known.oid == oid || known.array_oid == oid) {
            Some(scalar) => Ok(Some(Self { scalar, is_array: scalar.array_oid == oid })),
            None if oid == 0 || oid == UNKNOWN => Ok(None),
            None => fail!(FEATURE_NOT_SUPPORTED, "the type with OID {oid} is not supported"),
        }
    }

    pub(crate) fn oid(self) -> u32 {
        if self.is_array { self.scalar.array_oid } else { self.scalar.oid }
    }

    /// An array has none, since the engine finds the type of a list's items from its place.
    pub(crate) fn data_type(self) -> Option<DataType> {
        (!self.is_array).then_some(self.scalar.data_type)
    }
}

/// A type that the engine may gain goes as text.
impl From<DataType> for WireType {
    fn from(data_type: DataType) -> Self {
        let scalar = TYPES.iter().find(|known| known.data_type == data_type).unwrap_or(&TYPES[0]);
        Self { scalar, is_array: false }
    }
}

impl From<ParameterType> for WireType {
    fn from(parameter: ParameterType) -> Self {
        Self { is_array: parameter.is_list, ..parameter.data_type.into() }
    }
}
