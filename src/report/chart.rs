//! Charts, drawn by plotters. A user's text never enters the image: titles and legends are HTML beside it.

use super::axis::{Axis, stage_ticks};
use crate::linalg::{largest, least};
use crate::problem::calendar::{self, Calendar, DAY, Period};
use plotters::prelude::*;
use std::ops::Range;

pub const INK: RGBColor = RGBColor(40, 44, 52);
pub const BLUE: RGBColor = RGBColor(0, 84, 150);
pub const LIGHT_BLUE: RGBColor = RGBColor(140, 184, 222);
pub const PALE_BLUE: RGBColor = RGBColor(212, 229, 243);
pub const ORANGE: RGBColor = RGBColor(213, 94, 0);
pub const GREEN: RGBColor = RGBColor(0, 140, 100);
pub const PURPLE: RGBColor = RGBColor(170, 80, 160);

pub enum Mark {
    Line(Vec<(f64, f64)>),
    Dots(Vec<(f64, f64)>),
    /// Dots, each with a number beside it.
    Numbered(Vec<(usize, (f64, f64))>),
    /// x, the bottom and the top.
    Band(Vec<(f64, f64, f64)>),
    /// The left, the right and the height.
    Bars(Vec<(f64, f64, f64)>),
    Upright(f64),
    /// Rectangles by two corners, each with a shade from 0, which is pale, to 1.
    Cells(Vec<([(f64, f64); 2], f64)>),
}

pub struct Layer {
    /// Empty to leave it out of the legend.
    pub label: String,
    pub colour: RGBColor,
    mark: Mark,
}

pub struct Chart {
    pub title: String,
    axes: [String; 2],
    pub layers: Vec<Layer>,
    /// Whether the horizontal axis counts stages, and the dates to show in their place.
    counts_stages: bool,
    calendar: Option<Calendar>,
}

impl Mark {
    fn corners(&self) -> Vec<(f64, f64)> {
        match self {
            Self::Line(points) | Self::Dots(points) => points.clone(),
            Self::Numbered(points) => points.iter().map(|point| point.1).collect(),
            Self::Band(points) => {
                points.iter().map(|p| (p.0, p.1)).chain(points.iter().rev().map(|p| (p.0, p.2))).collect()
            }
            Self::Bars(bars) => bars.iter().flat_map(|bar| [(bar.0, 0.0), (bar.1, bar.2)]).collect(),
            Self::Upright(_) => Vec::new(),
            Self::Cells(cells) => cells.iter().flat_map(|cell| cell.0).collect(),
        }
    }
}

fn span(values: impl Iterator<Item = f64> + Clone, margin: f64) -> Range<f64> {
    let (low, high) = (least(values.clone()).max(-1e100), largest(values).min(1e100));
    let room =
        if high - low > 1e-6 * high.abs().max(1e-20) { margin * (high - low) } else { (0.05 * high.abs()).max(0.5) };
    if low <= high { low - room..high + room } else { 0.0..1.0 }
}

/// A short tick label, with as many digits as the axis needs to tell its ticks apart.
fn tick(value: f64, axis: &Range<f64>) -> String {
    let size = axis.start.abs().max(axis.end.abs());
    let (unit, suffix) = [(1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")]
        .into_iter()
        .find(|unit| size >= unit.0 * if unit.0 == 1e3 { 10.0 } else { 1.0 })
        .unwrap_or((1.0, ""));
    match value {
        _ if value.abs() < 1e-9 * size => "0".into(),
        _ if !(1e-3..1e15).contains(&size) => format!("{value:.2e}"),
        _ => crate::error::figure(value / unit) + suffix,
    }
}

/// The colour of a shade from 0 to 1.
pub fn shade(level: f64) -> RGBColor {
    let mix =
        |pale: u8, dark: u8| (f64::from(pale) + level.clamp(0.0, 1.0) * (f64::from(dark) - f64::from(pale))) as u8;
    RGBColor(mix(240, 3), mix(246, 45), mix(251, 100))
}

/// How to write the dates on an axis of this many stages, and the pixels that each then needs.
fn date_format(calendar: Calendar, stages: f64) -> (&'static str, u32) {
    match calendar.step {
        Period::Seconds(seconds) if stages * seconds as f64 <= (2 * DAY) as f64 => ("%H:%M", 72),
        Period::Seconds(seconds) if stages * seconds as f64 <= (10 * DAY) as f64 && seconds < DAY => ("%a %Hh", 90),
        Period::Seconds(seconds) if stages * seconds as f64 <= (370 * DAY) as f64 => ("%-d %b", 72),
        _ => ("%b %Y", 90),
    }
}

impl Chart {
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            title: title.into(),
            axes: [x.into(), y.into()],
            layers: Vec::new(),
            counts_stages: false,
            calendar: None,
        }
    }

    /// A chart along the stages.
    pub fn over_time(title: &str, calendar: Option<Calendar>) -> Self {
        Self { counts_stages: true, calendar, ..Self::new(title, if calendar.is_some() { "" } else { "stage" }, "") }
    }

    pub fn add(&mut self, label: &str, colour: RGBColor, mark: Mark) {
        self.layers.push(Layer { label: label.into(), colour, mark });
    }

    /// Adds an entry to the legend alone.
    pub fn add_key(&mut self, label: &str, colour: RGBColor) {
        self.add(label, colour, Mark::Dots(Vec::new()));
    }

    pub fn svg(&self, size: (u32, u32)) -> String {
        self.render(size, false)
    }

    /// An image with its own legend.
    pub fn standalone_svg(&self) -> String {
        self.render((720, 380), true)
    }

    fn render(&self, size: (u32, u32), legend: bool) -> String {
        let mut svg = String::new();
        // Drawing to a string has no way to fail that a reader could act on, so a failure leaves a gap.
        if self.draw(&mut svg, size, legend).is_err() { String::new() } else { svg }
    }

    fn draw(&self, svg: &mut String, size: (u32, u32), legend: bool) -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(svg, size).into_drawing_area();
        area.fill(&WHITE)?;
        let corners: Vec<(f64, f64)> = self.layers.iter().flat_map(|layer| layer.mark.corners()).collect();
        let roomy = self.layers.iter().any(|layer| matches!(layer.mark, Mark::Numbered(_)));
        let x = span(corners.iter().map(|point| point.0), if roomy { 0.12 } else { 0.02 });
        let y = span(corners.iter().map(|point| point.1), if roomy { 0.12 } else { 0.04 });
        let dates = self.calendar.map(|calendar| (calendar, date_format(calendar, x.end - x.start)));
        let mut frame = ChartBuilder::on(&area);
        frame
            .margin(8)
            .margin_right(dates.map_or(20, |(_, (_, width))| width / 3))
            .x_label_area_size(if self.axes[0].is_empty() { 24 } else { 40 })
            .y_label_area_size(if self.axes[1].is_empty() { 56 } else { 66 });
        let labels = dates.map_or(size.0 / 90 + 3, |(_, (_, width))| size.0 / width) as usize;
        let last = largest(corners.iter().map(|point| point.0)) as usize;
        let ticks = self.counts_stages.then(|| stage_ticks(last, labels, self.calendar));
        let mut chart = frame.build_cartesian_2d(Axis { range: x.clone(), ticks }, y.clone())?;
        let font = ("sans-serif", 15).into_font().color(&INK);
        let x_label = |value: &f64| match dates {
            Some((calendar, (format, _))) => {
                calendar::civil(calendar.local(calendar.begin(*value as i64))).strftime(format).to_string()
            }
            None if self.axes[0] == "iterations" && value.fract() != 0.0 => String::new(),
            None => tick(*value, &x),
        };
        let y_label = |value: &f64| tick(*value, &y);
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(INK.mix(0.1)).axis_style(INK.mix(0.5)).label_style(font.clone());
        mesh.x_labels(labels).y_labels(6).x_label_formatter(&x_label).y_label_formatter(&y_label);
        mesh.x_desc(&self.axes[0]).y_desc(&self.axes[1]).draw()?;
        for Layer { label, colour, mark } in &self.layers {
            let (fill, colour) = (colour.filled(), *colour);
            let drawn = match mark {
                Mark::Line(points) if points.len() > 1 => {
                    chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2)))?
                }
                Mark::Line(points) | Mark::Dots(points) => {
                    chart.draw_series(points.iter().map(|&point| Circle::new(point, 4, fill)))?
                }
                Mark::Numbered(points) => chart.draw_series(points.iter().map(|&(number, point)| {
                    EmptyElement::at(point)
                        + Circle::new((0, 0), 5, fill)
                        + Text::new(number.to_string(), (8, -14), font.clone())
                }))?,
                Mark::Cells(cells) => {
                    chart.draw_series(cells.iter().map(|cell| Rectangle::new(cell.0, shade(cell.1).filled())))?
                }
                Mark::Band(_) => chart.draw_series([Polygon::new(mark.corners(), fill)])?,
                Mark::Bars(bars) => {
                    chart.draw_series(bars.iter().map(|bar| Rectangle::new([(bar.0, 0.0), (bar.1, bar.2)], fill)))?
                }
                Mark::Upright(at) => {
                    chart.draw_series(LineSeries::new([(*at, 0.0), (*at, y.end)], colour.stroke_width(2)))?
                }
            };
            if legend {
                drawn.label(label).legend(move |(x, y)| Circle::new((x + 8, y), 4, fill));
            }
        }
        if legend {
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::LowerRight)
                .background_style(WHITE)
                .label_font(font)
                .draw()?;
        }
        Ok(area.present()?)
    }
}
