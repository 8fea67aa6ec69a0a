//! A real matrix, 2D block-cyclic over a grid.

use super::{Buffer, Cyclic, Grid};
use crate::error::{Error, Result};
use std::rc::Rc;

/// The local array is column-major, without padding.
pub struct DistMatrix {
    pub grid: Rc<Grid>,
    pub rows: Cyclic,
    pub columns: Cyclic,
    pub data: Buffer,
}

impl DistMatrix {
    /// ScaLAPACK indexes a local array with 32 bits.
    pub const MAX_LOCAL_ENTRIES: usize = i32::MAX as usize;

    /// Collective.
    pub fn zeros(grid: &Rc<Grid>, rows: usize, columns: usize, block: usize) -> Result<Self> {
        let (rows, columns) = (grid.deal_rows(rows, block), grid.deal_columns(columns, block));
        let largest = rows.of(0).local_len().saturating_mul(columns.of(0).local_len());
        if largest.max(rows.len).max(columns.len).max(block) > Self::MAX_LOCAL_ENTRIES {
            return Err(Error::input(format!("a rank would hold {largest} entries, more than ScaLAPACK can index"))
                .help("use more ranks, or raise `parallel.group_size`"));
        }
        let data = grid.comm.agree(Buffer::zeros(rows.local_len() * columns.local_len()))?;
        Ok(Self { grid: grid.clone(), rows, columns, data })
    }

    pub fn column(&self, local: usize) -> &[f64] {
        let height = self.rows.local_len();
        &self.data[local * height..][..height]
    }

    pub fn column_mut(&mut self, local: usize) -> &mut [f64] {
        let height = self.rows.local_len();
        &mut self.data[local * height..][..height]
    }
}
