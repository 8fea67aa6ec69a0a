//! One reader a format, chosen by what a file holds.

mod matrix_market;
pub mod npy;
pub mod table;

use super::ReadOptions;
use super::binary::InputFile;
use super::stored::Contents;
use crate::error::{Error, Result};
use std::path::Path;

/// Enough of a file to tell its format.
pub const HEAD_BYTES: usize = 4096;

pub fn open(path: &Path, _options: &ReadOptions) -> Result<Contents> {
    let opened = InputFile::open(path).and_then(|file| match file.head(npy::MAGIC.len())? {
        head if head == npy::MAGIC => npy::open(&file),
        _ if matrix_market::has_banner(&file)? => matrix_market::open(&file),
        _ => Err(Error::input("the file is neither .npy nor Matrix Market")),
    });
    opened.map_err(|error| error.at(path.display()))
}
