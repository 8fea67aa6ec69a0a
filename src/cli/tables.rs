//! Numbers and tables for people to read.

use crate::operator::{Field, Shape, Storage};
use crate::units::Unit;

/// Columns aligned to the right, under a row of names.
pub fn table<const N: usize>(names: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = std::iter::once(names.map(String::from)).chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        row.iter().zip(widths).map(|(cell, width)| format!("{cell:>width$}")).collect::<Vec<_>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}

/// "1 slice", "2 slices".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "2 groups of 3 ranks and 1 group of 2 ranks".
pub fn groups(sizes: &[usize]) -> String {
    let kind = |equal: &[usize]| format!("{} of {}", counted(equal.len(), "group"), counted(equal[0], "rank"));
    sizes.chunk_by(usize::eq).map(kind).collect::<Vec<_>>().join(" and ")
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        ..10.0 => format!("{seconds:.2} s"),
        ..600.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

pub fn bytes(bytes: f64) -> String {
    match bytes {
        ..1e6 => format!("{:.1} kB", bytes / 1e3),
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    }
}

pub fn energy(value: f64) -> String {
    if value == 0.0 || (1e-2..1e4).contains(&value) { format!("{value:.6}") } else { format!("{value:.5e}") }
}

/// "m = 160, complex, dense, 819.2 kB, in Ha".
pub fn matrix(shape: &Shape, unit: Option<Unit>) -> String {
    let field = if shape.field == Field::Real { "real" } else { "complex" };
    let storage = if shape.storage == Storage::Dense { "dense" } else { "sparse" };
    let coupling = if shape.coupled { "" } else { ", Tamm-Dancoff" };
    let unit = unit.map(|unit| format!(", in {unit}")).unwrap_or_default();
    format!("m = {}, {field}, {storage}{coupling}, {}{unit}", shape.m, bytes(shape.bytes()))
}
