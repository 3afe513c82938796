//! Results as one line of JSON each.

use std::io::{self, Write};
use std::time::Instant;

use scrollql::{JsonLines, Page, Rows, ValueRef};

use super::text::is_commanding;
use crate::stop::Stop;

/// This much of a line is held back, so that most failures can replace the line and need not end it.
const HELD_BACK_BYTES: usize = 1 << 20;

/// `last_members` follow the usual ones. `is_mid_line` is left true if a failure has cut the list of rows short.
pub(super) fn write(
    out: &mut impl Write,
    rows: &mut Rows,
    started: Instant,
    last_members: &str,
    is_mid_line: &mut bool,
) -> Result<(), Stop> {
    let mut line = br#"{"columns":"#.to_vec();
    write_strings(&mut line, rows.fields().iter().map(|field| field.name()))?;
    line.extend(br#","rows":["#);
    let mut separator = "";
    while let Some(row) = rows.next()? {
        write!(line, "{}[", std::mem::replace(&mut separator, ","))?;
        for (position, value) in row.values().enumerate() {
            line.extend((position > 0).then_some(b','));
            write_value(&mut line, value?)?;
        }
        line.push(b']');
        if line.len() > HELD_BACK_BYTES {
            out.write_all(&line)?;
            line.clear();
            *is_mid_line = true;
        }
    }
    let changed = rows.changed();
    let rows_read = rows.rows_read();
    let elapsed_ms = started.elapsed().as_secs_f64() * 1e3;
    write!(
        line,
        r#"],"changed":{changed},"rows_read":{rows_read},"elapsed_ms":{elapsed_ms:.3},"warnings":"#
    )?;
    write_strings(&mut line, rows.warnings().iter().map(String::as_str))?;
    writeln!(line, "{last_members}}}")?;
    *is_mid_line = false;
    Ok(out.write_all(&line)?)
}

/// An object for each row, and nothing else.
pub(super) fn write_lines(out: &mut impl Write, rows: &mut Rows) -> Result<(), Stop> {
    let mut lines = JsonLines::new(rows.fields());
    while let Some(row) = rows.next()? {
        match lines.line(row)? {
            line if line.contains(is_commanding) => write_encoded(out, line),
            line => out.write_all(line.as_bytes()),
        }?;
        out.write_all(b"\n")?;
    }
    Ok(())
}

/// What a page has beyond its rows, each member after a comma.
pub(super) fn page_members(page: &Page) -> String {
    let [next, previous] =
        [&page.next, &page.previous].map(|token| serde_json::Value::from(token.clone()));
    let mut members = format!(r#","next":{next},"prev":{previous}"#);
    if let Some((total, offset)) = page.total.zip(page.offset) {
        members += &format!(r#","total":{total},"offset":{offset}"#);
    }
    members += &format!(r#","start":"{}","end":"{}""#, page.start, page.end);
    if let Some(tokens) = &page.row_tokens {
        members += &format!(r#","row_tokens":{}"#, serde_json::Value::from(tokens.clone()));
    }
    members
}

/// Writes the last member of an object, and closes it.
pub(super) fn end_with_error(out: &mut impl Write, message: &str) -> io::Result<()> {
    out.write_all(br#""error":"#)?;
    write_string(out, message)?;
    out.write_all(b"}\n")
}

fn write_strings<'s>(out: &mut Vec<u8>, strings: impl Iterator<Item = &'s str>) -> io::Result<()> {
    out.push(b'[');
    for (position, string) in strings.enumerate() {
        out.extend((position > 0).then_some(b','));
        write_string(out, string)?;
    }
    out.write_all(b"]")
}

/// JSON itself lets some characters pass that a terminal would obey.
fn write_string(out: &mut impl Write, text: &str) -> io::Result<()> {
    if !text.contains(is_commanding) {
        return Ok(serde_json::to_writer(out, text)?);
    }
    write_encoded(out, &serde_json::to_string(text)?)
}

/// Writes JSON with escapes for the characters that a terminal would obey.
fn write_encoded(out: &mut impl Write, json: &str) -> io::Result<()> {
    json.chars().try_for_each(|character| {
        if is_commanding(character) {
            write!(out, "\\u{:04x}", u32::from(character))
        } else {
            write!(out, "{character}")
        }
    })
}

/// Numbers keep every digit. What JSON has no form for is a string.
fn write_value(out: &mut Vec<u8>, value: ValueRef<'_>) -> io::Result<()> {
    match value {
        ValueRef::Null => out.write_all(b"null"),
        ValueRef::Boolean(_) | ValueRef::Integer(_) | ValueRef::Decimal(_) => {
            write!(out, "{value}")
        }
        ValueRef::Double(number) if number.is_finite() => Ok(serde_json::to_writer(out, &number)?),
        ValueRef::Text(text) => write_string(out, text),
        ValueRef::Json(json) => write_encoded(out, json.as_str()),
        _ => Ok(serde_json::to_writer(out, &value.to_iso_string())?),
    }
}
