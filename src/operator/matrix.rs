//! A matrix in the form that its products need.

use super::{Blocks, Operator, Shape};
use crate::error::Result;
use crate::linalg::Rows;
use crate::settings::Kernel;
use ndarray::{ArrayView2, ArrayViewMut2};

pub struct Matrix {
    pub shape: Shape,
}

impl Matrix {
    /// Collective.
    pub fn new(_blocks: Blocks, _kernel: Option<Kernel>) -> Result<Self> {
        todo!()
    }
}

impl Operator for Matrix {
    fn rows(&self) -> &Rows {
        todo!()
    }

    fn apply(&self, _x: ArrayView2<f64>, _y: ArrayViewMut2<f64>) {
        todo!()
    }
}
