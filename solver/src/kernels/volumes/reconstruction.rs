//! A polynomial on −½ ≤ ξ ≤ ½, by rising powers, from the means of five cells.

use foehn_backends::device;

#[device]
pub fn minmod<T: Real>(v: [T; 5]) -> [T; 5] {
    let (left, right) = (v[2] - v[1], v[3] - v[2]);
    [v[2], left.min(right).max(0.0) + left.max(right).min(0.0), 0.0, 0.0, 0.0]
}

/// The central WENO of Capdeville (2008): a quartic where the data are smooth, and elsewhere the
/// smoothest of three parabolas.
#[device]
pub fn weno5<T: Real>(v: [T; 5]) -> [T; 5] {
    let ideal = [0.125, 0.25, 0.125, 0.5];
    let steps = [v[1] - v[0], v[2] - v[1], v[3] - v[2], v[4] - v[3]];
    let bends =
        [0.5 * (steps[1] - steps[0]), 0.5 * (steps[2] - steps[1]), 0.5 * (steps[3] - steps[2])];
    let (cubic, quartic) = (
        (bends[2] - bends[0]) * (1.0 / 6.0),
        (bends[2] + bends[0] - 2.0 * bends[1]) * (1.0 / 12.0),
    );
    let centred = steps[1] + bends[1];
    let slopes = [steps[1] + bends[0], centred, steps[2] - bends[2], centred - 1.25 * cubic];
    let curves = [bends[0], bends[1], bends[2], bends[1] - 1.5 * quartic];
    let mut roughness = [0.0; 4];
    for k in 0..4 {
        roughness[k] = slopes[k] * slopes[k] + 13.0 / 3.0 * curves[k] * curves[k];
    }
    roughness[3] += cubic * (0.5 * slopes[3] + 3129.0 / 80.0 * cubic)
        + quartic * (4.2 * curves[3] + 87617.0 / 140.0 * quartic);
    let scale = 1.0 / (roughness[0] + roughness[1] + roughness[2] + roughness[3] + 1e-30);
    let mut squares = [0.0; 4];
    for k in 0..4 {
        squares[k] = roughness[k].mul_add(scale, 1e-6).powi(2);
    }
    // Each weight is over its own square. Times the product of all four, none needs a division; the
    // factor keeps three small squares within the range of f32.
    let (low, high) = (1e9 * squares[0] * squares[1], 1e9 * squares[2] * squares[3]);
    let others = [squares[1] * high, squares[0] * high, low * squares[3], low * squares[2]];
    let norm = 1.0
        / (ideal[0] * others[0]
            + ideal[1] * others[1]
            + ideal[2] * others[2]
            + ideal[3] * others[3]);
    let whole = others[3] * norm;
    let (mut slope, mut curve) = (whole * slopes[3], whole * curves[3]);
    for k in 0..3 {
        let weight = ideal[k] * (others[k] * norm - whole);
        slope += weight * slopes[k];
        curve += weight * curves[k];
    }
    [
        v[2] - curve * (1.0 / 12.0) - whole * quartic * (1.0 / 80.0),
        slope,
        curve,
        whole * cubic,
        whole * quartic,
    ]
}

/// The means of ξ, ξ², ξ³ and ξ⁴ from `from` to `to`, which may be equal.
#[device]
pub fn mean_powers<T: Real>(from: T, to: T) -> [T; 4] {
    let (sum, product, squares) = (from + to, from * to, from * from + to * to);
    [
        0.5 * sum,
        (squares + product) * (1.0 / 3.0),
        0.25 * sum * squares,
        0.2 * (squares * squares + product * (squares - product)),
    ]
}

/// The mean of a polynomial of `terms` terms, given the [`mean_powers`] of the interval.
#[device]
pub fn mean_of<T: Real>(terms: usize, polynomial: [T; 5], powers: [T; 4]) -> T {
    let mut mean = polynomial[0];
    for k in 1..terms {
        mean = polynomial[k].mul_add(powers[k - 1], mean);
    }
    mean
}
