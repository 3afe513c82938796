//! Cutting a script into statements.

use scrollql::{Result, Script, Statement};

fn outcomes(script: &mut Script) -> Vec<String> {
    let describe = |outcome: Result<Statement>| match outcome {
        Ok(statement) => statement.place().to_string(),
        Err(error) => format!("{:?} at {}", error.kind(), error.place().unwrap()),
    };
    script.map(describe).collect()
}

#[test]
fn statements_and_places_are_the_same_however_the_text_is_cut() {
    let text = "SELECT 'é;''', \"a;\", [b]];] -- c;\n;; /* d; /* e; */ ; */ SELECT 2-1\n  \
                    go \r\nSELECT\ngoods; SELEC 4; SELECT 'é', ?; SELECT 'open;\n";
    let expected = [
        "line 1, column 1",
        "line 2, column 24",
        "line 4, column 1",
        "Syntax at line 5, column 8",
        "line 5, column 17",
        "Syntax at line 5, column 39",
    ];
    assert_eq!(outcomes(&mut Script::from(text)), expected);
    for size in 1..8 {
        let (mut script, mut found) = (Script::default(), Vec::new());
        for piece in text.as_bytes().chunks(size) {
            script.push(piece);
            found.extend(outcomes(&mut script));
        }
        assert!(script.is_mid_statement());
        script.finish();
        found.extend(outcomes(&mut script));
        assert_eq!(found, expected);
    }
}

#[test]
fn a_statement_is_ready_as_soon_as_its_semicolon_arrives() {
    let mut script = Script::default();
    script.push(b"SELECT '\xE9'; SELECT 1;");
    assert_eq!(outcomes(&mut script), ["Syntax at line 1, column 9", "line 1, column 13"]);
    assert!(!script.is_mid_statement());
}
