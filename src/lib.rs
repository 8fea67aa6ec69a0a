//! Every eigenpair of a Bethe-Salpeter matrix in an energy window.

use blas_src as _;
use lapack_src as _;

mod error;
mod machine;
mod settings;
mod units;

#[allow(unsafe_code)]
mod linalg;

mod cluster;
mod filter;
mod operator;
mod slicing;
mod solver;

mod input;

mod optics;

mod output;

mod cli;
mod config;

#[cfg(test)]
mod testing;

#[doc(hidden)]
pub use cli::run_command_line;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use input::fuzzing;
