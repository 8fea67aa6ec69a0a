//! The space in which Lanczos works.

use crate::error::Result;
use crate::filter::Filter;
use crate::linalg::{Mat, Sweep, View, dense};
use crate::operator::{Factor, Operator, turn};

#[derive(Clone, Copy)]
pub enum Form<'a> {
    /// The filter on half vectors, in the inner product of K.
    HalfVectors { operator: &'a dyn Operator, filter: &'a dyn Filter },
    /// L^-1 J L^-T on the vectors L^T u, in the plain inner product. It is A^-1 without any product.
    Whitened(&'a Factor),
}

impl<'a> Form<'a> {
    pub fn new(operator: &'a dyn Operator, filter: &'a dyn Filter) -> Self {
        filter.inverted_factor().map_or(Self::HalfVectors { operator, filter }, Self::Whitened)
    }

    /// Collective.
    pub fn apply(&self, x: View) -> Result<Mat> {
        let mut y = dense::copy(x);
        match self {
            Self::HalfVectors { filter, .. } => filter.apply(x, y.view_mut())?,
            Self::Whitened(factor) => {
                factor.sweep(&[Sweep::SolveTransposed], y.view_mut());
                turn(y.view_mut());
                factor.sweep(&[Sweep::Solve], y.view_mut());
            }
        }
        Ok(y)
    }

    /// The matrix of the inner product times x, unless it is the identity. Collective.
    pub fn metric(&self, x: View) -> Option<Mat> {
        if let Self::HalfVectors { operator, .. } = self { Some(operator.times(x)) } else { None }
    }

    /// Collective.
    pub fn enter(&self, half_vectors: Mat) -> Mat {
        self.swept(Sweep::MultiplyTransposed, half_vectors)
    }

    /// Collective.
    pub fn leave(&self, x: Mat) -> Mat {
        self.swept(Sweep::SolveTransposed, x)
    }

    fn swept(&self, sweep: Sweep, mut x: Mat) -> Mat {
        if let Self::Whitened(factor) = self {
            factor.sweep(&[sweep], x.view_mut());
        }
        x
    }
}
