//! Support for the tests that run the program under a real mpirun.
//!
//! ```text
//! let case = Case::stored("water");
//! let work = Workspace::new(&case);
//! work.solve(3, &["window.lowest=10"]).expect_code(0);
//! work.check(&case.eigenvalues[..10]);
//! ```

// Each test binary uses its own part.
#![allow(dead_code, unused_imports)]

mod case;
mod process;
mod workspace;

pub use case::{Case, data_folder, shared_folder, write_npy};
pub use process::{PROGRAM, Run, Running, all_end, is_root, limited, program, signal, skip_without};
pub use workspace::{Workspace, python, read_table, snapshot};

/// Says that a test is skipped. The test runner would hide an `eprintln`.
fn note_skipped(reason: &str) {
    std::io::Write::write_all(&mut std::io::stderr(), format!("skipped: {reason}\n").as_bytes()).unwrap();
}

/// The top of the checkout.
pub fn repository() -> &'static std::path::Path {
    env!("CARGO_MANIFEST_DIR").as_ref()
}
