//! Hands a fuzzer's bytes to a reader, which needs them in a file.

use std::os::unix::fs::FileExt;
use tempfile::NamedTempFile;

thread_local! {
    static FILE: NamedTempFile = NamedTempFile::new().expect("a temporary file");
}

pub fn read_as(format: &str, bytes: &[u8]) {
    FILE.with(|file| {
        file.as_file().write_all_at(bytes, 0).expect("room for the file");
        file.as_file().set_len(bytes.len() as u64).expect("a regular file");
        bseslice::fuzzing::read_as(format, file.path());
    });
}
