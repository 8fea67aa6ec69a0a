//! Support for unit tests.

mod oscillators;
mod ranks;
pub mod whole;

pub use oscillators::Oscillators;
pub use ranks::on_ranks;
