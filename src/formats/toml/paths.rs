//! Paths from the user's own simulator, as a history in which each stage is a season.

use super::frame::Frame;
use crate::error::{Result, require};
use crate::formats::io::layout::is_number;
use crate::formats::io::table::Table;
use crate::model::History;
use crate::problem::calendar::Calendar;
use std::collections::HashMap;

const PATH_HEADERS: [&str; 5] = ["path", "scenario", "sample", "run", "simulation"];

/// Turns a table of one series into one with a row for each path and stage, if its columns are the stages or the paths.
pub fn unfold(table: &mut Table, name: &str) {
    let (path, stage) = (table.any_column(&PATH_HEADERS), table.any_column(&["stage", "t", "period", "date"]));
    let columns: Vec<usize> = (0..table.header.len())
        .filter(|&k| ![path, stage].contains(&Some(k)) && !table.header[k].is_empty() && table.is_mostly(k, is_number))
        .collect();
    if table.any_column(&[name]).is_none() && columns.len() > 1 && path.is_some() != stage.is_some() {
        table.unpivot(&columns, if path.is_some() { "column" } else { "path" }, name);
    }
}

/// Returns a note too, if the dates of a path look wrong.
pub fn read(
    frame: &Frame,
    series: &[(usize, String)],
    calendar: Option<Calendar>,
    stages: usize,
) -> Result<(History, Option<String>)> {
    let table = &frame.table;
    let path = table.any_column(&PATH_HEADERS);
    require!(path.is_some(), "{}: it needs a column `path`, or a column `stage` and one for each path", table.name);
    let numbers = frame.each(frame.special("stage")?, Table::number)?;
    frame.take_only(&frame.label_columns().chain(path).collect::<Vec<_>>(), &[])?;
    let mut note = None;
    let (mut paths, mut places) = (Vec::<Vec<usize>>::new(), HashMap::new());
    for (row, name) in
        frame.each(path, |table, row, column| Ok(table.cell(row, column).to_owned()))?.into_iter().flatten().enumerate()
    {
        let place = *places.entry(name).or_insert(paths.len());
        paths.resize(paths.len().max(place + 1), Vec::new());
        paths[place].push(row);
    }
    let (mut rows, mut seasons) = (Vec::new(), Vec::new());
    for mut path in paths {
        if let Some(numbers) = &numbers {
            path.sort_by(|&a, &b| numbers[a].total_cmp(&numbers[b]));
            let is_even = path.windows(2).all(|pair| numbers[pair[1]] == numbers[pair[0]] + 1.0);
            require!(
                is_even,
                "{}",
                table.fault(frame.rows[path[0]], path_column(table), "the stages of this path repeat or skip")
            );
        } else if let Some(dates) = frame.dates.as_ref().map_err(Clone::clone)? {
            let rows: Vec<usize> = path.iter().map(|&row| frame.rows[row]).collect();
            let order = if let Some(calendar) = calendar {
                let (order, begins) =
                    (dates.order_by_steps(table, &rows, &calendar)?, dates.times(&rows).on_clock_of(&calendar));
                // Paths that begin before the model are read from its start. Those of another time stand in for it.
                let first = order.iter().position(|&place| calendar.stage_at(begins[place]) == 1);
                order[first.unwrap_or(0)..].to_vec()
            } else {
                let (order, doubt) = dates.order_without_calendar(table, &rows);
                note = note.or(doubt);
                order
            };
            path = order.into_iter().map(|place| path[place]).collect();
        }
        let short = || {
            table.fault(
                frame.rows[path[0]],
                path_column(table),
                format!("this path has {}, and the model has {stages}", crate::error::counted(path.len(), "stage")),
            )
        };
        require!(path.len() >= stages, "{}", short());
        for &row in &path[..stages] {
            rows.push(series.iter().map(|(place, name)| frame.number(*place, row, name)).collect::<Result<Vec<_>>>()?);
        }
        rows.push(Vec::new());
        seasons.extend((0..stages).chain([0]));
    }
    let labels = (0..rows.len()).map(|row| format!("path {}", row / (stages + 1) + 1)).collect();
    Ok((
        History { seasons: stages, row_seasons: seasons, labels, recent: Some(Vec::new()), ..History::new(rows) },
        note,
    ))
}

fn path_column(table: &Table) -> usize {
    table.any_column(&PATH_HEADERS).unwrap_or(0)
}
