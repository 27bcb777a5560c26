//! How a stage's state and right-hand side follow from the earlier stages.
//!
//! With K = Δt R(Q) and D = Q − q for each earlier stage, where q is the step's first state, a stage
//! is Q = q + Σ weight·term + (x − e), where (I − λL) x = e and e is another sum of those terms.

use super::waves::{PRESSURE, from_waves, medium_of, schur_correction, to_waves};
use crate::kernels::assembly::assembled;
use crate::kernels::physics::background;
use crate::kernels::scheme::{At, Scheme, Span, THETA, components, store_variables, variables};
use crate::kernels::sources::up;
use foehn_backends::{device, kernel};

/// The terms are the newest K, the newest D, and then the first `kept` of the history.
#[device]
#[derive(Clone, Copy, Debug, Default)]
pub struct Combination {
    /// The first term's row of weights: for the stage, for e, and for the end of the step.
    pub first_row: usize,
    pub has_departure: bool,
    pub kept: usize,
    /// Whether the newest K and the newest D go into the history, and where.
    pub keeps: [bool; 2],
    pub keep_at: [usize; 2],
    /// Adds the third sum to q, which no later stage needs.
    pub is_last: bool,
    /// The blocks in each entry of the history.
    pub blocks: u32,
}

#[device]
fn in_history(s: Scheme, combination: Combination, entry: usize, at: At) -> At {
    // The bound shows the compiler that this cannot overflow, so lanes stay adjacent.
    let start = entry.min(255) * combination.blocks as usize;
    At { element: start * s.lanes + at.element, node: at.node }
}

#[device]
fn add_term<T: Real>(s: Scheme, mut sums: [[T; 5]; 3], row: &[T], term: [T; 5]) -> [[T; 5]; 3] {
    for sum in 0..3 {
        for v in 0..s.variables {
            sums[sum][v] = row[sum].mul_add(term[v], sums[sum][v]);
        }
    }
    sums
}

/// Stores the stage without its x − e, and gives e. `change` is the newest K, assembled.
#[device]
pub fn predict<T: Real>(
    s: Scheme,
    combination: Combination,
    weights: &[[T]],
    change: [T; 5],
    state: &mut Field<T>,
    stage: &mut Field<T>,
    history: &mut Field<T>,
    at: At,
) -> [T; 5] {
    let (q, first) = (variables(s, state, at), combination.first_row);
    let mut sums = add_term(s, [[0.0; 5]; 3], weights[first], change);
    for entry in 0..combination.kept {
        let term = variables(s, history, in_history(s, combination, entry, at));
        sums = add_term(s, sums, weights[first + 2 + entry], term);
    }
    if combination.keeps[0] {
        store_variables(s, history, in_history(s, combination, combination.keep_at[0], at), change);
    }
    if combination.has_departure {
        let mut departure = variables(s, stage, at);
        for v in 0..s.variables {
            departure[v] -= q[v];
        }
        sums = add_term(s, sums, weights[first + 1], departure);
        if combination.keeps[1] {
            let place = in_history(s, combination, combination.keep_at[1], at);
            store_variables(s, history, place, departure);
        }
    }
    for v in 0..s.variables {
        stage[[at.element, v, at.node]] = q[v] + sums[0][v];
    }
    if combination.is_last {
        for v in 0..s.variables {
            state[[at.element, v, at.node]] = q[v] + sums[2][v];
        }
    }
    sums[1]
}

/// [`predict`] everywhere, with e left in `source` as wave variables.
#[kernel]
pub fn prepare<T: Real, const S: Scheme>(
    span: Span,
    combination: Combination,
    weights: &[[T; 3]],
    change: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    stage: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    history: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    source: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let newest = assembled(S, change, starts, copies, walls, projectors, at);
            let e = predict(S, combination, weights, newest, state, stage, history, at);
            store_variables(S, source, at, to_waves(S, e, background(S, site, at)));
        }
    }
}

/// Adds x − e to the stage. With one unknown, `solution` is p alone and `velocity` holds **V**.
///
/// The step's result would hold the last stage's `residual` as noise in the pressure, which the next
/// step magnifies by the square of the Courant number. So if `is_last`, it is taken out of `state`.
#[kernel]
pub fn correct<T: Real, const S: Scheme, const UNKNOWNS: usize>(
    lambda: T,
    is_last: bool,
    solution: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    residual: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    velocity: &Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    source: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    stage: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let (e, background) = (variables(S, source, at), background(S, site, at));
            let mut correction = components::<T, 5>(solution, at, 0, UNKNOWNS);
            if UNKNOWNS == 1 {
                correction = schur_correction(
                    S.dimension,
                    medium_of(S, background),
                    lambda,
                    up(S, site, at),
                    e,
                    correction[PRESSURE],
                    components::<T, 3>(velocity, at, 0, S.dimension),
                );
            } else {
                for v in 0..S.variables {
                    correction[v] -= e[v];
                }
            }
            if UNKNOWNS == 1 && is_last {
                let per_pressure = background.theta * medium_of(S, background).compliance;
                state[[at.element, THETA, node]] -=
                    per_pressure * residual[[at.element, PRESSURE, node]];
            }
            let change = from_waves(S, correction, background);
            for v in 0..S.variables {
                stage[[at.element, v, node]] += change[v];
            }
        }
    }
}
