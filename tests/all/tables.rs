//! Tables as people save them.

use crate::support::*;

const MODEL: &str = "stages = 1\n[noise]\ntable = 'noise.csv'\n[cost]\nstage = 'débit'";
const CLEAN: &str = "probability,débit\n0.25,1234.5\n0.75,-2\n";

fn load(table: impl AsRef<[u8]>) -> riskbound::Result<riskbound::Model> {
    Folder::new().write("noise.csv", table).load(MODEL)
}

#[test]
fn every_spelling_gives_the_clean_result() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace('\n', ",,\n\n,,,\n"),
        CLEAN.to_uppercase(),
        format!("Flows of the river\nExported,2024\n\n{CLEAN}"),
        format!("sep=|\n{}", CLEAN.replace(',', "|")),
        format!("```csv\n{CLEAN}```\n"),
        CLEAN.replace("débit\n", "débit\n-,m3/s\n").replace("0.25", "０．２５"),
        format!("# flows, by outcome\n{CLEAN}"),
        "Probability;Débit;note\n75%;(2);dry\n25%;1.234,50;\n".into(),
        ",probability,débit\n0,0.25,\"1,234.5\"\n1,0.75,-2\n".into(),
    ];
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
    ];
    for table in texts.map(String::into_bytes).into_iter().chain(encoded) {
        println!("{}", String::from_utf8_lossy(&table));
        assert_optimum(&load(table).unwrap(), 0.25 * 1234.5 - 1.5, 1e-12);
    }
    assert_optimum(&load("Flows\nDébit\n1,5\n2,5\n").unwrap(), 2.0, 1e-12);
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_place() {
    let cases: [(&str, &[&str]); 8] = [
        ("débit;other\n1.234;1\n5;2\n", &["line 2", "`1.234` may mean 1.234 or 1234"]),
        ("probability,débit\n\n0.5,1\n0.5,\n", &["line 4", "`débit`", "empty"]),
        ("probability,débit\n0.5,1\n0.5,n/a\n", &["line 3", "`n/a`"]),
        ("probability,débit\n0.5,1\n0.5,NaN\n", &["line 3", "`NaN`"]),
        ("probabilty,débit\n0.2,1\n0.8,2\n", &["did you mean `probability`"]),
        ("débit,débit\n1,2\n", &["two columns"]),
        ("case,débit\na,1\nb,2\nTotal,3\n", &["line 4", "totals"]),
        ("0.25,1\n0.75,2\n", &["header"]),
    ];
    for (table, parts) in cases {
        assert_mentions(&load(table).unwrap_err().to_string(), &[parts, &["noise.csv"]].concat());
    }
}

#[test]
fn parameter_and_control_tables_are_read_by_name() {
    let folder = Folder::new();
    folder
        .write("stages.csv", "Stage;Peak Load\n2;5,5\n1;1\n")
        .write("plants.csv", "name,Cost,MAX\ncoal,1,2\ngas,10,inf\n");
    let text = "stages = 2\n[parameters]\ntable = 'stages.csv'\n[controls]\nplant = { table = 'plants.csv', min = 0 }\n[constraints]\nload = 'sum(plant) = peak_load'";
    assert_optimum(&folder.load(text).unwrap(), 1.0 + 2.0 + 35.0, 1e-9);
    assert_mentions(
        &folder.write("plants.csv", "cost in USD,max\n1,9\n").load(text).unwrap_err().to_string(),
        &["did you mean `cost`"],
    );
}

#[test]
fn a_header_that_only_begins_with_the_wanted_name_gets_advice_that_works() {
    let folder = Folder::new();
    folder.write("boilers.csv", "Boiler;Cost, EUR/MWh\nNorth;12\n");
    let text = |keys: &str| {
        format!(
            "stages = 1\n[sets]\nboiler = {{ table = 'boilers.csv', key = 'Boiler'{keys} }}\n[controls]\nheat = {{ for = 'b in boiler', min = 2, cost = 'b.cost' }}"
        )
    };
    let advice = "columns = { cost = \"Cost, EUR/MWh\" }";
    assert_mentions(&folder.load(&text("")).unwrap_err().to_string(), &[advice]);
    assert_optimum(&folder.load(&text(&format!(", {advice}"))).unwrap(), 24.0, 1e-9);
}

#[test]
fn rows_around_a_header_and_slips_in_a_name_do_no_harm() {
    let dated = "stages = 1\ncalendar = { start = 2026-01-02, step = 'day' }\n[parameters]\ntable = 't'\n[cost]\nstage = 'load'";
    for head in ["When,Values\ndate,load", "date,load\n,-", "day,load\ndate,MW"] {
        assert_optimum(
            &Folder::new().write("t", format!("{head}\n2026-01-01,1\n2026-01-02,2")).load(dated).unwrap(),
            2.0,
            1e-12,
        );
    }
    let text = "stages = 1\n[sets]\nplant = { table = 't' }\n[cost]\nstage = \"sum(p.load for p in plant if p.zone == 'North')\"";
    assert_optimum(
        &Folder::new().write("t", "zone,load\nNorth.,1\nＮｏｒｔｈ,2\nNorthern,4").load(text).unwrap(),
        3.0,
        1e-12,
    );
}
