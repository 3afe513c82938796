//! CSV files of unknown shape.

use std::io::Cursor;

use scrollql::csv::{DateOrder, DecimalMark, Existing, ImportOptions, Sign};
use scrollql::{DataType, Database, Session};

use crate::support::{session_with, text};

/// The columns, the rows and the notes; or else the error.
fn import_into(
    session: &mut Session,
    bytes: impl AsRef<[u8]>,
    set: impl FnOnce(&mut ImportOptions),
) -> [String; 3] {
    let mut options = ImportOptions::default();
    options.file_name = "f.csv".into();
    set(&mut options);
    match session.import_csv(Cursor::new(bytes.as_ref()), "t", &options, |_| {}) {
        Ok(imported) => {
            let columns =
                imported.columns.iter().map(|own| format!("{} {}", own.name(), own.data_type()));
            [
                Vec::from_iter(columns).join(", "),
                text(session, "SELECT * FROM t"),
                imported.notes.join(" / "),
            ]
        }
        Err(error) => ["error".into(), String::new(), error.to_string()],
    }
}

fn import_with(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut ImportOptions)) -> [String; 3] {
    let mut session = Database::in_memory().session();
    let outcome = import_into(&mut session, bytes, set);
    assert_eq!(outcome[0] == "error", session.catalog().tables().next().is_none());
    outcome
}

fn import(bytes: impl AsRef<[u8]>) -> [String; 3] {
    import_with(bytes, |_| {})
}

#[test]
fn a_file_gives_one_table_however_it_was_saved() {
    let clean = "id,zip,name,price,day\n1,01234,Zoë,1234.50,2024-03-25\n2,99999,\"a, \"\"b\"\"\",-2.25,2024-04-03\n3,,,,\n";
    let european = "id;zip;name;price;day\n1;01234;Zoë;1.234,50;25.03.2024\n2;99999;\"a, \"\"b\"\"\";-2,25;03.04.2024\n3;;;;\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let tabs = clean.replace(',', "\t").replace("a\t", "a,");
    let variants: [Vec<u8>; 16] = [
        format!("\u{FEFF}{}", clean.replace('\n', "\r\n")).into(),
        clean.replace('\n', "\r").trim_end().into(),
        utf16(&format!("\u{FEFF}{tabs}"), u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        european.chars().map(|own| own as u8).collect(),
        format!("sep=;\n{european}").into(),
        clean.replace(',', " , ").replace("a , ", "a,").into(),
        clean.replace('\n', "\n\n,,,,\n  \n").into(),
        clean.replace('\n', ",\n").into(),
        format!("Sales, by day\nExported,2024-05-01\n\n{clean}").into(),
        format!("Sales;;;;\n{european}").into(),
        format!("# from the shop\n{clean}").into(),
        clean.replace("2024-03-25", "3/25/2024").replace("2024-04-03", "4/3/2024").into(),
        clean
            .replace("2024-03-25", "25 Mar 2024")
            .replace("2024-04-03", "\"April 3, 2024\"")
            .into(),
        clean.replace("1234.50", "\"1,234.50\"").replace(",-2", ",−2").into(),
        clean.replace("3,,,,", r#""3","","","","""#).into(),
    ];
    let expected = [
        "id integer, zip text, name text, price decimal, day date",
        "1,01234,Zoë,1234.50,2024-03-25; 2,99999,a, \"b\",-2.25,2024-04-03; 3,NULL,NULL,NULL,NULL",
    ];
    assert_eq!(import(clean), [expected[0], expected[1], ""]);
    for bytes in variants {
        let found = import(&bytes);
        assert_eq!(found[..2], expected, "{}\n{}", String::from_utf8_lossy(&bytes), found[2]);
    }
}

#[test]
fn types_come_from_the_whole_file_and_lose_nothing() {
    let numbers = String::from_iter((0..30_000).map(|n| format!("{n},{n},{n}\n")));
    let [columns, _, notes] = import(format!("a,b,c\n{numbers}0.5,n/a,007\n"));
    assert_eq!(columns, "a decimal, b text, c text");
    assert!(notes.contains("'n/a' on line 30002") && notes.contains("--null"), "{notes}");
    let [_, _, notes] = import(format!("a,b\n1.5,x\n0.{},y", "1".repeat(34)));
    assert!(notes.contains("on line 3 has too many digits"), "{notes}");
    for (values, expected) in [
        ("TRUE|false", "boolean: true; false"),
        ("1.5e3|NaN|2", "double: 1500; NaN; 2"),
        ("1e3|9007199254740993", "text: 1e3; 9007199254740993"),
        ("99999999999999999999|1", "decimal: 99999999999999999999; 1"),
        ("+4915112345|+4915112346", "text: +4915112345; +4915112346"),
        ("192.168.100.200|172.217.169.110", "text: 192.168.100.200; 172.217.169.110"),
        ("1.234|5.678", "decimal: 1.234; 5.678"),
        ("2024-01-02|2024-01-02 3:04 PM", "timestamp: 2024-01-02 00:00:00; 2024-01-02 15:04:00"),
        ("2024-01-02T03:00+01:00", "timestamp: 2024-01-02 02:00:00"),
        ("25/03/2024|03/25/2024", "text: 25/03/2024; 03/25/2024"),
        ("5\" nail|\"two\nlines\"|\"\"|\" a \"", "text: 5\" nail; two\nlines; ;  a "),
    ] {
        let [columns, rows, _] = import(format!("v,w\n{},.\n", values.replace('|', ",.\n")));
        assert_eq!(
            format!("{}: {}", &columns[2..columns.len() - 8], rows.replace(",.", "")),
            expected
        );
    }
}

#[test]
fn headers_are_found_and_made_into_names() {
    for (file, columns, rows) in [
        (
            " a ,A,a_2,,\"unit\n price\"\n1,2,3,4,5",
            "a integer, A_3 integer, a_2 integer, column4 integer, unit price integer",
            "1,2,3,4,5",
        ),
        (",n\n0,x\n1,y", "column1 integer, n text", "0,x; 1,y"),
        ("land,2023,2024\nPeru,5,6", "land text, 2023 integer, 2024 integer", "Peru,5,6"),
        ("007,x\n12,y", "column1 text, column2 text", "007,x; 12,y"),
        ("1,x\n2,y", "column1 integer, column2 text", "1,x; 2,y"),
        ("name\nSmith, Jo\nAl\nBo", "name text", "Smith, Jo; Al; Bo"),
        ("name\nAl\nSmith, Jo\nDoe, Di\nLee, Bo", "name text", "Al; Smith, Jo; Doe, Di; Lee, Bo"),
        ("Report,Q1\n\nid,n\n1,5\n\x1a", "id integer, n integer", "1,5"),
        ("\" \"\nid,n\n1,5", "id integer, n integer", "1,5"),
        ("\" \",\" \"\nid,n\n1,5", "id integer, n integer", "1,5"),
        ("# c, d\nid,n\n1,5", "id integer, n integer", "1,5"),
        ("# sold,n\n\n1,5\n2,6", "# sold integer, n integer", "1,5; 2,6"),
        ("a,rowid", "a text, rowid text", ""),
    ] {
        assert_eq!(import(file)[..2], [columns, rows], "{file}");
    }
    assert_eq!(import_with("name,\nAl,x\nBo,y", |o| o.has_header = Some(true))[1], "Al,x; Bo,y");
    assert_eq!(
        [b"a;b\n1;\x80\x80\x80", b"a;b\n1;Z\x81r"].map(|file| import(file)[1].clone()),
        ["1,€€€", ""]
    );
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_place_and_the_option_that_settles_it() {
    type Set = fn(&mut ImportOptions);
    let cases: [(&[u8], &str, Set, &str); 9] = [
        (
            b"n,d\n1,03/04/2024",
            "--date-order mdy (at line 2, column 2",
            |o| o.date_order = Some(DateOrder::MonthDayYear),
            "1,2024-03-04",
        ),
        (
            b"n;m\n1.234;2",
            "--decimal comma (at line 2, column 1",
            |o| o.decimal_mark = Some(DecimalMark::Comma),
            "1234,2",
        ),
        (
            b"n,m\n\"1,234\",2",
            "--decimal point",
            |o| o.types = vec![("N".into(), DataType::Text)],
            "1,234,2",
        ),
        (
            b"a,b\n1,\xCC\xEE\xF1\xEA\xE2\xE0",
            "--encoding windows-1251 (at line 2, column 2",
            |o| o.encoding = Some("cp1251".into()),
            "1,Москва",
        ),
        (b"a,b\n\xC3\xA9,\xE9", "not UTF-8", |o| o.encoding = Some("latin1".into()), "Ã©,é"),
        (
            b"a,b\n1,2\n3\n4,5",
            "--pad-rows fills a short row with NULLs (at line 3, column 2",
            |o| o.pads_rows = true,
            "1,2; 3,NULL; 4,5",
        ),
        (b"a\tb\n1\t\"Al\" Jo", "--quote none", |o| o.quote = Some(Sign::None), "1,\"Al\" Jo"),
        (b"price\n1,5\n2,5", "--delimiter", |o| o.delimiter = Some(Sign::None), "1.5; 2.5"),
        (
            b"a,b\n1,2\n3,4,5\n6,7",
            "expected 2 fields, but found 3",
            |o| o.delimiter = Some(Sign::None),
            "1,2; 3,4,5; 6,7",
        ),
    ];
    for (file, message, set, rows) in cases {
        let [outcome, _, error] = import(file);
        assert!(outcome == "error" && error.contains(message), "{outcome}: {error}");
        assert_eq!(import_with(file, set)[1], rows);
    }
    for file in ["", "\n\n", "a,b\n1,\"x", "PK\x03\x04", "[{\"a\":1}]"] {
        assert_eq!(import(file)[0], "error", "{file}");
    }
}

#[test]
fn a_table_that_exists_is_kept_added_to_or_replaced() {
    let mut session = session_with(
        "CREATE TABLE t (id SERIAL PRIMARY KEY, unit_price DECIMAL(6,2) CHECK (unit_price > 0), code TEXT, n INT DEFAULT 7)",
    );
    let file = "Code;Unit price\n1.234;1,5\n";
    assert!(import_into(&mut session, file, |_| {})[2].contains("--append"));
    assert_eq!(
        import_into(&mut session, file, |o| o.existing = Existing::Append)[1],
        "1,1.50,1.234,7"
    );
    for (more, end) in [("x;0", "(at line 3 of f.csv)"), ("x;y", "(at line 3, column 2 of f.csv)")]
    {
        let [_, _, error] =
            import_into(&mut session, format!("{file}{more}"), |o| o.existing = Existing::Append);
        assert!(error.ends_with(end), "{error}");
    }
    assert_eq!(import_into(&mut session, "a\n\"", |o| o.existing = Existing::Replace)[0], "error");
    assert_eq!(text(&mut session, "SELECT id FROM t"), "1");
    assert_eq!(
        import_into(&mut session, "a\nx", |o| o.existing = Existing::Replace)[..2],
        ["a text", "x"]
    );
}
