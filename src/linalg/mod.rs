//! Safe calls into MPI, LAPACK and ScaLAPACK, and the layouts they work on. All `unsafe` lives here.

pub mod blas_runtime;
mod buffer;
mod comm;
mod cyclic;
mod grid;
mod matrix;
mod rows;
mod simd;

pub use buffer::Buffer;
pub use comm::{Comm, mpi_description};
pub use cyclic::Cyclic;
pub use grid::Grid;
pub use matrix::DistMatrix;
pub use rows::Rows;

/// An integer for MPI, BLAS or ScaLAPACK. Layouts that would overflow are refused when they are made.
fn int(value: usize) -> i32 {
    i32::try_from(value).expect("sizes are checked against 32 bits when a layout is made")
}
