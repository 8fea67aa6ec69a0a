//! The ten largest pairs of complex blocks in .npy files, by unfiltered subspace iteration with NCV columns:
//! the generic one on H, which must find the ten negative ones too, or the one that keeps the structure.
//!
//!     cargo build --release --examples && target/release/examples/baseline R.npy C.npy si|si-bse NCV

use bseslice::baselines::SubspaceIteration;
use bseslice::mpi::{self, topology::SimpleCommunicator};
use bseslice::ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, concatenate, linalg::general_mat_mul};
use bseslice::num_complex::Complex64;
use bseslice::{FilterKind, Kernel, Method, Operator, Settings, Slicing, Window};
use ndarray_npy::read_npy;
use std::ops::Range;

const PAIRS: usize = 10;
const MAX_ITERATIONS: usize = 100_000;

/// A matrix that one rank holds whole.
struct Dense(Array2<Complex64>);

impl Operator for Dense {
    fn order(&self) -> usize {
        self.0.nrows()
    }

    fn apply(&mut self, _: Range<usize>, x: ArrayView2<Complex64>, mut y: ArrayViewMut2<Complex64>) {
        general_mat_mul(Complex64::ONE, &self.0, &x, Complex64::ZERO, &mut y);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [r, c, method, ncv] = &arguments[..] else { return Err("give R.npy C.npy si|si-bse NCV".into()) };
    let (r, c, ncv): (Array2<Complex64>, Array2<Complex64>, _) = (read_npy(r)?, read_npy(c)?, ncv.parse()?);
    let _universe = mpi::initialize().expect("MPI is started once");
    let alone = SimpleCommunicator::self_comm();

    let (iterations, mut pairs): (_, Vec<(f64, f64)>) = match method.as_str() {
        "si" => {
            let upper = concatenate(Axis(1), &[r.view(), c.view()])?;
            let lower = concatenate(Axis(1), &[c.view(), r.view()])?.mapv(|entry| -entry.conj());
            let mut settings = SubspaceIteration::new(2 * PAIRS, ncv);
            settings.max_iterations = MAX_ITERATIONS;
            let found = settings.solve(&alone, &mut Dense(concatenate![Axis(0), upper, lower]))?;
            (found.iterations, found.values.iter().map(|value| value.re).zip(found.residuals).collect())
        }
        "si-bse" => {
            let mut settings = Settings::new(Window::Highest(PAIRS));
            (settings.method, settings.filter) = (Some(Method::SiBse), Some(FilterKind::None));
            (settings.ncv, settings.max_iterations) = (Some(ncv), MAX_ITERATIONS);
            // Complex products, as the generic method has.
            (settings.kernel, settings.slicing) = (Some(Kernel::Pzgemm), Slicing::Count(1));
            let found = bseslice::solve(&alone, r.view(), Some(c.view()), &settings)?;
            (found.iterations(), found.values().iter().copied().zip(found.residuals().iter().copied()).collect())
        }
        other => return Err(format!("the method is si or si-bse, not {other}").into()),
    };
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    println!("# iterations {iterations}");
    pairs.iter().for_each(|(value, residual)| println!("{value} {residual:.1e}"));
    Ok(())
}
