//! Brings each entry of a block-cyclic matrix together with the one across the diagonal.
//!
//! Tiles are swapped one strip at a time, so a rank holds at most two strips beside its share.

use super::survey::{Repair, Survey};
use crate::operator::{Block, DenseBlocks, Field};
use num_complex::Complex64;
use std::ops::Range;

/// The longest side of a tile: two complex tiles fit the second-level cache.
const TILE: usize = 64;

/// Global rows and columns that lie within one block of the deal.
#[derive(Clone, PartialEq)]
struct Tile {
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Tile {
    fn across(&self) -> Self {
        Self { rows: self.columns.clone(), columns: self.rows.clone() }
    }

    fn owner(&self, blocks: &DenseBlocks) -> usize {
        blocks.rows.owner(self.rows.start) + blocks.rows.parts * blocks.columns.owner(self.columns.start)
    }

    /// Its reals within a local column, and its first local column.
    fn local(&self, blocks: &DenseBlocks) -> (Range<usize>, usize) {
        let (row, width) = (blocks.rows.local_below(self.rows.start), blocks.shape.field.width());
        (width * row..width * (row + self.rows.len()), blocks.columns.local_below(self.columns.start))
    }

    /// Appends its columns to `packed`.
    fn pack(&self, blocks: &DenseBlocks, block: Block, packed: &mut Vec<f64>) {
        let (reals, first) = self.local(blocks);
        for column in first..first + self.columns.len() {
            packed.extend_from_slice(&blocks.column(block, column)[reals.clone()]);
        }
    }
}

/// Repairs `block`, and returns what this rank found. Collective.
pub fn mirror(blocks: &mut DenseBlocks, block: Block, how: Repair) -> Survey {
    let comm = blocks.grid().comm.clone();
    let (m, deal) = (blocks.shape.m, blocks.rows.block);
    let sides: Vec<Range<usize>> = (0..m)
        .step_by(deal)
        .flat_map(|start| {
            let end = m.min(start + deal);
            (start..end).step_by(TILE).map(move |first| first..end.min(first + TILE))
        })
        .collect();
    let mut repairer = Repairer { blocks, block, how, survey: Survey::default() };
    let (mut lower, mut upper) = (Vec::new(), Vec::new());
    for (strip, columns) in sides.iter().enumerate() {
        let mut outgoing = vec![Vec::new(); comm.size()];
        let mut waiting = Vec::new();
        for rows in &sides[strip..] {
            let below = Tile { rows: rows.clone(), columns: columns.clone() };
            let above = below.across();
            let (mine, partner) = match (below.owner(repairer.blocks), above.owner(repairer.blocks)) {
                (first, second) if first == comm.rank() && second == first => {
                    repairer.local_pair(&below, &mut lower, &mut upper);
                    continue;
                }
                (first, partner) if first == comm.rank() => (below, partner),
                (partner, second) if second == comm.rank() => (above, partner),
                _ => continue,
            };
            mine.pack(repairer.blocks, block, &mut outgoing[partner]);
            waiting.push((mine, partner));
        }
        // Both ranks of a pair meet their common tiles in the same order.
        let incoming = comm.exchange(outgoing);
        let mut unread: Vec<&[f64]> = incoming.iter().map(Vec::as_slice).collect();
        for (tile, partner) in waiting {
            unread[partner] = repairer.repair(&tile, unread[partner]);
        }
    }
    repairer.survey
}

struct Repairer<'a> {
    blocks: &'a mut DenseBlocks,
    block: Block,
    how: Repair,
    survey: Survey,
}

impl Repairer<'_> {
    fn local_pair(&mut self, below: &Tile, lower: &mut Vec<f64>, upper: &mut Vec<f64>) {
        let above = below.across();
        for (tile, packed) in [(below, &mut *lower), (&above, &mut *upper)] {
            packed.clear();
            tile.pack(self.blocks, self.block, packed);
        }
        self.repair(below, upper);
        if above != *below {
            self.repair(&above, lower);
        }
    }

    /// `packed` starts with the tile across the diagonal. Returns the rest of it.
    fn repair<'p>(&mut self, tile: &Tile, packed: &'p [f64]) -> &'p [f64] {
        let (field, stride) = (self.blocks.shape.field, tile.columns.len());
        let (across, rest) = packed.split_at(field.width() * tile.rows.len() * stride);
        let (reals, first) = tile.local(self.blocks);
        let (how, survey) = (self.how, &mut self.survey);
        for (offset, column) in tile.columns.clone().enumerate() {
            let entries = &mut self.blocks.column_mut(self.block, first + offset)[reals.clone()];
            match field {
                Field::Real => {
                    for (index, entry) in entries.iter_mut().enumerate() {
                        let other = across[offset + index * stride];
                        *entry = survey.repair(how, tile.rows.start + index, column, (*entry).into(), other.into()).re;
                    }
                }
                Field::Complex => {
                    let across: &[Complex64] = bytemuck::cast_slice(across);
                    for (index, entry) in bytemuck::cast_slice_mut(entries).iter_mut().enumerate() {
                        *entry = survey.repair(
                            how,
                            tile.rows.start + index,
                            column,
                            *entry,
                            across[offset + index * stride],
                        );
                    }
                }
            }
        }
        rest
    }
}
