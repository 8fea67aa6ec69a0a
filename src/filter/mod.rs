//! Odd functions of H. Each keeps the structure, and is skew in the inner product of K.
//!
//! A filter f turns the plane of an eigenpair: F p = f(lambda) q and F q = -f(lambda) p, up to one sign.

pub mod chebyshev;
pub mod low_pass;
mod polynomial;
mod shift_invert;
#[cfg(test)]
mod tests;

pub use polynomial::{Clenshaw, Polynomial, Series};
pub use shift_invert::ShiftInvert;

use crate::error::Result;
use crate::linalg::{View, ViewMut};
use crate::operator::Factor;

pub trait Filter {
    /// y = F x. Collective.
    fn apply(&self, x: View, y: ViewMut) -> Result<()>;

    /// |f(energy)|.
    fn gain(&self, energy: f64) -> f64;

    /// The least gain in [lower, upper].
    fn weakest_gain(&self, lower: f64, upper: f64) -> f64 {
        self.gain(lower).min(self.gain(upper))
    }

    /// The work for one vector, in products.
    fn cost(&self) -> f64;

    /// L, if F is the inverse of A = J L L^T up to its sign.
    fn inverted_factor(&self) -> Option<&Factor> {
        None
    }
}
