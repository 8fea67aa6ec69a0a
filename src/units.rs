//! Units of energy.

use crate::named::named_choice;

/// ABINIT's value, so that its spectra are met to the last digit.
pub const HARTREE_IN_EV: f64 = 27.211_383_86;

named_choice! {
    Unit {
        Hartree = "Ha",
        Rydberg = "Ry",
        ElectronVolt = "eV",
    }
}

impl Unit {
    pub fn in_ev(self) -> f64 {
        match self {
            Self::Hartree => HARTREE_IN_EV,
            Self::Rydberg => HARTREE_IN_EV / 2.0,
            Self::ElectronVolt => 1.0,
        }
    }
}
