//! The methods that find the pairs of one slice.
//!
//! A method knows a block of vectors as "my rows, and a sum over the group". Small dense problems are
//! solved on the group's first rank, so that all ranks take the same branches.

mod dense_bse;
mod direct;
mod iteration;
mod lanczos;
mod pairs;
mod rayleigh_ritz;
mod si_bse;
mod svqbi;
mod target;

pub use direct::Direct;
pub use iteration::{Found, Iteration, Monitor, Problem, Progress, iterate};
pub use lanczos::Lanczos;
pub use pairs::Pairs;
pub use rayleigh_ritz::{Ritz, rayleigh_ritz};
pub use si_bse::SiBse;
pub use svqbi::{coordinates, new_directions};
pub use target::{Accuracy, Count, Target};
