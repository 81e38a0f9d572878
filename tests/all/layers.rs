//! Imports point down the layers of `docs/method/architecture.md`, and the files of one module form no circle.

use crate::support::repository;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// A module may import only from later rows. Those of the last row may also use each other.
const LAYERS: [&[&str]; 17] = [
    &["cli"],
    &["frontend"],
    &["report"],
    &["study"],
    &["solve"],
    &["policy"],
    &["formats"],
    &["sddp", "bounds", "simulation"],
    &["trained"],
    &["subproblem"],
    &["approximation", "log"],
    &["model"],
    &["graph"],
    &["problem"],
    &["lp", "risk", "parallel"],
    &["linalg"],
    &["control", "error", "limits", "probability", "random", "settings", "tolerance", "tuning"],
];
/// These stand above the library, or serve only its tests.
const OUTSIDE: [&str; 6] = ["main", "lib", "internals", "testing", "tests", "coverage"];

fn name(path: &Path) -> String {
    path.file_stem().unwrap().to_str().unwrap().into()
}

/// Each source file under a folder, with its code: no comments, and nothing from its test module on.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        if path.is_dir() {
            return sources(&path);
        }
        let text = std::fs::read_to_string(&path).unwrap().replace('\r', "");
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        vec![(path, code.filter(|line| !line.trim_start().starts_with("//")).collect())]
    };
    paths.filter(|path| !OUTSIDE.contains(&name(path).as_str())).flat_map(read).collect()
}

/// The first name of each path that starts with a prefix, also inside `prefix{a, b::c}`.
fn imports(code: &str, prefix: &str) -> BTreeSet<String> {
    let word = |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let mut names = BTreeSet::new();
    for rest in code.split(prefix).skip(1) {
        names.insert(word(rest));
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match depth {
                0 => break,
                1 if matches!(c, '{' | ',') => drop(names.insert(word(&rest[at + 1..]))),
                _ => {}
            }
        }
    }
    names.remove("");
    names
}

/// The imports of a module's code that do not point down. A re-export at the crate's root hides its layer, so it counts.
fn wrong_imports(module: &str, code: &str) -> Vec<String> {
    let layer = |module: &str| LAYERS.iter().position(|row| row.contains(&module));
    let own = layer(module).unwrap_or_else(|| panic!("`{module}` has no layer"));
    // The command line stands above everything, and uses the public names as any program would.
    let allowed = |other: &String| {
        own == 0 || other == module || layer(other).is_some_and(|row| row > own || row == LAYERS.len() - 1)
    };
    imports(code, "crate::").into_iter().filter(|other| !allowed(other)).collect()
}

#[test]
fn imports_point_down() {
    assert_eq!(
        wrong_imports("lp", "use crate::{error::{Error, a}, model}; crate::risk::f(crate::Policy)"),
        ["Policy", "model", "risk"]
    );
    let root = PathBuf::from(repository("src"));
    for (path, code) in sources(&root) {
        let module = name(Path::new(path.strip_prefix(&root).unwrap().iter().next().unwrap()));
        assert_eq!(wrong_imports(&module, &code), [""; 0], "{}", path.display());
    }
}

#[test]
fn the_files_of_a_module_form_no_circle() {
    let siblings = |path: &Path, code: &str| {
        imports(code, "super::").iter().map(|other| path.with_file_name(format!("{other}.rs"))).collect()
    };
    let files = sources(Path::new(&repository("src")));
    let mut left: BTreeMap<PathBuf, Vec<PathBuf>> =
        files.iter().map(|(path, code)| (path.clone(), siblings(path, code))).collect();
    while let Some(free) = left.iter().find(|file| file.1.iter().all(|other| !left.contains_key(other))) {
        left.remove(&free.0.clone());
    }
    assert!(files.len() > 50 && left.is_empty(), "{:?}", left.keys());
}
