//! Reads R and C from the files that other programs write.

pub mod dipoles;
mod binary;
mod formats;
mod limits;
mod load;
mod problem;
mod small;
mod source;
mod stored;
mod text;

pub use load::{check_memory, load};
pub use problem::open;
pub use small::{SmallArray, read_array};
pub use source::{Files, Format, MatrixSource, ReadOptions, Scalar, Shift, Triangle};

use crate::error::{Error, Result};
use crate::linalg::Comm;
use crate::machine::Machine;
use crate::operator::{Blocks, Shape};
use crate::units::Unit;
use std::path::{Path, PathBuf};

/// A matrix whose headers have been read and checked.
pub struct Opened {
    /// For a sparse matrix `entries` is an upper bound.
    pub shape: Shape,
    pub unit: Option<Unit>,
    /// One for each file.
    pub formats: Vec<Format>,
    /// One for each row of R, where the file says.
    pub transitions: Option<Vec<Transition>>,
    problem: problem::Problem,
    notes: Vec<String>,
}

/// An electron-hole pair. All indices count from 1, as the producer's do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transition {
    /// In the full zone; 1 for a molecule.
    pub k_point: u32,
    pub valence: u32,
    pub conduction: u32,
    pub spin: u32,
}

pub struct Loaded {
    pub blocks: Blocks,
    pub unit: Option<Unit>,
    /// A hash of the entries, the same for any number of ranks and any block size.
    pub fingerprint: u64,
    /// What was repaired or assumed, for the log. The same on every rank.
    pub notes: Vec<String>,
}

/// What one file holds.
#[derive(Clone, Debug)]
pub struct Description {
    pub format: Format,
    /// The variant of the format, in words.
    pub layout: String,
    pub rows: usize,
    pub columns: usize,
    /// The stored type, such as `complex64`.
    pub scalar: String,
    pub unit: Option<Unit>,
    pub role: Role,
    /// The problem that this file poses by itself, for `Shape::bytes`. `None` if it is not square.
    pub shape: Option<Shape>,
    /// Empty if the matrix is not square or does not fit in memory.
    pub symmetry: Vec<SymmetryError>,
    pub notes: Vec<String>,
}

/// The key of `[matrix]` that a file suits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    R,
    C,
    H,
    Unknown,
}

/// How far a matrix is from one structure.
#[derive(Clone, Debug)]
pub struct SymmetryError {
    /// Such as "Hermitian" or "symmetric".
    pub structure: String,
    /// The largest departure of an entry, relative to the largest entry.
    pub relative: f64,
}

fn unread(path: &Path) -> Error {
    Error::system("no reader is built yet").at(path.display())
}

/// Reads one file and measures its symmetry. Collective, and so is its failure; `comm` must be a real one.
pub fn inspect(_comm: &Comm, path: &Path, _options: &ReadOptions, _machine: &Machine) -> Result<Description> {
    Err(unread(path))
}

/// Tells which of `paths` are R, C, H or transition energies, and the options that they need. Collective.
pub fn identify(_comm: &Comm, paths: &[PathBuf], _machine: &Machine) -> Result<MatrixSource> {
    Err(unread(&paths[0]))
}

