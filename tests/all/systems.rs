//! Real power systems, each written on one page straight on its tables, and the cases that an oracle has solved.

use crate::support::*;

/// Shortens a system's model until its whole tree can be solved, and holds it against the independent values.
fn check_system(model: &str, system: &str, case: &str, edits: [(&str, &str); 3]) {
    let (folder, shared) = (Folder::new(), repository(&format!("../shared/systems/{system}")));
    let mut text = std::fs::read_to_string(repository(&format!("tests/models/systems/{model}.toml"))).unwrap();
    assert!(text.lines().count() < 80);
    for (old, new) in edits {
        assert!(text.contains(old), "{old}");
        text = text.replace(old, new);
    }
    for file in std::fs::read_dir(format!("{shared}/tables")).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path("").join(file.file_name())).unwrap();
    }
    let model = folder.load(&text).unwrap();
    for (risk, value) in read_json(format!("{shared}/expected.json"))[case].as_object().unwrap() {
        assert_optimum(&model.clone().with_risk_text(risk).unwrap(), value.as_f64().unwrap(), 1e-5);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn new_zealand_on_one_page_has_the_known_values() {
    let edits = [("stages = 52", "stages = 4"), ("[1990,", "[2007,"), ("[sets]", "[sets]")];
    check_system("new-zealand", "new-zealand", "short", edits);
}

#[test]
#[ignore = "needs ../shared"]
fn plant_level_brazil_on_one_page_has_the_known_values() {
    let edits = [("stages = 24", "stages = 3"), ("[2000,", "[2017,"), ("2024-01-01", "2024-09-01")];
    check_system("brazil-plants", "brazil-plants", "plants-short", edits);
}
