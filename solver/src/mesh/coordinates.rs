//! From Cartesian positions to the coordinates and directions that a user thinks in.

use std::fmt;

use super::{Mesh, cross, dot};
use crate::case::{Axis, Choice};

/// A place that prints for a reader, as `x = 250, z = 12.5` or `lon = 20°, lat = 40°, z = 0`.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub(super) coordinates: [f64; 3],
    pub(super) dimension: usize,
    pub(super) on_sphere: bool,
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        // Single precision hides rounding noise.
        if self.on_sphere {
            let [lon, lat, z] = self.coordinates;
            let [lon, lat, z] = [lon.to_degrees(), lat.to_degrees(), z]
                .map(|value| ((value * 1e4).round() / 1e4 + 0.0) as f32);
            return write!(f, "lon = {lon}°, lat = {lat}°, z = {z}");
        }
        for (i, &axis) in Axis::spanning(self.dimension).iter().enumerate() {
            let separator = if i > 0 { ", " } else { "" };
            write!(f, "{separator}{} = {}", axis.name(), self.coordinates[axis as usize] as f32)?;
        }
        Ok(())
    }
}

impl Mesh {
    pub fn is_sphere(&self) -> bool {
        self.radius.is_some()
    }

    /// The height above z = 0, m.
    pub fn height(&self, position: [f64; 3]) -> f64 {
        self.radius.map_or(position[2], |radius| dot(position, position).sqrt() - radius)
    }

    /// The unit vector against gravity.
    pub fn up(&self, position: [f64; 3]) -> [f64; 3] {
        if !self.is_sphere() {
            return [0.0, 0.0, 1.0];
        }
        let length = dot(position, position).sqrt();
        position.map(|component| component / length)
    }

    /// The unit vectors along which u, v and w are measured: x, y and z, or east, north and up.
    /// At a pole, east and north are those of the longitude that [`Self::coordinates`] gives.
    pub fn local_axes(&self, position: [f64; 3]) -> [[f64; 3]; 3] {
        let up = self.up(position);
        if !self.is_sphere() {
            return [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], up];
        }
        let (sine, cosine) = position[1].atan2(position[0]).sin_cos();
        let east = [-sine, cosine, 0.0];
        [east, cross(up, east), up]
    }

    /// What expressions see: x, y and z; or longitude (-π to π), latitude and height.
    pub fn coordinates(&self, position: [f64; 3]) -> [f64; 3] {
        if !self.is_sphere() {
            return position;
        }
        let [x, y, z] = position;
        [y.atan2(x), z.atan2(x.hypot(y)), self.height(position)]
    }

    pub fn location_of(&self, position: [f64; 3]) -> Location {
        let coordinates = self.coordinates(position);
        Location { coordinates, dimension: self.dimension, on_sphere: self.is_sphere() }
    }
}
