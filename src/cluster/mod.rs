//! Rank groups, and the master that hands them slices.

mod job;
mod outcome;
mod run;

pub use job::{Event, Job, Sink, Stage, Start, Store};
pub use outcome::{Completeness, Outcome, SliceRecord};
pub use run::{plan, solve};
