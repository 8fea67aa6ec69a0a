//! A few vectors stored row by row, so that one matrix entry meets all of them in one instruction.

use super::Tile;
use crate::linalg::dense::{self, View, ViewMut};
use ndarray::{Axis, s};

/// Rows are padded to a multiple of this many doubles: one cache line.
pub const LANES: usize = 8;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Line([f64; LANES]);

/// Aligned workspace that grows and is then reused.
#[derive(Default)]
pub struct Narrow(Vec<Line>);

impl Narrow {
    /// Room for `len` doubles, with whatever it held before.
    pub fn take(&mut self, len: usize) -> &mut [f64] {
        if self.0.len() * LANES < len {
            self.0.resize(len.div_ceil(LANES), Line([0.0; LANES]));
        }
        &mut bytemuck::cast_slice_mut(&mut self.0)[..len]
    }
}

/// Columns of a column-major matrix that are read side by side: as many streams as a processor follows.
const STREAMS: usize = 16;

/// Rows of the narrow factor that stay in the second cache while a row-major matrix passes.
const DEPTH: usize = 8192;

thread_local! {
    /// Kept, so that the filter's loop allocates nothing.
    static WORKSPACE: std::cell::Cell<[Narrow; 2]> = Default::default();
}

/// c = alpha a b + beta c for a large a and a narrow b. It reads a once, where BLAS would copy it first.
pub fn narrow_product(alpha: f64, a: View, b: View, beta: f64, mut c: ViewMut) {
    let ((rows, depth), count) = (a.dim(), b.ncols());
    let (width, [mut x_store, mut y_store]) = (count.next_multiple_of(LANES), WORKSPACE.take());
    let (x, y) = (x_store.take(depth * width), y_store.take(rows * width));
    x.fill(0.0);
    y.fill(0.0);
    dense::assign(dense::view_mut(x, width, depth).slice_mut(s![..count, ..]), b.t());
    let step = if a.strides()[0] == 1 { STREAMS } else { DEPTH };
    for (a, x) in a.axis_chunks_iter(Axis(1), step).zip(x.chunks(step * width)) {
        Tile { factor: alpha, a, x, y, width, next: &[] }.multiply();
    }
    let sums = dense::view(y, width, rows);
    c.zip_mut_with(&sums.slice(s![..count, ..]).t(), |c, sum| *c = if beta == 0.0 { *sum } else { beta * *c + sum });
    WORKSPACE.set([x_store, y_store]);
}
