//! The modal filter. `docs/methods.md` has the mathematics.
//!
//! It smooths σ = ln(Θ/Θ̄), θ' and **u**, which are smooth in balanced air however fast its density
//! falls with height. So θ changes at fixed pressure, and the pressure at fixed θ. Every element
//! keeps its mass and its Θ, and in a box its momentum.

use super::diffusion::unspared;
use super::physics::{Air, air_at};
use super::scheme::{
    At, DENSITY, Line, MOMENTUM, Scheme, THETA, along, apply_row, components, defers_update, dot,
    inverse_jacobian, metric, node_of, share, store_variables, variables,
};
use super::sources::up;
use foehn_backends::{device, kernel};

/// The automatic rate over the unresolved part of the rate at which the wind crosses the element.
/// Anything from 5 to 160 carries a shear layer through its breaking; this is in the middle.
#[device]
const GAIN: f64 = 40.0;

/// θ' has a front where its unresolved part exceeds this share of its variation in the element. The
/// excess, times the next and the rate of strain, is the rate at which its lower modes are damped too.
#[device]
const FRONT: f64 = 0.1;
#[device]
const FRONT_GAIN: f64 = 10.0;

/// From this order up the slope of θ' is left out of that, so heat stays where it is in the element.
/// Lower orders have too few other modes to hold a front.
#[device]
const LEAST_ORDER_TO_KEEP_SLOPE: usize = 4;

/// The place of σ among the filtered variables. The others have their places in a state.
#[device]
const SIGMA: usize = 0;

/// The parts of the filter's rate.
#[device]
#[derive(Clone, Copy)]
pub struct Rates {
    /// One that follows the flow.
    pub automatic: bool,
    /// One that is given. It acts on still air too, so it has to spare the initial balance.
    pub fixed: bool,
}

/// σ, θ' and **u**.
#[device]
fn filtered<T: Real>(s: Scheme, air: Air<T>) -> [T; 5] {
    let background = air.background;
    let heat = if s.conservative {
        air.q[THETA]
    } else {
        air.density * air.q[THETA] + background.theta * air.q[DENSITY]
    };
    let sigma = (heat / (background.density * background.theta)).ln_1p();
    [sigma, air.theta_perturbation, air.velocity[0], air.velocity[1], air.velocity[2]]
}

/// The matrix times the values on a line. It is the same when turned by 180°, so the even and odd
/// parts of the values each need only a quarter of it.
#[device]
fn unresolved<T: Real, const SIZE: usize>(
    matrix: [[T; SIZE]; SIZE],
    values: [T; SIZE],
) -> [T; SIZE] {
    let (mut parts, last) = ([0.0; SIZE], SIZE - 1);
    for i in 0..SIZE.div_ceil(2) {
        // The rows sum to zero. Measuring from an end makes a constant give exactly that.
        let (ends, mut of_even, mut of_odd) = (values[0] + values[last], 0.0, 0.0);
        for j in 0..SIZE.div_ceil(2) {
            let (a, b) = (0.5 * matrix[i][j], 0.5 * matrix[i][last - j]);
            if j > 0 {
                let weight = if 2 * j == last { a } else { a + b };
                of_even = weight.mul_add(values[j] + values[last - j] - ends, of_even);
            }
            if 2 * j != last && 2 * i != last {
                of_odd = (a - b).mul_add(values[j] - values[last - j], of_odd);
            }
        }
        parts[last - i] = of_even - of_odd;
        parts[i] = of_even + of_odd;
    }
    parts
}

/// `parts` less as much of the `initial` state's as they still hold. Taking all of it out would
/// go on printing a bubble where it started.
#[device]
fn beyond_initial<T: Real, const SIZE: usize>(
    weights: [T; SIZE],
    mut parts: [T; SIZE],
    initial: [T; SIZE],
) -> [T; SIZE] {
    let mut weighted = initial;
    for m in 0..SIZE {
        weighted[m] *= weights[m];
    }
    let whole = apply_row(weighted, initial).max(T::MIN_POSITIVE);
    let held = apply_row(weighted, parts).max(0.0).min(whole) / whole;
    for m in 0..SIZE {
        parts[m] = held.mul_add(-initial[m], parts[m]);
    }
    parts
}

/// `values` less their mean, and from a high enough order less their slope too.
#[device]
fn beyond_trend<T: Real, const SIZE: usize>(
    weights: [T; SIZE],
    nodes: [T; SIZE],
    mut values: [T; SIZE],
) -> [T; SIZE] {
    let mut moments = weights;
    for m in 0..SIZE {
        moments[m] *= nodes[m];
    }
    // The integrals of 1 and of ξ² are 2 and 2/3.
    let (mean, slope) = (0.5 * apply_row(weights, values), 1.5 * apply_row(moments, values));
    for m in 0..SIZE {
        values[m] -=
            if SIZE > LEAST_ORDER_TO_KEEP_SLOPE { slope.mul_add(nodes[m], mean) } else { mean };
    }
    values
}

/// How much a quantity varies along lines of nodes.
#[device]
struct Variation<T: Real> {
    /// The greatest unresolved part.
    rough: T,
    /// The greatest value less the least.
    range: T,
}

#[device]
fn variation<T: Real, const SIZE: usize>(
    matrix: [[T; SIZE]; SIZE],
    values: [T; SIZE],
) -> Variation<T> {
    let (parts, mut rough) = (unresolved(matrix, values), 0.0);
    let (mut least, mut greatest) = (values[0], values[0]);
    for m in 0..SIZE {
        rough = parts[m].abs().max(rough);
        least = values[m].min(least);
        greatest = values[m].max(greatest);
    }
    Variation { rough, range: greatest - least }
}

/// For each direction d, the filter's rates follow from these peaks over the element: the variation
/// of **u**·∇ξ_d along any line, and that of θ' along the lines of d.
#[device]
const WIND_ROUGH: usize = 0;
#[device]
const WIND_RANGE: usize = 1;
#[device]
const THETA_ROUGH: usize = 2;
#[device]
const THETA_RANGE: usize = 3;

/// Adds what `line` shows to the `peaks`, which are `[direction][kind][line][lane]`.
#[device]
fn measure<T: Real, const SIZE: usize>(
    s: Scheme,
    matrix: [[T; SIZE]; SIZE],
    values: &Field<T>,
    site: &Field<T>,
    line: Line,
    lane: usize,
    peaks: &mut [[[[T]]]],
) {
    let (mut crossings, mut thetas) = ([[0.0; SIZE]; 3], [0.0; SIZE]);
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        let wind = components::<T, 3>(values, at, MOMENTUM, s.dimension);
        for d in 0..s.dimension {
            crossings[d][m] =
                inverse_jacobian(s, site, at) * along(s, d, metric(s, site, at, d), wind);
        }
        thetas[m] = values[[at.element, THETA, at.node]];
    }
    for d in 0..s.dimension {
        let mut wind = variation(matrix, crossings[d]);
        if line.direction > 0 {
            wind.rough = peaks[[d, WIND_ROUGH, line.number, lane]].max(wind.rough);
            wind.range = peaks[[d, WIND_RANGE, line.number, lane]].max(wind.range);
        }
        peaks[[d, WIND_ROUGH, line.number, lane]] = wind.rough;
        peaks[[d, WIND_RANGE, line.number, lane]] = wind.range;
    }
    let theta = variation(matrix, thetas);
    peaks[[line.direction, THETA_ROUGH, line.number, lane]] = theta.rough;
    peaks[[line.direction, THETA_RANGE, line.number, lane]] = theta.range;
}

/// Takes `shares` of the unresolved part out of the wind on `line`. On the sphere the vertical wind
/// is filtered apart: the top modes of the Cartesian components would turn wind into it.
#[device]
fn smooth_wind<T: Real, const SIZE: usize>(
    s: Scheme,
    matrix: [[T; SIZE]; SIZE],
    shares: [T; SIZE],
    values: &mut Field<T>,
    site: &Field<T>,
    line: Line,
) {
    let (mut parts, mut rising) = ([[0.0; SIZE]; 3], [0.0; SIZE]);
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        let wind = unspared(s, site, at, components::<T, 3>(values, at, MOMENTUM, s.dimension));
        let up = up(s, site, at);
        rising[m] = dot(s, wind, up);
        for i in 0..s.dimension {
            parts[i][m] = if s.radial { rising[m].mul_add(-up[i], wind[i]) } else { wind[i] };
        }
    }
    rising = unresolved(matrix, rising);
    for i in 0..s.dimension {
        parts[i] = unresolved(matrix, parts[i]);
    }
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        let (part, up) = ([parts[0][m], parts[1][m], parts[2][m]], up(s, site, at));
        for i in 0..s.dimension {
            let taken = if s.radial {
                (rising[m] - dot(s, part, up)).mul_add(up[i], part[i])
            } else {
                part[i]
            };
            values[[at.element, MOMENTUM + i, at.node]] -= shares[m] * taken;
        }
    }
}

/// Filters the `values` on `line`. The first of the `strengths` is for the unresolved modes, and the
/// second for the lower ones of θ'. A node's share goes as one over its mass, so that what one node loses
/// another gains.
#[device]
fn sweep<T: Real, const SIZE: usize>(
    s: Scheme,
    rates: Rates,
    matrix: [[T; SIZE]; SIZE],
    weights: [T; SIZE],
    nodes: [T; SIZE],
    strengths: [T; 2],
    state: &Field<T>,
    values: &mut Field<T>,
    site: &Field<T>,
    line: Line,
) {
    let [mut lightness, mut thetas, mut shares] = [[0.0; SIZE]; 3];
    let (mut scalars, mut initial, mut most) = ([[0.0; SIZE]; 2], [[0.0; SIZE]; 2], [0.0; 2]);
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        let air = air_at(s, state, site, at);
        lightness[m] = inverse_jacobian(s, site, at) * air.derived.inverse_density;
        thetas[m] = air.background.theta + air.theta_perturbation;
        most = [lightness[m].max(most[0]), (lightness[m] * thetas[m]).max(most[1])];
        for v in 0..2 {
            scalars[v][m] = values[[at.element, v, at.node]];
            if rates.fixed {
                initial[v][m] = site[[at.element, s.site.initial_scalars + v, at.node]];
            }
        }
    }
    // What leaves each node: the mass that carries σ away, and the mass that θ' draws in.
    let (scales, mut taken) = ([1.0 / most[0], 1.0 / most[1]], scalars);
    for v in 0..2 {
        taken[v] = unresolved(matrix, scalars[v]);
        if rates.fixed {
            taken[v] = beyond_initial(weights, taken[v], unresolved(matrix, initial[v]));
        }
    }
    let frontal = beyond_trend(weights, nodes, scalars[THETA]);
    for m in 0..SIZE {
        taken[SIGMA][m] *= strengths[0];
        taken[THETA][m] *= strengths[0];
        if rates.automatic {
            taken[THETA][m] += strengths[1] * (frontal[m] - taken[THETA][m]);
        }
    }
    // That mass has the θ of its node. The little Θ that the line so loses is spread over it again.
    let mut carried = thetas;
    for m in 0..SIZE {
        carried[m] *= weights[m];
    }
    let returned = scales[0] * apply_row(carried, taken[SIGMA]) / apply_row(weights, thetas);
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        values[[at.element, SIGMA, at.node]] =
            lightness[m].mul_add(scales[0].mul_add(-taken[SIGMA][m], returned), scalars[SIGMA][m]);
        values[[at.element, THETA, at.node]] = (lightness[m] * thetas[m])
            .mul_add(scales[1].mul_add(-taken[THETA][m], returned), scalars[THETA][m]);
        shares[m] = strengths[0] * scales[0] * lightness[m];
    }
    smooth_wind(s, matrix, shares, values, site, line);
}

/// The change of the state that goes with the `smoothed` variables. Moved mass has the `drift`.
#[device]
fn increment<T: Real>(s: Scheme, air: Air<T>, smoothed: [T; 5], drift: [T; 3]) -> [T; 5] {
    let (before, mut change) = (filtered(s, air), [0.0; 5]);
    for v in 0..s.variables {
        change[v] = smoothed[v] - before[v];
    }
    let theta = air.background.theta + air.theta_perturbation;
    let (compression, warming) = (change[SIGMA], change[THETA]);
    change[DENSITY] = air.density * (compression - warming / theta);
    if s.conservative {
        change[THETA] = air.density * theta * compression;
        for i in 0..s.dimension {
            change[MOMENTUM + i] =
                air.density.mul_add(change[MOMENTUM + i], drift[i] * change[DENSITY]);
        }
    } else {
        change[THETA] = air.density * warming / (air.density + change[DENSITY]);
    }
    change
}

/// Filters the state for `duration`, in s. If the scheme defers its updates, the state stays as it
/// is, and its `change` is still to be assembled and added. Otherwise `change` is only room to work.
///
/// `UNRESOLVED` is the identity less the filter matrix, and `WEIGHTS` and `NODES` are the
/// quadrature's.
#[kernel]
pub fn filter<
    T: Real,
    const S: Scheme,
    const RATES: Rates,
    const UNRESOLVED: [[T; S.size]; S.size],
    const WEIGHTS: [T; S.size],
    const NODES: [T; S.size],
>(
    duration: T,
    fixed_rate: T,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    change: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let mut peaks = shared([S.dimension, 4, S.plane, S.lanes]);
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            store_variables(S, change, at, filtered(S, air_at(S, state, site, at)));
        }
        #[unroll]
        for direction in 0..if RATES.automatic { S.dimension } else { 0 } {
            for (number, lane) in inner([S.plane, S.lanes]) {
                let line = Line { element: block * S.lanes + lane, direction, number };
                measure(S, UNRESOLVED, change, site, line, lane, peaks);
            }
        }
        let mut greatest = shared([S.dimension, 4, S.lanes]);
        for (d, kind, lane) in inner([S.dimension, 4, S.lanes]) {
            let mut peak = 0.0;
            for number in 0..if RATES.automatic { S.plane } else { 0 } {
                peak = peaks[[d, kind, number, lane]].max(peak);
            }
            greatest[[d, kind, lane]] = peak;
        }
        let mut strengths = shared([S.dimension, 2, S.lanes]);
        let mut mean_wind = shared([S.dimension, S.lanes]);
        for (d, lane) in inner([S.dimension, S.lanes]) {
            let mut range = T::MIN_POSITIVE;
            for other in 0..S.dimension {
                range = greatest[[other, THETA_RANGE, lane]].max(range);
            }
            let sharpness = (greatest[[d, THETA_ROUGH, lane]] / range - FRONT as T).max(0.0);
            let rates = [
                (GAIN as T).mul_add(greatest[[d, WIND_ROUGH, lane]], fixed_rate),
                FRONT_GAIN as T * sharpness * greatest[[d, WIND_RANGE, lane]],
            ];
            // The rate, not the step, sets the damping.
            for kind in 0..2 {
                strengths[[d, kind, lane]] = -(-duration * rates[kind]).exp_m1();
            }
            let mut sum = 0.0;
            for corner in 0..1usize << S.dimension {
                let node =
                    (S.size - 1) * (corner % 2 + S.size * (corner / 2 % 2 + S.size * (corner / 4)));
                sum += change[[block * S.lanes + lane, MOMENTUM + d, node]];
            }
            mean_wind[[d, lane]] = sum / (1usize << S.dimension) as T;
        }
        #[unroll]
        for direction in 0..S.dimension {
            for (number, lane) in inner([S.plane, S.lanes]) {
                let line = Line { element: block * S.lanes + lane, direction, number };
                let both = [strengths[[direction, 0, lane]], strengths[[direction, 1, lane]]];
                sweep(S, RATES, UNRESOLVED, WEIGHTS, NODES, both, state, change, site, line);
            }
        }
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let air = air_at(S, state, site, at);
            // One drift for the element keeps its momentum, but on the sphere would not be level.
            let mut drift = air.velocity;
            for i in 0..if S.radial { 0 } else { S.dimension } {
                drift[i] = mean_wind[[i, lane]];
            }
            let own = increment(S, air, variables(S, change, at), drift);
            for v in 0..S.variables {
                if defers_update(S) {
                    change[[at.element, v, node]] = own[v] * share(S, site, at);
                } else {
                    state[[at.element, v, node]] = air.q[v] + own[v];
                }
            }
        }
    }
}
