//! Bounds on what a file may claim. Each is far above any real problem, and stops a damaged header early.

use crate::error::{Error, Result};

/// The order of a stored matrix. Sparse indices have 32 bits, and one vector of this order takes 2 GB.
pub const MAX_ORDER: usize = 1 << 27;

/// One line of text: a row of a million complex numbers with all their digits.
pub const MAX_LINE_BYTES: usize = 64 << 20;

/// One unpacked member of an archive: a complex matrix of order 262,144.
pub const MAX_UNPACKED_BYTES: u64 = 1 << 40;

/// Deflate cannot pack tighter than this.
pub const MAX_PACKING_RATIO: u64 = 1032;

/// The entries of an array that every rank holds whole, such as dipoles.
pub const MAX_SMALL_ENTRIES: usize = 1 << 26;

/// A count of rows or columns from a header.
pub fn order(claimed: impl TryInto<usize> + std::fmt::Display + Copy) -> Result<usize> {
    claimed.try_into().ok().filter(|order| (1..=MAX_ORDER).contains(order)).ok_or_else(|| {
        Error::input(format!("the header gives the order {claimed}, outside the range 1 to {MAX_ORDER}"))
            .help("the matrix is empty or the header is damaged; write the file again")
    })
}
