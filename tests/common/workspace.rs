//! A scratch folder with a matrix, a config and, after a run, `result`.

use super::{Case, Run, limited, program, repository, write_npy};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

pub struct Workspace {
    folder: TempDir,
}

/// The Python that `make test` has set up, or else the system's. It needs NumPy and SciPy.
pub fn python() -> Command {
    let own = repository().join(".venv/bin/python");
    limited(if own.exists() { own } else { "python3".into() })
}

/// The columns of a result table, by name.
pub fn read_table(path: &Path) -> BTreeMap<String, Vec<f64>> {
    let text = std::fs::read_to_string(path).unwrap();
    let (comments, rows): (Vec<_>, Vec<_>) = text.lines().partition(|line| line.starts_with('#'));
    let column = |at| rows.iter().map(|row| row.split_whitespace().nth(at).unwrap().parse().unwrap()).collect();
    comments.last().unwrap()[1..].split_whitespace().enumerate().map(|(at, name)| (name.into(), column(at))).collect()
}

/// Every file below `folder` with a hash of its content, and every folder with 0.
pub fn snapshot(folder: &Path) -> BTreeMap<PathBuf, u64> {
    let mut found = BTreeMap::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(snapshot(&path));
        }
        let hash = std::fs::read(&path).map_or(0, |content| xxhash_rust::xxh3::xxh3_64(&content));
        found.insert(path, hash);
    }
    found
}

impl Workspace {
    pub fn empty() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    /// Holds R.npy, C.npy and a config.toml that names them and nothing else.
    pub fn new(case: &Case) -> Self {
        let work = Self::empty();
        work.set_matrix(case);
        work.write("config.toml", "[matrix]\nr = \"R.npy\"\nc = \"C.npy\"\n");
        work
    }

    pub fn set_matrix(&self, case: &Case) {
        write_npy(&self.path("R.npy"), &case.r);
        write_npy(&self.path("C.npy"), &case.c);
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Sorted. A folder that does not exist holds none.
    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The program with these arguments, to be run in this folder.
    pub fn command(&self, ranks: usize, args: &[&str]) -> Command {
        let mut command = program(ranks);
        command.args(args).current_dir(self.root());
        command
    }

    pub fn run(&self, ranks: usize, args: &[&str]) -> Run {
        Run::of(&mut self.command(ranks, args))
    }

    /// `bseslice VERB config.toml`. Each of `settings` is KEY=VALUE for `--set`, or a flag.
    pub fn on_config(&self, ranks: usize, verb: &str, settings: &[&str]) -> Command {
        let mut command = self.command(ranks, &[verb, "config.toml"]);
        for setting in settings {
            command.args((!setting.starts_with('-')).then_some("--set")).arg(setting);
        }
        command
    }

    pub fn solve(&self, ranks: usize, settings: &[&str]) -> Run {
        Run::of(&mut self.on_config(ranks, "solve", settings))
    }

    pub fn summary(&self) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.path("result/summary.json")).unwrap()).unwrap()
    }

    /// One field of each slice of the summary.
    pub fn of_slices(&self, field: &str) -> Vec<serde_json::Value> {
        self.summary()["slices"].as_array().unwrap().iter().map(|slice| slice[field].clone()).collect()
    }

    pub fn energies(&self) -> Vec<f64> {
        read_table(&self.path("result/eigenvalues.txt")).remove("energy").unwrap()
    }

    /// Runs tools/check_result.py: `result` must hold exactly the `expected` eigenvalues of R.npy and C.npy.
    pub fn run_checker(&self, expected: &[f64]) -> Run {
        self.write("eigenvalues.txt", expected.iter().map(|value| format!("{value:e}\n")).collect::<String>());
        let arguments = ["result", ".", "--interval", "0", "inf"];
        Run::of(python().arg(repository().join("tools/check_result.py")).args(arguments).current_dir(self.root()))
    }

    #[track_caller]
    pub fn check(&self, expected: &[f64]) {
        eprint!("{}", self.run_checker(expected).expect_code(0).stdout);
    }
}
