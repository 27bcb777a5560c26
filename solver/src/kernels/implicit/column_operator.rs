//! I − λL along one column of nodes, which one work-item holds in private memory.

use super::waves::{
    Medium, PRESSURE, driven, jump_weight, local_rates, medium_of, mirrored, settled, transport,
    vector_of,
};
use crate::kernels::physics::Background;
use crate::kernels::scheme::{At, Scheme, differentiate, dot_of};
use foehn_backends::device;

/// What is constant in the column kernels. A column's points are its distinct nodes, upwards.
#[device]
#[derive(Clone, Copy, Debug)]
pub struct Columns {
    /// Elements in a column.
    pub levels: usize,
    /// Points from one element's first to the next one's.
    pub pitch: usize,
    pub points: usize,
    /// The components of **V** that take part, and the wave variables with them.
    pub count: usize,
    pub variables: usize,
    pub schur: bool,
    /// The matrix: its rows, ordered by point and then by variable, and its half-bandwidth.
    pub rows: usize,
    pub band: usize,
    /// All columns are alike in a frame whose last axis is along them, and share one matrix.
    pub alike: bool,
    /// The nodes and lanes of the fields that describe columns: one of each if they are alike.
    pub lines: usize,
    pub lanes: usize,
    /// Values for each point in the `geometry` field, in the order that [`point_at`] reads them.
    pub parts: usize,
}

/// The metric and `up` are projected at walls, and in CG assembled across the column.
#[device]
pub struct Point<T: Real> {
    pub metric: [T; 3],
    pub up: [T; 3],
    pub inverse_mass: T,
    /// The derivative of ρ̄ along the column, over ρ̄ and J.
    pub thinning: T,
    pub background: Background<T>,
    pub medium: Medium<T>,
}

#[device]
pub fn point_at<T: Real, G: Real>(
    s: Scheme,
    c: Columns,
    geometry: &Field<G>,
    column: At,
    point: usize,
) -> Point<T> {
    let mut parts: [T; 13] = [0.0; 13];
    for part in 0..c.parts {
        parts[part] = geometry[[column.element, point * c.parts + part, column.node]] as T;
    }
    let (mut metric, mut up) = ([0.0; 3], [0.0; 3]);
    for i in 0..c.count {
        metric[i] = parts[7 + i];
        up[i] = parts[7 + c.count + i];
    }
    let background = Background {
        density: parts[0],
        theta: parts[1],
        specific_pressure: parts[2],
        beta: parts[3],
        gravity: parts[4],
    };
    let medium = medium_of(s, background);
    Point { metric, up, inverse_mass: parts[5], thinning: parts[6], background, medium }
}

#[device]
pub fn waves_at<T: Real>(c: Columns, waves: &[T], point: usize) -> [T; 5] {
    let mut here = [0.0; 5];
    for v in 0..c.variables {
        here[v] = waves[point * c.variables + v];
    }
    here
}

/// A derivative matrix, and the quadrature weights of its nodes.
#[device]
pub struct Rule<T: Real, const SIZE: usize> {
    pub derivative: [[T; SIZE]; SIZE],
    pub weights: [T; SIZE],
}

/// The derivative of `values` times the mass over J: summed between elements in CG, and with the
/// centred flux in DG, where walls see the values times `wall_sign`.
#[device]
pub fn differences<T: Real, const SIZE: usize>(
    s: Scheme,
    c: Columns,
    rule: Rule<T, SIZE>,
    wall_sign: T,
    values: &[T],
    slopes: &mut [T],
) {
    let (mut carried, last) = (0.0, SIZE - 1);
    for level in 0..c.levels {
        let (first, mut line) = (level * c.pitch, [0.0; SIZE]);
        for m in 0..SIZE {
            line[m] = values[first + m];
        }
        let mut sums = differentiate(s, rule.derivative, line);
        for m in 0..SIZE {
            sums[m] *= rule.weights[m];
        }
        if s.continuous {
            sums[0] += carried;
            carried = sums[last];
        } else {
            let below = if level > 0 { values[first - 1] } else { wall_sign * line[0] };
            let above =
                if level + 1 < c.levels { values[first + SIZE] } else { wall_sign * line[last] };
            sums[0] += 0.5 * (line[0] - below);
            sums[last] += 0.5 * (above - line[last]);
        }
        for m in 0..SIZE {
            slopes[first + m] = sums[m];
        }
    }
}

/// The Schur form's **V** at a point, given p and its [`differences`].
#[device]
pub fn column_velocity<T: Real>(
    c: Columns,
    here: Point<T>,
    lambda: T,
    source: [T; 5],
    pressure: T,
    slope: T,
) -> [T; 3] {
    let mut gradient = here.metric;
    for i in 0..c.count {
        gradient[i] = gradient[i] * here.inverse_mass * slope;
    }
    let vector = driven(c.count, here.medium, lambda, here.up, source, pressure, gradient);
    settled(c.count, here.medium, lambda, here.up, vector)
}

/// The left side of the pressure equation for p in `input`, or with `is_source` its right side for
/// the wave variables in `input`. Row i goes to `rows[offset + i]`.
#[device]
pub fn schur_rows<T: Real, G: Real, const SIZE: usize>(
    s: Scheme,
    c: Columns,
    rule: Rule<T, SIZE>,
    geometry: &Field<G>,
    column: At,
    lambda: T,
    is_source: bool,
    input: &[T],
    offset: usize,
    rows: &mut [T],
) {
    let mut flows = private::<T>(c.points);
    let mut slopes = private::<T>(c.points);
    let step = if is_source { -lambda } else { lambda };
    if !is_source {
        differences(s, c, rule, 1.0, input, slopes);
    }
    for point in 0..c.points {
        let here = point_at::<T, G>(s, c, geometry, column, point);
        let (source, pressure, slope) = if is_source {
            (waves_at(c, input, point), 0.0, 0.0)
        } else {
            ([0.0; 5], input[point], slopes[point])
        };
        let vector = column_velocity(c, here, lambda, source, pressure, slope);
        let flow = dot_of(c.count, here.metric, vector);
        let local = here.medium.beta * dot_of(c.count, here.up, vector) + here.thinning * flow;
        flows[point] = flow;
        rows[offset + point] = (step * here.medium.stiffness)
            .mul_add(local, if is_source { source[PRESSURE] } else { pressure });
    }
    differences(s, c, rule, -1.0, flows, slopes);
    for point in 0..c.points {
        let here = point_at::<T, G>(s, c, geometry, column, point);
        rows[offset + point] += step * here.medium.stiffness * here.inverse_mass * slopes[point];
    }
}

#[device]
fn standard_rows<T: Real, G: Real, const SIZE: usize>(
    s: Scheme,
    c: Columns,
    rule: Rule<T, SIZE>,
    geometry: &Field<G>,
    column: At,
    lambda: T,
    waves: &[T],
    rows: &mut [T],
) {
    let mut pressures = private::<T>(c.points);
    let mut flows = private::<T>(c.points);
    let mut gradients = private::<T>(c.points);
    let mut divergences = private::<T>(c.points);
    for point in 0..c.points {
        let (here, own) =
            (point_at::<T, G>(s, c, geometry, column, point), waves_at(c, waves, point));
        pressures[point] = own[PRESSURE];
        flows[point] = dot_of(c.count, here.metric, vector_of(own));
    }
    differences(s, c, rule, 1.0, pressures, gradients);
    differences(s, c, rule, -1.0, flows, divergences);
    for point in 0..c.points {
        let (here, own) =
            (point_at::<T, G>(s, c, geometry, column, point), waves_at(c, waves, point));
        let divergence = divergences[point] + here.thinning * flows[point] / here.inverse_mass;
        let mut sums = transport(c.count, here.medium, here.metric, gradients[point], divergence);
        let place = point % SIZE;
        if !s.continuous && !s.centred && (place == 0 || place == SIZE - 1) {
            let other = if point == 0 || point == c.points - 1 {
                mirrored(c.count, here.metric, own)
            } else {
                waves_at(c, waves, if place == 0 { point - 1 } else { point + 1 })
            };
            for v in 0..c.variables {
                sums[v] += jump_weight(c.count, here.medium, here.metric) * (own[v] - other[v]);
            }
        }
        let rates = local_rates(c.count, here.medium, here.up, own);
        for v in 0..c.variables {
            rows[point * c.variables + v] =
                own[v] - lambda * (rates[v] - here.inverse_mass * sums[v]);
        }
    }
}

/// The column's matrix times `unknowns`, in either form.
#[device]
pub fn column_rows<T: Real, G: Real, const SIZE: usize>(
    s: Scheme,
    c: Columns,
    rule: Rule<T, SIZE>,
    geometry: &Field<G>,
    column: At,
    lambda: T,
    unknowns: &[T],
    rows: &mut [T],
) {
    if c.schur {
        schur_rows(s, c, rule, geometry, column, lambda, false, unknowns, 0, rows);
    } else {
        standard_rows(s, c, rule, geometry, column, lambda, unknowns, rows);
    }
}
