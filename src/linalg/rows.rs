//! The rows of a block of vectors, dealt over all ranks of a group.

use super::{Comm, Cyclic, Mat, View, dense};

#[derive(Clone)]
pub struct Rows {
    pub comm: Comm,
    pub deal: Cyclic,
}

impl Rows {
    pub fn new(comm: &Comm, len: usize, block: usize) -> Self {
        Self { comm: comm.clone(), deal: Cyclic { len, block, parts: comm.size(), part: comm.rank() } }
    }

    /// The deal of the real and imaginary parts.
    pub fn reals(&self) -> Cyclic {
        self.deal.scaled(2)
    }

    /// My rows of so many complex vectors.
    pub fn zeros(&self, columns: usize) -> Mat {
        dense::zeros(self.reals().local_len(), columns)
    }

    /// x^T y, the same on every rank. Collective.
    pub fn gram(&self, x: View, y: View) -> Mat {
        let mut gram = dense::product(x.t(), y);
        self.comm.sum(dense::entries_mut(gram.view_mut()));
        gram
    }

    /// The diagonal of x^T y. Collective.
    pub fn dots(&self, x: View, y: View) -> Vec<f64> {
        let mut dots: Vec<f64> = x.columns().into_iter().zip(y.columns()).map(|(x, y)| x.dot(&y)).collect();
        self.comm.sum(&mut dots);
        dots
    }

    /// The 2-norm of each pair of columns. Collective.
    pub fn pair_norms(&self, x: View) -> Vec<f64> {
        self.dots(x, x).chunks(2).map(|pair| pair.iter().sum::<f64>().sqrt()).collect()
    }
}
