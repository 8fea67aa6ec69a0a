//! The band-pass of Mellado-Pinto, Alvarruiz and Roman: q = p[a, b] - p[-b, -a], where p is the damped
//! Chebyshev series of an interval's indicator function.

use super::Series;
use crate::settings::Damping;
use std::f64::consts::PI;

/// The series of p[lower, upper] in x / radius, for the orders 0 to `degree`.
pub fn indicator(lower: f64, upper: f64, radius: f64, degree: usize, damping: Damping) -> Vec<f64> {
    let [from, to] = [lower, upper].map(|energy| (energy / radius).clamp(-1.0, 1.0).acos());
    let plain = |n: f64| if n == 0.0 { (from - to) / PI } else { 2.0 * ((n * from).sin() - (n * to).sin()) / (PI * n) };
    (0..=degree).map(|n| plain(n as f64) * damping_factor(damping, n as f64, degree as f64)).collect()
}

/// The mirrored interval cancels the even orders and doubles the odd ones.
pub fn band_pass(lower: f64, upper: f64, radius: f64, degree: usize, damping: Damping) -> Series {
    let one_sided = indicator(lower, upper, radius, degree, damping);
    Series { coefficients: one_sided.iter().enumerate().map(|(n, c)| 2.0 * (n % 2) as f64 * c).collect(), radius }
}

/// g_n for a series of the given degree.
pub fn damping_factor(damping: Damping, n: f64, degree: f64) -> f64 {
    match damping {
        Damping::Jackson => {
            let step = PI / (degree + 2.0);
            ((degree + 2.0 - n) * (n * step).cos() + (n * step).sin() / step.tan()) / (degree + 2.0)
        }
        Damping::Fejer => 1.0 - n / (degree + 1.0),
        Damping::Lanczos if n > 0.0 => (PI * n / (degree + 1.0)).sin() / (PI * n / (degree + 1.0)),
        Damping::Lanczos | Damping::None => 1.0,
    }
}
