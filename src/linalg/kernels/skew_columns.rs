//! Four columns of a skew matrix times a vector, reading each entry once for both triangles.

use crate::linalg::simd::{Lanes, Level, Vectorised, run_at};

struct Work<'a> {
    columns: [&'a [f64]; 4],
    factors: [f64; 4],
    v: &'a [f64],
    y: &'a mut [f64],
    dots: &'a mut [f64; 4],
}

/// Adds the columns times `factors` to y, and returns their products with v.
pub fn skew_columns(columns: [&[f64]; 4], factors: [f64; 4], v: &[f64], y: &mut [f64]) -> [f64; 4] {
    assert!(y.len() == v.len() && columns.iter().all(|column| column.len() == v.len()));
    let mut dots = [0.0; 4];
    run_at(Level::Avx512, Work { columns, factors, v, y, dots: &mut dots });
    dots
}

impl Vectorised for Work<'_> {
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn run<L: Lanes>(self) {
        let whole = self.v.len() / L::COUNT * L::COUNT;
        let mut dots = [L::splat(0.0); 4];
        for row in (0..whole).step_by(L::COUNT) {
            // SAFETY: all six slices have one length, which is at least row + L::COUNT.
            unsafe {
                let (v, mut y) = (L::load(self.v.as_ptr().add(row)), L::load(self.y.as_ptr().add(row)));
                for c in 0..4 {
                    let entries = L::load(self.columns[c].as_ptr().add(row));
                    y = entries.mul_add(L::splat(self.factors[c]), y);
                    dots[c] = entries.mul_add(v, dots[c]);
                }
                y.store(self.y.as_mut_ptr().add(row));
            }
        }
        for c in 0..4 {
            self.dots[c] = dots[c].sum();
            for row in whole..self.v.len() {
                self.y[row] += self.columns[c][row] * self.factors[c];
                self.dots[c] += self.columns[c][row] * self.v[row];
            }
        }
    }
}
