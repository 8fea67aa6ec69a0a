//! Compressed rows of real 2 x 2 blocks, times a narrow block.

use super::LANES;
use crate::linalg::simd::{Lanes, Level, Vectorised, prefetch, run_at};

/// Blocks between the one in use and the one asked from memory: about one memory latency of work.
const FETCH_AHEAD: usize = 128;

pub struct SparseRows {
    starts: Vec<usize>,
    columns: Vec<u32>,
    blocks: Vec<[f64; 4]>,
    /// One more than the largest column.
    depth: usize,
}

impl SparseRows {
    /// From (row, column, block) in the order of the rows. A block is row-major.
    pub fn new(rows: usize, entries: impl Iterator<Item = (usize, u32, [f64; 4])>) -> Self {
        let (mut starts, mut columns, mut blocks) = (Vec::with_capacity(rows + 1), Vec::new(), Vec::new());
        for (row, column, block) in entries {
            assert!(row < rows && row + 1 >= starts.len());
            starts.resize(row + 1, columns.len());
            columns.push(column);
            blocks.push(block);
        }
        starts.resize(rows + 1, columns.len());
        let depth = columns.iter().max().map_or(0, |&last| last as usize + 1);
        Self { starts, columns, blocks, depth }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, [f64; 4])> {
        (self.starts[row]..self.starts[row + 1]).map(|at| (self.columns[at], self.blocks[at]))
    }

    /// y = self x, where x and y are row-major with [`LANES`] columns.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        self.multiply_at(Level::Avx512, x, y);
    }

    fn multiply_at(&self, level: Level, x: &[f64], y: &mut [f64]) {
        assert!(x.len() >= 2 * LANES * self.depth && y.len() == 2 * LANES * (self.starts.len() - 1));
        run_at(level, Work { matrix: self, x, y });
    }
}

struct Work<'a> {
    matrix: &'a SparseRows,
    x: &'a [f64],
    y: &'a mut [f64],
}

impl Work<'_> {
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn rows<L: Lanes, const VECTORS: usize>(self) {
        let SparseRows { starts, columns, blocks, .. } = self.matrix;
        for (row, y) in self.y.chunks_exact_mut(2 * LANES).enumerate() {
            let mut sums = [[L::splat(0.0); VECTORS]; 4];
            let stored = starts[row]..starts[row + 1];
            // SAFETY: `multiply_at` checked that x has 2 * LANES doubles for every stored column, and
            // VECTORS * L::COUNT is LANES.
            unsafe {
                for (&column, block) in columns[stored.clone()].iter().zip(&blocks[stored]) {
                    prefetch(block.as_ptr().wrapping_add(4 * FETCH_AHEAD));
                    let x = self.x.as_ptr().add(2 * LANES * column as usize);
                    for part in 0..4 {
                        for v in 0..VECTORS {
                            let x = L::load(x.add(part % 2 * LANES + v * L::COUNT));
                            sums[part][v] = L::splat(block[part]).mul_add(x, sums[part][v]);
                        }
                    }
                }
                for half in 0..2 {
                    for v in 0..VECTORS {
                        let sum = sums[2 * half][v].mul_add(L::splat(1.0), sums[2 * half + 1][v]);
                        sum.store(y.as_mut_ptr().add(half * LANES + v * L::COUNT));
                    }
                }
            }
        }
    }
}

impl Vectorised for Work<'_> {
    #[inline(always)]
    fn run<L: Lanes>(self) {
        if L::COUNT == LANES { self.rows::<L, 1>() } else { self.rows::<L, 2>() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_gives_the_plain_sum() {
        let entries = [(0, 2, [1.0, 2.0, 3.0, 4.0]), (2, 0, [5.0, 6.0, 7.0, 8.0]), (2, 1, [-1.0, 0.0, 2.0, 9.0])];
        let x: Vec<f64> = (0..6 * LANES).map(|i| (i * i % 13) as f64).collect();
        let mut expected = vec![0.0; 8 * LANES];
        for (row, column, block) in entries {
            for (part, lane) in (0..4).flat_map(|part| (0..LANES).map(move |lane| (part, lane))) {
                expected[(2 * row + part / 2) * LANES + lane] +=
                    block[part] * x[(2 * column as usize + part % 2) * LANES + lane];
            }
        }
        for level in [Level::Portable, Level::Avx2, Level::Avx512] {
            let mut y = vec![f64::NAN; 8 * LANES];
            SparseRows::new(4, entries.into_iter()).multiply_at(level, &x, &mut y);
            assert_eq!(y, expected);
        }
    }
}
