//! Oscillator strengths and spectra.
