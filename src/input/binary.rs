//! Reads numbers at known places of a binary file.

use super::Scalar;
use super::stored::Sink;
use crate::error::{Error, Result};
use num_complex::Complex64;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;

/// Entries decoded at a time: few enough to stay in the cache between reading and placing.
const CHUNK_ENTRIES: usize = 4096;

/// An open regular file. Copies share the descriptor, and each reads on from its own position.
#[derive(Clone)]
pub struct InputFile {
    file: Rc<std::fs::File>,
    position: u64,
    pub len: u64,
}

impl InputFile {
    pub fn open(path: &Path) -> Result<Self> {
        let cannot_open = |cause: io::Error| {
            Error::input(format!("cannot open the file: {cause}")).help(match cause.kind() {
                ErrorKind::NotFound => "a path in a config is relative to the config, and every node must see it",
                _ => "check the path and its permissions",
            })
        };
        // Opening a pipe would wait for its writer, so look first.
        let metadata = std::fs::metadata(path).map_err(cannot_open)?;
        if !metadata.is_file() {
            let kind = if metadata.is_dir() { "a folder" } else { "a pipe or a device" };
            return Err(Error::input(format!("this is {kind}")).help("name a regular file"));
        }
        if metadata.len() == 0 {
            return Err(Error::input("the file is empty").help(WRITE_AGAIN));
        }
        Ok(Self { file: Rc::new(std::fs::File::open(path).map_err(cannot_open)?), position: 0, len: metadata.len() })
    }

    /// Refuses a file that ends before byte `end`.
    pub fn require(&self, end: u128) -> Result<()> {
        require_bytes(self.len, end)
    }

    pub fn bytes(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        self.require(u128::from(offset) + count as u128)?;
        let mut bytes = vec![0; count];
        self.clone().fill(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// The first `count` bytes, or all of a shorter file.
    pub fn head(&self, count: usize) -> Result<Vec<u8>> {
        self.bytes(0, self.len.min(count as u64) as usize)
    }

    pub fn integers(&self, offset: u64, count: usize, integer: Integer) -> Result<Vec<i64>> {
        let bytes = self.bytes(offset, count.saturating_mul(integer.bytes))?;
        Ok(bytes.chunks_exact(integer.bytes).map(|word| integer.decode(word)).collect())
    }

    pub fn values(&self, offset: u64, count: usize, encoding: Encoding) -> Result<Vec<Complex64>> {
        let mut values = Vec::new();
        encoding.decode(&mut self.bytes(offset, count.saturating_mul(encoding.bytes()))?, &mut values);
        Ok(values)
    }
}

impl io::Read for InputFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position.min(self.len))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl io::Seek for InputFile {
    fn seek(&mut self, target: io::SeekFrom) -> io::Result<u64> {
        let position = match target {
            io::SeekFrom::Start(offset) => Some(offset),
            io::SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            io::SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

pub const WRITE_AGAIN: &str = "the run that wrote it, or a copy, was interrupted; write or copy it again";

pub fn require_bytes(present: u64, promised: u128) -> Result<()> {
    if promised <= u128::from(present) {
        return Ok(());
    }
    Err(Error::input(format!("the file is cut off: it has {present} bytes, and its header promises {promised}"))
        .help(WRITE_AGAIN))
}

pub fn damaged(finding: impl std::fmt::Display) -> Error {
    Error::input(format!("the file is damaged: {finding}")).help("write or copy it again")
}

pub fn read_failure(cause: io::Error) -> Error {
    match cause.kind() {
        ErrorKind::UnexpectedEof => Error::input("the file is cut off").help(WRITE_AGAIN),
        ErrorKind::InvalidData | ErrorKind::InvalidInput => damaged(cause),
        _ => Error::system(format!("cannot read the file: {cause}")),
    }
}

/// Bytes by their offset. Callers ask in ascending order, which a packed stream needs.
pub trait ByteSource {
    fn fill(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()>;
}

impl ByteSource for InputFile {
    fn fill(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_exact_at(buffer, offset).map_err(read_failure)
    }
}

/// A signed integer of 4 or 8 bytes.
#[derive(Clone, Copy, Debug)]
pub struct Integer {
    pub bytes: usize,
    pub big_endian: bool,
}

impl Integer {
    /// The integer that `bytes` start with, if they are enough.
    pub fn first(self, bytes: &[u8]) -> Option<i64> {
        bytes.get(..self.bytes).map(|word| self.decode(word))
    }

    #[inline]
    pub fn decode(self, word: &[u8]) -> i64 {
        match (word.first_chunk::<8>(), word.first_chunk::<4>(), self.big_endian) {
            (Some(&long), _, true) if self.bytes == 8 => i64::from_be_bytes(long),
            (Some(&long), _, false) if self.bytes == 8 => i64::from_le_bytes(long),
            (_, Some(&short), true) => i32::from_be_bytes(short).into(),
            (_, Some(&short), false) => i32::from_le_bytes(short).into(),
            (_, None, _) => 0,
        }
    }
}

/// How one entry of a matrix is stored.
#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    pub number: Number,
    pub big_endian: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Number {
    Float(Scalar),
    /// Of 1, 2, 4 or 8 bytes.
    Whole {
        bytes: usize,
        signed: bool,
    },
}

impl Encoding {
    pub fn float(scalar: Scalar, big_endian: bool) -> Self {
        Self { number: Number::Float(scalar), big_endian }
    }

    pub fn bytes(self) -> usize {
        match self.number {
            Number::Float(scalar) => scalar.bytes(),
            Number::Whole { bytes, .. } => bytes,
        }
    }

    /// Replaces `values` by the entries in `bytes`, which it may reorder.
    pub fn decode(self, bytes: &mut [u8], values: &mut Vec<Complex64>) {
        if self.big_endian {
            self.swap(bytes);
        }
        let single = |word: &[u8; 4]| f64::from(f32::from_le_bytes(*word));
        let double = |word: &[u8; 8]| f64::from_le_bytes(*word);
        let (singles, doubles) = (bytes.as_chunks::<4>().0, bytes.as_chunks::<8>().0);
        values.clear();
        match self.number {
            Number::Float(Scalar::Float32) => values.extend(singles.iter().map(single).map(Complex64::from)),
            Number::Float(Scalar::Float64) => values.extend(doubles.iter().map(double).map(Complex64::from)),
            Number::Float(Scalar::Complex64) => {
                values.extend(singles.as_chunks().0.iter().map(|[re, im]| Complex64::new(single(re), single(im))));
            }
            Number::Float(Scalar::Complex128) => {
                values.extend(doubles.as_chunks().0.iter().map(|[re, im]| Complex64::new(double(re), double(im))));
            }
            Number::Whole { bytes: size, signed } => values.extend(bytes.chunks_exact(size).map(|word| {
                let mut wide = [if signed && word[size - 1] >= 0x80 { 0xff } else { 0 }; 16];
                wide[..size].copy_from_slice(word);
                Complex64::from(i128::from_le_bytes(wide) as f64)
            })),
        }
    }

    fn swap(self, bytes: &mut [u8]) {
        let word = match self.number {
            Number::Float(scalar) => scalar.bytes() / scalar.field().width(),
            Number::Whole { bytes, .. } => bytes,
        };
        match word {
            8 => bytes.as_chunks_mut().0.iter_mut().for_each(|word| *word = u64::from_be_bytes(*word).to_le_bytes()),
            4 => bytes.as_chunks_mut().0.iter_mut().for_each(|word| *word = u32::from_be_bytes(*word).to_le_bytes()),
            _ => bytes.chunks_exact_mut(word).for_each(<[u8]>::reverse),
        }
    }
}

/// Carries the wanted parts of stored lines to a sink, and reads nothing else.
pub struct Courier<'a> {
    source: &'a mut dyn ByteSource,
    encoding: Encoding,
    spans: Vec<Range<usize>>,
    bytes: Vec<u8>,
    values: Vec<Complex64>,
}

impl<'a> Courier<'a> {
    pub fn new(source: &'a mut dyn ByteSource, encoding: Encoding) -> Self {
        let bytes = vec![0; CHUNK_ENTRIES * encoding.bytes()];
        Self { source, encoding, spans: Vec::new(), bytes, values: Vec::new() }
    }

    /// The entries `indices` of `line` lie one after another from byte `offset`.
    pub fn line(&mut self, line: usize, indices: Range<usize>, offset: u64, sink: &mut dyn Sink) -> Result<()> {
        let size = self.encoding.bytes();
        self.spans.clear();
        sink.wanted(line, &mut self.spans);
        for span in &self.spans {
            let end = span.end.min(indices.end);
            for start in (span.start.max(indices.start)..end).step_by(CHUNK_ENTRIES) {
                let bytes = &mut self.bytes[..(end - start).min(CHUNK_ENTRIES) * size];
                self.source.fill(offset + ((start - indices.start) * size) as u64, bytes)?;
                self.encoding.decode(bytes, &mut self.values);
                sink.run(line, start, &self.values);
            }
        }
        Ok(())
    }

    /// `lines` lines of `length` entries lie one after another from byte `offset`.
    pub fn array(&mut self, lines: usize, length: usize, offset: u64, sink: &mut dyn Sink) -> Result<()> {
        let stride = (length * self.encoding.bytes()) as u64;
        (0..lines).try_for_each(|line| self.line(line, 0..length, offset + line as u64 * stride, sink))
    }
}
