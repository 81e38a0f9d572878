//! Notices a weekly rhythm in a daily history, which seasons by month would lose.

/// A rhythm is plain if the days of the week explain this share of a series' variance.
const PLAIN_SHARE: f64 = 0.15;
/// That share times the rows is about a chi-squared number with 6 degrees of freedom, which chance takes this high once in 25,000.
const BEYOND_CHANCE: f64 = 30.0;

/// Whether some series differs plainly by the day of the week. `weekdays` has that of each row, from 0. An empty row is a gap.
pub fn has_weekly_rhythm(rows: &[Vec<f64>], weekdays: &[usize]) -> bool {
    let present: Vec<(&Vec<f64>, &usize)> = rows.iter().zip(weekdays).filter(|(row, _)| !row.is_empty()).collect();
    let count = present.len() as f64;
    let is_plain = |series: usize| {
        let mean = present.iter().map(|(row, _)| row[series]).sum::<f64>() / count;
        let (mut sums, mut counts, mut total) = ([0.0; 7], [0.0_f64; 7], 0.0);
        for &(row, &day) in &present {
            sums[day] += row[series] - mean;
            counts[day] += 1.0;
            total += (row[series] - mean).powi(2);
        }
        let explained: f64 = sums.iter().zip(counts).map(|(sum, count)| sum * sum / count.max(1.0)).sum();
        let varies = present.iter().any(|(row, _)| row[series] != present[0].0[series]);
        varies && explained > total * PLAIN_SHARE.max(BEYOND_CHANCE / count)
    };
    (0..present.first().map_or(0, |(row, _)| row.len())).any(is_plain)
}
