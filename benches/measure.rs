//! Benchmarks of private parts. Build it with `cargo build --release --features internals`.

use clap::Parser;
use mpi::traits::Communicator;

#[derive(Parser)]
enum Benchmark {
    /// The filter's rate with each dense kernel, beside a local DGEMM. Run it under mpirun.
    Filter { m: usize, columns: usize },
    /// The predicted scaling for the lowest pairs of a dense matrix.
    Scaling { m: usize, pairs: usize },
}

fn main() -> bseslice::Result<()> {
    match Benchmark::parse() {
        Benchmark::Filter { m, columns } => {
            let universe = mpi::initialize().expect("MPI is started once");
            let table = bseslice::measure::filter_rate(&universe.world(), m, columns)?;
            if universe.world().rank() == 0 {
                println!("{table}");
            }
        }
        Benchmark::Scaling { m, pairs } => println!("{}", bseslice::measure::simulate(m, pairs)?),
    }
    Ok(())
}
