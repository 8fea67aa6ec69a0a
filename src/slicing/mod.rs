//! Cutting a window into slices, and putting their pairs together again.

pub mod audit;
mod bounds;
pub mod certificate;
mod density;
mod merge;
mod plan;
mod planner;
mod refusals;
mod schedule;
#[cfg(test)]
mod tests;

pub use crate::operator::Inertia;
pub use certificate::count_below;
pub use merge::Merge;
pub use plan::{Plan, Slice, Survey};
pub use planner::{Costs, Planner, make_plan};
pub use refusals::check_settings;
pub use schedule::Schedule;
