//! The top-level modules of each crate import each other one way only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Imports = BTreeMap<String, BTreeSet<String>>;

/// The code of a file or a folder, without comments and unit tests.
fn code_of(path: &Path) -> String {
    if path.is_dir() {
        let files = fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
        return files
            .filter(|file| !file.ends_with("tests.rs"))
            .map(|file| code_of(&file))
            .collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().flat_map(|line| [line.split("//").next().unwrap(), "\n"]).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|sign: char| !sign.is_alphanumeric() && sign != '_').filter(|word| !word.is_empty())
}

/// The names at the root of a crate that some code uses.
fn names_from_root(code: &str) -> impl Iterator<Item = &str> {
    code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => Vec::from_iter(words(list.split(';').next().unwrap())),
        None => Vec::from_iter(words(rest).take(1)),
    })
}

fn imports(folder: &str) -> Imports {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("src");
    let root = code_of(&source.join(if folder == "cli" { "main.rs" } else { "lib.rs" }));
    let declared =
        root.lines().filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod "));
    let modules = Vec::from_iter(declared.flat_map(words));

    let mut owners = BTreeMap::from_iter(modules.iter().map(|module| (*module, *module)));
    for export in root.split("pub use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap());
        if let Some(module) = names.next().filter(|first| modules.contains(first)) {
            names.for_each(|name| _ = owners.entry(name).or_insert(module));
        }
    }
    let imports_of = |module: &&str| {
        let folder = source.join(module);
        let code = code_of(&if folder.is_dir() { folder } else { folder.with_extension("rs") });
        let imported = names_from_root(&code)
            .filter_map(|name| owners.get(name))
            .filter(|owner| *owner != module);
        (module.to_string(), imported.map(ToString::to_string).collect())
    };
    modules.iter().map(imports_of).collect()
}

#[test]
fn no_crate_has_a_circle_of_imports() {
    for folder in
        ["storage", "engine", "operators", "planner", "scrollql", "cli", "server", "benches"]
    {
        let mut left = imports(folder);
        assert!(
            left.values().any(|imported| !imported.is_empty()),
            "no imports were found in {folder}"
        );
        while let Some(lowest) =
            left.keys().find(|module| left[*module].iter().all(|other| !left.contains_key(other)))
        {
            left.remove(&lowest.clone());
        }
        assert!(left.is_empty(), "{folder} has a circle among {left:#?}");
    }
}

#[test]
fn no_stage_of_the_planner_imports_a_later_one() {
    const STAGES: [&str; 7] =
        ["parse", "logical", "bind", "rewrite", "physical", "optimize", "build"];
    let imports = imports("planner");
    for (position, stage) in STAGES.iter().enumerate() {
        for later in STAGES[position + 1..].iter().chain(&["pipeline", "execute"]) {
            assert!(!imports[*stage].contains(*later), "{stage} imports {later}");
        }
    }
    // With no hints and no optimizer to ask, it has nothing to choose by.
    assert!(!imports["build"].contains("optimize") && !imports["build"].contains("hints"));
}
