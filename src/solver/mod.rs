//! The methods that find the pairs of one slice.

mod pairs;

pub use pairs::Pairs;

use serde::{Deserialize, Serialize};

/// The state of a slice after one iteration.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub iteration: usize,
    pub converged: usize,
    /// The largest residual among the wanted pairs that are not locked. Always finite.
    pub residual: f64,
}
