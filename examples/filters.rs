//! A table of the band-pass polynomial of degree 200 for [0.17, 0.51] in [-1, 1], with each damping.
//!
//!     cargo run --release --example filters

use bseslice::Damping;
use bseslice::baselines::BandPass;

const DAMPINGS: [Damping; 4] = [Damping::None, Damping::Lanczos, Damping::Fejer, Damping::Jackson];
const POINTS_PER_UNIT: i32 = 500;

fn main() -> bseslice::Result<()> {
    let filter = |&damping| BandPass::new(-1.0..=1.0, 0.17..=0.51, 200, damping);
    let filters: Vec<BandPass> = DAMPINGS.iter().map(filter).collect::<Result<_, _>>()?;
    println!("# x {}", DAMPINGS.map(|damping| damping.to_string()).join(" "));
    for point in -POINTS_PER_UNIT..=POINTS_PER_UNIT {
        let x = f64::from(point) / f64::from(POINTS_PER_UNIT);
        let values: Vec<String> = filters.iter().map(|filter| format!("{:e}", filter.value(x))).collect();
        println!("{x} {}", values.join(" "));
    }
    Ok(())
}
