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
    pub staircase: Vec<(f64, f64)>,
}

/// One piece of work. Its ends are finite.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
