//! A few vectors stored row by row, so that one matrix entry meets all of them in one instruction.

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
