//! The whole program, under a real mpirun.

#[path = "../common/mod.rs"]
mod common;

mod bad_input;
