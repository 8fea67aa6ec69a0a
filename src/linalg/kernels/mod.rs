//! Vector kernels for the products where BLAS leaves most of the processor unused.

mod narrow;
mod skew_columns;
mod sparse_rows;
mod tile;

pub use narrow::{LANES, Narrow, narrow_product};
pub(super) use skew_columns::skew_columns;
pub use sparse_rows::SparseRows;
pub(super) use tile::Tile;
