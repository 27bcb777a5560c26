//! Flat coordinates for one element, in which its last coordinate is the height.
//!
//! On the sphere they are the gnomonic projection about the element's centre. Its sides are great
//! circles, which that makes straight, so no point falls between elements at any order.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::sampler::Grid;
use crate::mesh::{Bounds, Mesh, add_scaled, dot};

pub struct Chart {
    /// The element's nodes: (x, z, 0) in 2-D, else (x, y, z) or (projection, height).
    pub nodes: Vec<[f64; 3]>,
    dimension: usize,
    cap: Option<Cap>,
}

/// A circle on the sphere that holds the element.
struct Cap {
    /// Two horizontal unit vectors, and the vertical at the centre.
    axes: [[f64; 3]; 3],
    /// Longitude and latitude.
    centre: [f64; 2],
    /// Radians.
    radius: f64,
}

impl Cap {
    fn around(mesh: &Mesh, positions: &[[f64; 3]]) -> Self {
        let mut sum = [0.0; 3];
        for &position in positions {
            add_scaled(&mut sum, 1.0, position);
        }
        let axes = mesh.local_axes(sum);
        let cosines = positions.iter().map(|&position| dot(mesh.up(position), axes[2]));
        let [lon, lat, _] = mesh.coordinates(sum);
        // The margin covers the arc cosine's rounding near 1.
        let radius = cosines.fold(1.0, f64::min).acos() + 1e-6;
        Self { axes, centre: [lon, lat], radius }
    }

    fn project(&self, direction: [f64; 3]) -> [f64; 2] {
        let scale = dot(direction, self.axes[2]).recip();
        [scale * dot(direction, self.axes[0]), scale * dot(direction, self.axes[1])]
    }

    fn lines_within(&self, grid: &Grid) -> Vec<(usize, [f64; 2])> {
        let [lon, lat] = self.centre;
        let holds_pole = lat.abs() + self.radius >= FRAC_PI_2;
        let reach = if holds_pole { TAU } else { (self.radius.sin() / lat.cos()).min(1.0).asin() };
        let meridians: Vec<_> = (grid.x.iter().enumerate())
            .filter(|&(_, x)| ((x - lon + PI).rem_euclid(TAU) - PI).abs() <= reach)
            .map(|(i, x)| (i, x.sin_cos()))
            .collect();
        let least_cosine = self.radius.cos();
        let mut lines = Vec::new();
        for j in within(&grid.y, lat - self.radius, lat + self.radius) {
            let (sin_lat, cos_lat) = grid.y[j].sin_cos();
            for &(i, (sin_lon, cos_lon)) in &meridians {
                let direction = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat];
                if dot(direction, self.axes[2]) >= least_cosine {
                    lines.push((i + grid.x.len() * j, self.project(direction)));
                }
            }
        }
        lines
    }
}

impl Chart {
    pub fn new(mesh: &Mesh, element: usize) -> Self {
        let positions = mesh.positions(element);
        let cap = mesh.is_sphere().then(|| Cap::around(mesh, positions));
        let flatten = |&position: &[f64; 3]| match &cap {
            Some(cap) => {
                let [x, y] = cap.project(position);
                [x, y, mesh.height(position)]
            }
            None if mesh.dimension == 2 => [position[0], position[2], 0.0],
            None => position,
        };
        Self { nodes: positions.iter().map(flatten).collect(), dimension: mesh.dimension, cap }
    }

    /// Whether the last reference direction points straight up, with nodes spaced as in the
    /// reference element. Only a warp makes it otherwise.
    pub fn is_upright(&self, mesh: &Mesh) -> bool {
        const TOLERANCE: f64 = 1e-8;
        let vertical = self.dimension - 1;
        let extent = Bounds::of(&self.nodes).extent();
        let layers = self.nodes.chunks_exact(mesh.stride(vertical));
        let top = &self.nodes[self.nodes.len() - mesh.stride(vertical)..];
        layers.zip(&mesh.basis.nodes).all(|(layer, along)| {
            layer.iter().zip(&self.nodes).zip(top).all(|((node, &bottom), top)| {
                let mut expected = bottom;
                expected[vertical] += (along + 1.0) / 2.0 * (top[vertical] - bottom[vertical]);
                (0..3).all(|i| (node[i] - expected[i]).abs() <= TOLERANCE * extent[i])
                    && top[vertical] > bottom[vertical]
            })
        })
    }

    /// The vertical lines of `grid` that may cross the element, whose `bounds` are in this chart:
    /// the number of each line's lowest point, and its place in the chart.
    pub fn lines_near(&self, grid: &Grid, bounds: &Bounds) -> Vec<(usize, [f64; 2])> {
        if let Some(cap) = &self.cap {
            return cap.lines_within(grid);
        }
        let along_x = within(&grid.x, bounds.lower[0], bounds.upper[0]);
        if self.dimension == 2 {
            return along_x.map(|i| (i, [grid.x[i], 0.0])).collect();
        }
        let row = |j| along_x.clone().map(move |i| (i + grid.x.len() * j, [grid.x[i], grid.y[j]]));
        within(&grid.y, bounds.lower[1], bounds.upper[1]).flat_map(row).collect()
    }
}

/// The indices of the `rising` values that lie from `lower` to `upper`.
pub fn within(rising: &[f64], lower: f64, upper: f64) -> std::ops::Range<usize> {
    rising.partition_point(|&x| x < lower)..rising.partition_point(|&x| x <= upper)
}
