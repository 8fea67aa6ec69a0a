//! Odd functions of H.
