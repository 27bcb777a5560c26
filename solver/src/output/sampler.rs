//! Evaluates the element polynomials on a rectilinear grid, in single precision.

use rayon::prelude::*;

use super::chart::{Chart, within};
use super::locator::{FACE_TOLERANCE, Locator};
use crate::basis::{Basis, NodeValues};
use crate::mesh::{Bounds, Link, Mesh};
use crate::ranks::Ranks;

/// Points numbered with x fastest and z slowest. Each list rises. On the sphere x and y are
/// longitude and latitude in radians; in 2-D, y has one item.
#[derive(Clone)]
pub struct Grid {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub z: Levels,
}

#[derive(Clone)]
pub enum Levels {
    Heights(Vec<f64>),
    /// One level, on the terrain. It is missing where a warp tilts the columns.
    Ground,
}

impl Grid {
    fn points_per_level(&self) -> usize {
        self.x.len() * self.y.len()
    }

    fn levels(&self) -> usize {
        match &self.z {
            Levels::Heights(heights) => heights.len(),
            Levels::Ground => 1,
        }
    }
}

/// Knows which elements hold each grid point. A point on a face gets the mean of the elements
/// that meet there, so a symmetric solution gives a symmetric grid. Making one and sampling with
/// it are collective.
pub struct Sampler {
    grid: Grid,
    ranks: Ranks,
    basis: Basis,
    dimension: usize,
    /// The grid points in each element.
    runs: Vec<Vec<Run>>,
    /// For each grid point, the number of elements that hold it.
    holders: Vec<u8>,
}

/// Grid points above one another that lie on one line of an element's last direction. They share
/// nearly all the work of finding and evaluating them.
struct Run {
    first_point: u32,
    first_level: u32,
    count: u32,
    /// The reference coordinates of the first point, before the last direction.
    across: [f32; 2],
    /// The last reference coordinate of the first point, and its rate of change with height.
    along: f32,
    rate: f32,
}

impl Sampler {
    pub fn new(mesh: &Mesh, grid: Grid) -> Self {
        let runs: Vec<_> = (0..mesh.element_count())
            .into_par_iter()
            .map(|element| runs_in(mesh, element, &grid))
            .collect();
        let (mut holders, ranks) =
            (vec![0.0; grid.points_per_level() * grid.levels()], mesh.part.ranks);
        runs.iter()
            .flatten()
            .flat_map(|run| run.points(&grid))
            .for_each(|point| holders[point] += 1.0);
        ranks.sum_each(&mut holders);
        let holders = holders.into_iter().map(|count| count as u8).collect();
        Self { grid, ranks, basis: mesh.basis.clone(), dimension: mesh.dimension, runs, holders }
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The values at the grid points of a field given at the nodes; NaN outside the mesh.
    pub fn sample(&self, field: &[f64]) -> Vec<f32> {
        let nodes_per_element = self.basis.size().pow(self.dimension as u32);
        let by_element: Vec<Vec<f32>> = (self.runs.par_iter())
            .zip(field.par_chunks_exact(nodes_per_element))
            .map(|(runs, nodal)| self.evaluate(runs, nodal))
            .collect();
        // A few values of like size in single precision add exactly in double, in any order.
        let mut sums = vec![0.0; self.holders.len()];
        for (runs, found) in self.runs.iter().zip(by_element) {
            for (point, value) in runs.iter().flat_map(|run| run.points(&self.grid)).zip(found) {
                sums[point] += f64::from(value);
            }
        }
        self.ranks.sum_each(&mut sums);
        sums.into_iter()
            .zip(&self.holders)
            .map(|(sum, &count)| (sum / f64::from(count)) as f32)
            .collect()
    }

    fn evaluate(&self, runs: &[Run], nodal: &[f64]) -> Vec<f32> {
        let size = self.basis.size();
        let mut values = Vec::new();
        for run in runs {
            let layer = Layer::at(&self.basis, self.dimension, run.across.map(f64::from));
            let mut line = NodeValues::default();
            for (value, nodal) in line.iter_mut().zip(nodal.chunks_exact(nodal.len() / size)) {
                *value = layer.interpolate(nodal);
            }
            let heights = match &self.grid.z {
                Levels::Heights(heights) => &heights[run.first_level as usize..],
                Levels::Ground => &[0.0],
            };
            for height in &heights[..run.count as usize] {
                let along = f64::from(run.along) + f64::from(run.rate) * (height - heights[0]);
                let weights = self.basis.interpolation_weights(along);
                values.push(weighted_sum(&line[..size], &weights) as f32);
            }
        }
        values
    }
}

impl Run {
    fn points(&self, grid: &Grid) -> impl Iterator<Item = usize> + use<> {
        let (first, stride) = (self.first_point as usize, grid.points_per_level());
        (0..self.count as usize).map(move |level| first + level * stride)
    }
}

/// Interpolates within one layer of an element's nodes: a line in 2-D, a sheet in 3-D.
struct Layer {
    size: usize,
    weights: [NodeValues; 2],
}

impl Layer {
    fn at(basis: &Basis, dimension: usize, [first, second]: [f64; 2]) -> Self {
        let mut weights = [basis.interpolation_weights(first), [1.0; _]];
        if dimension == 3 {
            weights[1] = basis.interpolation_weights(second);
        }
        Self { size: basis.size(), weights }
    }

    fn interpolate(&self, nodal: &[f64]) -> f64 {
        let lines = nodal.chunks_exact(self.size).zip(&self.weights[1]);
        lines.map(|(line, weight)| weight * weighted_sum(line, &self.weights[0])).sum()
    }
}

fn weighted_sum(values: &[f64], weights: &NodeValues) -> f64 {
    values.iter().zip(weights).map(|(value, weight)| value * weight).sum()
}

fn runs_in(mesh: &Mesh, element: usize, grid: &Grid) -> Vec<Run> {
    let vertical = mesh.dimension - 1;
    let is_aloft = mesh.link(element, 2 * vertical) != Link::Wall;
    if !mesh.part.owns(element) || (matches!(grid.z, Levels::Ground) && is_aloft) {
        return Vec::new();
    }
    if let Some(sides) = mesh.cell {
        return runs_in_cell(mesh.positions(element)[0], sides, grid);
    }
    let chart = Chart::new(mesh, element);
    let mut runs = match &grid.z {
        _ if chart.is_upright(mesh) => upright_runs(mesh, &chart, grid),
        Levels::Heights(heights) => single_points(mesh, &chart, grid, heights),
        Levels::Ground => Vec::new(),
    };
    runs.shrink_to_fit();
    runs
}

/// A finite volume has one value all over.
fn runs_in_cell([x, _, z]: [f64; 3], sides: [f64; 2], grid: &Grid) -> Vec<Run> {
    let [across, up] = sides.map(|side| (0.5 + FACE_TOLERANCE) * side);
    let levels = match &grid.z {
        Levels::Heights(heights) => within(heights, z - up, z + up),
        Levels::Ground => 0..1,
    };
    let run = |line: usize| Run {
        first_point: (line + levels.start * grid.points_per_level()) as u32,
        first_level: levels.start as u32,
        count: levels.len() as u32,
        across: [0.0; 2],
        along: 0.0,
        rate: 0.0,
    };
    within(&grid.x, x - across, x + across).filter(|_| !levels.is_empty()).map(run).collect()
}

/// Searches the element's footprint once for each vertical line of the grid.
fn upright_runs(mesh: &Mesh, chart: &Chart, grid: &Grid) -> Vec<Run> {
    let vertical = mesh.dimension - 1;
    if let Levels::Heights(heights) = &grid.z {
        let Bounds { lower, upper } = Bounds::of(&chart.nodes);
        let margin = (upper[vertical] - lower[vertical]) / 4.0;
        if within(heights, lower[vertical] - margin, upper[vertical] + margin).is_empty() {
            return Vec::new();
        }
    }
    let per_layer = mesh.stride(vertical);
    let node_heights: Vec<_> = chart.nodes.iter().map(|node| node[vertical]).collect();
    let faces = [&node_heights[..per_layer], &node_heights[node_heights.len() - per_layer..]];
    let mut footprint = chart.nodes[..per_layer].to_vec();
    footprint.iter_mut().for_each(|node| node[vertical] = 0.0);
    let mut locator = Locator::new(&mesh.basis, vertical, &footprint);

    let lines = chart.lines_near(grid, &locator.bounds());
    let run_on = |(line, [x, y]): (usize, [f64; 2])| {
        let [first, second, _] = locator.locate([x, y, 0.0])?;
        let (levels, along, rate) = match &grid.z {
            Levels::Ground => (0..1, -1.0, 0.0),
            Levels::Heights(heights) => {
                let layer = Layer::at(&mesh.basis, mesh.dimension, [first, second]);
                let [bottom, top] = faces.map(|face| layer.interpolate(face));
                let margin = FACE_TOLERANCE * (top - bottom);
                let levels = within(heights, bottom - margin, top + margin);
                let rate = 2.0 / (top - bottom);
                let lowest = heights.get(levels.clone())?.first()?;
                (levels, rate * (lowest - bottom) - 1.0, rate)
            }
        };
        Some(Run {
            first_point: (line + levels.start * grid.points_per_level()) as u32,
            first_level: levels.start as u32,
            count: levels.len() as u32,
            across: [first as f32, second as f32],
            along: along as f32,
            rate: rate as f32,
        })
    };
    lines.into_iter().filter_map(run_on).collect()
}

/// Searches the whole element for each point.
fn single_points(mesh: &Mesh, chart: &Chart, grid: &Grid, heights: &[f64]) -> Vec<Run> {
    let vertical = mesh.dimension - 1;
    let mut locator = Locator::new(&mesh.basis, mesh.dimension, &chart.nodes);
    let bounds = locator.bounds();
    let mut runs = Vec::new();
    for (line, [x, y]) in chart.lines_near(grid, &bounds) {
        for level in within(heights, bounds.lower[vertical], bounds.upper[vertical]) {
            let mut point = [x, y, 0.0];
            point[vertical] = heights[level];
            runs.extend(locator.locate(point).map(|at| Run {
                first_point: (line + level * grid.points_per_level()) as u32,
                first_level: level as u32,
                count: 1,
                across: [at[0] as f32, at[1] as f32],
                along: at[vertical] as f32,
                rate: 0.0,
            }));
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;

    fn line(points: usize) -> Vec<f64> {
        (0..points).map(|i| i as f64 / (points - 1) as f64).collect()
    }

    fn grid_of([x, y, z]: [Vec<f64>; 3]) -> Grid {
        Grid { x, y, z: Levels::Heights(z) }
    }

    fn at_nodes(mesh: &Mesh, function: impl Fn([f64; 3]) -> f64) -> Vec<f64> {
        let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
        positions.map(|&position| function(position)).collect()
    }

    /// Samples a linear function, which elements of any shape hold exactly.
    fn check_linear(overrides: &[&str], lines: [Vec<f64>; 3], inside: impl Fn([f64; 3]) -> bool) {
        let mut mesh = Mesh::new(&Case::for_test(overrides).mesh).unwrap();
        let function = |[x, y, z]: [f64; 3]| x + 2.0 * y - 3.0 * z;
        // Upright elements and turned ones are searched in different ways.
        for turn in [0, 5] {
            mesh.rotate_elements(|element| turn * element);
            let sampler = Sampler::new(&mesh, grid_of(lines.clone()));
            let [x, y, z] = &lines;
            for (n, value) in sampler.sample(&at_nodes(&mesh, function)).into_iter().enumerate() {
                let point = [x[n % x.len()], y[n / x.len() % y.len()], z[n / (x.len() * y.len())]];
                assert_eq!(!value.is_nan(), inside(point), "{point:?}");
                assert!(value.is_nan() || (f64::from(value) - function(point)).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn the_sphere_is_covered_at_any_order_and_masked_below_its_terrain() {
        use std::f64::consts::PI;
        let x: Vec<_> = line(73).iter().map(|s| PI * (2.0 * s - 1.0)).collect();
        let y: Vec<_> = line(37).iter().map(|s| PI * (s - 0.5)).collect();
        // Each tolerance is a few times the interpolation error of its mesh.
        for (elements, order, tolerance) in [(1, 1, 1.0), (4, 2, 5e-3), (3, 6, 1e-5)] {
            let sizes = [format!("mesh.elements={elements},2"), format!("mesh.order={order}")];
            let case =
                Case::for_sphere_test(&[&sizes[0], &sizes[1], "mesh.terrain=1e3 * sin(lat)"]);
            let mesh = Mesh::new(&case.mesh).unwrap();
            let field = at_nodes(&mesh, |point| mesh.up(point)[1] + mesh.height(point) / 1e4);
            let sample =
                |z| Sampler::new(&mesh, Grid { x: x.clone(), y: y.clone(), z }).sample(&field);
            let (levels, ground) =
                (sample(Levels::Heights(vec![10.0, 1e4])), sample(Levels::Ground));
            for (n, &on_ground) in ground.iter().enumerate() {
                let (lon, lat) = (x[n % x.len()], y[n / x.len()]);
                let is_close = |found: f32, z: f64| {
                    (f64::from(found) - lat.cos() * lon.sin() - z / 1e4).abs() < tolerance
                };
                assert!(is_close(on_ground, 1e3 * lat.sin()), "{order} {lon} {lat}");
                assert!(is_close(levels[ground.len() + n], 1e4));
                assert!(if lat > 0.05 { levels[n].is_nan() } else { is_close(levels[n], 10.0) });
            }
        }
    }

    #[test]
    fn straight_and_curved_meshes_are_sampled_exactly_and_only_inside() {
        let slice = || [line(101), vec![0.0], line(101)];
        check_linear(&[], slice(), |_| true);
        check_linear(&["mesh.warp=x + z / 2, z"], slice(), |[x, _, z]| x >= z / 2.0 - 1e-12);
        let hill = "mesh.warp=x, z + (1 - z) * 2 * x * (1 - x)";
        check_linear(&[hill], slice(), |[x, _, z]| z >= 2.0 * x * (1.0 - x) - 1e-12);
        let hill = ["mesh.terrain=2 * x * (1 - x)", "mesh.stretch=z^2"];
        check_linear(&hill, slice(), |[x, _, z]| z >= 2.0 * x * (1.0 - x) - 1e-12);
        let swirl = [
            "define.s=0.12 * sin(2 * pi * x) * sin(2 * pi * z)",
            "mesh.warp=x + s, z + s",
            "mesh.order=9",
        ];
        check_linear(&swirl, slice(), |_| true);
        let cube = [
            "mesh.lower=0,0,0",
            "mesh.upper=1,1,1",
            "mesh.elements=2,3,2",
            "define.s=0.15 * sin(pi * x) * sin(pi * y) * sin(pi * z)",
            "mesh.warp=x + s, y - s, z + s",
        ];
        check_linear(&cube, [line(21), line(13), line(17)], |_| true);
    }

    #[test]
    fn a_point_on_a_face_gets_the_mean_of_its_elements() {
        let mesh = Mesh::new(&Case::for_test(&["mesh.order=1"]).mesh).unwrap();
        let field: Vec<_> = (0..16).map(|node| f64::from(node / 4)).collect();
        let grid = Sampler::new(&mesh, grid_of([line(3), vec![0.0], line(3)])).sample(&field);
        assert_eq!(grid, [0.0, 0.5, 1.0, 1.0, 1.5, 2.0, 2.0, 2.5, 3.0]);
    }
}
