//! The geometry of the columns of nodes, and whether they are all alike.

use crate::case::{Implicit, ImplicitForm, MeshSettings, Shape};
use crate::kernels::implicit::column_operator::Columns;
use crate::kernels::scheme::Scheme;
use crate::mesh::{Mesh, add_scaled, difference, dot, flat_heights};
use crate::model::assembly::Assembly;
use crate::model::fields::in_kernel_order;
use crate::model::plan::background_members;
use crate::reference::{Reference, column_spans};
use rayon::prelude::*;

/// Columns are alike if they differ only by this share, which is far above the rounding of the
/// sphere's heights. What is left over stays explicit.
const ROUNDING: f64 = 1e-6;

/// A column of elements, and one line of nodes through it.
pub type Line = (usize, usize);

pub struct ColumnGeometry {
    pub constants: Columns,
    /// For each node, the vertical contravariant vector and J, times the quadrature weights: the
    /// horizontal ones for the vector, and all for J.
    weighted: Vec<([f64; 3], f64)>,
    /// A column over flat ground, without the rounding of the mesh.
    ideal: Vec<Point>,
}

/// What [`ColumnGeometry`] is made from.
#[derive(Clone, Copy)]
pub struct Ground<'a> {
    pub s: &'a Scheme,
    pub mesh: &'a Mesh,
    pub reference: &'a Reference,
    pub assembly: Option<&'a Assembly>,
}

#[derive(Clone, Copy)]
struct Point {
    /// The first of its nodes.
    node: usize,
    metric: [f64; 3],
    mass: f64,
    up: [f64; 3],
    height: f64,
    /// See [`Reference::across`].
    span: [f64; 2],
}

fn length(vector: [f64; 3]) -> f64 {
    dot(vector, vector).sqrt()
}

fn unit(vector: [f64; 3]) -> [f64; 3] {
    vector.map(|component| component / length(vector))
}

fn ideal_column(Ground { s, mesh, .. }: Ground<'_>, shape: &MeshSettings) -> Vec<Point> {
    let mut points: Vec<Point> = Vec::new();
    let levels = flat_heights(shape, &mesh.basis);
    for (heights, spans) in levels.iter().zip(column_spans(&levels, &mesh.basis)) {
        let half_depth = (heights[s.size - 1] - heights[0]) / 2.0;
        for (k, (&height, weight)) in heights.iter().zip(&mesh.basis.weights).enumerate() {
            let area = match shape.shape {
                Shape::Sphere { radius, .. } => (1.0 + height / radius).powi(2),
                _ => 1.0,
            };
            let mass = weight * half_depth * area;
            match points.last_mut() {
                Some(shared) if k == 0 && s.continuous => shared.mass += mass,
                _ => points.push(Point {
                    node: 0,
                    metric: [area, 0.0, 0.0],
                    mass,
                    up: [1.0, 0.0, 0.0],
                    height,
                    span: spans[k],
                }),
            }
        }
    }
    points
}

impl ColumnGeometry {
    /// Collective.
    pub fn new(ground: Ground<'_>, shape: &MeshSettings, settings: &Implicit) -> Self {
        let (Ground { s, mesh, .. }, levels) = (ground, shape.levels());
        let weighted = (0..mesh.element_count()).into_par_iter().flat_map_iter(|element| {
            mesh.metrics(element).into_iter().enumerate().map(|(node, metrics)| {
                let across = metrics.mass / metrics.jacobian / mesh.basis.weights[node / s.plane];
                (metrics.contravariant[s.dimension - 1].map(|a| across * a), metrics.mass)
            })
        });
        let schur = settings.form == ImplicitForm::Schur;
        let constants = |alike: bool| {
            let pitch = s.size - usize::from(s.continuous);
            let points = levels * pitch + usize::from(s.continuous);
            // The Rusanov flux also damps the wind across the column.
            let count = if alike && (s.continuous || s.centred) { 1 } else { s.dimension };
            let (rows, band) = match schur {
                true => (points, if s.continuous { 2 * pitch } else { pitch }),
                false => (points * (count + 2), s.size * (count + 2) - 1),
            };
            Columns {
                levels,
                pitch,
                points,
                count,
                variables: count + 2,
                schur,
                rows,
                band: band.min(rows - 1),
                alike,
                lines: if alike { 1 } else { s.plane },
                lanes: if alike { 1 } else { s.lanes },
                parts: 7 + 2 * count,
            }
        };
        let mut geometry = Self {
            constants: constants(false),
            weighted: weighted.collect(),
            ideal: ideal_column(ground, shape),
        };
        geometry.constants = constants(!mesh.part.ranks.any(!geometry.are_alike(ground)));
        geometry
    }

    fn are_alike(&self, ground: Ground<'_>) -> bool {
        let (s, model) = (ground.s, &self.ideal);
        let depth = model[model.len() - 1].height - model[0].height;
        let lines = ground.mesh.element_count() / self.constants.levels * s.plane;
        (0..lines).into_par_iter().filter(|line| ground.mesh.part.owns(line / s.plane)).all(
            |line| {
                let points = self.points(ground, (line / s.plane, line % s.plane));
                let (axis, scale) =
                    (unit(points[0].metric), length(model[0].metric) / length(points[0].metric));
                let is_upright = length(difference(axis, points[0].up)) < ROUNDING;
                let is_like = |(own, model): (&Point, &Point)| {
                    length(difference(unit(own.metric), axis)) < ROUNDING
                        && (own.height - model.height).abs() < ROUNDING * depth
                        && (scale * length(own.metric) / length(model.metric) - 1.0).abs()
                            < ROUNDING
                        && (scale * own.mass / model.mass - 1.0).abs() < ROUNDING
                };
                is_upright && points.iter().zip(model).all(is_like)
            },
        )
    }

    fn points(&self, ground: Ground<'_>, (column, line): Line) -> Vec<Point> {
        let (Ground { s, mesh, reference, assembly }, c) = (ground, &self.constants);
        let point = |number: usize| {
            let level = (number / c.pitch).min(c.levels - 1);
            let element = level * (mesh.element_count() / c.levels) + column;
            let (slice, local) =
                (number - level * c.pitch, (number - level * c.pitch) * s.plane + line);
            let (node, position) = (element * s.nodes + local, mesh.positions(element)[local]);
            let (mut metric, mut mass) = self.weighted[node];
            if let Some(assembly) = assembly {
                // Between two levels the same area is counted from above and from below.
                let part = if slice == 0 && level > 0 { 0.5 } else { 1.0 };
                (metric, mass) = ([0.0; 3], 0.0);
                for copy in assembly.copies(node) {
                    add_scaled(&mut metric, part, self.weighted[copy].0);
                    mass += self.weighted[copy].1;
                }
            }
            let up = in_kernel_order(s.dimension, mesh.up(position));
            let span = reference.span_of(mesh, element, local, assembly.map(|it| it.copies(node)));
            Point { node, metric, mass, up, height: mesh.height(position), span }
        };
        (0..c.points).map(point).collect()
    }

    /// The unit vector along a column.
    pub fn axis(&self, ground: Ground<'_>, line: Line) -> [f64; 3] {
        unit(self.points(ground, line)[0].metric)
    }

    /// A column's part of the `geometry` field; see `kernels::implicit::column_operator`.
    pub fn values(&self, ground: Ground<'_>, line: Line) -> Vec<f64> {
        let (Ground { s, mesh, reference, assembly }, c) = (ground, &self.constants);
        let points = if c.alike { self.ideal.clone() } else { self.points(ground, line) };
        let backgrounds: Vec<_> =
            points.iter().map(|point| reference.across(point.height, point.span)).collect();
        let mut density_slopes = vec![0.0; c.points];
        for first in (0..c.levels).map(|level| level * c.pitch).filter(|_| !s.conservative) {
            for (k, row) in mesh.basis.derivative.chunks(s.size).enumerate() {
                let terms = row.iter().zip(&backgrounds[first..]).map(|(d, at)| d * at.density);
                density_slopes[first + k] += mesh.basis.weights[k] * terms.sum::<f64>();
            }
        }
        // Only ratios matter, and this keeps squares of areas within the range of f32.
        let scale = length(points[0].metric).recip();
        let mut values = Vec::with_capacity(c.points * c.parts);
        for (number, (point, background)) in points.iter().zip(backgrounds).enumerate() {
            let mut vectors = [point.metric.map(|a| scale * a), point.up];
            if c.alike {
                let is_free = !s.continuous || (0 < number && number < c.points - 1);
                vectors = vectors.map(|vector| {
                    let mut along = [0.0; 3];
                    along[c.count - 1] = if is_free { length(vector) } else { 0.0 };
                    along
                });
            } else if let Some(assembly) = assembly
                && let Some(wall) = assembly.projector_of(point.node)
            {
                let projector = assembly.projectors[wall as usize];
                vectors = vectors.map(|vector| projector.map(|row| dot(row, vector)));
            }
            let inverse_mass = (scale * point.mass).recip();
            values.extend(background_members(background));
            values
                .extend([inverse_mass, inverse_mass * density_slopes[number] / background.density]);
            values.extend(vectors.iter().flat_map(|vector| &vector[..c.count]));
        }
        values
    }
}
