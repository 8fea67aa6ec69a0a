//! Tells when a search space is too small, and when the iteration has stalled.

/// With a dear filter, a larger space pays once the weakest pair keeps this share of the threshold.
const SLOWEST_WITH_DEAR_FILTER: f64 = 0.6;

/// A cheap filter parts the eigenvalues so little that the space would otherwise fill the spectrum.
const SLOWEST_WITH_CHEAP_FILTER: f64 = 0.9;

/// The share of the allowed iterations that a user's own `ncv` may be expected to take.
const SHARE_OF_LIMIT: f64 = 0.7;

/// No progress is a stall after the slowest allowed convergence would have gained this factor.
const EXPECTED_GAIN: f64 = 30.0;

pub struct Pace {
    /// The largest ratio of the weakest gain in the space to the threshold.
    pub slowest: f64,
    best_residual: f64,
    best_doubt: f64,
    idle: usize,
}

impl Pace {
    fn new(slowest: f64) -> Self {
        Self { slowest, best_residual: f64::INFINITY, best_doubt: f64::INFINITY, idle: 0 }
    }

    /// For a space that the planner sized.
    pub fn brisk(filter_cost: f64) -> Self {
        Self::new(if filter_cost > 1.0 { SLOWEST_WITH_DEAR_FILTER } else { SLOWEST_WITH_CHEAP_FILTER })
    }

    /// For a space that the user sized: it grows only if it could not finish in time.
    pub fn patient(tolerance: f64, iterations: usize) -> Self {
        Self::new(tolerance.powf((SHARE_OF_LIMIT * iterations as f64).recip()))
    }

    pub fn restart(&mut self) {
        *self = Self::new(self.slowest);
    }

    /// Takes the smallest open residual and the guard's doubt after an iteration that locked nothing.
    pub fn has_stalled(&mut self, residual: f64, doubt: f64) -> bool {
        self.idle += 1;
        if residual < self.best_residual / 2.0 {
            (self.best_residual, self.idle) = (residual, 0);
        }
        if doubt < self.best_doubt / 4.0 {
            (self.best_doubt, self.idle) = (doubt, 0);
        }
        self.idle as f64 * -self.slowest.ln() > EXPECTED_GAIN.ln()
    }
}
