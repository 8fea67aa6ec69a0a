//! Makes a block exactly Hermitian or symmetric, entry by entry, and records how far it was from that.

use crate::input::Triangle;
use crate::input::stored::Structure;
use crate::linalg::Comm;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

/// The place where some size is largest.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Peak {
    /// The size, squared. Infinite if it is not a number.
    squared: f64,
    pub row: usize,
    pub column: usize,
    pub entry: Complex64,
    /// What the rest of the matrix says that `entry` should be.
    pub implied: Complex64,
}

impl Peak {
    /// Keeps this place if |entry - implied| is the largest so far.
    #[inline]
    pub fn offer(&mut self, row: usize, column: usize, entry: Complex64, implied: Complex64) {
        let squared = (entry - implied).norm_sqr();
        if squared <= self.squared || self.squared == f64::INFINITY {
            return;
        }
        *self = Self { squared: squared.min(f64::INFINITY), row, column, entry, implied };
    }

    pub fn size(&self) -> f64 {
        self.squared.sqrt()
    }

    pub fn larger(self, other: Self) -> Self {
        if other.squared > self.squared { other } else { self }
    }

    /// Collective.
    fn over_ranks(self, comm: &Comm) -> Self {
        comm.all_gather(&self).into_iter().fold(Self::default(), Self::larger)
    }

    /// The same finding in a block whose rows were read as columns.
    fn transposed(self, structure: Structure) -> Self {
        let (entry, implied) = (structure.image(self.entry), structure.image(self.implied));
        Self { row: self.column, column: self.row, entry, implied, ..self }
    }
}

/// How one block is repaired.
#[derive(Clone, Copy)]
pub struct Repair {
    pub structure: Structure,
    /// `None` takes the mean of the two triangles.
    pub keep: Option<Triangle>,
}

/// What was found in one block.
#[derive(Clone, Copy, Debug, Default)]
pub struct Survey {
    pub largest: Peak,
    /// Between an entry and the one across the diagonal.
    pub across: Peak,
    /// Between an entry of the diagonal and its own image.
    pub diagonal: Peak,
    /// Between an entry and its repetition in the lower half of H.
    pub repeated: Peak,
}

impl Survey {
    /// The repaired entry at (row, column), given the stored one and that at (column, row).
    #[inline]
    pub fn repair(&mut self, how: Repair, row: usize, column: usize, entry: Complex64, across: Complex64) -> Complex64 {
        let image = how.structure.image(across);
        let (repaired, counts) = match how.keep {
            Some(kept) if row != column => {
                let counts = (row < column) == (kept == Triangle::Upper);
                (if counts { entry } else { image }, counts)
            }
            _ => (0.5 * entry + 0.5 * image, true),
        };
        if counts {
            self.largest.offer(row, column, entry, Complex64::ZERO);
        }
        if row < column {
            self.across.offer(row, column, entry, image);
        } else if row == column {
            self.diagonal.offer(row, column, entry, image);
        }
        repaired
    }

    /// Collective.
    pub fn over_ranks(self, comm: &Comm) -> Self {
        self.map(|peak| peak.over_ranks(comm))
    }

    pub fn transposed(self, structure: Structure) -> Self {
        self.map(|peak| peak.transposed(structure))
    }

    fn map(self, change: impl FnMut(Peak) -> Peak) -> Self {
        let [largest, across, diagonal, repeated] =
            [self.largest, self.across, self.diagonal, self.repeated].map(change);
        Self { largest, across, diagonal, repeated }
    }
}
