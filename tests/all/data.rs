//! Tables as people keep them: dates, workbooks, layouts, and files that must not be misread.

use crate::support::*;

const PRICED: &str = "stages = 3\ncalendar = { start = 2025-01-30, step = 'day' }
[parameters]\ntable = 'prices.csv'\nweight = [1, 10, 100]\n[cost]\nstage = 'weight * price'";

#[test]
fn rows_are_matched_by_date_in_any_order_and_spelling() {
    let tables = [
        "date,price\n2025-01-30,1\n2025-01-31,1\n2025-02-01,3\n",
        "Date;Price (EUR)\n01/02/2025;3\n31/01/2025;1\n30/01/2025;1\n29/01/2025;7\n",
        "month,Price（EUR）\n2025-02,3\n2025-01,1\n",
        "month,price\nJan-25,1\nFeb-25,3\n",
        "date,price\n45687,1\n45688,1\n45689,3\n",
    ];
    for table in tables {
        println!("{table}");
        assert_optimum(&Folder::new().write("prices.csv", table).load(PRICED).unwrap(), 311.0, 1e-12);
    }
}

#[test]
fn a_table_that_could_be_misread_is_refused_with_the_cause() {
    let cases: [(&str, &[&str]); 3] = [
        ("date,price\n2025-01-30,1\n2025-02-01,3\n", &["2025-01-31"]),
        ("date,price\n01/02/2025,1\n02/02/2025,1\n03/02/2025,3\n", &["date_format"]),
        ("date,price,note\n2025-01-30,1,\"dry\n2025-01-31,1,a\n2025-02-01,3,b\n", &["line 2", "quote"]),
    ];
    for (table, parts) in cases {
        assert_refused(Folder::new().write("prices.csv", table), PRICED, &[parts, &["prices.csv"]].concat());
    }
}

#[test]
fn a_history_means_the_same_by_rows_by_months_and_with_gaps_marked() {
    let text = |more: &str| {
        format!(
            "stages = 2\ncalendar = {{ start = 2030-02-01, step = 'month' }}
            [noise]\nflow = {{ history = 'flow.csv'{more} }}\n[cost]\nstage = 'flow'"
        )
    };
    let flow = |year: i32, month: i32| month * 10 + year - 2000;
    let long: String =
        (2001..=2003).flat_map(|y| (1..=12).map(move |m| format!("{y}-{m:02},{}\n", flow(y, m)))).collect();
    let row = |y: i32| (1..=12).map(|m| format!(",{}", flow(y, m))).collect::<String>();
    let wide: String = (2001..=2003).map(|y| format!("{y}{}\n", row(y))).collect();
    let months = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec";
    for (table, more) in [
        (format!("date,flow\n{long}"), ""),
        (format!("{months}\n{wide}"), ""),
        (format!("date,flow\n{long}"), ", years = [2002, 2002]"),
        (format!("date,flow\n{long}2004-01,-9999\n2004-02,-9999\n"), ", missing = [-9999]"),
    ] {
        assert_optimum(&Folder::new().write("flow.csv", table).load(&text(more)).unwrap(), 22.0 + 32.0, 1e-12);
    }
}

#[cfg(feature = "cli")]
#[test]
fn a_sheet_of_a_workbook_is_a_table_and_a_broken_workbook_is_refused() {
    let (folder, mut book) = (Folder::new(), rust_xlsxwriter::Workbook::new());
    book.add_worksheet().set_name("Read me").unwrap().write(0, 0, "Prices are on the next sheet").unwrap();
    let sheet = book.add_worksheet().set_name("Prices").unwrap();
    sheet.write(0, 0, "Price list").unwrap().write_row(2, 1, ["Day", "Day-ahead (EUR/MWh)"]).unwrap();
    let format = rust_xlsxwriter::Format::new().set_num_format("dd/mm/yyyy");
    for (row, price) in (3..).zip([1, 1, 3]) {
        sheet.write_with_format(row, 1, 45684 + row, &format).unwrap().write(row, 2, price).unwrap();
    }
    let bytes = book.save_to_buffer().unwrap();
    let text =
        PRICED.replace("'prices.csv'", "'book.xlsx'\nsheet = 'Prices'\ncolumns = { price = 'Day-ahead (EUR/MWh)' }");
    assert_optimum(&folder.write("book.xlsx", &bytes).load(&text).unwrap(), 311.0, 1e-12);
    assert_refused(&folder, &text.replace("'Prices'", "'Prizes'"), &["book.xlsx", "Prizes", "Prices"]);
    assert_refused(folder.write("book.xlsx", &bytes[..bytes.len() / 2]), &text, &["book.xlsx", "workbook"]);
}

#[test]
fn no_output_overwrites_an_input_or_another_output() {
    let (folder, table) = (Folder::new(), "date,price\n2025-01,1\n2025-02,3\n");
    folder.write("prices.csv", table).write("m.toml", PRICED);
    for outputs in [&["--save", "./m.toml"][..], &["--report", "prices.csv"], &["--save", "x", "--report", "./x"]] {
        assert_mentions(&folder.failure(&[&["solve", "m.toml"], outputs].concat(), 2), &["already uses that file"]);
    }
    assert_eq!((folder.read("m.toml").as_str(), folder.read("prices.csv").as_str()), (PRICED, table));
}
