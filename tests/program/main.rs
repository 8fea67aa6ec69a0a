//! The whole program, under a real mpirun.

#[path = "../common/mod.rs"]
mod common;

mod bad_input;
mod browser;
mod commands;
mod examples;
mod failures;
mod folders;
mod formats;
mod kills;
mod layouts;
mod long_run;
mod optics;
mod paper;
mod report;
mod slurm;
mod stopping;
mod verify;
