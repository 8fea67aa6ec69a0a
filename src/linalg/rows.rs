//! The rows of a block of vectors, dealt over all ranks of a group.

use super::{Comm, Cyclic};

#[derive(Clone)]
pub struct Rows {
    pub comm: Comm,
    pub deal: Cyclic,
}

impl Rows {
    pub fn new(comm: &Comm, len: usize, block: usize) -> Self {
        Self { comm: comm.clone(), deal: Cyclic { len, block, parts: comm.size(), part: comm.rank() } }
    }
}
