//! Each column's banded matrix: found by probing, and factored without pivoting.
//!
//! Entry (i, j) is component `i * (2 band + 1) + band + j - i` of a field whose nodes and lanes are
//! the columns, so neighbouring work-items read neighbouring values on any device. The diagonal
//! holds the pivots' reciprocals.

use super::column_operator::{Columns, Rule, column_rows};
use crate::kernels::scheme::{At, Scheme};
use foehn_backends::{device, kernel};

#[device]
fn entry(c: Columns, column: At, row: usize, place: usize) -> [usize; 3] {
    [column.element, row * (2 * c.band + 1) + place, column.node]
}

/// Solves in place. Row i is `x[band + i]`, with `band` more values before and after the rows.
#[device]
pub fn substitute<T: Real, G: Real>(c: Columns, factors: &Field<G>, column: At, x: &mut [T]) {
    for i in 0..c.band {
        x[i] = 0.0;
        x[c.band + c.rows + i] = 0.0;
    }
    // The newest unknown comes last in each sum, so that rows overlap in the pipeline.
    for row in 0..c.rows {
        let mut sum = x[c.band + row];
        for place in 0..c.band {
            sum -= factors[entry(c, column, row, place)] as T * x[row + place];
        }
        x[c.band + row] = sum;
    }
    for row in (0..c.rows).rev() {
        let mut sum = x[c.band + row];
        for place in (c.band + 1..2 * c.band + 1).rev() {
            sum -= factors[entry(c, column, row, place)] as T * x[row + place];
        }
        x[c.band + row] = sum * factors[entry(c, column, row, c.band)] as T;
    }
}

/// Tells whether every pivot kept some digits of its entry in `diagonal`.
#[device]
fn eliminate<W: Real>(c: Columns, matrix: &mut Field<W>, column: At, diagonal: &[W]) -> bool {
    let mut is_sound = true;
    for k in 0..c.rows {
        let mut pivot = matrix[entry(c, column, k, c.band)];
        if !(pivot.abs() > 1e3 * W::EPSILON * diagonal[k].abs() && pivot.is_finite()) {
            is_sound = false;
            pivot = 1.0;
        }
        let (reciprocal, reach) = (pivot.recip(), c.band.min(c.rows - 1 - k));
        matrix[entry(c, column, k, c.band)] = reciprocal;
        for i in 1..reach + 1 {
            let multiple = matrix[entry(c, column, k + i, c.band - i)] * reciprocal;
            matrix[entry(c, column, k + i, c.band - i)] = multiple;
            for j in 1..reach + 1 {
                matrix[entry(c, column, k + i, c.band - i + j)] -=
                    multiple * matrix[entry(c, column, k, c.band + j)];
            }
        }
    }
    is_sound
}

/// Factors `count` blocks of columns from `first` on, in the precision `W` of the scratch `matrix`.
/// Sets `trouble[0]` for a tiny pivot, and `trouble[1]` if a trial solve leaves a large residual.
#[kernel]
pub fn factor<
    T: Real,
    W: Real,
    const S: Scheme,
    const C: Columns,
    const DERIVATIVE: [[W; S.size]; S.size],
    const WEIGHTS: [W; S.size],
>(
    lambda: W,
    first: u32,
    count: usize,
    geometry: &Field<T, { C.points * C.parts }, { C.lines }, { C.lanes }>,
    matrix: &mut Field<W, { C.rows * (2 * C.band + 1) }, { C.lines }, { C.lanes }>,
    factors: &mut Field<T, { C.rows * (2 * C.band + 1) }, { C.lines }, { C.lanes }>,
    trouble: &mut [u32; 2],
) {
    for block in outer(count) {
        for (line, lane) in inner([C.lines, C.lanes]) {
            let scratch = At { element: block * C.lanes + lane, node: line };
            let column = At { element: (first as usize + block) * C.lanes + lane, node: line };
            let (rule, width) = (Rule { derivative: DERIVATIVE, weights: WEIGHTS }, 2 * C.band + 1);
            let mut unknowns = private::<W>(C.rows);
            let mut rows = private::<W>(C.rows);
            let mut kept = private::<W>(C.rows);
            let mut x = private::<W>(C.rows + 2 * C.band);
            // Unknowns a whole band apart share a probe. The last two passes test the factors.
            for pass in 0..width + 2 {
                for k in 0..C.rows {
                    unknowns[k] = if pass < width {
                        if k % width == pass { 1.0 } else { 0.0 }
                    } else if pass == width {
                        (1 + k % 3) as W
                    } else {
                        x[C.band + k]
                    };
                }
                column_rows(S, C, rule, geometry, column, lambda, unknowns, rows);
                if pass < width {
                    for row in 0..C.rows {
                        let place = (pass + C.band + width - row % width) % width;
                        matrix[entry(C, scratch, row, place)] = rows[row];
                    }
                } else if pass == width {
                    for row in 0..C.rows {
                        kept[row] = matrix[entry(C, scratch, row, C.band)];
                    }
                    if !eliminate(C, matrix, scratch, kept) {
                        trouble.atomic_max(0, 1);
                    }
                    for row in 0..C.rows {
                        for place in 0..width {
                            factors[entry(C, column, row, place)] =
                                matrix[entry(C, scratch, row, place)] as T;
                        }
                        kept[row] = rows[row];
                        x[C.band + row] = rows[row];
                    }
                    substitute(C, factors, column, x);
                } else {
                    let (mut residual, mut size) = (0.0, 0.0);
                    for row in 0..C.rows {
                        residual += (rows[row] - kept[row]).abs();
                        size += kept[row].abs();
                    }
                    if !(residual <= 30.0 * (T::EPSILON as W).sqrt() * size) {
                        trouble.atomic_max(1, 1);
                    }
                }
            }
        }
    }
}
