//! The planner's answer. It is stored with an unfinished run, so its fields are a file format.

use crate::settings::{FilterKind, Method};
use serde::{Deserialize, Serialize};

/// What is known of the spectrum before the solve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    /// No positive eigenvalue is expected below this.
    pub floor: f64,
    /// Nor above this.
    pub ceiling: f64,
    /// Ascending points (energy, estimated number of eigenvalues below it). Linear in between.
    /// Empty where the plan needed no density.
    pub staircase: Vec<(f64, f64)>,
}

impl Survey {
    /// The estimated number of eigenvalues below an energy.
    pub fn count_below(&self, energy: f64) -> f64 {
        interpolate(&self.staircase, energy, |&point| point)
    }

    /// The energy below which so many eigenvalues are expected.
    pub fn energy_at(&self, count: f64) -> f64 {
        interpolate(&self.staircase, count, |&(energy, count)| (count, energy))
    }
}

/// Linear between ascending points, and constant beyond them.
pub(super) fn interpolate<T>(points: &[T], x: f64, place: impl Fn(&T) -> (f64, f64)) -> f64 {
    let after = points.partition_point(|point| place(point).0 < x);
    match (after.checked_sub(1).map(|before| place(&points[before])), points.get(after).map(&place)) {
        (Some((x0, y0)), Some((x1, y1))) => y0 + (y1 - y0) * ((x - x0) / (x1 - x0)),
        (Some((_, y)), None) | (None, Some((_, y))) => y,
        (None, None) => 0.0,
    }
}

/// One piece of work. Its ends are finite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slice {
    pub lower: f64,
    pub upper: f64,
    pub method: Method,
    pub filter: FilterKind,
    /// Of a polynomial filter, else 0.
    pub degree: usize,
    /// Pairs in the search space at the start.
    pub ncv: usize,
    /// Vectors in a Lanczos block, else 0.
    pub block: usize,
    pub expected_count: f64,
    pub predicted_seconds: f64,
}

impl Slice {
    /// Whether shift-invert needs no shift: few eigenvalues lie below the slice, and finding them too
    /// is cheaper than forming G.
    pub fn is_at_bottom(&self, survey: &Survey) -> bool {
        self.lower <= survey.floor || survey.count_below(self.lower) <= self.expected_count / 4.0
    }

    /// Whether it factors M - sigma^2 G.
    pub fn needs_pencil(&self, survey: &Survey) -> bool {
        self.filter == FilterKind::ShiftInvert && !self.is_at_bottom(survey)
    }

    /// Whether it factors M, which proves it definite.
    pub fn factors(&self) -> bool {
        self.method == Method::Direct || self.filter == FilterKind::ShiftInvert
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub survey: Survey,
    /// Ascending, each beginning where the one before ends.
    pub slices: Vec<Slice>,
    /// The number of ranks in each group.
    pub groups: Vec<usize>,
    pub predicted_seconds: f64,
    /// The peak on one rank.
    pub predicted_bytes: f64,
}
