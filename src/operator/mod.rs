//! The one product, K(u) = R u + C conj(u), on each kind of storage.
//!
//! A block of vectors is a column-major real array. Its rows 2i and 2i + 1 are the real and the
//! imaginary part of this rank's i-th entry. On it K is the symmetric matrix M, J multiplies by -i,
//! and A = J M stands for H.

mod blocks;
mod dense;
mod factor;
mod matrix;
mod pencil;
mod sparse;
#[cfg(test)]
mod tests;

pub use blocks::{Block, Blocks, DenseBlocks, Entry, Field, Shape, SparseBlocks, Storage};
pub use factor::{Factor, SINGULAR, checked_cholesky};
pub use matrix::Matrix;
pub use pencil::{Inertia, MirroredInverse, Pencil};

use crate::linalg::{Mat, Rows, View, ViewMut, dense as local};

pub trait Operator {
    /// Which of the m complex entries of a vector this rank holds.
    fn rows(&self) -> &Rows;

    /// Sets y = K(x), column by column. Collective.
    fn apply(&self, x: View, y: ViewMut);

    /// K(x) in a new block. Collective.
    fn times(&self, x: View) -> Mat {
        let mut y = self.rows().zeros(x.ncols());
        self.apply(x, y.view_mut());
        y
    }
}

/// x = J x.
pub fn turn(x: ViewMut) {
    for entry in local::entries_mut(x).as_chunks_mut().0 {
        let [re, im] = *entry;
        *entry = [im, -re];
    }
}

/// J x in a new block.
pub fn turned(x: View) -> Mat {
    let mut copy = local::copy(x);
    turn(copy.view_mut());
    copy
}
