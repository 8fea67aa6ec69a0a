//! Measurements of private parts, for the program in benches/measure.rs.

mod filter_rate;
mod simulation;

pub use filter_rate::filter_rate;
pub use simulation::simulate;
