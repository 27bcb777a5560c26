//! A snapshot made ready for sampling.
//!
//! East and north turn right round at a pole, so no polynomial can follow u and v there. On the
//! sphere the horizontal wind is sampled as a Cartesian vector, and split again on the grid.

use super::sampler::Sampler;
use super::snapshot::Snapshot;
use crate::case::Field;
use crate::mesh::Mesh;

/// East and north at each node of a sphere.
pub struct Compass(Vec<[[f32; 3]; 2]>);

impl Compass {
    pub fn new(mesh: &Mesh) -> Self {
        let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
        let axes = positions.map(|&position| mesh.local_axes(position));
        Self(
            axes.map(|[east, north, _]| [east, north].map(|axis| axis.map(|c| c as f32))).collect(),
        )
    }
}

pub struct Record<'a> {
    /// s.
    pub time: f64,
    pub snapshot: &'a Snapshot,
    pub compass: Option<&'a Compass>,
}

impl Record<'_> {
    pub fn sample(&self, field: Field, sampler: &Sampler) -> Vec<f32> {
        let (Some(Compass(axes)), Field::U | Field::V) = (self.compass, field) else {
            return sampler.sample(self.snapshot.field(field));
        };
        let component = |axis: usize| {
            let winds = self.snapshot.u.iter().zip(&self.snapshot.v).zip(axes);
            let nodal = winds.map(|((u, v), [east, north])| {
                u * f64::from(east[axis]) + v * f64::from(north[axis])
            });
            sampler.sample(&nodal.collect::<Vec<_>>())
        };
        let sin_cos =
            |angles: &[f64]| -> Vec<_> { angles.iter().map(|&a| (a as f32).sin_cos()).collect() };
        let (lon, lat) = (sin_cos(&sampler.grid().x), sin_cos(&sampler.grid().y));
        let (x, y) = (component(0), component(1));
        let horizontal = x.into_iter().zip(y).zip(lon.iter().cycle());
        if field == Field::U {
            return horizontal.map(|((x, y), (sin, cos))| y * cos - x * sin).collect();
        }
        let lat = lat.iter().flat_map(|lat| std::iter::repeat_n(lat, lon.len())).cycle();
        let outward = horizontal.map(|((x, y), (sin, cos))| x * cos + y * sin);
        outward
            .zip(component(2))
            .zip(lat)
            .map(|((out, z), (sin, cos))| z * cos - out * sin)
            .collect()
    }
}
