//! From eigenpairs to physics: what each state is made of, its strength, and the spectrum.
//!
//! A [`StateCollector`] reduces each eigenvector to a few numbers as it streams by. Everything after
//! that is local and needs neither the matrix nor the vectors.

mod collector;
mod dipoles;
mod settings;
mod spectrum;
mod strengths;

pub use collector::{Composition, StateCollector, States, Weight};
pub use dipoles::{Amplitude, Dipoles, SumRule};
pub use settings::{Direction, LineShape, OpticsSettings, Poles};
pub use spectrum::{Dielectric, Spectrum};
pub use strengths::Strengths;
