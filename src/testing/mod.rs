//! Support for unit tests.

mod ranks;

pub use ranks::on_ranks;
