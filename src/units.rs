//! Units of energy.

use serde::{Deserialize, Serialize};

/// ABINIT's value, so that its spectra are met to the last digit.
pub const HARTREE_IN_EV: f64 = 27.211_383_86;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unit {
    #[serde(rename = "Ha")]
    Hartree,
    #[serde(rename = "Ry")]
    Rydberg,
    #[serde(rename = "eV")]
    ElectronVolt,
}

impl Unit {
    pub const NAMED: [(&'static str, Self); 3] =
        [("Ha", Self::Hartree), ("Ry", Self::Rydberg), ("eV", Self::ElectronVolt)];

    pub fn in_ev(self) -> f64 {
        match self {
            Self::Hartree => HARTREE_IN_EV,
            Self::Rydberg => HARTREE_IN_EV / 2.0,
            Self::ElectronVolt => 1.0,
        }
    }
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(Self::NAMED[*self as usize].0)
    }
}
