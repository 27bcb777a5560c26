//! One sweep along x or z in one pass: a tile of cells is reconstructed, its faces get their fluxes,
//! and it is updated. Work-items lie along x in both sweeps.

use super::flux::{FaceReference, FaceState, Sides, characteristic_flux, face_state};
use super::reconstruction::{minmod, weno5};
use foehn_backends::{device, kernel};

/// The columns beyond each side that a sweep along x reads.
#[device]
pub const GHOSTS: usize = 3;
/// The values before the first ghost, which put the first cell at the start of a cache line.
#[device]
pub const PADDING: usize = 13;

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
    (row.min(1 << 28) * 4 + variable) * cells.pitch as usize + PADDING + column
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

/// The cell `along - GHOSTS` of a line, whose number `across` counts cells too.
#[device]
fn cell<T: Real>(s: Sweep, cells: Cells, state: &[T], along: usize, across: usize) -> [T; 4] {
    let (row, is_mirrored) = if s.vertical { image_row(cells, along) } else { (across, false) };
    let mut q = [0.0; 4];
    for v in 0..4 {
        q[v] = state
            [index_of(cells, row, stored(s, v), if s.vertical { across + GHOSTS } else { along })];
    }
    if is_mirrored {
        q[2] = -q[2];
    }
    q
}

/// A place in the grid as its number along the sweep, and that of its line.
#[device]
fn oriented(s: Sweep, row: usize, column: usize) -> (usize, usize) {
    if s.vertical { (row, column) } else { (column, row) }
}

#[device]
fn face_reference<T: Real>(s: Sweep, rows: &[[T]], faces: &[[T]], row: usize) -> FaceReference<T> {
    let mut reference = FaceReference { values: [0.0; 3], steps: [0.0; 3] };
    for k in 0..3 {
        reference.values[k] = if s.vertical { faces[row][k] } else { rows[row][k] };
        if s.vertical {
            reference.steps[k] = faces[row][3 + k];
        }
    }
    reference
}

#[device]
fn state_in<T: Real>(tile: &[[[T]]], j: usize, i: usize) -> [T; 4] {
    [tile[[j, 0, i]], tile[[j, 1, i]], tile[[j, 2, i]], tile[[j, 3, i]]]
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
        let (first_row, first_column) = (band.min(1 << 28) * high, strip.min(1 << 28) * wide);
        // Short loops let a CPU overlap the long chains of divisions of successive vectors.
        let mut means = shared([S.tile_rows + 4 * dz, 4, S.tile_columns + 4 * dx]);
        for (j, i) in inner([S.tile_rows + 4 * dz, S.tile_columns + 4 * dx]) {
            let (along, across) = oriented(S, first_row + j, first_column + i);
            if along < length + 2 * GHOSTS && across < lines {
                let q = cell(S, cells, old, along, across);
                for v in 0..4 {
                    means[[j, v, i]] = q[v];
                }
            }
        }
        // From here `along` is one more than the number of the cell, or that of the face above it.
        let mut profiles = shared([S.tile_rows, 4, S.terms, S.tile_columns]);
        for (j, i) in inner([S.tile_rows, S.tile_columns]) {
            let (along, across) = oriented(S, first_row + j, first_column + i);
            if along < length + 2 && across < lines {
                for v in 0..4 {
                    // The next tile's rows are too many, and too short, for a CPU to foresee.
                    let next = index_of(cells, first_row + j, v, first_column + i + GHOSTS + wide);
                    old.prefetch(next);
                    new.prefetch(next);
                    let mut line = [0.0; 5];
                    for k in 0..5 {
                        line[k] = means[[j + k * dz, v, i + k * dx]];
                    }
                    let polynomial = if S.terms == 2 { minmod(line) } else { weno5(line) };
                    for k in 0..S.terms {
                        profiles[[j, v, k, i]] = polynomial[k];
                    }
                }
            }
        }
        let mut air = private::<T>(6);
        for (j, i) in inner([S.tile_rows - dz, S.tile_columns - dx]) {
            let (along, across) = oriented(S, first_row + j, first_column + i);
            if along <= length && across < lines {
                let sides = Sides { lower: [j, i], upper: [j + dz, i + dx], terms: S.terms };
                let reference = face_reference(S, rows, faces, first_row + j);
                let FaceState { excess, u, v, sound, theta, per_theta } =
                    face_state(S.gamma, reference, profiles, sides);
                let parts = [excess, u, v, sound, theta, per_theta];
                for k in 0..6 {
                    air[k] = parts[k];
                }
            }
        }
        let mut fluxes = shared([S.tile_rows, 4, S.tile_columns]);
        // The second pass redoes the rare faces with supersonic wind, which keeps the first lean.
        #[unroll]
        for pass in 0..2 {
            for (j, i) in inner([S.tile_rows - dz, S.tile_columns - dx]) {
                let (along, across) = oriented(S, first_row + j, first_column + i);
                if along <= length && across < lines && (pass == 0 || air[1].abs() > air[3]) {
                    let mut flux = characteristic_flux(
                        S.gamma,
                        face_reference(S, rows, faces, first_row + j),
                        profiles,
                        Sides { lower: [j, i], upper: [j + dz, i + dx], terms: S.terms },
                        FaceState {
                            excess: air[0],
                            u: air[1],
                            v: air[2],
                            sound: air[3],
                            theta: air[4],
                            per_theta: air[5],
                        },
                        pass == 1,
                        advance.pace,
                        advance.fall,
                    );
                    if S.viscous {
                        let mut both = [[0.0; 4]; 2];
                        for side in 0..2 {
                            let k = GHOSTS - 1 + side;
                            let row =
                                if S.vertical { image_row(cells, along + k).0 } else { across };
                            both[side] =
                                diffused(state_in(means, j + k * dz, i + k * dx), rows[row]);
                        }
                        let [below, above] = both;
                        for v in 1..4 {
                            flux[v] -= 0.5
                                * advance.friction
                                * (below[0] + above[0])
                                * (above[v] - below[v]);
                        }
                    }
                    let is_wall = (along == 0 && cells.walls[2 * dz])
                        || (along == length && cells.walls[1 + dz]);
                    for v in 0..4 {
                        fluxes[[j, v, i]] = if is_wall && v != 2 { 0.0 } else { flux[v] };
                    }
                }
            }
        }
        for (j, i) in inner([high, wide]) {
            let (row, column) = (first_row + j, first_column + i);
            if row < height && column < width {
                let before = state_in(means, j + GHOSTS * dz, i + GHOSTS * dx);
                let mut q = before;
                for v in 0..4 {
                    q[v] -= advance.pace * (fluxes[[j + dz, v, i + dx]] - fluxes[[j, v, i]]);
                }
                if S.vertical {
                    q[2] -= 0.5 * advance.fall * (q[0] + before[0]);
                }
                let is_sound = (q[0] > -rows[row][0])
                    & (q[1] > -rows[row][1])
                    & (q[1] + q[2] + q[3]).is_finite();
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
