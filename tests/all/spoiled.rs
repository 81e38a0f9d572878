//! One table in many spellings, with one cell, row or header spoilt at a time. The result must be that of the clean table,
//! or a message must name the place.

use crate::support::*;
use riskbound::{BoundChoice, Options};

const ZONES: [&str; 2] = ["North", "South"];
/// The table has the days from Tuesday, 13 January 2026. The model starts on the second of them.
const WEEKDAYS: [&str; 6] = ["Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const FIRST_DAY: usize = 13;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Use {
    /// A value for each day and zone, from a wide or from a long table.
    Daily,
    Long,
    /// The same days, as two stages of two days each.
    Summed,
    History,
}

#[derive(Clone, Copy, Debug)]
struct Spelling {
    usage: Use,
    /// A space stands for a workbook.
    delimiter: char,
    date_form: i32,
    is_reversed: bool,
    has_title: bool,
}

impl Spelling {
    fn date(self, place: usize) -> String {
        let day = FIRST_DAY + place;
        match self.date_form {
            0 => format!("2026-01-{day}"),
            1 => format!("{day}.01.2026"),
            2 => format!("1/{day}/2026"),
            3 => format!("{}, January {day}, 2026", WEEKDAYS[place]),
            4 => format!("202601{day}"),
            _ => format!("2026-01-{day}T00:00:00+01:00"),
        }
    }

    fn rows(self) -> Vec<Vec<String>> {
        let mark = if self.delimiter == ';' { "," } else { "." };
        let load = |place: usize, zone: usize| format!("{}{mark}5", (1 + place * place) * (1 + 40 * zone));
        let mut rows: Vec<Vec<String>> = Vec::new();
        for place in 0..WEEKDAYS.len() {
            match self.usage {
                Use::Long => {
                    rows.extend((0..2).map(|zone| vec![self.date(place), ZONES[zone].into(), load(place, zone)]))
                }
                _ => rows.push(vec![self.date(place), load(place, 0), load(place, 1)]),
            }
        }
        if self.is_reversed {
            rows.reverse();
        }
        let header = if self.usage == Use::Long { ["date", "zone", "load"] } else { ["date", ZONES[0], ZONES[1]] };
        rows.insert(0, header.map(String::from).into());
        rows
    }

    fn bytes(self, rows: &[Vec<String>]) -> Vec<u8> {
        let title = self.has_title.then(|| vec!["Loads of the zones".to_owned()]);
        let rows: Vec<&Vec<String>> = title.iter().chain(rows).collect();
        if self.delimiter != ' ' {
            let mut builder = csv::WriterBuilder::new();
            let mut writer = builder.delimiter(self.delimiter as u8).flexible(true).from_writer(Vec::new());
            rows.iter().for_each(|row| writer.write_record(*row).unwrap());
            return writer.into_inner().unwrap();
        }
        let mut book = rust_xlsxwriter::Workbook::new();
        let sheet = book.add_worksheet();
        for (row, cells) in (0..).zip(rows) {
            for (column, cell) in (0..).zip(cells) {
                match cell.parse::<f64>() {
                    Ok(number) => sheet.write(row, column, number).unwrap(),
                    Err(_) => sheet.write(row, column, cell).unwrap(),
                };
            }
        }
        book.save_to_buffer().unwrap()
    }

    fn model(self) -> String {
        let (stages, step, source) = match self.usage {
            Use::Daily | Use::Long => (4, "day", "[parameters]\nload = { for = 'zone', table = 'data'"),
            Use::Summed => (2, "2 days", "[parameters]\nload = { for = 'zone', aggregate = 'sum', table = 'data'"),
            Use::History => (1, "day", "[noise]\nload = { for = 'zone', season = 'none', history = 'data'"),
        };
        format!(
            "stages = {stages}\ndiscount = 0.5\ncalendar = {{ start = 2026-01-14, step = '{step}' }}\n\
             [sets]\nzone = {ZONES:?}\n{source} }}\n[cost]\nstage = \"load['North'] + 3 * load['South']\""
        )
    }

    /// The value by hand: the loads of a day cost 1 + d² times 124, and 2 for the halves.
    fn clean_value(self) -> f64 {
        let cost = |place: i32| f64::from(124 * (1 + place * place) + 2);
        match self.usage {
            Use::Daily | Use::Long => (1..=4).map(|place| cost(place) * 0.5_f64.powi(place - 1)).sum(),
            Use::Summed => cost(1) + cost(2) + 0.5 * (cost(3) + cost(4)),
            Use::History => (0..6).map(cost).sum::<f64>() / 6.0,
        }
    }

    /// The value unless the table is refused, and all that the user is told.
    fn read(self, folder: &Folder, rows: &[Vec<String>]) -> (Option<f64>, String) {
        match folder.write("data", self.bytes(rows)).load(&self.model()) {
            Ok(model) => {
                let options = Options::new().threads(1).iterations(1).bound(BoundChoice::None);
                (riskbound::solve(&model, &options).unwrap().verdict().lower_bound, model.notes().join("\n"))
            }
            Err(error) => (None, error.to_string()),
        }
    }
}

/// Each spoilt table, with the texts of which any would name the place.
fn spoilt(spelling: Spelling) -> Vec<(Vec<Vec<String>>, Vec<String>)> {
    let (clean, mut all) = (spelling.rows(), Vec::new());
    let line = |row: usize| format!("line {}", row + 1 + usize::from(spelling.has_title));
    for row in 1..clean.len() {
        let place = (0..WEEKDAYS.len()).find(|&place| spelling.date(place) == clean[row][0]).unwrap();
        // A row that is lost shows at its stage, or at the row that goes with it.
        let mut near: Vec<String> = (row - 1..=row + 1).map(line).collect();
        near.extend([place.saturating_sub(1), place].map(|place| format!("2026-01-{}", FIRST_DAY + place)));
        for column in 0..3 {
            for cell in ["", "oops", "#REF!", "n/v", "2026-02-30", "1O.5"] {
                let mut rows = clean.clone();
                rows[row][column] = cell.into();
                all.push((
                    rows,
                    if column == 1 && spelling.usage == Use::Long { near.clone() } else { vec![line(row)] },
                ));
            }
        }
        let mut rows = clean.clone();
        rows.insert(row, clean[row].clone());
        all.push((rows, vec![line(row + 1)]));
        // A history may have gaps.
        if spelling.usage != Use::History {
            let mut rows = clean.clone();
            rows.remove(row);
            all.push((rows, near));
        }
    }
    for (column, header) in clean[0].iter().enumerate() {
        for new in [String::new(), format!("{header}x"), "what".into()] {
            let mut rows = clean.clone();
            let name = if new.is_empty() { format!("number {}", column + 1) } else { format!("`{new}`") };
            rows[0][column] = new;
            all.push((rows, vec![header.clone(), name, line(0), line(1)]));
        }
    }
    all
}

#[test]
fn a_spoilt_table_gives_the_clean_result_or_a_message_that_names_the_place() {
    let (folder, mut dice, mut told) = (Folder::new(), Dice::new(28), 0);
    for usage in [Use::Daily, Use::Long, Use::Summed, Use::History] {
        for delimiter in [',', ';', '\t', ' '] {
            let (date_form, is_reversed, has_title) = (dice.whole(0, 5), dice.whole(0, 1) == 1, dice.whole(0, 1) == 1);
            let spelling = Spelling { usage, delimiter, date_form, is_reversed, has_title };
            let is_clean =
                |value: Option<f64>| value.is_some_and(|value| (value / spelling.clean_value() - 1.0).abs() < 1e-9);
            let (value, message) = spelling.read(&folder, &spelling.rows());
            assert!(is_clean(value) && message.is_empty(), "{spelling:?}: {value:?}, {message}");
            for (rows, places) in spoilt(spelling).into_iter().filter(|_| dice.uniform() < 0.4) {
                let (value, message) = spelling.read(&folder, &rows);
                let names_place = places.iter().any(|place| message.contains(place));
                assert!(
                    is_clean(value) || names_place,
                    "{spelling:?}\n{rows:?}\n{value:?}, and not {places:?}: {message}"
                );
                told += usize::from(!is_clean(value));
            }
        }
    }
    assert!(told > 500, "{told}");
}
