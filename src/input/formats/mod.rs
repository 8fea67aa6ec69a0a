//! One reader a format, chosen by what a file holds and never by its name.

mod abinit;
mod compressed;
mod elsi;
mod matrix_market;
pub mod npy;
mod npz;
mod petsc;
mod raw;
mod sections;
pub mod table;
#[cfg(feature = "netcdf")]
pub mod yambo;

use super::binary::InputFile;
use super::stored::Contents;
use super::text::looks_like_text;
use super::{Format, ReadOptions};
use crate::error::{Error, Result};
use std::path::Path;

/// Enough of a file to tell its format.
pub const HEAD_BYTES: usize = 4096;

const UNPACK: &str = "unpack it first";
const CONVERT: &str = "load it in Python and write the blocks with numpy.save";

/// Files that people have at hand but that hold no matrix we read: first bytes, kind, and way out.
const FOREIGN: [(&[u8], &str, &str); 11] = [
    (b"\x1f\x8b", "packed with gzip", UNPACK),
    (b"BZh", "packed with bzip2", UNPACK),
    (b"\xfd7zXZ", "packed with xz", UNPACK),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", UNPACK),
    (b"\x80\x02", "a Python pickle, which is never loaded", CONVERT),
    (b"\x80\x03", "a Python pickle, which is never loaded", CONVERT),
    (b"\x80\x04", "a Python pickle, which is never loaded", CONVERT),
    (b"\x80\x05", "a Python pickle, which is never loaded", CONVERT),
    (b"MATLAB ", "a MATLAB workspace", CONVERT),
    (b"- of Ulm", "a ULM container of ASE or GPAW", CONVERT),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
];

pub fn open(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let open = |file: InputFile| match choose(&file, options)? {
        Format::Npy => npy::open(&file),
        Format::Npz => npz::open(&file, &options.arrays),
        Format::MatrixMarket => matrix_market::open(&file),
        Format::Text => sections::open(&file)?.map_or_else(|| table::open(&file, options.scalar), Ok),
        #[cfg(feature = "netcdf")]
        Format::Yambo => yambo::open(path, &file, options.transition_energies.as_deref()),
        #[cfg(not(feature = "netcdf"))]
        Format::Yambo => Err(Error::input("this is a netCDF or HDF5 file, and this bseslice was built without netCDF")
            .help("to read Yambo's files, install the netCDF library and build with the cargo feature `netcdf`")),
        Format::Abinit => abinit::open(&file),
        Format::Petsc => petsc::open(&file, options.scalar),
        Format::Elsi => elsi::open(&file),
        Format::Raw => raw::open(&file, options.scalar),
    };
    InputFile::open(path).and_then(open).map_err(|error| error.at(path.display()))
}

fn choose(file: &InputFile, options: &ReadOptions) -> Result<Format> {
    let Some(chosen) = options.format else { return recognise(file, options) };
    match (chosen, recognise(file, options)) {
        (Format::Raw, _) => Ok(Format::Raw),
        (Format::Npy, Ok(Format::Npz)) => Ok(Format::Npz),
        (_, Ok(found)) if found == chosen => Ok(chosen),
        (_, found) => {
            let instead = found.map(|found| format!(", but in the {found} format")).unwrap_or_default();
            Err(Error::input(format!("the file is not in the {chosen} format{instead}"))
                .help("leave out `matrix.format`, and the content decides"))
        }
    }
}

/// In HDF5 or in one of the classic formats.
pub fn is_netcdf(head: &[u8]) -> bool {
    [b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"].iter().any(|magic| head.starts_with(*magic))
}

fn recognise(file: &InputFile, options: &ReadOptions) -> Result<Format> {
    let head = file.head(HEAD_BYTES)?;
    let starts = |magic: &[&[u8]]| magic.iter().any(|magic| head.starts_with(magic));
    let marked = [
        (Format::Npy, starts(&[npy::MAGIC])),
        (Format::Npz, starts(&[b"PK\x03\x04", b"PK\x05\x06"])),
        (Format::Yambo, is_netcdf(&head)),
        (Format::Petsc, petsc::integer_type(&head).is_some()),
        (Format::Elsi, elsi::integer_type(&head).is_some()),
        (Format::Abinit, abinit::integer_type(&head).is_some()),
    ];
    if let Some((format, _)) = marked.into_iter().find(|&(_, found)| found) {
        return Ok(format);
    }
    // The marks below are so short that the first number of a raw matrix may look like one.
    if raw::scalar_by_structure(file)?.is_some() {
        return Ok(Format::Raw);
    }
    if let Some((_, kind, help)) = FOREIGN.iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Err(Error::input(format!("the file is {kind}")).help(*help));
    }
    if looks_like_text(&head) {
        return Ok(if matrix_market::has_banner(file)? { Format::MatrixMarket } else { Format::Text });
    }
    if options.scalar.is_some() {
        return Ok(Format::Raw);
    }
    let known = Format::NAMED.map(|(name, _)| name).join(", ");
    Err(Error::input(format!("the file is binary, and its format is none of {known}; or it is cut off"))
        .help("for numbers without a header, column by column, set `matrix.format = \"raw\"` and `matrix.scalar`"))
}
