//! The broadened absorption spectrum and the dielectric function.

use super::{Amplitude, Direction, LineShape, OpticsSettings, Poles, Strengths};
use errorfunctions::RealErrorFunctions;
use num_complex::Complex64;
use std::f64::consts::{LN_2, PI};

/// eps(omega) = 1 + (4 pi / volume) sum |e . t|^2 (1 / (lambda - w) + 1 / (lambda + w)), in atomic units,
/// where w = omega + i broadening for Lorentzian lines.
#[derive(Clone, Debug, PartialEq)]
pub struct Dielectric {
    /// "x", "y" or "z"; `None` for the field's own direction.
    pub axis: Option<&'static str>,
    pub values: Vec<Complex64>,
}

/// Energies are in the matrix's unit.
#[derive(Clone, Debug, PartialEq)]
pub struct Spectrum {
    pub energies: Vec<f64>,
    /// Oscillator strength per unit of energy: each state gives a line whose area is its strength.
    pub absorption: Vec<f64>,
    /// Empty without a volume.
    pub dielectric: Vec<Dielectric>,
    /// The half width that was used.
    pub broadening: f64,
}

impl Spectrum {
    pub fn new(values: &[f64], amplitudes: &[Amplitude], strengths: &Strengths, settings: &OpticsSettings) -> Self {
        let (energies, broadening) = (settings.grid_for(values), settings.broadening_for(values));
        let pole = |distance: f64| broadened_pole(settings.line_shape, broadening, distance);
        let (axes, residues): (Vec<_>, Vec<_>) = residues(amplitudes, settings).into_iter().unzip();
        let both_poles = settings.poles != Some(Poles::Resonant) && !axes.is_empty();

        let mut absorption = vec![0.0; energies.len()];
        let mut dielectric: Vec<Dielectric> =
            axes.into_iter().map(|axis| Dielectric { axis, values: vec![Complex64::ONE; energies.len()] }).collect();
        for (point, omega) in energies.iter().enumerate() {
            for (state, value) in values.iter().enumerate() {
                let mut response = pole(value - omega);
                absorption[point] += strengths.in_field[state] * response.im / PI;
                if both_poles {
                    response += pole(value + omega).conj();
                }
                for (component, residues) in dielectric.iter_mut().zip(&residues) {
                    component.values[point] += residues[state] * response;
                }
            }
        }
        Self { energies, absorption, dielectric, broadening }
    }
}

/// 4 pi |e . t|^2 / volume of each state, in the matrix's unit, for each direction e that is wanted.
fn residues(amplitudes: &[Amplitude], settings: &OpticsSettings) -> Vec<(Option<&'static str>, Vec<f64>)> {
    let Some(volume) = settings.volume else { return Vec::new() };
    let factor = 4.0 * PI / volume / settings.unit_in_hartree();
    let along = |e: Direction| amplitudes.iter().map(|t| factor * e.project(t).norm_sqr()).collect();
    match settings.direction {
        Some(direction) => vec![(None, along(direction))],
        None => Direction::AXES.map(|(name, axis)| (Some(name), along(axis))).into(),
    }
}

/// 1 / (distance - i0), folded with a line of area 1. Its imaginary part is pi times the line, and its
/// real part is the Kramers-Kronig partner: for a Gaussian, Dawson's integral.
pub(super) fn broadened_pole(shape: LineShape, half_width: f64, distance: f64) -> Complex64 {
    match shape {
        LineShape::Lorentzian => Complex64::new(distance, -half_width).inv(),
        LineShape::Gaussian => {
            let scale = LN_2.sqrt() / half_width;
            let u = scale * distance;
            scale * Complex64::new(2.0 * u.dawson(), PI.sqrt() * (-u * u).exp())
        }
    }
}
