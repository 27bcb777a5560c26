//! Kernel code that the tests use from another crate.

use foehn_backends::device;

/// Private, so that it has to travel with the function that uses it.
#[device]
const HALF: f32 = 0.5;

/// The corners of a triangle.
#[device]
pub const CORNERS: usize = 3;

/// A point in the plane.
#[device]
#[derive(Clone, Copy)]
pub struct Point<T: Real> {
    /// To the right.
    pub x: T,
    /// Upwards.
    pub y: T,
}

#[device]
fn cross<T: Real>(origin: Point<T>, a: Point<T>, b: Point<T>) -> T {
    (a.x - origin.x) * (b.y - origin.y) - (a.y - origin.y) * (b.x - origin.x)
}

/// The area of a triangle, and whether its corners run anticlockwise.
#[device]
pub fn area<T: Real>(corners: [Point<T>; CORNERS]) -> (T, bool) {
    let twice = cross(corners[0], corners[1], corners[2]);
    (twice.abs() * HALF as T, twice > 0.0)
}
