//! Rank groups, and the master that hands them slices.

mod dispatch;
mod gather;
mod groups;
mod job;
mod master;
mod outcome;
mod review;
mod run;
#[cfg(test)]
mod tests;
mod worker;

pub use job::{Event, Job, Sink, Stage, Start, Store};
#[cfg(feature = "internals")]
pub use master::{Master, Order, Request};
pub use outcome::{Completeness, Outcome, SliceRecord};
pub use run::{plan, solve};
