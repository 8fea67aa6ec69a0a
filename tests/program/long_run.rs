//! A run with many slices that lasts long enough to be interrupted.

use crate::common::{Case, Run, Running, Workspace};
use std::process::Command;

pub const SLICES: usize = 8;

const CONFIG: &str = r#"
matrix = { r = "R.npy", c = "C.npy" }
window = { interval = [0, inf], slices = 8 }
solver = { method = "lanczos", filter = "chebyshev" }
"#;

/// The paper's method, which takes twice as long.
pub const SI_BSE: &str = "solver.method=si-bse";

pub struct LongRun {
    pub case: Case,
    pub work: Workspace,
}

impl LongRun {
    pub fn new() -> Self {
        let case = Case::stored("silicon_160");
        let work = Workspace::new(&case);
        work.write("config.toml", CONFIG);
        Self { case, work }
    }

    pub fn command(&self, ranks: usize, settings: &[&str]) -> Command {
        self.work.on_config(ranks, "solve", settings)
    }

    /// The indices of the finished slices in the folder.
    pub fn stored(&self) -> Vec<usize> {
        let names = self.work.names_in("result/slices");
        names.iter().filter_map(|name| name.strip_suffix(".slice")?.parse().ok()).collect()
    }

    /// Starts the run, and returns once `count` slices are stored.
    pub fn start_until(&self, ranks: usize, settings: &[&str], count: usize) -> Running {
        let mut running = Running::start(&mut self.command(ranks, settings));
        assert!(running.wait_until(|_| self.stored().len() >= count), "{}", running.log());
        running
    }

    /// Checks that the result is right, that exactly the slices `kept` were not computed again, and
    /// that nothing of the work is left.
    #[track_caller]
    pub fn check(&self, kept: &[usize]) {
        self.work.check(&self.case.eigenvalues);
        let slices = self.work.of_slices("index").into_iter().zip(self.work.of_slices("resumed"));
        let resumed = slices.filter(|(_, resumed)| *resumed == true).map(|(index, _)| index.as_u64().unwrap() as usize);
        assert_eq!(resumed.collect::<Vec<_>>(), kept);
        let names = self.work.names_in("result");
        assert!(!names.iter().any(|name| name.starts_with('.') || name.starts_with("slices")), "{names:?}");
    }

    /// Runs to the end, and checks that every stored slice was kept.
    #[track_caller]
    pub fn resume(&self, ranks: usize, settings: &[&str]) -> Run {
        let stored = self.stored();
        let run = self.work.solve(ranks, settings).expect_code(0);
        self.check(&stored);
        run
    }
}
