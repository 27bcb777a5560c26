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
    // Differences of the first to fourth order. Slopes and curvatures are twice their coefficients.
    let steps = [v[1] - v[0], v[2] - v[1], v[3] - v[2], v[4] - v[3]];
    let bends = [steps[1] - steps[0], steps[2] - steps[1], steps[3] - steps[2]];
    let jerks = [bends[1] - bends[0], bends[2] - bends[1]];
    let (third, fourth) = (jerks[0] + jerks[1], jerks[1] - jerks[0]);
    let centred = steps[1] + steps[2];
    let slopes = [centred - jerks[0], centred, centred - jerks[1], centred - third * (1.0 / 6.0)];
    let curves = [bends[0], bends[1], bends[2], bends[1] - fourth * (11.0 / 130.0)];
    // Four times the smoothness indicators; the quartic's is written as a sum of squares.
    let mut roughness = [0.0; 4];
    for k in 0..4 {
        roughness[k] = slopes[k] * slopes[k] + 13.0 / 3.0 * curves[k] * curves[k];
    }
    roughness[3] += 781.0 / 720.0 * third * third + 1421461.0 / 327600.0 * fourth * fourth;
    let total = (roughness[0] + roughness[1]) + (roughness[2] + 4e-30) + roughness[3];
    for k in 0..4 {
        // The weights do not depend on the scale, but their products would leave the range of f32.
        roughness[k] = if T::MANTISSA_DIGITS > 24 {
            total.mul_add(1e-6, roughness[k])
        } else {
            roughness[k].mul_add(1e3 / total, 1e-3)
        };
    }
    // Each weight is 1, 2, 1 or 4 over its roughness squared. Times the product of all four squares,
    // none needs a division.
    let (low, high) = (roughness[0] * roughness[1], roughness[2] * roughness[3]);
    let (left, middle) = ((roughness[1] * high).powi(2), (roughness[0] * high).powi(2));
    let (right, wide) = ((roughness[3] * low).powi(2), (roughness[2] * low).powi(2));
    let norm = 0.5 / (middle.mul_add(2.0, left) + wide.mul_add(4.0, right));
    // The division is slow to arrive, so each term waits for it only in its last operation.
    let (from_left, from_right) = (left * jerks[0], right * jerks[1]);
    let (cubic, quartic) = (wide * (4.0 / 3.0 * third), wide * (2.0 / 3.0 * fourth));
    let slope = cubic.mul_add(0.5, from_left + from_right);
    let curve = quartic.mul_add(-3.0, from_right - from_left);
    let sag = curve.mul_add(1.0 / 12.0, quartic * (1.0 / 80.0));
    [
        norm.mul_add(-sag, bends[1].mul_add(-1.0 / 24.0, v[2])),
        norm.mul_add(-slope, 0.5 * centred),
        norm.mul_add(curve, 0.5 * bends[1]),
        norm * cubic,
        norm * quartic,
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
