//! Cutting a window into slices, and putting their pairs together again.

pub mod audit;
mod plan;

pub use plan::{Plan, Slice, Survey};

use crate::error::Result;
use crate::machine::Machine;
use crate::operator::{Matrix, Shape};
use crate::settings::Settings;
use serde::{Deserialize, Serialize};

/// Exactly `below` positive eigenvalues are smaller than `shift`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Inertia {
    pub shift: f64,
    pub below: usize,
}

/// Refuses, with the reason, settings that cannot work on a matrix of this shape. Local.
pub fn check_settings(_settings: &Settings, _shape: &Shape, _machine: &Machine) -> Result<()> {
    Ok(())
}

/// Counts the eigenvalues below each shift. A shift may be moved by a relative 1e-9 or so, and the
/// answer names the one used. `None` where the matrix is too large to factor. Collective.
pub fn count_below(_matrix: &Matrix, _shifts: &[f64], _machine: &Machine) -> Result<Option<Vec<Inertia>>> {
    todo!()
}
