//! A = L S L^T with S = diag(+-1), for a symmetric indefinite matrix. ScaLAPACK has none.
//!
//! Each diagonal tile is diagonalised, V D V^T, which is the only pivoting: the tile of L is V |D|^1/2
//! and its part of S is sign D. The rows below may therefore grow, and the growth is watched.

use super::{DistMatrix, Interrupt, Triangular, dense, scalapack};
use crate::error::Result;
use ndarray::s;

pub struct Ldlt {
    /// L, with the inverses of its diagonal tiles in their place.
    factor: DistMatrix,
    negatives: Vec<usize>,
}

impl Ldlt {
    /// Factors the lower triangle. `None` once the square of an entry of L exceeds `growth_limit` times
    /// the largest entry of A: the backward error is about that ratio times the unit roundoff. Collective.
    pub fn new(mut a: DistMatrix, growth_limit: f64, interrupt: Interrupt) -> Result<Option<Self>> {
        let (grid, rows, columns) = (a.grid.clone(), a.rows, a.columns);
        let lower = columns.globals().enumerate().map(|(j, global)| largest(&a.column(j)[rows.local_below(global)..]));
        let scale = grid.comm.max(lower.fold(0.0, f64::max));
        let mut negatives = Vec::new();
        for k in 0..rows.blocks() {
            interrupt()?;
            let span = rows.span(k);
            let (own_rows, own_columns) = (rows.local_range(span.clone()), columns.local_range(span.clone()));
            let owner = k % rows.parts + rows.parts * (k % columns.parts);
            let tile = s![own_rows.clone(), own_columns.clone()];
            let (values, mut vectors) = grid.comm.on_rank(owner, || dense::symmetric_eigen(a.local().slice(tile)))?;
            if values.iter().any(|value| value.abs() <= f64::EPSILON * scale) {
                return Ok(None);
            }
            dense::scale_columns(vectors.view_mut(), |j| values[j].abs().sqrt().recip());
            if grid.comm.rank() == owner {
                a.local_mut().slice_mut(tile).assign(&vectors.t());
            }
            let mut growth = 0.0;
            if !own_columns.is_empty() {
                dense::scale_columns(vectors.view_mut(), |j| values[j].signum());
                let below = s![own_rows.end.., own_columns];
                let panel = dense::product(a.local().slice(below), vectors.view());
                growth = largest(dense::entries(panel.view())).powi(2) / scale;
                a.local_mut().slice_mut(below).assign(&panel);
            }
            if grid.comm.any(growth > growth_limit) {
                return Ok(None);
            }
            let split = span.start + values.partition_point(|&value| value < 0.0);
            scalapack::update_trailing(&mut a, 1.0, span.start..split, span.end);
            scalapack::update_trailing(&mut a, -1.0, split..span.end, span.end);
            negatives.push(split - span.start);
        }
        Ok(Some(Self { factor: a, negatives }))
    }

    /// The number of negative eigenvalues of A, by Sylvester's law.
    pub fn negative_count(&self) -> usize {
        self.negatives.iter().sum()
    }

    /// Collective.
    pub fn pack(self) -> Result<Triangular> {
        Triangular::from_inverted_diagonal(self.factor, self.negatives)
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| if value.abs() > largest { value.abs() } else { largest })
}
