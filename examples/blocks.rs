//! The lowest pairs of a chain of sites, from blocks that each rank holds whole.
//!
//!     cargo build --release --examples && mpirun -n 2 target/release/examples/blocks

use bseslice::mpi::{self, traits::Communicator};
use bseslice::ndarray::Array2;
use bseslice::{Settings, Vectors, Window};

const SITES: usize = 100;

fn main() -> bseslice::Result<()> {
    let universe = mpi::initialize().expect("MPI is started once");
    let world = universe.world();

    let r = Array2::from_shape_fn((SITES, SITES), |(i, j)| match i.abs_diff(j) {
        0 => 3.0,
        1 => -1.0,
        _ => 0.0,
    });
    let c = Array2::eye(SITES) * 0.5;
    let solution = bseslice::solve(&world, r.view(), Some(c.view()), &Settings::new(Window::Lowest(5)))?;

    let lowest = solution.gather(&world, Vectors::Right, 0)?;
    if world.rank() == 0 {
        let weight: f64 = lowest.iter().skip(SITES).map(|y| y.norm_sqr()).sum();
        println!("# {:?}; the lowest pair has |y|^2 = {weight:.6}", solution.completeness());
        for (value, residual) in solution.values().iter().zip(solution.residuals()) {
            println!("{value} {residual:.1e}");
        }
    }
    Ok(())
}
