//! The lowest pairs of a chain of sites, from a stencil that stores no matrix.
//!
//!     cargo build --release --examples && mpirun -n 2 target/release/examples/matrix_free

use bseslice::mpi::{self, topology::SimpleCommunicator, traits::*};
use bseslice::ndarray::{Array3, ArrayView2, ArrayViewMut2, Axis, stack};
use bseslice::num_complex::Complex64;
use bseslice::{Operator, Settings, Window};
use std::ops::Range;

const SITES: usize = 100;
const COUPLING: Complex64 = Complex64::new(0.3, 0.4);

/// R has 3 on its diagonal and -1 beside it, and C is `COUPLING` times the identity.
struct Chain<'a>(&'a SimpleCommunicator);

impl Chain<'_> {
    /// The first and the last row of x on each rank.
    fn borders(&self, x: ArrayView2<Complex64>) -> Array3<Complex64> {
        let mine: Vec<Complex64> = match x.nrows() {
            0 => vec![Complex64::ZERO; 2 * x.ncols()],
            rows => stack![Axis(0), x.row(0), x.row(rows - 1)].into_iter().collect(),
        };
        let mut all = Array3::zeros((self.0.size() as usize, 2, x.ncols()));
        self.0.all_gather_into(&mine[..], all.as_slice_mut().expect("a new array is contiguous"));
        all
    }
}

impl Operator for Chain<'_> {
    fn order(&self) -> usize {
        SITES
    }

    fn apply(&mut self, rows: Range<usize>, x: ArrayView2<Complex64>, mut y: ArrayViewMut2<Complex64>) {
        let (borders, rank) = (self.borders(x), self.0.rank() as usize);
        for ((i, j), image) in y.indexed_iter_mut() {
            let (site, u) = (rows.start + i, x[[i, j]]);
            *image = 3.0 * u + COUPLING * u.conj();
            if site > 0 {
                *image -= if site > rows.start { x[[i - 1, j]] } else { borders[[rank - 1, 1, j]] };
            }
            if site + 1 < SITES {
                *image -= if site + 1 < rows.end { x[[i + 1, j]] } else { borders[[rank + 1, 0, j]] };
            }
        }
    }
}

fn main() -> bseslice::Result<()> {
    let universe = mpi::initialize().expect("MPI is started once");
    let world = universe.world();

    let solution = bseslice::solve_matrix_free(&world, &mut Chain(&world), &Settings::new(Window::Lowest(5)))?;

    if world.rank() == 0 {
        println!("# {:?} after {} iterations", solution.completeness(), solution.iterations());
        for (value, residual) in solution.values().iter().zip(solution.residuals()) {
            println!("{value} {residual:.1e}");
        }
    }
    Ok(())
}
