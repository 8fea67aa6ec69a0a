//! Eigenpairs in half-vector form.

use ndarray::{Array2, ShapeBuilder};
use num_complex::Complex64;

/// This rank's rows of some pairs. Columns 2j and 2j + 1 hold p and q, with A p = lambda q and
/// A q = -lambda p. The eigenvector is x = (p + iq) / 2, y = conj(p - iq) / 2, with x^H x - y^H y = 1.
#[derive(Clone, Debug)]
pub struct Pairs {
    pub values: Vec<f64>,
    pub residuals: Vec<f64>,
    pub vectors: Array2<f64>,
}

impl Pairs {
    /// Pairs with zero vectors, of which this rank holds `local_rows` complex entries.
    pub fn zeros(local_rows: usize, values: Vec<f64>, residuals: Vec<f64>) -> Self {
        Self { vectors: Array2::zeros((2 * local_rows, 2 * values.len()).f()), values, residuals }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The entries of x and y at a local row.
    pub fn entries(&self, pair: usize, row: usize) -> (Complex64, Complex64) {
        let at = |column| Complex64::new(self.vectors[[2 * row, column]], self.vectors[[2 * row + 1, column]]);
        let (p, iq) = (at(2 * pair), at(2 * pair + 1) * Complex64::I);
        ((p + iq) / 2.0, (p - iq).conj() / 2.0)
    }

    pub fn set_entries(&mut self, pair: usize, row: usize, x: Complex64, y: Complex64) {
        for (column, value) in [(2 * pair, x + y.conj()), (2 * pair + 1, (y.conj() - x) * Complex64::I)] {
            self.vectors[[2 * row, column]] = value.re;
            self.vectors[[2 * row + 1, column]] = value.im;
        }
    }
}
