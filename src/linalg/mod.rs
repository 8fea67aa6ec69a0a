//! Safe calls into MPI, LAPACK and ScaLAPACK, and the layouts they work on. All `unsafe` lives here.

pub mod blas_runtime;
mod buffer;
mod comm;
pub mod complex;
mod cyclic;
pub mod dense;
pub mod eigen;
pub mod elimination;
mod grid;
pub mod kernels;
mod mailbox;
mod matrix;
mod random;
mod rows;
pub mod scalapack;
mod simd;
pub mod skew;
mod spread;
mod tiles;
mod triangular;
mod tridiagonalize;

pub use buffer::Buffer;
#[cfg(feature = "internals")]
pub use comm::sleep_until;
pub use comm::{Comm, mpi_description};
pub use cyclic::Cyclic;
pub use dense::{Mat, View, ViewMut};
pub use grid::Grid;
pub use mailbox::Mailbox;
pub use matrix::DistMatrix;
pub use random::Random;
pub use rows::Rows;
pub use simd::vectorise;
pub use spread::Spread;
pub use triangular::{Sweep, Triangular};

/// Asked between the steps of a long computation, by all ranks at once. An error ends it.
pub type Interrupt<'a> = &'a dyn Fn() -> crate::error::Result<()>;

/// An integer for MPI, BLAS or ScaLAPACK. Layouts that would overflow are refused when they are made.
fn int(value: usize) -> i32 {
    i32::try_from(value).expect("sizes are checked against 32 bits when a layout is made")
}
