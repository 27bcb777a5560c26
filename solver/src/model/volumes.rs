//! The finite-volume model on a device. A rank has a run of whole columns of cells.

use super::kernel_set::{Settings, kernel_set, planned};
use super::{Alarm, Array, Diagnostics, Extremes, Model, Survey};
use crate::case::{Axis, Case, Reconstruction, Shape};
use crate::error::Result;
use crate::initial::InitialValues;
use crate::kernels::volumes::cells;
use crate::kernels::volumes::sweep::{Advance, Cells, GHOSTS, PADDING, Sweep, sweep};
use crate::mesh::{Mesh, Part};
use crate::output::{Courant, Snapshot, Traffic};
use crate::ranks::Neighbour;
use crate::reference::Reference;
use foehn_backends::{Buffer, Device, Kernel, Real};
use rayon::prelude::*;
use std::time::{Duration, Instant};

/// The Courant number of the automatic step, and its νΔt/h².
const COURANT: f64 = 0.9;
const DIFFUSION_NUMBER: f64 = 0.25;
/// Three-point Gauss quadrature on −½ to ½.
pub(super) const GAUSS: [(f64, f64); 3] = [
    (-0.387_298_334_620_741_7, 5.0 / 18.0),
    (0.0, 8.0 / 18.0),
    (0.387_298_334_620_741_7, 5.0 / 18.0),
];

kernel_set! {
    Planned, Compiled {
        sweep_x: sweep<T>,
        sweep_z: sweep<T>,
        survey_columns: cells::survey_columns<T>,
        cell_primitives: cells::cell_primitives<T>,
        fill_ghosts: cells::fill_ghosts<T>,
        pack_columns: cells::pack_columns<T>,
    }
}

/// Nk is the length of a tile along z; along x it is four times that.
pub fn plan<T: Real>(case: &Case, vector_lanes: usize) -> Planned<T> {
    let (gamma, length) = (case.constants.gamma, super::block_shape(case, vector_lanes).1.max(3));
    let sweep = |vertical, [tile_rows, tile_columns]: [usize; 2]| {
        let terms = if case.method.reconstruction == Some(Reconstruction::Minmod) { 2 } else { 5 };
        Some(sweep::with(Sweep {
            vertical,
            terms,
            viscous: case.method.viscosity > 0.0,
            tile_rows,
            tile_columns,
            gamma,
        }))
    };
    let mut kernels = Planned {
        sweep_x: sweep(false, [1, 4 * length]),
        sweep_z: sweep(true, [length, vector_lanes.max(8)]),
        survey_columns: Some(cells::survey_columns::with(gamma)),
        cell_primitives: Some(cells::cell_primitives::with(gamma)),
        fill_ghosts: Some(cells::fill_ghosts::with()),
        pack_columns: Some(cells::pack_columns::with()),
    };
    kernels.configure(&Settings::of(case));
    kernels
}

/// Where the ghost columns come from.
#[derive(Default)]
struct Ghosts {
    sources: [u32; 2 * GHOSTS],
    mirrored: [bool; 2 * GHOSTS],
    neighbours: Vec<Neighbour>,
    /// This rank's columns that others need.
    sent: Vec<u32>,
    received: usize,
}

impl Ghosts {
    /// A rank may have fewer columns than there are ghosts, so they may come from several.
    fn new(part: &Part, is_periodic: bool) -> Ghosts {
        let (all, own) = (part.whole_element_count() / part.levels, part.ranks.own);
        let run_of = |rank: usize| {
            (rank * all).div_ceil(part.ranks.count)..((rank + 1) * all).div_ceil(part.ranks.count)
        };
        let sources_of = |rank: usize| {
            let run = run_of(rank);
            let ghosts = (0..2 * GHOSTS).filter(move |_| !run_of(rank).is_empty());
            ghosts.map(move |ghost| {
                let folded = (if ghost < GHOSTS { run.start } else { run.end } + ghost + 4 * all
                    - GHOSTS)
                    % (2 * all);
                if folded >= all && !is_periodic {
                    (2 * all - 1 - folded, true)
                } else {
                    (folded % all, false)
                }
            })
        };
        let (mut ghosts, ours) = (Ghosts::default(), run_of(own));
        for rank in 0..part.ranks.count {
            let starts = (ghosts.sent.len(), ghosts.received);
            for (ghost, (column, is_mirrored)) in
                sources_of(own).enumerate().filter(|(_, it)| run_of(rank).contains(&it.0))
            {
                let source =
                    if rank == own { column - ours.start } else { ours.len() + ghosts.received };
                (ghosts.sources[ghost], ghosts.mirrored[ghost]) = (source as u32, is_mirrored);
                ghosts.received += usize::from(rank != own);
            }
            let wanted = sources_of(rank).filter(|it| rank != own && ours.contains(&it.0));
            ghosts.sent.extend(wanted.map(|it| (it.0 - ours.start) as u32));
            if starts != (ghosts.sent.len(), ghosts.received) {
                ghosts.neighbours.push(Neighbour {
                    rank,
                    sent: starts.0..ghosts.sent.len(),
                    received: starts.1..ghosts.received,
                });
            }
        }
        ghosts
    }
}

pub struct Volumes<T: Real> {
    device: Device,
    part: Part,
    /// The mesh's element for each cell, row by row.
    elements: Vec<usize>,
    cells: Cells,
    /// m.
    sides: [f64; 2],
    gravity: f64,
    viscosity: f64,
    reference_mass: f64,
    kernels: Compiled<T>,
    named_kernels: Vec<(&'static str, Kernel)>,
    rows: Buffer<T>,
    faces: Buffer<T>,
    state: Buffer<T>,
    spare: Buffer<T>,
    /// See [`Model::keep`].
    kept: Buffer<T>,
    alarm: Buffer<u32>,
    ghosts: Ghosts,
    sent_columns: Buffer<u32>,
    messages: [Buffer<T>; 2],
    traffic: Traffic,
    /// The time of each sweep since the alarm was last read.
    sweep_times: Vec<f64>,
    sweeps: u64,
    compile_time: Duration,
}

impl<T: Real> Volumes<T> {
    /// Collective.
    pub fn new(case: &Case, mesh: &Mesh, device: &Device) -> Result<Self> {
        let (part, reference, sides) =
            (&mesh.part, Reference::new(case, mesh)?, mesh.cell.unwrap_or_default());
        let is_periodic =
            |axis| matches!(&case.mesh.shape, Shape::Box(shape) if shape.periodic.contains(&axis));
        let (elements, height, width) =
            (part.owned().collect::<Vec<_>>(), part.levels, case.mesh.elements[0]);
        let columns = elements.len() / height;
        let has = |column: usize| part.find(column).is_some_and(|element| part.owns(element));
        let walls = [0, width - 1].map(|column| has(column) && !is_periodic(Axis::X));
        let pitch = (PADDING + columns + 2 * GHOSTS).next_multiple_of(16);
        let cells = Cells {
            columns: columns as u32,
            rows: height as u32,
            pitch: pitch as u32,
            walls: [walls[0], walls[1], !is_periodic(Axis::Z)],
        };
        let (rows, faces) = reference_tables(case, &reference, mesh.bounds().lower[2], sides[1]);
        let initial = part.ranks.agree(initial_means(case, mesh, &reference, sides))?;

        let (start, plan) = (Instant::now(), plan::<T>(case, device.field_lanes::<T>()));
        let (names, variants): (Vec<_>, Vec<_>) = plan.named().unzip();
        let named_kernels =
            names.into_iter().zip(part.ranks.agree(device.compile_all(&variants))?).collect();
        let (ghosts, compile_time) = (Ghosts::new(part, is_periodic(Axis::X)), start.elapsed());
        let upload = |values: &[f64]| {
            device.upload(&values.iter().map(|&value| T::from_f64(value)).collect::<Vec<_>>())
        };
        let mut volumes = Volumes {
            device: device.clone(),
            part: part.clone(),
            elements,
            cells,
            sides,
            gravity: case.constants.gravity,
            viscosity: case.method.viscosity,
            reference_mass: rows.iter().map(|row| row[0]).sum::<f64>()
                * width as f64
                * sides[0]
                * sides[1],
            kernels: plan.compile(device)?,
            named_kernels,
            rows: upload(rows.as_flattened())?,
            faces: upload(faces.as_flattened())?,
            state: device.zeros(4 * height * pitch)?,
            spare: device.zeros(4 * height * pitch)?,
            kept: device.zeros(0)?,
            alarm: device.upload(&super::fields::QUIET)?,
            sent_columns: device.upload(&ghosts.sent)?,
            messages: [
                device.zeros(4 * height * ghosts.sent.len())?,
                device.zeros(4 * height * ghosts.received)?,
            ],
            ghosts,
            traffic: Traffic::default(),
            sweep_times: Vec::new(),
            sweeps: 0,
            compile_time,
        };
        volumes.restore(&initial, None)?;
        Ok(volumes)
    }

    /// The place in an [`Array`] and in the state of each value.
    fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        let (width, pitch) = (self.cells.columns as usize, self.cells.pitch as usize);
        let of_cell = move |(cell, &element): (usize, &usize)| {
            (0..4).map(move |v| {
                (4 * element + v, (cell / width * 4 + v) * pitch + cell % width + PADDING + GHOSTS)
            })
        };
        self.elements.iter().enumerate().flat_map(of_cell)
    }

    fn fill_ghosts(&mut self) -> Result<()> {
        let (ghosts, [outgoing, incoming]) = (&self.ghosts, &mut self.messages);
        if !ghosts.neighbours.is_empty() {
            planned(&self.kernels.pack_columns).launch(
                self.cells,
                &self.sent_columns,
                &self.state,
                outgoing,
            )?;
            let (sent, mut received) = (outgoing.to_vec()?, vec![T::default(); incoming.len()]);
            self.part.ranks.exchange(
                &ghosts.neighbours,
                4 * self.cells.rows as usize,
                &sent,
                &mut received,
                |_| (),
            );
            incoming.write(0, &received)?;
            self.traffic.add(ghosts.neighbours.len(), size_of_val(&sent[..]));
        }
        let fill = planned(&self.kernels.fill_ghosts);
        Ok(fill.launch(self.cells, ghosts.sources, ghosts.mirrored, incoming, &mut self.state)?)
    }
}

/// The reference density, ρθ and pressure: the means of each row, and at each face with their steps.
fn reference_tables(
    case: &Case,
    reference: &Reference,
    ground: f64,
    depth: f64,
) -> (Vec<[f64; 3]>, Vec<[f64; 6]>) {
    let (constants, height) = (&case.constants, case.mesh.levels());
    let at = |level: f64| {
        let values = reference.at(ground + level * depth);
        [values.density, values.density * values.theta, values.pressure]
    };
    let mean = |row: usize| {
        let [density, heat] = [0, 1].map(|k| {
            GAUSS.iter().map(|(z, weight)| weight * at(row as f64 + 0.5 + z)[k]).sum::<f64>()
        });
        let standard = constants.reference_pressure;
        [density, heat, standard * (constants.gas_constant * heat / standard).powf(constants.gamma)]
    };
    let rows: Vec<_> = (0..height).map(mean).collect();
    let face = |face: usize| {
        let (values, below, above) =
            (at(face as f64), rows[face.saturating_sub(1)], rows[face.min(height - 1)]);
        std::array::from_fn(|k| if k < 3 { values[k] } else { above[k - 3] - below[k - 3] })
    };
    let faces = (0..=height).map(face).collect();
    (rows, faces)
}

fn initial_means(
    case: &Case,
    mesh: &Mesh,
    reference: &Reference,
    sides: [f64; 2],
) -> Result<Array> {
    let of_cell = |element: usize| -> Result<[f64; 4]> {
        let ([x, _, z], mut means) = (mesh.positions(element)[0], [0.0; 4]);
        for ((across, a), (up, b)) in
            GAUSS.into_iter().flat_map(|across| GAUSS.map(|up| (across, up)))
        {
            let position = [x + across * sides[0], 0.0, z + up * sides[1]];
            let here = InitialValues::at(case, mesh, position, &reference.at(position[2]))?;
            let q = [
                here.density_perturbation,
                here.rho_theta_perturbation,
                here.momentum[0],
                here.momentum[2],
            ];
            means.iter_mut().zip(q).for_each(|(mean, value)| *mean += a * b * value);
        }
        Ok(means)
    };
    let means =
        (0..mesh.element_count()).into_par_iter().map(of_cell).collect::<Result<Vec<_>>>()?;
    Ok(Array { name: "state".to_owned(), each: 4, values: means.into_flattened() })
}

impl<T: Real> Model for Volumes<T> {
    /// x then z, and z then x, which together are of second order.
    fn step(&mut self, time: f64, both: f64) -> Result<()> {
        let dt = both / 2.0;
        for (number, axis) in [0, 1, 1, 0].into_iter().enumerate() {
            if axis == 0 && self.cells.columns > 0 {
                self.fill_ghosts()?;
            }
            let advance = Advance {
                pace: T::from_f64(dt / self.sides[axis]),
                fall: T::from_f64(axis as f64 * dt * self.gravity),
                friction: T::from_f64(self.viscosity / self.sides[axis]),
                number: self.sweep_times.len() as u32,
            };
            self.sweep_times.push(time + (1 + number / 2) as f64 * dt);
            let sweep = planned([&self.kernels.sweep_x, &self.kernels.sweep_z][axis]);
            sweep.launch(
                self.cells,
                advance,
                &self.rows,
                &self.faces,
                &self.state,
                &mut self.spare,
                &mut self.alarm,
            )?;
            std::mem::swap(&mut self.state, &mut self.spare);
            self.sweeps += 1;
        }
        Ok(())
    }

    fn steps_at_once(&self) -> u64 {
        2
    }

    fn keep(&mut self) -> Result<()> {
        if self.kept.len() != self.state.len() {
            self.kept = self.device.zeros(self.state.len())?;
        }
        Ok(self.device.stream().copy(&self.state, &mut self.kept)?)
    }

    fn revert(&mut self) -> Result<()> {
        self.device.stream().copy(&self.kept, &mut self.state)?;
        self.sweep_times.clear();
        Ok(self.alarm.write(0, &super::fields::QUIET)?)
    }

    fn evaluations(&self) -> u64 {
        self.sweeps
    }

    fn diagnostics(&self) -> Result<Diagnostics> {
        Ok(Diagnostics { traffic: self.traffic, ..Diagnostics::default() })
    }

    fn save(&mut self) -> Result<Vec<Array>> {
        let (state, mut values) = (self.state.to_vec()?, vec![0.0; 4 * self.part.element_count()]);
        self.places().for_each(|(saved, place)| values[saved] = state[place].to_f64());
        Ok(vec![Array { name: "state".to_owned(), each: 4, values }])
    }

    fn restore(&mut self, array: &Array, _: Option<f64>) -> Result<bool> {
        let (fits, mut state) =
            (array.name == "state" && array.each == 4, vec![T::default(); self.state.len()]);
        if fits {
            self.places()
                .for_each(|(saved, place)| state[place] = T::from_f64(array.values[saved]));
            self.state.write(0, &state)?;
        }
        Ok(fits)
    }

    fn alarm(&mut self) -> Result<Option<Alarm>> {
        let (raised, times) = (self.alarm.to_vec()?, std::mem::take(&mut self.sweep_times));
        Ok(times.get(raised[0] as usize).map(|&time| Alarm {
            time,
            element: self.elements[raised[1] as usize],
            node: 0,
        }))
    }

    fn survey(&mut self, _: f64) -> Result<Survey> {
        let mut totals = self.device.zeros(9 * self.cells.columns as usize)?;
        planned(&self.kernels.survey_columns).launch(
            self.cells,
            &self.rows,
            &self.state,
            &mut totals,
        )?;
        let (totals, ranks, [width, depth]) = (totals.to_vec()?, self.part.ranks, self.sides);
        let each = |k: usize| totals.iter().skip(k).step_by(9).map(|total| total.to_f64());
        let mut peaks: [f64; 8] = std::array::from_fn(|k| each(k).fold(0.0, f64::max));
        ranks.max_each(&mut peaks);
        let rates: [f64; 4] = std::array::from_fn(|k| peaks[k] / self.sides[k % 2]);
        // Viscosity and waves share one limit.
        let inverse_step = |axis: usize| {
            rates[axis] / COURANT + self.viscosity / self.sides[axis].powi(2) / DIFFUSION_NUMBER
        };
        Ok(Survey {
            stable_step: inverse_step(0).max(inverse_step(1)).recip(),
            courant_rates: Courant {
                horizontal: rates[0],
                vertical: rates[1],
                advective: rates[2].max(rates[3]),
            },
            reference_mass: self.reference_mass,
            extremes: Extremes::of_peaks(&peaks[4..]),
            mass_perturbation: ranks.sum(each(8)) * width * depth,
        })
    }

    fn snapshot(&self) -> Result<Snapshot> {
        let (mut fields, mut snapshot) = (
            self.device.zeros(5 * self.elements.len())?,
            Snapshot::zeros(self.part.element_count()),
        );
        planned(&self.kernels.cell_primitives).launch(
            self.cells,
            &self.rows,
            &self.state,
            &mut fields,
        )?;
        let (Snapshot { rho, u, w, theta_perturbation, pressure_perturbation, .. }, fields) =
            (&mut snapshot, fields.to_vec()?);
        let targets = [rho, u, w, theta_perturbation, pressure_perturbation];
        for (target, values) in targets.into_iter().zip(fields.chunks(self.elements.len().max(1))) {
            self.elements
                .iter()
                .zip(values)
                .for_each(|(&element, value)| target[element] = value.to_f64());
        }
        Ok(snapshot)
    }

    fn kernels(&self) -> &[(&'static str, Kernel)] {
        &self.named_kernels
    }

    fn compile_time(&self) -> Duration {
        self.compile_time
    }
}
