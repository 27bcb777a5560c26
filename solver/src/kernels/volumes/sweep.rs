//! One sweep along x or z in one pass: a tile of cells is reconstructed, its faces get their fluxes,
//! and it is updated. Work-items lie along x in both sweeps.

use super::flux::{FaceReference, Profiles, characteristic_flux};
use super::reconstruction::{minmod, weno5};
use foehn_backends::{device, kernel};

/// The columns beyond each side that a sweep along x reads.
#[device]
pub const GHOSTS: usize = 3;

#[device]
#[derive(Clone, Copy)]
pub struct Sweep {
    pub vertical: bool,
    /// The terms of a cell's polynomial: 2 for minmod, and 5 for WENO5.
    pub terms: usize,
    pub viscous: bool,
    /// The cells that a block reconstructs. It updates all but the first and last along the sweep.
    pub tile_rows: usize,
    pub tile_columns: usize,
    pub gamma: f64,
}

/// This rank's cells.
#[device]
#[derive(Clone, Copy)]
pub struct Cells {
    pub columns: u32,
    pub rows: u32,
    /// The values from one variable of a row to the next.
    pub pitch: u32,
    /// Whether there is a wall at the lower and upper x, and at both ends of z.
    pub walls: [bool; 3],
}

#[device]
#[derive(Clone, Copy)]
pub struct Advance<T: Real> {
    /// Δt over the size of a cell along the sweep, in s/m.
    pub pace: T,
    /// Δt times the gravity along the sweep.
    pub fall: T,
    /// The viscosity over that size.
    pub friction: T,
    /// Counts the sweeps since the alarm was last read.
    pub number: u32,
}

/// `column` counts from the first ghost.
#[device]
pub fn index_of(cells: Cells, row: usize, variable: usize, column: usize) -> usize {
    (row.min(1 << 28) * 4 + variable) * cells.pitch as usize + column
}

/// The row that stands for `shifted - GHOSTS`, and whether it is a mirror image.
#[device]
fn image_row(cells: Cells, shifted: usize) -> (usize, bool) {
    let rows = cells.rows as usize;
    if shifted >= GHOSTS && shifted < rows + GHOSTS {
        return (shifted - GHOSTS, false);
    }
    let folded = (shifted + 4 * rows - GHOSTS) % (2 * rows);
    let is_mirrored = folded >= rows && cells.walls[2];
    (if is_mirrored { 2 * rows - 1 - folded } else { folded % rows }, is_mirrored)
}

/// Where a state keeps the sweep's variable `v`: the momentum across its faces comes first.
#[device]
fn stored(s: Sweep, v: usize) -> usize {
    if s.vertical && v >= 2 { 5 - v } else { v }
}

/// The cell `along - GHOSTS` of a line, whose number `across` counts cells too; and its row.
#[device]
fn cell<T: Real>(
    s: Sweep,
    cells: Cells,
    state: &[T],
    along: usize,
    across: usize,
) -> ([T; 4], usize) {
    let (row, is_mirrored) = if s.vertical { image_row(cells, along) } else { (across, false) };
    let mut q = [0.0; 4];
    for v in 0..4 {
        q[v] = state
            [index_of(cells, row, stored(s, v), if s.vertical { across + GHOSTS } else { along })];
    }
    if is_mirrored {
        q[2] = -q[2];
    }
    (q, row)
}

/// The density, and what diffuses: θ' and the two winds.
#[device]
fn diffused<T: Real>(q: [T; 4], reference: &[T]) -> [T; 4] {
    let density = reference[0] + q[0];
    let volume = density.recip();
    [density, (q[1] - reference[1] / reference[0] * q[0]) * volume, q[2] * volume, q[3] * volume]
}

/// `rows` has the reference density, ρθ and pressure of each row, and `faces` those of each horizontal
/// face, followed by their steps across it.
#[kernel]
pub fn sweep<T: Real, const S: Sweep>(
    cells: Cells,
    advance: Advance<T>,
    rows: &[[T; 3]],
    faces: &[[T; 6]],
    old: &[T],
    new: &mut [T],
    alarm: &mut [u32; 2],
) {
    let (dz, dx) = (S.vertical as usize, !S.vertical as usize);
    let (high, wide) = (S.tile_rows - 2 * dz, S.tile_columns - 2 * dx);
    let (height, width) = (cells.rows as usize, cells.columns as usize);
    let (length, lines) = if S.vertical { (height, width) } else { (width, height) };
    for (band, strip) in outer([height.div_ceil(high), width.div_ceil(wide)]) {
        let mut profiles = shared([S.tile_rows, 4, S.terms, S.tile_columns]);
        let mut fluxes = shared([S.tile_rows, 4, S.tile_columns]);
        let (first_row, first_column) = (band.min(1 << 28) * high, strip.min(1 << 28) * wide);
        // `along` is one more than the number of the cell, or the number of the face above it.
        for (j, i) in inner([S.tile_rows, S.tile_columns]) {
            let (along, across) = if S.vertical {
                (first_row + j, first_column + i)
            } else {
                (first_column + i, first_row + j)
            };
            if along < length + 2 && across < lines {
                let mut means = [[0.0; 5]; 4];
                for k in 0..5 {
                    let q = cell(S, cells, old, along + k, across).0;
                    for v in 0..4 {
                        means[v][k] = q[v];
                    }
                }
                for v in 0..4 {
                    let polynomial = if S.terms == 2 { minmod(means[v]) } else { weno5(means[v]) };
                    for k in 0..S.terms {
                        profiles[[j, v, k, i]] = polynomial[k];
                    }
                }
            }
        }
        for (j, i) in inner([S.tile_rows - dz, S.tile_columns - dx]) {
            let (along, across) = if S.vertical {
                (first_row + j, first_column + i)
            } else {
                (first_column + i, first_row + j)
            };
            if along <= length && across < lines {
                let mut sides = [Profiles { of: [[0.0; 5]; 4] }; 2];
                for v in 0..4 {
                    for k in 0..S.terms {
                        sides[0].of[v][k] = profiles[[j, v, k, i]];
                        sides[1].of[v][k] = profiles[[j + dz, v, k, i + dx]];
                    }
                }
                let mut reference = FaceReference { values: [0.0; 3], steps: [0.0; 3] };
                for k in 0..3 {
                    reference.values[k] =
                        if S.vertical { faces[along][k] } else { rows[across][k] };
                    if S.vertical {
                        reference.steps[k] = faces[along][3 + k];
                    }
                }
                let mut flux = characteristic_flux(
                    S.gamma,
                    S.terms,
                    reference,
                    sides,
                    advance.pace,
                    advance.fall,
                );
                if S.viscous {
                    let (lower, lower_row) = cell(S, cells, old, along + GHOSTS - 1, across);
                    let (upper, upper_row) = cell(S, cells, old, along + GHOSTS, across);
                    let (below, above) =
                        (diffused(lower, rows[lower_row]), diffused(upper, rows[upper_row]));
                    for v in 1..4 {
                        flux[v] -=
                            0.5 * advance.friction * (below[0] + above[0]) * (above[v] - below[v]);
                    }
                }
                let is_wall =
                    (along == 0 && cells.walls[2 * dz]) || (along == length && cells.walls[1 + dz]);
                for v in 0..4 {
                    fluxes[[j, v, i]] = if is_wall && v != 2 { 0.0 } else { flux[v] };
                }
            }
        }
        for (j, i) in inner([high, wide]) {
            let (row, column) = (first_row + j, first_column + i);
            if row < height && column < width {
                let mut q = [0.0; 4];
                for v in 0..4 {
                    let outflow = fluxes[[j + dz, v, i + dx]] - fluxes[[j, v, i]];
                    q[v] = old[index_of(cells, row, stored(S, v), column + GHOSTS)]
                        - advance.pace * outflow;
                }
                if S.vertical {
                    q[2] -=
                        0.5 * advance.fall * (q[0] + old[index_of(cells, row, 0, column + GHOSTS)]);
                }
                let is_sound = q[0] > -rows[row][0]
                    && q[1] > -rows[row][1]
                    && (q[1] + q[2] + q[3]).is_finite();
                if !is_sound && alarm.atomic_min(0, advance.number) >= advance.number {
                    alarm.atomic_min(1, (row * width + column) as u32);
                }
                for v in 0..4 {
                    new[index_of(cells, row, stored(S, v), column + GHOSTS)] = q[v];
                }
            }
        }
    }
}
