//! A whole solve: plan, slices, merge.

use super::{Job, Outcome, Sink};
use crate::error::Result;
use crate::machine::Machine;
use crate::operator::Matrix;
use crate::settings::Settings;
use crate::slicing::Plan;

/// The plan for `machine`, which need not be the one that holds `matrix`. Collective.
pub fn plan(_matrix: &Matrix, _settings: &Settings, _machine: &Machine) -> Result<Plan> {
    todo!()
}

/// Solves on all ranks that hold `matrix`, and fails on all or on none. Collective.
pub fn solve(_matrix: Matrix, _job: &Job, _sink: &mut dyn Sink) -> Result<Outcome> {
    todo!()
}
