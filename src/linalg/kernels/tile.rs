//! One tile of a factor times a narrow block. BLAS would repack the tile in every call.

use super::LANES;
use crate::linalg::dense::{self, View};
use crate::linalg::simd::{Lanes, Level, Vectorised, prefetch, run_at};

/// y += factor a x, where x and y are row-major with `width` columns, a multiple of [`LANES`].
pub struct Tile<'a> {
    pub factor: f64,
    pub a: View<'a>,
    pub x: &'a [f64],
    pub y: &'a mut [f64],
    pub width: usize,
    /// The tile that comes next, if any. It is fetched from memory while this one is multiplied.
    pub next: &'a [f64],
}

impl Tile<'_> {
    pub fn multiply(self) {
        self.multiply_at(Level::detect());
    }

    fn multiply_at(self, level: Level) {
        let (rows, depth) = self.a.dim();
        assert!(self.width.is_multiple_of(LANES));
        assert!(self.x.len() == depth * self.width && self.y.len() == rows * self.width);
        if level > Level::Portable {
            return run_at(level, self);
        }
        let (x, mut y) = (dense::view(self.x, self.width, depth), dense::view_mut(self.y, self.width, rows));
        ndarray::linalg::general_mat_mul(self.factor, &x, &self.a.t(), 1.0, &mut y);
    }

    /// All rows of `VECTORS` vectors of lanes, `ROWS` at a time.
    #[inline(always)]
    fn strip<L: Lanes, const ROWS: usize, const VECTORS: usize>(&mut self, column: usize) {
        let whole = self.a.nrows() / ROWS * ROWS;
        for row in (0..whole).step_by(ROWS) {
            self.patch::<L, ROWS, VECTORS>(row, column);
        }
        for row in whole..self.a.nrows() {
            self.patch::<L, 1, VECTORS>(row, column);
        }
    }

    /// A part of y that fits the registers.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn patch<L: Lanes, const ROWS: usize, const VECTORS: usize>(&mut self, row: usize, column: usize) {
        let (depth, width) = (self.a.ncols(), self.width);
        let (down, across) = (self.a.strides()[0], self.a.strides()[1]);
        let (ahead, pace) = if self.next.is_empty() {
            (self.x.as_ptr(), 0)
        } else {
            (self.next.as_ptr().wrapping_add(row * depth), ROWS)
        };
        let mut sums = [[L::splat(0.0); VECTORS]; ROWS];
        // SAFETY: `multiply_at` checked the lengths of x and y against the shape of a. The callers keep
        // row + ROWS within a, and column + VECTORS * L::COUNT within the width.
        unsafe {
            let a = self.a.as_ptr().offset(row as isize * down);
            for k in 0..depth {
                prefetch(ahead.wrapping_add(k * pace));
                let x = self.x.as_ptr().add(k * width + column);
                for i in 0..ROWS {
                    let entry = L::splat(*a.offset(i as isize * down + k as isize * across));
                    for v in 0..VECTORS {
                        sums[i][v] = entry.mul_add(L::load(x.add(v * L::COUNT)), sums[i][v]);
                    }
                }
            }
            for i in 0..ROWS {
                for v in 0..VECTORS {
                    let y = self.y.as_mut_ptr().add((row + i) * width + column + v * L::COUNT);
                    sums[i][v].mul_add(L::splat(self.factor), L::load(y)).store(y);
                }
            }
        }
    }
}

impl Vectorised for Tile<'_> {
    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        for column in (0..self.width).step_by(2 * L::COUNT) {
            // AVX-512 has 32 registers, AVX2 has 16.
            match (L::COUNT, self.width - column) {
                (8, 8) => self.strip::<L, 8, 1>(column),
                (8, _) => self.strip::<L, 8, 2>(column),
                _ => self.strip::<L, 4, 2>(column),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_gives_the_plain_sum() {
        let a = dense::from_fn(19, 13, |i, j| (i * 7 + j * 3) as f64 % 11.0 - 5.0);
        for level in [Level::Portable, Level::Avx2, Level::Avx512] {
            for (a, width) in [(a.view(), 8), (a.t(), 16), (a.view(), 24)] {
                let x: Vec<f64> = (0..a.ncols() * width).map(|i| (i % 17) as f64).collect();
                let mut y = vec![1.0; a.nrows() * width];
                Tile { factor: -2.0, a, x: &x, y: &mut y, width, next: &[] }.multiply_at(level);
                for (at, value) in y.iter().enumerate() {
                    let sum: f64 = (0..a.ncols()).map(|k| a[[at / width, k]] * x[k * width + at % width]).sum();
                    assert_eq!(*value, 1.0 - 2.0 * sum);
                }
            }
        }
    }
}
