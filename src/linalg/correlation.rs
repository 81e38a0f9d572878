//! Correlation matrices: their roots, the nearest one to a matrix that is none, and samples that have a given one.

use faer::{Mat, Side};

/// Alternating projections have nearly settled after this many rounds. Large matrices get as many as this much work allows.
const ROUNDS: usize = 30;
const WORK: usize = 100_000_000;
/// A sample has settled when keeping it above its limits moves no score by more than this.
const SETTLED: f64 = 1e-3;
/// An eigenvalue below this share of the largest is rounding.
const NEGLIGIBLE: f64 = 1e-10;

/// The lower Cholesky factor of a correlation matrix, by row. `None` if the matrix is not positive semidefinite.
pub fn correlation_root(matrix: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
    // The ridge admits perfectly correlated series, whose matrix is singular.
    const RIDGE: f64 = 1e-10;
    let size = matrix.len();
    let ridged = Mat::from_fn(size, size, |i, j| if i == j { 1.0 } else { matrix[i][j] * (1.0 - RIDGE) });
    let cholesky = ridged.llt(Side::Lower).ok()?;
    Some((0..size).map(|i| (0..=i).map(|j| cholesky.L()[(i, j)]).collect()).collect())
}

fn rounds(size: usize) -> usize {
    (WORK / size.pow(3).max(1)).clamp(2, ROUNDS)
}

/// The eigenvectors of the `most` largest positive eigenvalues of a symmetric matrix, each times a power of its eigenvalue.
fn spectral_factor(matrix: &Mat<f64>, most: usize, power: f64) -> Mat<f64> {
    let size = matrix.nrows();
    let Ok(eigen) = matrix.self_adjoint_eigen(Side::Lower) else { return Mat::zeros(size, 0) };
    let (values, vectors) = (eigen.S().column_vector(), eigen.U());
    let kept: Vec<usize> = (0..size).rev().filter(|&k| values[k] > NEGLIGIBLE * values[size - 1]).take(most).collect();
    let scales: Vec<f64> = kept.iter().map(|&k| values[k].powf(power)).collect();
    Mat::from_fn(size, kept.len(), |i, k| vectors[(i, kept[k])] * scales[k])
}

/// A factor whose rows have length 1, so that its product with its transpose is a correlation matrix.
fn unit_factor(matrix: &Mat<f64>, rank: usize) -> Mat<f64> {
    let factor = spectral_factor(matrix, rank, 0.5);
    let lengths: Vec<f64> = factor.row_iter().map(|row| row.iter().map(|a| a * a).sum::<f64>().sqrt()).collect();
    Mat::from_fn(factor.nrows(), factor.ncols(), |i, k| factor[(i, k)] / lengths[i].max(f64::MIN_POSITIVE))
}

/// The correlation matrix that is nearest to a symmetric matrix with ones on its diagonal (Higham, 2002).
pub fn nearest_correlation(matrix: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let size = matrix.len();
    // With Dykstra's correction, the projections change only the diagonal of the matrix that is projected next.
    let mut shifted = Mat::from_fn(size, size, |i, j| matrix[i][j]);
    for _ in 1..rounds(size) {
        for (i, row) in spectral_factor(&shifted, size, 0.5).row_iter().enumerate() {
            shifted[(i, i)] += 1.0 - row.iter().map(|a| a * a).sum::<f64>();
        }
    }
    let factor = unit_factor(&shifted, size);
    let product = &factor * factor.transpose();
    let entry = |i: usize, j: usize| if i == j { 1.0 } else { product[(i.max(j), i.min(j))].clamp(-1.0, 1.0) };
    (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect()
}

/// Moves a sample as little as it can, so that its columns have the mean 0, the deviation 1 and these correlations, and stay
/// within their limits. The limits always hold. With n rows, only the n - 1 main components of the correlations can.
pub fn match_correlation(rows: &mut [Vec<f64>], correlation: &[Vec<f64>], limits: &[(f64, f64)]) {
    let (count, size) = (rows.len(), correlation.len());
    let factor = unit_factor(&Mat::from_fn(size, size, |i, j| correlation[i][j]), count.saturating_sub(1));
    for _ in 0..if factor.ncols() == 0 { 0 } else { rounds(factor.ncols()) } {
        let means: Vec<f64> = (0..size).map(|k| rows.iter().map(|row| row[k]).sum::<f64>() / count as f64).collect();
        // The orthogonal Procrustes problem, whose answer is the polar factor of the components.
        let components = Mat::from_fn(count, size, |i, k| rows[i][k] - means[k]) * &factor;
        let half = spectral_factor(&(components.transpose() * &components), size, -0.25);
        let matched = components * (&half * half.transpose()) * factor.transpose();
        let mut moved = 0.0_f64;
        for (i, row) in rows.iter_mut().enumerate() {
            for (k, (own, &(low, high))) in row.iter_mut().zip(limits).enumerate() {
                let free = (count as f64).sqrt() * matched[(i, k)];
                *own = free.max(low).min(high);
                moved = moved.max((*own - free).abs());
            }
        }
        if moved < SETTLED {
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The example in section 4 of Higham's paper.
    #[test]
    fn the_nearest_correlation_matrix_is_the_published_one() {
        let nearest = nearest_correlation(&[vec![1.0, 1.0, 0.0], vec![1.0, 1.0, 1.0], vec![0.0, 1.0, 1.0]]);
        for (found, known) in [(nearest[0][1], 0.7607), (nearest[0][2], 0.1573), (nearest[1][2], 0.7607)] {
            assert!((found - known).abs() < 1e-4, "{nearest:?}");
        }
        assert!(correlation_root(&nearest).is_some());
    }
}
