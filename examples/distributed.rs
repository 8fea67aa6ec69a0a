//! The pairs of a chain of sites in an interval, from complex blocks that are block-cyclic already.
//!
//!     cargo build --release --examples && mpirun -n 4 target/release/examples/distributed

use bseslice::mpi::{self, traits::Communicator};
use bseslice::ndarray::Array2;
use bseslice::num_complex::Complex64;
use bseslice::{BlockCyclic, Interval, Settings, Window};

const SITES: usize = 100;

fn main() -> bseslice::Result<()> {
    let universe = mpi::initialize().expect("MPI is started once");
    let world = universe.world();
    let (rank, ranks) = (world.rank() as usize, world.size() as usize);

    // A program that uses ScaLAPACK has the grid and the position from blacs_gridinfo.
    let grid = if ranks.is_multiple_of(2) { (2, ranks / 2) } else { (1, ranks) };
    let layout = BlockCyclic::new(SITES, (8, 8), grid, (rank / grid.1, rank % grid.1))?;
    let (rows, columns) = (layout.rows(), layout.columns());
    let band = |diagonal: Complex64, beside: f64| {
        Array2::from_shape_fn((rows.len(), columns.len()), |(i, j)| match rows[i].abs_diff(columns[j]) {
            0 => diagonal,
            1 => beside.into(),
            _ => Complex64::ZERO,
        })
    };
    let (r, c) = (band(3.0.into(), -1.0), band(Complex64::new(0.3, 0.4), 0.0));

    let mut settings = Settings::new(Window::Interval(Interval::new(2.0, 2.5)?));
    settings.certify = true;
    let solution = bseslice::solve_distributed(&world, &layout, r.view(), Some(c.view()), &settings)?;

    if rank == 0 {
        println!("# {:?}; this rank holds {} rows of each half", solution.completeness(), solution.rows().len());
        for (value, residual) in solution.values().iter().zip(solution.residuals()) {
            println!("{value} {residual:.1e}");
        }
    }
    Ok(())
}
