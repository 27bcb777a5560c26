//! Chooses the constants and the kernels of a run. Needs a mesh, but no device.

use super::assembly::Assembly;
use super::boundary_layer::CouplingPlan;
use super::implicit::{ColumnGeometry, Ground, ImplicitPlan, iterates_by_lines};
use super::kernel_set::{Settings, kernel_set};
use crate::case::{
    Case, Direction, Dissipation, Equations, Flux, Form, Integrator, Math, Physics, Precision,
    Profile, Schedule, Solver, Space,
};
use crate::kernels::diffusion::FluxKind;
use crate::kernels::implicit::vectors;
use crate::kernels::scheme::{Scheme, SiteLayout};
use crate::kernels::{
    assembly, diagnostics, diffusion, faces, filter, lines, sources, tiles, update,
};
use crate::mesh::{Link, Mesh};
use crate::reference::{Reference, ReferenceValues};
use foehn_backends::{KernelFile, Real, Result, Variant};

/// Every GPU has this much shared memory for a block, in bytes.
const SHARED_BYTES_EVERYWHERE: usize = 32 << 10;
/// The work-items that a GPU's block should have, at least and at most.
const GPU_BLOCK: (usize, usize) = (64, 256);

kernel_set! {
    Planned, Compiled {
        lines: lines::lines<T>,
        viscous_flux: diffusion::diffusive_flux<T>,
        gradient: diffusion::diffusive_flux<T>,
        hyperviscous_flux: diffusion::diffusive_flux<T>,
        laplacian: diffusion::laplacian<T>,
        filter: filter::filter<T>,
        cube: tiles::cube<T>,
        sliced: tiles::sliced<T>,
        horizontal_pass: tiles::two_pass<T>,
        vertical_pass: tiles::two_pass<T>,
        surface: faces::surface<T>,
        finish: update::finish<T>,
        update: update::update<T>,
        assemble: assembly::assemble<T>,
        survey: diagnostics::survey<T>,
        primitives: diagnostics::primitives<T>,
        surface_pressure: sources::surface_pressure<T>,
        combine: vectors::combine<T>,
    }
}

pub struct Plan<T: Real> {
    pub scheme: Scheme,
    /// The elements in a column if the run needs columns kept together, or else 1.
    pub levels: usize,
    pub kernels: Planned<T>,
    pub implicit: Option<ImplicitPlan<T>>,
    pub boundary_layer: Option<CouplingPlan<T>>,
}

impl Scheme {
    /// Whether the fused schedule's result goes to the spare state, as neighbours read its input.
    pub fn lines_write_work(&self) -> bool {
        self.lagged || !(self.continuous || self.implicit_from < self.dimension)
    }
}

impl<T: Real> Plan<T> {
    /// `vector_lanes` is the elements per block that fill the device's vectors: 1 on a GPU.
    /// Collective.
    pub fn new(
        case: &Case,
        mesh: &Mesh,
        reference: &Reference,
        assembly: Option<&Assembly>,
        vector_lanes: usize,
    ) -> Result<Self> {
        let forcing = case.physics().map(|forcing| match forcing {
            Physics::File(path) => KernelFile::load(path),
            Physics::Code(code) => KernelFile::parse("forcing.code", code),
        });
        let forcing = forcing.transpose()?;
        let parameters = forcing.as_ref().map(|file| file.parameters("forcing")).transpose()?;
        let grounded = parameters.is_some_and(|names| names.contains(&"surface_pressure"));
        if grounded && !case.mesh.has_columns() {
            return Err(foehn_backends::Error::Setting {
                setting: "the forcing's `surface_pressure`".to_owned(),
                problem: "this mesh has no columns of nodes on a ground".to_owned(),
            });
        }
        let mut s = scheme(case, mesh, reference, assembly, grounded);
        let schedule;
        (schedule, s.lanes, s.workers) = block_shape(case, vector_lanes);
        // Other kernels need the state brought up to date before them.
        let needs_state = s.diffusive || grounded || case.implicit.is_some();
        s.lagged = s.continuous && schedule == Schedule::Lines && !needs_state;
        let settings = Settings::of(case);
        let is_direct = case.implicit.is_some_and(|implicit| implicit.solver == Solver::Lu);
        let implicit = case.implicit.map(|implicit| {
            let ground = Ground { s: &s, mesh, reference, assembly };
            let columns = is_direct.then(|| ColumnGeometry::new(ground, &case.mesh, &implicit));
            ImplicitPlan::new(implicit, s, mesh, reference, columns, &settings)
        });
        let boundary_layer = case
            .boundary_layer
            .as_ref()
            .map(|settings| CouplingPlan::new(case, settings, s, vector_lanes));
        let derivative: Vec<T> = reals(&mesh.basis.derivative);
        let (viscous, hyperviscous) =
            (case.method.viscosity > 0.0, case.method.hyperviscosity > 0.0);
        let (fused, filtered) = (schedule == Schedule::Lines, case.method.is_filtered());
        let rates = filter::Rates {
            automatic: case.method.dissipation == Dissipation::Auto,
            fixed: case.method.filter_rate > 0.0,
        };
        let flux = |of_state, weighted, along_levels| {
            let kind = FluxKind { of_state, weighted, along_levels };
            diffusion::diffusive_flux::with(s, &derivative, kind)
        };
        let pass =
            |vertical| (schedule == Schedule::TwoPass).then(|| tiles::two_pass::with(s, vertical));
        let mut kernels = Planned {
            lines: forced(fused.then(|| lines::lines::with(s, &derivative)), forcing.as_ref())?,
            cube: (schedule == Schedule::Cube).then(|| tiles::cube::with(s)),
            sliced: (schedule == Schedule::Sliced).then(|| tiles::sliced::with(s)),
            horizontal_pass: pass(false),
            vertical_pass: pass(true),
            surface: (!fused && (s.diffusive || !s.continuous)).then(|| faces::surface::with(s)),
            finish: forced((!fused).then(|| update::finish::with(s)), forcing.as_ref())?,
            update: (s.continuous || implicit.is_some() || boundary_layer.is_some())
                .then(|| update::update::with(s)),
            assemble: (s.continuous && hyperviscous).then(|| assembly::assemble::with(s)),
            viscous_flux: viscous.then(|| flux(true, s.conservative, false)),
            gradient: hyperviscous.then(|| flux(true, false, s.radial)),
            laplacian: hyperviscous.then(|| diffusion::laplacian::with(s, &derivative)),
            hyperviscous_flux: hyperviscous.then(|| flux(false, s.conservative, s.radial)),
            filter: filtered.then(|| {
                let [weights, nodes] =
                    [&mesh.basis.weights, &mesh.basis.nodes].map(|it| reals::<T>(it));
                filter::filter::with(s, rates, &unresolved(mesh), &weights, &nodes)
            }),
            survey: Some(diagnostics::survey::with(s)),
            primitives: Some(diagnostics::primitives::with(s)),
            surface_pressure: grounded.then(|| sources::surface_pressure::with(s)),
            combine: ((viscous && hyperviscous) || (implicit.is_some() && !is_direct))
                .then(vectors::combine::with),
        };
        kernels.configure(&settings);
        let levels =
            if is_direct || grounded || boundary_layer.is_some() { case.mesh.levels() } else { 1 };
        Ok(Plan { scheme: s, levels, kernels, implicit, boundary_layer })
    }

    /// Each kernel with a name of its own.
    pub fn all(&self) -> Vec<(&'static str, Variant)> {
        let implicit = self.implicit.iter().flat_map(|implicit| implicit.kernels.named());
        self.kernels
            .named()
            .chain(implicit)
            .chain(self.boundary_layer.iter().flat_map(|plan| plan.kernels.named()))
            .collect()
    }
}

fn forced<K>(variant: Option<Variant<K>>, file: Option<&KernelFile>) -> Result<Option<Variant<K>>> {
    match (variant, file) {
        (Some(variant), Some(file)) => variant.replace("forcing", file).map(Some),
        (variant, _) => Ok(variant),
    }
}

fn reals<T: Real>(values: &[f64]) -> Vec<T> {
    values.iter().map(|&value| T::from_f64(value)).collect()
}

/// The identity less the filter matrix.
fn unresolved<T: Real>(mesh: &Mesh) -> Vec<T> {
    let on_diagonal = |position: usize| position.is_multiple_of(mesh.basis.size() + 1);
    let entries = mesh.basis.filter().into_iter().enumerate();
    entries.map(|(position, entry)| T::from_f64(f64::from(on_diagonal(position)) - entry)).collect()
}

/// With one element in a block and one worker.
fn scheme(
    case: &Case,
    mesh: &Mesh,
    reference: &Reference,
    assembly: Option<&Assembly>,
    grounded: bool,
) -> Scheme {
    let (dimension, size, method) = (mesh.dimension, mesh.basis.size(), &case.method);
    let (variables, nodes) = (dimension + 2, mesh.nodes_per_element());
    let (continuous, conservative) =
        (method.space == Space::Cg, method.equations == Equations::Conservative);
    let (split, diffusive) = (conservative && method.form == Form::Split, method.is_diffusive());
    let (heavy, at_ground) = (case.constants.gravity != 0.0, background_members(reference.at(0.0)));
    let fading = heavy && case.constants.inverse_square_gravity;
    let background_varies = match &case.reference {
        Profile::Neutral { .. } => [heavy, false, heavy, false, fading],
        Profile::Stratified { .. } => [true, true, true, fading, fading],
        Profile::Sounding(_) => [true, true, true, true, fading],
        Profile::Isothermal { .. } => [heavy, heavy, false, fading, fading],
    };
    let upright = case.mesh.is_upright();
    let mut components = if upright { 0 } else { dimension * dimension };
    let mut part = |present: bool, length: usize| {
        let start = components;
        components += if present { length } else { 0 };
        start
    };
    let site = SiteLayout {
        inverse_jacobian: part(true, 1),
        background: part(true, background_varies.iter().filter(|&&varies| varies).count()),
        up: part(mesh.is_sphere(), 3),
        share: part(continuous, 1),
        sponge: part(case.sponge.is_some(), 1 + dimension),
        geostrophic_wind: part(case.geostrophic().is_some(), 2),
        initial_wind: part(method.spare_initial_wind, dimension),
        initial_scalars: part(method.filter_rate > 0.0, 2),
        position: part(case.physics().is_some(), 3),
        surface_pressure: part(grounded, 1),
        components: part(false, 0),
    };
    Scheme {
        dimension,
        size,
        rows: nodes / size / size,
        plane: nodes / size,
        nodes,
        lanes: 1,
        workers: 1,
        variables,
        transported: transported(case),
        continuous,
        conservative,
        split,
        diffusive,
        low_storage: case.time.integrator == Integrator::Lserk,
        implicit_from: match case.implicit.map(|implicit| implicit.direction) {
            None => dimension,
            Some(Direction::Vertical) => dimension - 1,
            Some(Direction::All) => 0,
        },
        centred: case.implicit.is_some_and(|implicit| implicit.flux == Some(Flux::Centred)),
        twisted: !continuous && mesh.part.ranks.any(is_twisted(mesh)),
        upright,
        radial: mesh.is_sphere(),
        rotating: case.constants.rotation_rate != 0.0,
        geostrophic: case.geostrophic().is_some(),
        spares_wind: method.spare_initial_wind,
        sponge: case.sponge.is_some(),
        sponge_scalars: case.sponge.as_ref().is_some_and(|sponge| !sponge.velocity_only),
        forced: case.physics().is_some(),
        grounded,
        lagged: false,
        ordered: case.math == Math::Strict,
        gamma: case.constants.gamma,
        background_varies,
        uniform_background: at_ground,
        site,
        copy_slots: assembly.map_or(1, Assembly::slot_count),
        node_bits: Assembly::node_bits(nodes),
    }
}

/// In the order of `kernels::physics::Background`.
pub fn background_members(values: ReferenceValues) -> [f64; 5] {
    [values.density, values.theta, values.pressure / values.density, values.beta, values.gravity]
}

fn is_twisted(mesh: &Mesh) -> bool {
    (0..mesh.element_count()).any(|element| {
        (0..mesh.faces_per_element()).any(|own| {
            matches!(mesh.link(element, own), Link::Neighbour { face, orientation, .. } if face != own ^ 1 || orientation != Default::default())
        })
    })
}

/// The quantities that are differentiated along each direction.
fn transported(case: &Case) -> usize {
    let (method, variables) = (&case.method, case.mesh.dimension() + 2);
    match method.equations {
        Equations::Conservative => variables + usize::from(method.form == Form::Split),
        Equations::NonConservative if method.is_diffusive() => 2 * variables + 1,
        Equations::NonConservative => variables + 2,
    }
}

/// The schedule, Nk and Ns. What the case leaves open is chosen to fit any GPU, or to fill a CPU's
/// vectors.
pub fn block_shape(case: &Case, vector_lanes: usize) -> (Schedule, usize, usize) {
    let (tuning, (least_items, most_items)) = (&case.tuning, GPU_BLOCK);
    let (size, on_cpu) = (case.mesh.order + 1, vector_lanes > 1);
    if case.method.space == Space::Fv {
        // The length of a tile, which must fit a CPU's first-level cache or a GPU's shared memory.
        return (
            Schedule::Lines,
            tuning.elements_per_block.unwrap_or(if on_cpu { 24 } else { 16 }),
            1,
        );
    }
    let plane = size.pow(case.mesh.dimension() as u32 - 1);
    let by_lines = case.implicit.is_some_and(|it| iterates_by_lines(&it, case.mesh.is_upright()));
    let lanes = tuning.elements_per_block.unwrap_or(match on_cpu {
        // Those iterations are in f32, and take most of the time.
        true if by_lines && case.precision == Precision::F64 => 2 * vector_lanes,
        true => vector_lanes,
        false => least_items.div_ceil(size * plane).next_power_of_two(),
    });
    let value_bytes = if case.precision == Precision::F32 { 4 } else { 8 };
    let slice_bytes = transported(case) * plane * lanes * value_bytes;
    let schedule = tuning.schedule.unwrap_or(match on_cpu {
        true => Schedule::Lines,
        false if size * slice_bytes <= SHARED_BYTES_EVERYWHERE => Schedule::Cube,
        false => Schedule::TwoPass,
    });
    let workers = tuning.slice_workers.unwrap_or(match schedule {
        _ if on_cpu => 1,
        Schedule::Lines | Schedule::Cube => size,
        Schedule::Sliced | Schedule::TwoPass => {
            (most_items / (plane * lanes)).min(SHARED_BYTES_EVERYWHERE / slice_bytes).clamp(1, size)
        }
    });
    (schedule, lanes, workers)
}
