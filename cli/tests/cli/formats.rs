//! Files other than plain CSV, in and out, and files that are opened with no import.

use std::io::{Cursor, Write};
use std::path::Path;
use std::process::Command;

use crate::{csv, import, run_in};

const EVERY_TYPE: &str = r#"CREATE TABLE t (id INT, ok BOOLEAN, price DECIMAL, ratio DOUBLE, name TEXT, photo BLOB, day DATE,
        opens TIME, seen TIMESTAMP, sent TIMESTAMPTZ, took INTERVAL, code UUID, doc JSON);
    INSERT INTO t (id) VALUES (-9223372036854775807);
    INSERT INTO t SELECT n, n % 2 = 0, (n - 500) / 8.0, n / 7e0, 'é' || n, x'00ff', DATE '1969-01-01' + n, '23:59:59.000001',
        TIMESTAMP '1960-01-01' + n * INTERVAL '1.5 seconds', '2024-01-01 00:00+02', n * INTERVAL '1 mon 1 day 1 ms',
        CAST(md5(n || '') AS UUID), json_build_array(n, 'x') FROM generate_series(1, 1000) AS n"#;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// `sheets` has each one's name and its rows, in which a cell is a number, `'text`, `@date`, `#error` or empty.
fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let cell = |place: String, text: &str| match text.split_at_checked(1) {
        None => String::new(),
        Some(("'", text)) => format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#),
        Some(("@", serial)) => format!(r#"<c r="{place}" s="1"><v>{serial}</v></c>"#),
        Some(("#", _)) => format!(r#"<c r="{place}" t="e"><v>{text}</v></c>"#),
        Some(_) => format!(r#"<c r="{place}"><v>{text}</v></c>"#),
    };
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: String| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };
    let [mut listed, mut related] = [String::new(), String::new()];
    for (id, (name, rows)) in (1..).zip(sheets) {
        listed += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#);
        related += &format!(
            r#"<Relationship Id="r{id}" Type="{RELATIONS}/worksheet" Target="worksheets/sheet{id}.xml"/>"#
        );
        let rows = (1..).zip(*rows).map(|(number, cells)| {
            let cells =
                ('A'..).zip(*cells).map(|(column, text)| cell(format!("{column}{number}"), text));
            format!(r#"<row r="{number}">{}</row>"#, String::from_iter(cells))
        });
        add(
            &format!("xl/worksheets/sheet{id}.xml"),
            format!("<worksheet><sheetData>{}</sheetData></worksheet>", String::from_iter(rows)),
        );
    }
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#),
    );
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{related}</Relationships>"));
    add(
        "_rels/.rels",
        format!(
            r#"<Relationships><Relationship Id="r" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
        ),
    );
    add(
        "xl/styles.xml",
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#
            .into(),
    );
    archive.finish().unwrap().into_inner()
}

#[test]
fn json_keeps_every_value_in_the_narrowest_type_that_holds_it() {
    let records = [
        r#"{"id": 1, "price": 1.50, "zip": "007", "day": "2024-02-29", "at": "2024-01-01T01:00:00+01:00", "tags": ["a"], "mixed": 1}"#,
        r#"{"price": 2, "id": 9007199254740993, "day": null, "mixed": "1", "ID": true, "tiny": 1e-9, "note": "a\n\"]},"}"#,
    ];
    let expected = "id,price,zip,day,at,tags,mixed,ID_2,tiny,note\n\
        1,1.50,007,2024-02-29,2024-01-01 00:00:00+00,\"[\"\"a\"\"]\",1,,,\n\
        9007199254740993,2,,,,,\"\"\"1\"\"\",true,1e-9,\"a\n\"\"]},\"\n";
    for (name, text) in [
        ("t.jsonl", records.join("\r\n\n")),
        ("t.json", format!("\u{feff}[\n{}\n]", records.join(",\n"))),
        ("t", records.concat()),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let run = import(folder.path(), name, text, &[]);
        assert!(
            run.out.contains("day date\n  at timestamptz\n  tags json\n  mixed json"),
            "{}{}",
            run.out,
            run.err
        );
        assert_eq!(csv(folder.path(), "SELECT * FROM t"), expected, "{name}");
    }
}

#[test]
fn a_bad_file_is_refused_with_its_cause_and_loads_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let rows = gzip(b"n\n1\n2\n");
    for (name, bytes, cause) in [
        ("t.jsonl", b"{\"a\": 1}\n{\"a\": 1,}\n".to_vec(), "line 2: the record is not JSON"),
        ("t.jsonl", b"{\"a\": 1}\n{\"a\": \"cut".into(), "line 2"),
        ("t.jsonl", b"{\"a\": 1, \"a\": 2}".into(), "comes twice"),
        ("t.jsonl", b"{\"a\": NaN}".into(), "at `NaN}`"),
        ("t.json", b"[{\"a\": 1},\n{\"a\": 2}".into(), "ends inside its array"),
        ("t.json", "[".repeat(100_000).into(), "limit of 100 levels"),
        (
            "t.jsonl",
            String::from_iter((0..3000).map(|key| format!("{{\"k{key}\": 1}}\n"))).into(),
            "limit of 2000 columns",
        ),
        ("t.csv.gz", rows[..rows.len() - 3].into(), "cannot decompress"),
        ("t.csv.gz", gzip(&rows), "compressed twice"),
        ("t.csv.gz", gzip(&[b'0'; 1 << 20]).repeat(2000), "times its size"),
        (
            "t.csv.zst",
            zstd::encode_all(&[b'0'; 1 << 20][..], 1).unwrap().repeat(2000),
            "times its size",
        ),
        ("t.parquet", b"n\n1\n".into(), "cannot be read as Parquet"),
        ("t.xlsx", b"PK\x03\x04".into(), "cannot be read as an xlsx workbook"),
        ("t.dump", b"PGDMP".into(), "pg_restore"),
    ] {
        let run = import(folder.path(), name, bytes, &[]);
        assert!(run.status == 1 && run.err.contains(cause), "{cause}: {}", run.err);
        assert!(!folder.path().join("a.db").exists());
    }
}

#[test]
fn a_long_value_that_a_dictionary_repeats_counts_toward_the_limit() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(
        csv(
            folder.path(),
            "COPY (SELECT repeat('x', 100000) AS s FROM generate_series(1, 800)) TO 't.parquet'"
        ),
        ""
    );
    assert!(
        run_in(folder.path(), &["import", "a.db", "t.parquet"], b"").err.contains("times its size")
    );
}

#[test]
fn several_files_are_one_import() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("may.csv.gz"), [gzip(b"n,s\n1,a\n"), gzip(b"2,b\n")].concat())
        .unwrap();
    std::fs::write(
        folder.join("june.jsonl.zst"),
        zstd::encode_all(&br#"{"s": "c", "n": 3}"#[..], 1).unwrap(),
    )
    .unwrap();
    let both = ["may.csv.gz", "june.jsonl.zst"];
    let failed = import(
        folder,
        "july.jsonl",
        r#"{"n": 4.5}"#,
        &[both[0], "--table", "months", "--replace", "--sheet", "x"],
    );
    assert!(failed.err.contains("july.jsonl is JSON, and has no sheets"), "{}", failed.err);
    let failed = run_in(
        folder,
        &["import", "a.db", both[0], both[1], "july.jsonl", "--table", "months"],
        b"",
    );
    assert!(
        failed.err.contains("july.jsonl: column n is integer in the table")
            && !folder.join("a.db").exists(),
        "{}",
        failed.err
    );

    for options in [&["--table", "months"][..], &[]] {
        assert_eq!(
            run_in(folder, &[&["import", "a.db"], &both[..], options].concat(), b"").err,
            ""
        );
    }
    assert_eq!(csv(folder, "SELECT * FROM months EXCEPT SELECT * FROM may"), "n,s\n3,c\n");
    assert_eq!(
        csv(folder, "SHOW TABLES"),
        "schema,name,kind\npublic,june,table\npublic,may,table\npublic,months,table\n"
    );
}

#[test]
fn a_workbook_gives_a_table_for_each_sheet_and_names_what_it_leaves() {
    let orders: &[&[&str]] = &[
        &["'Orders for March"],
        &[],
        &["", "'id", "'placed", "'total", "'code", "'total"],
        &["", "1", "@45376", "12.5", "'007", "0.30000000000000004"],
        &["", "2", "@45377.5", "#DIV/0!", "8"],
    ];
    let book = workbook(&[
        ("orders", orders),
        ("blank", &[]),
        ("plain", &[&["1", "2"], &["3", "4"]]),
        ("typed", &[&["'total"], &["'1,5"]]),
    ]);
    let folder = tempfile::tempdir().unwrap();
    let run = import(folder.path(), "book.xlsx", &book, &[]);
    for told in [
        "'Orders for March'",
        "#DIV/0! at row 5",
        "column code has both",
        "sheet blank is empty",
        "taken for data",
        "total_2",
        "holds as text",
    ] {
        assert!(run.status == 0 && run.err.contains(told), "{told}: {}", run.err);
    }
    assert_eq!(
        csv(folder.path(), "SELECT * FROM orders; SELECT * FROM plain"),
        "id,placed,total,code,total_2\n1,2024-03-25 00:00:00,12.5,007,0.30000000000000004\n2,2024-03-26 12:00:00,,8,\ncolumn1,column2\n1,2\n3,4\n"
    );
    let one = import(
        folder.path(),
        "book.xlsx",
        &book,
        &["--sheet", "plain", "--table", "t", "--header"],
    );
    assert_eq!(one.out, "imported 1 row into t\n  \"1\" integer\n  \"2\" integer\n");
}

#[test]
fn what_is_exported_is_imported_equal() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let plain = "SELECT id, ok, price, name, day, seen, sent, doc FROM t";
    assert_eq!(
        csv(
            folder,
            &format!(
                "{EVERY_TYPE}; COPY t TO 'p.parquet'; COPY ({plain}) TO 'j.out' (FORMAT jsonl)"
            )
        ),
        ""
    );
    assert_eq!(run_in(folder, &["import", "a.db", "p.parquet", "j.out"], b"").err, "");
    assert_eq!(csv(folder, "DESCRIBE p"), csv(folder, "DESCRIBE t"));
    let same = format!(
        "SELECT count(*) AS n FROM (SELECT * FROM t INTERSECT SELECT * FROM p) a; SELECT count(*) AS n FROM ({plain} INTERSECT SELECT * FROM j) b"
    );
    assert_eq!(csv(folder, &same), "n\n1001\nn\n1001\n");
    let printed = run_in(folder, &["a.db", "--format", "jsonl", "-c", plain], b"").out;
    assert_eq!(printed, std::fs::read_to_string(folder.join("j.out")).unwrap());

    assert!(
        csv(folder, "COPY (SELECT -INTERVAL '1 day' AS i) TO 'p.parquet'")
            .contains("column i: Parquet cannot hold")
    );
    assert_eq!(
        run_in(folder, &["p.parquet", "--format", "csv", "-c", "SELECT count(*) FROM p"], b"").out,
        "count(*)\n1001\n"
    );
}

#[test]
#[ignore = "needs DuckDB"]
fn duckdb_reads_our_parquet_and_we_read_its() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert_eq!(
        csv(folder, &format!("{EVERY_TYPE}; COPY t TO 'ours.parquet'; COPY t TO 'ours.csv'")),
        ""
    );
    let types = "id BIGINT, ok BOOLEAN, price DECIMAL(9, 3), ratio DOUBLE, name TEXT, photo TEXT, day DATE, opens TIME, seen TIMESTAMP,
        sent TIMESTAMPTZ, took INTERVAL, code UUID, doc JSON";
    let script = format!(
        "CREATE TABLE t ({types}); COPY t FROM 'ours.csv';
         COPY (SELECT [1, NULL] AS l, {{'d': DATE '2024-01-31', 'm': MAP {{'k': 1.50}}}} AS s, 18446744073709551615::UBIGINT AS u,
             0.1::FLOAT AS f, TIMESTAMP_NS '2024-01-01 00:00:00.123456789' AS ns) TO 'theirs.parquet' (COMPRESSION zstd);
         SELECT count(*) FROM (SELECT * REPLACE (unhex(photo[3:]) AS photo) FROM t INTERSECT FROM 'ours.parquet')"
    );
    let mut python = Command::new(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/clients/python/bin/python"),
    );
    let output = python
        .current_dir(folder)
        .args(["-c", "import duckdb, sys; print(duckdb.execute(sys.argv[1]).fetchall())", &script])
        .output()
        .unwrap();
    assert_eq!(output.stdout, b"[(1001,)]\n", "{}", String::from_utf8_lossy(&output.stderr));

    let run =
        run_in(folder, &["theirs.parquet", "--format", "jsonl", "-c", "SELECT * FROM theirs"], b"");
    let row = r#"{"l":[1, null],"s":{"d": "2024-01-31", "m": {"k": 1.50}},"u":18446744073709551615,"f":0.1,"ns":"2024-01-01T00:00:00.123456"}"#;
    assert!(
        run.out.trim() == row && run.err.contains("column ns: digits beyond"),
        "{}{}",
        run.out,
        run.err
    );
}

#[test]
fn a_data_file_opens_with_no_import_and_is_never_changed() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::write(folder.join("sales.csv"), "n\n1\n2\n").unwrap();
    let run = run_in(
        folder,
        &[
            "sales.csv",
            "--format",
            "csv",
            "-c",
            "DELETE FROM sales WHERE n = 1; SELECT * FROM sales",
        ],
        b"",
    );
    assert!(run.out == "n\n2\n" && run.err.contains("temporary copy"), "{}{}", run.out, run.err);
    assert_eq!(std::fs::read(folder.join("sales.csv")).unwrap(), b"n\n1\n2\n");
    assert!(
        run_in(folder, &["slaes.csv", "-c", "SELECT 1"], b"").err.contains("cannot read slaes.csv")
    );
    assert_eq!(folder.read_dir().unwrap().count(), 1);
}

#[test]
fn the_shell_imports_describes_and_knows_other_spellings() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("my file.csv"), "n,word\n1,é\n").unwrap();
    let script = "CREATE TABLE t (id SERIAL, code VARCHAR(3) DEFAULT 'x', price DECIMAL(6,2));\nBEGIN;\n.import 'my file.csv' words\n.import missing.csv
        .mode line\nSELECT * FROM words;\nROLLBACK;\n.mode csv\nDESCRIBE T;\nDESCRIBE words;\n\\dt\nSELECT nvl(1, 2);\nPRAGMA table_info(t);
        SELECT * FROM sqlite_master;";
    let run = run_in(folder.path(), &["--keep-going"], script.as_bytes());
    let shown = "── row 1 ──\nn    │ 1\nword │ é\n(1 row)\nname,type,nullable,default\nid,integer,false,the next number\ncode,text(3),true,'x'\nprice,\"decimal(6,2)\",true,\n";
    assert!(run.out.ends_with(shown), "{}{}", run.out, run.err);
    for told in [
        "cannot read missing.csv",
        "no table named words (at line 10",
        "use .tables",
        "use coalesce",
        "DESCRIBE lists",
        "SHOW TABLES lists",
    ] {
        assert!(run.err.contains(told), "{told}: {}", run.err);
    }
}
