//! The one product, K(u) = R u + C conj(u), on each kind of storage.
//!
//! A block of vectors is a column-major real array. Its rows 2i and 2i + 1 are the real and the
//! imaginary part of this rank's i-th entry. On it K is the symmetric matrix M.

mod blocks;
mod matrix;

pub use blocks::{Block, Blocks, DenseBlocks, Entry, Field, Shape, SparseBlocks, Storage};
pub use matrix::Matrix;

use crate::linalg::Rows;
use ndarray::{ArrayView2, ArrayViewMut2};

pub trait Operator {
    /// Which of the m complex entries of a vector this rank holds.
    fn rows(&self) -> &Rows;

    /// Sets y = K(x), column by column. Collective.
    fn apply(&self, x: ArrayView2<f64>, y: ArrayViewMut2<f64>);
}
