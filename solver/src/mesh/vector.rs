//! Points and vectors in x, y and z.

/// The least and greatest x, y and z of some points.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub lower: [f64; 3],
    pub upper: [f64; 3],
}

impl Bounds {
    pub fn of(points: &[[f64; 3]]) -> Self {
        let (mut lower, mut upper) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
        for point in points {
            for (axis, &coordinate) in point.iter().enumerate() {
                lower[axis] = lower[axis].min(coordinate);
                upper[axis] = upper[axis].max(coordinate);
            }
        }
        Self { lower, upper }
    }

    pub fn extent(&self) -> [f64; 3] {
        difference(self.upper, self.lower)
    }
}

pub fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// `sum += factor * vector`.
pub fn add_scaled(sum: &mut [f64; 3], factor: f64, vector: [f64; 3]) {
    for (sum, component) in sum.iter_mut().zip(vector) {
        *sum += factor * component;
    }
}
