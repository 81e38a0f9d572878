//! Lloyd's algorithm, which stands a few levels in for many weighted points. Each level is the mean of its points.

/// It has nearly settled after this many rounds.
const ROUNDS: usize = 40;

/// A weight and a point.
pub type Weighted<'a> = (f64, &'a [f64]);

pub fn nearest(levels: &[Vec<f64>], row: &[f64], scales: &[f64]) -> usize {
    let distance = |level: &Vec<f64>| {
        level.iter().zip(row).zip(scales).map(|((a, b), scale)| ((a - b) / scale).powi(2)).sum::<f64>()
    };
    levels.iter().map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
}

pub fn height(row: &[f64], scales: &[f64]) -> f64 {
    row.iter().zip(scales).map(|(value, scale)| value / scale).sum()
}

/// At most `count` levels, from low to high. The search starts from equal groups of the sorted points.
pub fn quantise(mut rows: Vec<Weighted>, count: usize, scales: &[f64]) -> Vec<Vec<f64>> {
    let centre = |rows: &[Weighted]| {
        let total: f64 = rows.iter().map(|row| row.0).sum();
        (0..scales.len()).map(|k| rows.iter().map(|row| row.0 * row.1[k]).sum::<f64>() / total).collect::<Vec<f64>>()
    };
    rows.sort_by(|a, b| height(a.1, scales).total_cmp(&height(b.1, scales)));
    let mut distinct = rows.clone();
    distinct.dedup_by_key(|row| row.1);
    let count = count.min(distinct.len());
    let share = |k: usize| centre(&distinct[k * distinct.len() / count..(k + 1) * distinct.len() / count]);
    let mut levels: Vec<Vec<f64>> = (0..count).map(share).collect();
    for _ in 0..ROUNDS {
        let mut groups = vec![Vec::new(); levels.len()];
        rows.iter().for_each(|row| groups[nearest(&levels, row.1, scales)].push(*row));
        let moved: Vec<Vec<f64>> = groups.iter().filter(|group| !group.is_empty()).map(|group| centre(group)).collect();
        if std::mem::replace(&mut levels, moved) == levels {
            break;
        }
    }
    levels.sort_by(|a, b| height(a, scales).total_cmp(&height(b, scales)));
    levels
}
