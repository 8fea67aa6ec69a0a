//! The guard of subspace iteration: it follows the random vectors through the iterations.
//!
//! A random vector has a component of size about 1 along any eigenvector, and after k iterations
//! F^k / threshold^k has not shrunk it if that eigenvector is wanted. So once those images hold almost
//! nothing but locked pairs and Ritz vectors that clearly lie outside the range, nothing is missing.
//! This also removes spurious Ritz values: one in the range whose vector the filter shrinks like an
//! outside one loses its share of the images, and then no longer holds up the end.

use crate::linalg::{Mat, Rows, View, dense};
use crate::solver::{Pairs, coordinates};

/// The squared component that the images may keep in the range. All of two or more random pairs fall
/// short of it along an eigenvector less often than once in a million.
const LEFT_OVER: f64 = 1e-3;

/// Residuals are measured in the 2-norm, while the bound residual / distance holds in the norm of K.
const NORM_ALLOWANCE: f64 = 3.0;

pub struct Probes {
    /// The images, as coefficients of the active pairs, each step divided by its threshold.
    coefficients: Mat,
    /// The logarithm of the product of those thresholds.
    log_divisor: f64,
    steps: f64,
    pub random_pairs: usize,
}

impl Probes {
    /// The last `fresh` of `active` pairs are random.
    pub fn new(active: usize, fresh: usize) -> Self {
        let coefficients = dense::from_fn(2 * active, 2 * fresh, |i, j| f64::from(i == j + 2 * (active - fresh)));
        Self { coefficients, log_divisor: 0.0, steps: 0.0, random_pairs: fresh }
    }

    /// The next images, from F times the active pairs.
    pub fn images(&mut self, filtered: View, threshold: f64) -> Mat {
        self.log_divisor += threshold.ln();
        self.steps += 1.0;
        dense::product(filtered, self.coefficients.view()) / threshold
    }

    /// Collective.
    pub fn express_in(&mut self, rows: &Rows, active: &Pairs, images: View) {
        self.coefficients = coordinates(rows, active.vectors.view(), images);
    }

    /// Only these of the active pairs stay active.
    pub fn keep(&mut self, positions: &[usize]) {
        self.coefficients = dense::select_pairs(self.coefficients.t(), positions).reversed_axes();
    }

    /// So many locked pairs become active again, behind the others. Their share of the images was dropped
    /// when they were locked, so each is followed as an image of its own.
    pub fn follow(&mut self, pairs: usize) {
        let (old, (rows, columns)) = (&self.coefficients, self.coefficients.dim());
        let entry = |i, j| old.get((i, j)).copied().unwrap_or(f64::from(i >= rows && i + columns == j + rows));
        self.coefficients = dense::from_fn(rows + 2 * pairs, columns + 2 * pairs, entry);
    }

    /// A bound on what the images hold in `range` beside the locked pairs. Below 1, nothing is missing.
    pub fn doubt(&self, active: &Pairs, (lower, upper): (f64, f64), threshold: f64) -> f64 {
        let share = |j: usize| {
            let value = active.values[j];
            let distance = (lower - value).max(value - upper);
            let inside =
                if distance > 0.0 { (NORM_ALLOWANCE * active.residuals[j] * value / distance).min(1.0) } else { 1.0 };
            let held: f64 = (2 * j..2 * j + 2).map(|i| self.coefficients.row(i).dot(&self.coefficients.row(i))).sum();
            inside * inside * held * (value / upper).max(1.0)
        };
        let total: f64 = (0..active.len()).map(share).sum();
        if total == 0.0 {
            0.0
        } else {
            (total.ln() + 2.0 * (self.log_divisor - self.steps * threshold.ln())).exp() / LEFT_OVER
        }
    }
}
