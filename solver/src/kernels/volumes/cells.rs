//! What finite volumes need beside their sweeps: ghost columns, the stable step and the output.

use super::sweep::{Cells, GHOSTS, index_of};
use crate::kernels::physics::relative_pressure;
use foehn_backends::{device, kernel};

#[device]
const ITEMS: usize = 64;

/// Copies the `columns` that other ranks need into `message`, as `[column][row and variable]`.
#[kernel]
pub fn pack_columns<T: Real>(cells: Cells, columns: &[u32], state: &[T], message: &mut [T]) {
    let lines = 4 * cells.rows as usize;
    for (nth, block) in outer([columns.len(), lines.div_ceil(ITEMS)]) {
        for item in inner(ITEMS) {
            let line = block * ITEMS + item;
            if line < lines {
                message[nth * lines + line] =
                    state[index_of(cells, 0, line, columns[nth] as usize + GHOSTS)];
            }
        }
    }
}

/// Each ghost copies one of `sources`: a column of the state, or beyond those one of `message`.
#[kernel]
pub fn fill_ghosts<T: Real>(
    cells: Cells,
    sources: [u32; 6],
    mirrored: [bool; 6],
    message: &[T],
    state: &mut [T],
) {
    let (lines, width) = (4 * cells.rows as usize, cells.columns as usize);
    for block in outer(lines.div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let line = block * ITEMS + item;
            if line >= lines {
                continue;
            }
            for ghost in 0..2 * GHOSTS {
                let (source, start) = (sources[ghost] as usize, index_of(cells, 0, line, 0));
                let value = if source < width {
                    state[start + source + GHOSTS]
                } else {
                    message[(source - width) * lines + line]
                };
                let column = if ghost < GHOSTS { ghost } else { width + ghost };
                state[start + column] =
                    if mirrored[ghost] && line % 4 == 2 { -value } else { value };
            }
        }
    }
}

/// ρ, u, w, θ' and P'.
#[device]
fn primitive<T: Real>(
    gamma: f64,
    cells: Cells,
    rows: &[[T]],
    state: &[T],
    row: usize,
    column: usize,
) -> [T; 5] {
    let mut q = [0.0; 4];
    for v in 0..4 {
        q[v] = state[index_of(cells, row, v, column + GHOSTS)];
    }
    let reference = rows[row];
    let density = reference[0] + q[0];
    let theta = (q[1] - reference[1] / reference[0] * q[0]) / density;
    [
        density,
        q[2] / density,
        q[3] / density,
        theta,
        reference[2] * relative_pressure(gamma, q[1] / reference[1]),
    ]
}

/// For each column the greatest |u| + c, |w| + c, |u|, |w|, the squares of the speed and the Mach
/// number, θ and 1/θ; and the sum of ρ'.
#[kernel]
pub fn survey_columns<T: Real, const GAMMA: f64>(
    cells: Cells,
    rows: &[[T; 3]],
    state: &[T],
    totals: &mut [[T; 9]],
) {
    for block in outer(totals.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let (column, mut found) = (block * ITEMS + item, [0.0; 9]);
            if column >= totals.len() {
                continue;
            }
            for row in 0..cells.rows as usize {
                let [density, u, w, theta_perturbation, pressure] =
                    primitive(GAMMA, cells, rows, state, row, column);
                let sound = (GAMMA as T * (rows[row][2] + pressure) / density).sqrt();
                let theta = rows[row][1] / rows[row][0] + theta_perturbation;
                let speed_squared = u * u + w * w;
                let peaks = [
                    u.abs() + sound,
                    w.abs() + sound,
                    u.abs(),
                    w.abs(),
                    speed_squared,
                    speed_squared / (sound * sound),
                    theta,
                    theta.recip(),
                ];
                for k in 0..8 {
                    found[k] = peaks[k].max(found[k]);
                }
                found[8] += state[index_of(cells, row, 0, column + GHOSTS)];
            }
            for k in 0..9 {
                totals[column][k] = found[k];
            }
        }
    }
}

/// [`primitive`] everywhere, as `[field][row][column]`.
#[kernel]
pub fn cell_primitives<T: Real, const GAMMA: f64>(
    cells: Cells,
    rows: &[[T; 3]],
    state: &[T],
    fields: &mut [T],
) {
    let (height, width) = (cells.rows as usize, cells.columns as usize);
    for (row, block) in outer([height, width.div_ceil(ITEMS)]) {
        for item in inner(ITEMS) {
            let column = block * ITEMS + item;
            if column < width {
                let values = primitive(GAMMA, cells, rows, state, row, column);
                for k in 0..5 {
                    fields[(k * height + row) * width + column] = values[k];
                }
            }
        }
    }
}
