//! Finds R and C in the opened files, and checks that the files and the options suit each other.

use super::stored::{Contents, Halves, Holding, StatedUnit, Stored, Structure};
use super::{Files, Format, MatrixSource, Opened, ReadOptions, Scalar, Triangle, formats};
use crate::error::{Error, Result};
use crate::operator::{Block, Field, Shape, Storage};
use crate::units::Unit;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Above this share of stored entries, dense blocks are far quicker to multiply and little larger.
const DENSE_SHARE: f64 = 0.25;

/// An m x m square of a stored matrix.
#[derive(Clone)]
pub struct Part {
    pub stored: Rc<Stored>,
    pub path: PathBuf,
    /// The row and the column of its first entry.
    pub origin: (usize, usize),
    pub block: Block,
    pub structure: Structure,
    /// A lower block of H: it should be minus the conjugate of `block`, and is only compared with it.
    pub redundant: bool,
}

impl Part {
    pub fn new(stored: impl Into<Rc<Stored>>, path: &Path, block: Block) -> Self {
        let structure = if block == Block::R { Structure::Hermitian } else { Structure::Symmetric };
        Self { stored: stored.into(), path: path.into(), origin: (0, 0), block, structure, redundant: false }
    }

    /// The line and the index of its first entry.
    pub fn start(&self) -> (usize, usize) {
        let (row, column) = self.origin;
        if self.stored.by_rows { (row, column) } else { (column, row) }
    }
}

/// Where R and C lie.
pub struct Problem {
    pub m: usize,
    /// R first. Parts of one stored matrix are neighbours, ordered by their origin.
    pub parts: Vec<Part>,
    /// The user's choice.
    pub triangle: Option<Triangle>,
    /// The user's choice.
    pub symmetry_tolerance: Option<f64>,
    /// In the matrix's unit.
    pub shift: f64,
}

impl Problem {
    /// Each part is a whole stored matrix.
    pub fn of_blocks(parts: Vec<Part>) -> Result<Self> {
        let m = parts[0].stored.rows;
        for part in &parts {
            let order = square_order(&part.stored).map_err(|error| error.at(part.path.display()))?;
            if order != m {
                return Err(Error::input(format!(
                    "the shapes differ: R is {m} x {m}, but {:?} is {order} x {order}",
                    part.block
                ))
                .at(part.path.display())
                .help("both blocks must come from the same run"));
            }
        }
        Ok(Self { m, parts, triangle: None, symmetry_tolerance: None, shift: 0.0 })
    }

    /// The four quarters of H.
    pub fn of_whole(stored: Rc<Stored>, path: &Path) -> Result<Self> {
        let refuse = |finding: String| {
            Error::input(finding)
                .at(path.display())
                .help("if the file holds one block, name it as `matrix.r` or `matrix.c`")
        };
        let order = square_order(&stored).map_err(|error| error.at(path.display()))?;
        if stored.halves == Halves::UpperOnly {
            return Err(refuse("the file holds one block, not H".into()));
        }
        if order % 2 == 1 {
            return Err(refuse(format!("H must have an even order, but this matrix is {order} x {order}")));
        }
        let m = order / 2;
        let quarters = [((0, 0), Block::R), ((0, m), Block::C), ((m, 0), Block::C), ((m, m), Block::R)];
        let quarter = |(origin, block): ((usize, usize), Block)| Part {
            origin,
            redundant: origin.0 > 0,
            ..Part::new(stored.clone(), path, block)
        };
        Ok(Self { m, parts: quarters.map(quarter).into(), triangle: None, symmetry_tolerance: None, shift: 0.0 })
    }

    /// All that one file holds, as `matrix.h` means it.
    pub fn of_file(holding: Holding, path: &Path) -> Result<Self> {
        match holding {
            Holding::Matrix(stored) => Self::of_whole(Rc::new(stored), path),
            Holding::Blocks { r, c, anti_resonant } => {
                let lower = anti_resonant.map(|stored| Part { redundant: true, ..Part::new(stored, path, Block::R) });
                let c = c.map(|stored| Part::new(stored, path, Block::C));
                Self::of_blocks([Some(Part::new(r, path, Block::R)), c, lower].into_iter().flatten().collect())
            }
        }
    }

    /// R, and C if there is one.
    pub fn blocks(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(|part| !part.redundant)
    }

    /// Whether the parts are the quarters of one stored H.
    pub fn is_whole(&self) -> bool {
        self.parts[0].stored.rows > self.m
    }

    pub fn shape(&self) -> Shape {
        let complex = self.parts.iter().any(|part| part.stored.field == Field::Complex);
        let counts: Option<Vec<usize>> = self.blocks().map(|part| part.stored.sparse_entries).collect();
        let storage = match counts {
            // Half of the entries of H are R's and C's together.
            Some(counts) if self.is_whole() => self.storage(counts[0] / 4, counts[0].div_ceil(2)),
            Some(counts) => self.storage(counts.iter().copied().max().unwrap_or(0), counts.iter().sum()),
            None => Storage::Dense,
        };
        let field = if complex { Field::Complex } else { Field::Real };
        Shape { m: self.m, field, coupled: self.blocks().count() == 2, storage }
    }

    fn storage(&self, at_least: usize, at_most: usize) -> Storage {
        if at_least as f64 > DENSE_SHARE * (self.m as f64).powi(2) {
            return Storage::Dense;
        }
        Storage::Sparse { entries: at_most + if self.shift == 0.0 { 0 } else { self.m } }
    }

    /// The triangle of a part that stands for both, in the file's rows and columns.
    pub fn kept_triangle(&self, part: &Part) -> Option<Triangle> {
        self.triangle.or(match part.stored.halves {
            Halves::Both | Halves::Mirrored(_) => None,
            Halves::UpperOnly | Halves::UpperPreferred => Some(Triangle::Upper),
            // In a whole H, the lower triangles of the blocks are no better than the upper ones.
            Halves::LowerCounts => (!self.is_whole()).then_some(Triangle::Lower),
        })
    }

    fn apply(&mut self, options: &ReadOptions, unit: Option<Unit>) -> Result<()> {
        let refuse =
            |key: &str, finding: &str, help: &str| Err(Error::input(finding).at(format!("matrix.{key}")).help(help));
        if options.symmetry_tolerance.is_some_and(|tolerance| tolerance.is_nan() || tolerance < 0.0) {
            return refuse(
                "symmetry_tolerance",
                "the tolerance must be 0 or more",
                "it is a share of the largest entry, such as 1e-6",
            );
        }
        if options.triangle.is_some() && self.is_whole() {
            return refuse(
                "triangle",
                "one triangle does not determine H",
                "give the blocks as `matrix.r` and `matrix.c`",
            );
        }
        if options.triangle == Some(Triangle::Lower)
            && self.blocks().any(|part| part.stored.halves == Halves::UpperOnly)
        {
            return refuse("triangle", "the file stores only the upper triangle", "leave the key out");
        }
        (self.triangle, self.symmetry_tolerance) = (options.triangle, options.symmetry_tolerance);
        let Some(shift) = options.shift else { return Ok(()) };
        self.shift = match (shift.unit, unit) {
            _ if !shift.value.is_finite() => {
                return refuse("shift", "the shift must be finite", "give an energy, such as \"0.3 eV\"");
            }
            (None, _) => shift.value,
            (Some(given), Some(own)) => shift.value * (given.in_ev() / own.in_ev()),
            (Some(_), None) => {
                return refuse("shift", "the shift has a unit, but the matrix has none", "set `matrix.unit`");
            }
        };
        Ok(())
    }
}

fn square_order(stored: &Stored) -> Result<usize> {
    if stored.rows == stored.columns {
        return Ok(stored.rows);
    }
    Err(Error::input(format!("the matrix is {} x {}, which is not square", stored.rows, stored.columns))
        .help("R and C are m x m and H is 2m x 2m; is this the right file, or is it cut off?"))
}

/// Reads the headers only. Local: under MPI, pass the outcome through `Comm::agree`.
pub fn open(source: &MatrixSource) -> Result<Opened> {
    let (options, paths) = (&source.options, source.files.paths());
    let mut files: Vec<Contents> = paths.iter().map(|path| formats::open(path, options)).collect::<Result<_>>()?;
    if let Some((lacking, path)) = files.iter().zip(&paths).find_map(|(file, path)| Some((file.lacking.clone()?, path)))
    {
        return Err(lacking.at(path.display()));
    }
    refuse_idle_options(options, &files)?;
    refuse_unequal_guesses(&files)?;
    let mut notes: Vec<String> = files.iter_mut().flat_map(|file| std::mem::take(&mut file.notes)).collect();
    let unit = settle_unit(options.unit, &files, &mut notes)?;
    let formats = files.iter().map(|file| file.format).collect();
    let transitions = files[0].transitions.take();
    let mut problem = match &source.files {
        Files::Whole(path) => Problem::of_file(files.remove(0).holding, path)?,
        Files::Blocks { .. } => {
            if let [Contents { holding: Holding::Blocks { c: Some(_), .. }, .. }] = files[..] {
                notes.push("the file's coupling block is left out; name the file as `matrix.h` to use it".into());
            }
            let parts = files.into_iter().zip(paths).zip([Block::R, Block::C]);
            Problem::of_blocks(
                parts.map(|((file, path), block)| pick(file.holding, path, block)).collect::<Result<_>>()?,
            )?
        }
    };
    problem.apply(options, unit)?;
    notes.dedup();
    // The four axes of a whole H count something else.
    let transitions = transitions.filter(|_| !problem.is_whole());
    Ok(Opened { shape: problem.shape(), unit, formats, transitions, problem, notes })
}

fn pick(holding: Holding, path: &Path, block: Block) -> Result<Part> {
    match (holding, block) {
        (Holding::Matrix(stored), _)
        | (Holding::Blocks { r: stored, .. }, Block::R)
        | (Holding::Blocks { c: Some(stored), .. }, Block::C) => Ok(Part::new(stored, path, block)),
        (Holding::Blocks { c: None, .. }, Block::C) => Err(Error::input("the file holds no coupling block")
            .at(path.display())
            .help("leave out `matrix.c` for the Tamm-Dancoff problem")),
    }
}

/// An option that no reader took would be dropped in silence.
fn refuse_idle_options(options: &ReadOptions, files: &[Contents]) -> Result<()> {
    let has = |format| files.iter().any(|file| file.format == format);
    let idle =
        |key: &str, finding: String| Err(Error::input(finding).at(format!("matrix.{key}")).help("leave the key out"));
    if options.transition_energies.is_some() && !has(Format::Yambo) {
        return idle(
            "transition_energies",
            "only Yambo keeps the energies apart; `matrix.shift` moves those of any R".into(),
        );
    }
    if !options.arrays.is_empty() && !has(Format::Npz) {
        return idle("arrays", "only a .npz archive has named arrays".into());
    }
    let Some(scalar) = options.scalar else { return Ok(()) };
    let suits = |file: &Contents| match file.format {
        Format::Text | Format::MatrixMarket => file.holding.first().field == scalar.field(),
        _ => file.holding.first().scalar == scalar.to_string(),
    };
    if !files.iter().any(suits) {
        return idle("scalar", format!("the file holds {}, not {scalar}", files[0].holding.first().scalar));
    }
    Ok(())
}

/// PETSc's float64 and complex64 are told apart by their values, and no build writes both.
fn refuse_unequal_guesses(files: &[Contents]) -> Result<()> {
    let has = |scalar: Scalar| {
        files.iter().any(|file| file.format == Format::Petsc && file.holding.first().scalar == scalar.to_string())
    };
    if has(Scalar::Float64) && has(Scalar::Complex64) {
        return Err(Error::input("one of PETSc's files looks like float64 and the other like complex64")
            .help("say which they are with `matrix.scalar`"));
    }
    Ok(())
}

pub fn settle_unit(chosen: Option<Unit>, files: &[Contents], notes: &mut Vec<String>) -> Result<Option<Unit>> {
    let mut unit = chosen;
    for file in files {
        match (file.unit, unit) {
            (StatedUnit::Fixed(fixed), Some(other)) if fixed != other => {
                return Err(Error::input(format!("the {} format is in {fixed}, not {other}", file.format))
                    .at("matrix.unit")
                    .help("leave the key out; the window may still be given in any unit, as \"3 eV\""));
            }
            (StatedUnit::Fixed(fixed), _) => unit = Some(fixed),
            (StatedUnit::Usual(usual), None) => {
                notes.push(format!(
                    "the unit is taken to be {usual}, as is usual for this layout; `matrix.unit` sets another"
                ));
                unit = Some(usual);
            }
            _ => {}
        }
    }
    Ok(unit)
}
