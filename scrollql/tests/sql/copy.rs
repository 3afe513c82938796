//! COPY.

use scrollql::Database;

use crate::support::{rows, session_with, text};

/// The table after loading `bytes`, with any warnings; or the error, after which it must be empty.
fn load(bytes: &[u8], options: &str) -> String {
    let mut session = session_with(
        "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(9), day DATE DEFAULT '2000-01-01');
         CREATE TABLE words (word TEXT)",
    );
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("f.csv");
    std::fs::write(&path, bytes).unwrap();
    let outcome = session.query(
        &format!("COPY {}", options.replace("FILE", &format!("FROM '{}'", path.display()))),
        (),
    );
    let table =
        text(&mut session, &format!("SELECT * FROM {}", options.split(' ').next().unwrap()));
    let report = match outcome {
        Ok(rows) => [&[table], rows.warnings()].concat().join(" / "),
        Err(error) => {
            assert_eq!(table, "");
            error.to_string()
        }
    };
    report.replace(&path.display().to_string(), "f.csv")
}

const WITH_HEADER: &str = "t FILE (FORMAT csv, HEADER true)";

#[test]
fn a_file_gives_one_table_however_it_was_saved() {
    let clean = "id,name,day\n1,é,2024-01-02\n2,,\n3,\"\",\n4,\"a,\"\"b\",\n";
    let expected = "1,é,2024-01-02; 2,NULL,NULL; 3,,NULL; 4,a,\"b,NULL";
    let utf16 =
        [0xFEFF].into_iter().chain(clean.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let windows_1252 = clean.chars().map(|character| character as u8).collect();
    let cases: [(Vec<u8>, &str); 8] = [
        (clean.into(), WITH_HEADER),
        (format!("\u{FEFF}{}", clean.replace('\n', "\r\n")).into(), WITH_HEADER),
        (clean.replace('\n', "\r").trim_end().into(), WITH_HEADER),
        (clean.replace('\n', "\n\n").replace("1,", " 1 ,").into(), "t FILE CSV HEADER"),
        (utf16, WITH_HEADER),
        (windows_1252, "t FILE WITH (HEADER, ENCODING 'WIN1252')"),
        (clean.replace(',', "\t").replace("a\t", "a,").into(), "t FILE (HEADER, DELIMITER '\\t')"),
        (clean.replace(",\n", ",NA\n").replace(",,", ",NA,").into(), "t FILE (HEADER, NULL 'NA')"),
    ];
    for (bytes, options) in cases {
        assert_eq!(load(&bytes, options), expected, "{}", String::from_utf8_lossy(&bytes));
    }
    assert_eq!(load(b"a,1\n", "t (name, id) FILE"), "1,a,2000-01-01");
    assert_eq!(load(b"a\n\nb\n", "words FILE"), "a; NULL; b");
    assert_eq!(load(b"", WITH_HEADER), "");
    let european = "t FILE (SKIP 1, DELIMITER ';', DECIMAL ',', DATE_ORDER 'dmy')";
    assert_eq!(load(b"a \"title\n1.000;a;02/01/2024\n", european), "1000,a,2024-01-02");
    assert!(
        load(b"1,a,2 Jan 2024\n2,b,soon", "t FILE").ends_with("(at line 2, column 3 of f.csv)")
    );
    assert!(
        load(b"word\na\n", "words FILE")
            .starts_with("word; a / line 1 of f.csv looks like a header")
    );
}

#[test]
fn a_bad_line_is_named_and_nothing_is_loaded() {
    let cases: [(&[u8], &str); 11] = [
        (b"2,b", "expected 3 fields, but found 2"),
        (b"2,b,,", "expected 3 fields, but found 4"),
        (b"2;b;", "expected 3 fields, but found 1; try DELIMITER ';'"),
        (b"two,b,", "column id: 'two' is not a valid integer"),
        (
            b"2,b,02/01/2024",
            "column day: '02/01/2024' could be more than one date; give DATE_ORDER",
        ),
        (b",b,", "column t.id cannot be NULL"),
        (b"1,b,", "duplicate key (id) = (1) violates primary key t_pkey of t"),
        (b"2,\"b,", "a quote is never closed"),
        (b"2,\"b\"c,", "text follows a closing quote"),
        (b"2,b\"c,", "a quote stands inside an unquoted field"),
        (b"2,\xE9,", "the text is not UTF-8"),
    ];
    for (line, expected) in cases {
        let found =
            load(&[b"id,name,day\n1,\"two\nlines\",\n", line, b"\n3,c,\n"].concat(), WITH_HEADER);
        assert!(found.starts_with(expected) && found.contains("(at line 4"), "{found}");
    }
    assert!(
        load(b"name,id,day\n1,2,\n", WITH_HEADER)
            .starts_with("the header has name where column id is")
    );
    assert!(load(b"Na me,I_D,day\n1,2,\n", WITH_HEADER).starts_with("the header has Na me where"));
    assert!(load(b"", "t FROM 'no such file'").starts_with("cannot read no such file"));
}

#[test]
fn what_is_written_is_read_back_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("out.csv").display().to_string();
    let mut session = session_with(
        "CREATE TABLE t (a TEXT, b DOUBLE, c BLOB, d TIMESTAMP, e INTERVAL); CREATE TABLE back AS SELECT * FROM t;
         INSERT INTO t VALUES ('', 0.1, x'00ff', '2024-01-01 01:02:03.5', '1 mon -1 s'), (NULL, NULL, NULL, NULL, NULL);
         INSERT INTO t (a) VALUES ('a,b;\"c\"'), ('NULL'), (' é\r\n')",
    );
    for options in [
        "FORMAT csv",
        "HEADER true, DELIMITER ';', NULL 'NULL', QUOTE ''''",
        "ENCODING 'windows-1252'",
    ] {
        assert_eq!(session.execute(&format!("COPY t TO '{file}' ({options})"), ()).unwrap(), 5);
        session
            .execute_script(&format!("TRUNCATE back; COPY back FROM '{file}' ({options})"))
            .unwrap();
        assert_eq!(
            rows(&mut session, "SELECT * FROM back"),
            rows(&mut session, "SELECT * FROM t"),
            "{options}"
        );
    }

    // A COPY that fails leaves the file as it was, and no other.
    session.execute(&format!("COPY (SELECT 1 AS n, 'x y') TO '{file}' (HEADER)"), ()).unwrap();
    for failing in [
        "(SELECT 1 / (3 - value) FROM generate_series(1, 5)) TO 'FILE'",
        "(SELECT '€漢') TO 'FILE' (ENCODING 'latin1')",
    ] {
        session.execute(&format!("COPY {}", failing.replace("FILE", &file)), ()).unwrap_err();
        assert_eq!(std::fs::read_to_string(&file).unwrap(), "n,'x y'\n1,x y\n");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
    let path = folder.path().join("own.db");
    let error = Database::open(&path)
        .unwrap()
        .session()
        .execute(&format!("COPY (SELECT 1) TO '{}'", path.display()), ())
        .unwrap_err();
    assert!(error.message().ends_with("is a database, and COPY will not write over it"), "{error}");
}
