//! A record at the end of a file: JSON, then its length and its XXH3 hash as 16 hexadecimal digits each.

use serde::{Serialize, de::DeserializeOwned};
use std::fs::File;
use std::os::unix::fs::FileExt;
use xxhash_rust::xxh3::xxh3_64;

const DIGITS: usize = 16;

pub fn seal(record: &impl Serialize) -> Vec<u8> {
    let json = serde_json::to_string(record).expect("records are plain data") + "\n";
    format!("{json}{:0DIGITS$x}{:0DIGITS$x}", json.len(), xxh3_64(json.as_bytes())).into_bytes()
}

/// The record and the offset at which it begins, or `None` if it is damaged.
pub fn unseal<T: DeserializeOwned>(file: &File) -> Option<(T, u64)> {
    let number_at = |offset| {
        let mut digits = [0; DIGITS];
        file.read_exact_at(&mut digits, offset).ok()?;
        u64::from_str_radix(str::from_utf8(&digits).ok()?, 16).ok()
    };
    let end = file.metadata().ok()?.len().checked_sub(2 * DIGITS as u64)?;
    let (length, hash) = (number_at(end)?, number_at(end + DIGITS as u64)?);
    let start = end.checked_sub(length)?;
    let mut json = vec![0; length as usize];
    file.read_exact_at(&mut json, start).ok()?;
    (xxh3_64(&json) == hash).then(|| Some((serde_json::from_slice(&json).ok()?, start)))?
}
