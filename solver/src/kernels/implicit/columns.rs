//! A whole vertically implicit stage, in one pass over memory. A block is a stack of field blocks,
//! and a work-item is one column of nodes.

use super::banded::substitute;
use super::column_operator::{
    Columns, Rule, column_rows, column_velocity, differences, point_at, schur_rows, waves_at,
};
use super::stages::{Combination, predict};
use super::waves::{BUOYANCY, PRESSURE, from_waves, schur_correction, to_waves, vector_of};
use crate::kernels::assembly::{assembled, tangent};
use crate::kernels::scheme::{
    At, MOMENTUM, Scheme, Span, components, dot, dot_of, store_variables, variables,
};
use foehn_backends::{device, kernel};

/// Exchanges the unit vector `axis` with the z axis, and is its own inverse.
#[device]
fn reflected<T: Real>(s: Scheme, axis: [T; 3], mut vector: [T; 3]) -> [T; 3] {
    let sign: T = if axis[2] < 0.0 { -1.0 } else { 1.0 };
    let normal = [axis[0], axis[1], axis[2] + sign];
    let along = dot(s, normal, vector) / normal[2].abs();
    for i in 0..3 {
        vector[i] = sign * (along * normal[i] - vector[i]);
    }
    vector
}

/// Takes the vector of `values` into the frame of a column along `axis`, or back out of it.
#[device]
fn reframed<T: Real>(s: Scheme, c: Columns, axis: [T; 3], inwards: bool, values: [T; 5]) -> [T; 5] {
    let mut vector = vector_of(values);
    if c.count > 1 {
        if c.alike && s.radial {
            vector = reflected(s, axis, vector);
        }
    } else if inwards {
        vector[0] = if s.radial { dot(s, axis, vector) } else { vector[s.dimension - 1] };
    } else if s.radial {
        vector = [vector[0] * axis[0], vector[0] * axis[1], vector[0] * axis[2]];
    } else {
        vector = [0.0; 3];
        vector[s.dimension - 1] = values[MOMENTUM];
    }
    [values[0], values[1], vector[0], vector[1], vector[2]]
}

/// Replaces e in `waves` by x − e. If `conserving`, the density then follows from the mass flux, so
/// the rounding of the factors, which grows with the square of the step, cannot change the mass.
#[device]
fn solve<T: Real, const SIZE: usize>(
    s: Scheme,
    c: Columns,
    rule: Rule<T, SIZE>,
    geometry: &Field<T>,
    factors: &Field<T>,
    column: At,
    lambda: T,
    conserving: bool,
    waves: &mut [T],
) {
    let mut x = private::<T>(c.rows + 2 * c.band);
    if !c.schur {
        for row in 0..c.rows {
            x[c.band + row] = waves[row];
        }
        substitute(c, factors, column, x);
        let mut solution = private::<T>(c.rows);
        for row in 0..c.rows {
            solution[row] = x[c.band + row];
        }
        if conserving {
            column_rows(s, c, rule, geometry, column, lambda, solution, waves);
        }
        for row in 0..c.rows {
            waves[row] = solution[row] - waves[row];
        }
        return;
    }
    schur_rows(s, c, rule, geometry, column, lambda, true, waves, c.band, x);
    substitute(c, factors, column, x);
    let mut pressures = private::<T>(c.points);
    let mut slopes = private::<T>(c.points);
    for point in 0..c.points {
        pressures[point] = x[c.band + point];
    }
    let mut flows = private::<T>(c.points);
    differences(s, c, rule, 1.0, pressures, slopes);
    for point in 0..c.points {
        let (here, e) =
            (point_at::<T, T>(s, c, geometry, column, point), waves_at(c, waves, point));
        let vector = column_velocity(c, here, lambda, e, pressures[point], slopes[point]);
        let correction =
            schur_correction(c.count, here.medium, lambda, here.up, e, pressures[point], vector);
        for v in 0..c.variables {
            waves[point * c.variables + v] = correction[v];
        }
        flows[point] = dot_of(c.count, here.metric, vector);
    }
    if conserving {
        differences(s, c, rule, -1.0, flows, slopes);
        for point in 0..c.points {
            let here = point_at::<T, T>(s, c, geometry, column, point);
            let divergence = here.inverse_mass * slopes[point] + here.thinning * flows[point];
            let buoyancy = waves[point * c.variables + BUOYANCY];
            waves[point * c.variables + PRESSURE] =
                here.medium.stiffness * (buoyancy - lambda * divergence);
        }
    }
}

#[device]
fn described_at(c: Columns, own: At) -> At {
    if c.alike { At { element: 0, node: 0 } } else { own }
}

/// [`predict`], solve and correct. `axes` has each column's direction.
#[kernel]
pub fn solve_columns<
    T: Real,
    const S: Scheme,
    const C: Columns,
    const DERIVATIVE: [[T; S.size]; S.size],
    const WEIGHTS: [T; S.size],
>(
    span: Span,
    lambda: T,
    conserving: bool,
    combination: Combination,
    weights: &[[T; 3]],
    change: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    axes: &Field<T, 3, { S.plane }, { S.lanes }>,
    geometry: &Field<T, { C.points * C.parts }, { C.lines }, { C.lanes }>,
    factors: &Field<T, { C.rows * (2 * C.band + 1) }, { C.lines }, { C.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    stage: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    history: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let stack = span.first as usize + nth;
        let mut waves = private::<T>(C.points * C.variables);
        // The slices are outermost, so that a CPU walks through memory in order.
        for level in 0..C.levels {
            for slice in 0..S.size {
                for (line, lane) in inner([S.plane, S.lanes]) {
                    let own = At { element: stack * S.lanes + lane, node: line };
                    let element = (stack * C.levels + level) * S.lanes + lane;
                    let (at, point) =
                        (At { element, node: slice * S.plane + line }, level * C.pitch + slice);
                    let newest = assembled(S, change, starts, copies, walls, projectors, at);
                    let e = predict(S, combination, weights, newest, state, stage, history, at);
                    let here = point_at::<T, T>(S, C, geometry, described_at(C, own), point);
                    let framed = reframed(S, C, components::<T, 3>(axes, own, 0, 3), true, e);
                    let values = to_waves(S, framed, here.background);
                    for v in 0..C.variables {
                        waves[point * C.variables + v] = values[v];
                    }
                }
            }
        }
        for (line, lane) in inner([S.plane, S.lanes]) {
            let column = described_at(C, At { element: stack * S.lanes + lane, node: line });
            let rule = Rule { derivative: DERIVATIVE, weights: WEIGHTS };
            solve(S, C, rule, geometry, factors, column, lambda, conserving, waves);
        }
        for level in 0..C.levels {
            for slice in 0..S.size {
                for (line, lane) in inner([S.plane, S.lanes]) {
                    let own = At { element: stack * S.lanes + lane, node: line };
                    let element = (stack * C.levels + level) * S.lanes + lane;
                    let point = level * C.pitch + slice;
                    let here = point_at::<T, T>(S, C, geometry, described_at(C, own), point);
                    let framed = from_waves(S, waves_at(C, waves, point), here.background);
                    let correction =
                        reframed(S, C, components::<T, 3>(axes, own, 0, 3), false, framed);
                    let at = At { element, node: slice * S.plane + line };
                    let mut q = variables(S, stage, at);
                    for v in 0..S.variables {
                        q[v] += correction[v];
                    }
                    // Rounding leaves the same flow through a wall in every step, which would add up
                    // to a leak of mass.
                    if S.continuous && (point == 0 || point == C.points - 1) {
                        let along = tangent(S, walls, projectors, at, vector_of(q));
                        q = [q[0], q[1], along[0], along[1], along[2]];
                    }
                    store_variables(S, stage, at, q);
                }
            }
        }
    }
}
