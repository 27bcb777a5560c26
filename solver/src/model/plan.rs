//! Chooses the constants and the kernels of a run. Needs a mesh, but no device.

use super::assembly::Assembly;
use crate::case::{Case, Equations, Form, Integrator, Math, Profile, Schedule, Space};
use crate::kernels::diffusion::FluxKind;
use crate::kernels::scheme::{Scheme, SiteLayout};
use crate::kernels::{assembly, diagnostics, diffusion, faces, filter, lines, tiles, update};
use crate::mesh::{Link, Mesh};
use crate::reference::{Reference, ReferenceValues};
use foehn_backends::{KernelFile, Real, Result, Variant};

/// Every GPU has this much shared memory for a block, in bytes.
const SHARED_BYTES_EVERYWHERE: usize = 32 << 10;
/// The work-items that a GPU's block should have, at least and at most.
const GPU_BLOCK: (usize, usize) = (64, 256);

/// The kernels that a run needs are those that are `Some`.
pub struct Plan<T: Real> {
    pub scheme: Scheme,
    pub lines: Option<Variant<lines::lines<T>>>,
    pub cube: Option<Variant<tiles::cube<T>>>,
    pub sliced: Option<Variant<tiles::sliced<T>>>,
    pub horizontal_pass: Option<Variant<tiles::two_pass<T>>>,
    pub vertical_pass: Option<Variant<tiles::two_pass<T>>>,
    pub surface: Option<Variant<faces::surface<T>>>,
    pub finish: Option<Variant<update::finish<T>>>,
    pub update: Option<Variant<update::update<T>>>,
    pub assemble: Option<Variant<assembly::assemble<T>>>,
    pub viscous_flux: Option<Variant<diffusion::diffusive_flux<T>>>,
    pub gradient: Option<Variant<diffusion::diffusive_flux<T>>>,
    pub laplacian: Option<Variant<diffusion::laplacian<T>>>,
    pub hyperviscous_flux: Option<Variant<diffusion::diffusive_flux<T>>>,
    pub add_values: Option<Variant<diffusion::add_values<T>>>,
    pub filter: Option<Variant<filter::filter<T>>>,
    pub survey: Variant<diagnostics::survey<T>>,
    pub primitives: Variant<diagnostics::primitives<T>>,
}

impl<T: Real> Plan<T> {
    /// `vector_lanes` is the elements per block that fill the device's vectors: 1 on a GPU.
    pub fn new(
        case: &Case,
        mesh: &Mesh,
        reference: &Reference,
        assembly: Option<&Assembly>,
        vector_lanes: usize,
    ) -> Result<Self> {
        let mut s = scheme(case, mesh, reference, assembly);
        let schedule = choose_schedule::<T>(case, &mut s, vector_lanes);
        // The diffusion kernels need the state brought up to date before them.
        s.lagged = s.continuous && schedule == Schedule::Lines && !s.diffusive;
        let math = match case.math {
            Math::Fast => foehn_backends::Math::Fast,
            Math::Strict => foehn_backends::Math::Strict,
        };
        let forcing =
            case.forcing.as_ref().map(|forcing| KernelFile::load(&forcing.file)).transpose()?;
        let derivative: Vec<T> =
            mesh.basis.derivative.iter().map(|&entry| T::from_f64(entry)).collect();
        let (viscous, hyperviscous) =
            (case.method.viscosity > 0.0, case.method.hyperviscosity > 0.0);
        let (fused, filtered) = (schedule == Schedule::Lines, case.method.filter_rate > 0.0);
        let flux = |of_state, weighted, horizontal| {
            diffusion::diffusive_flux::with(
                s,
                &derivative,
                FluxKind { of_state, weighted, horizontal },
            )
            .math(math)
        };
        let pass = |vertical| {
            (schedule == Schedule::TwoPass).then(|| tiles::two_pass::with(s, vertical).math(math))
        };
        Ok(Plan {
            scheme: s,
            lines: forced(
                fused.then(|| lines::lines::with(s, &derivative).math(math)),
                forcing.as_ref(),
            )?,
            cube: (schedule == Schedule::Cube).then(|| tiles::cube::with(s).math(math)),
            sliced: (schedule == Schedule::Sliced).then(|| tiles::sliced::with(s).math(math)),
            horizontal_pass: pass(false),
            vertical_pass: pass(true),
            surface: (!fused && (s.diffusive || !s.continuous))
                .then(|| faces::surface::with(s).math(math)),
            finish: forced((!fused).then(|| update::finish::with(s).math(math)), forcing.as_ref())?,
            update: (s.continuous || filtered).then(|| update::update::with(s).math(math)),
            assemble: (s.continuous && hyperviscous)
                .then(|| assembly::assemble::with(s).math(math)),
            viscous_flux: viscous.then(|| flux(true, s.conservative, false)),
            gradient: hyperviscous.then(|| flux(true, false, s.radial)),
            laplacian: hyperviscous.then(|| diffusion::laplacian::with(s, &derivative).math(math)),
            hyperviscous_flux: hyperviscous.then(|| flux(false, s.conservative, s.radial)),
            add_values: (viscous && hyperviscous).then(|| diffusion::add_values::with().math(math)),
            filter: filtered.then(|| filter::filter::with(s, &damping(mesh)).math(math)),
            survey: diagnostics::survey::with(s).math(math),
            primitives: diagnostics::primitives::with(s).math(math),
        })
    }

    /// Each kernel with a name of its own, the slowest to compile first.
    pub fn all(&self) -> Vec<(&'static str, Variant)> {
        macro_rules! named {
            ($($kernel:ident),+) => {
                [$(self.$kernel.as_ref().map(|variant| (stringify!($kernel), variant.untyped()))),+]
            };
        }
        let optional = named!(
            lines,
            viscous_flux,
            gradient,
            hyperviscous_flux,
            laplacian,
            filter,
            cube,
            sliced,
            horizontal_pass,
            vertical_pass,
            surface,
            finish,
            update,
            assemble,
            add_values
        );
        let always = [("survey", self.survey.untyped()), ("primitives", self.primitives.untyped())];
        optional.into_iter().flatten().chain(always).collect()
    }
}

fn forced<K>(variant: Option<Variant<K>>, file: Option<&KernelFile>) -> Result<Option<Variant<K>>> {
    match (variant, file) {
        (Some(variant), Some(file)) => variant.replace("forcing", file).map(Some),
        (variant, _) => Ok(variant),
    }
}

/// The filter matrix less the identity.
fn damping<T: Real>(mesh: &Mesh) -> Vec<T> {
    let on_diagonal = |position: usize| position.is_multiple_of(mesh.basis.size() + 1);
    let entries = mesh.basis.filter().into_iter().enumerate();
    entries.map(|(position, entry)| T::from_f64(entry - f64::from(on_diagonal(position)))).collect()
}

/// With one element in a block and one worker.
fn scheme(case: &Case, mesh: &Mesh, reference: &Reference, assembly: Option<&Assembly>) -> Scheme {
    let (dimension, size, method) = (mesh.dimension, mesh.basis.size(), &case.method);
    let (variables, nodes) = (dimension + 2, mesh.nodes_per_element());
    let (continuous, conservative) =
        (method.space == Space::Cg, method.equations == Equations::Conservative);
    let (split, diffusive) = (
        conservative && method.form == Form::Split,
        method.viscosity > 0.0 || method.hyperviscosity > 0.0,
    );
    let (heavy, at_ground) = (case.constants.gravity != 0.0, background_members(reference.at(0.0)));
    let background_varies = match case.reference {
        Profile::Neutral { .. } => [heavy, false, heavy, false],
        Profile::Stratified { .. } => [true, true, true, false],
        Profile::Isothermal { .. } => [heavy, heavy, false, false],
    };
    let mut components = dimension * dimension;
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
        position: part(case.forcing.is_some(), 3),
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
        transported: match conservative {
            true => variables + usize::from(split),
            false => variables + 2 + if diffusive { variables - 1 } else { 0 },
        },
        continuous,
        conservative,
        split,
        diffusive,
        low_storage: case.time.integrator == Integrator::Lserk,
        twisted: !continuous && is_twisted(mesh),
        radial: mesh.is_sphere(),
        rotating: case.constants.rotation_rate != 0.0,
        sponge: case.sponge.is_some(),
        sponge_scalars: case.sponge.as_ref().is_some_and(|sponge| !sponge.velocity_only),
        forced: case.forcing.is_some(),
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
pub fn background_members(values: ReferenceValues) -> [f64; 4] {
    [values.density, values.theta, values.pressure / values.density, values.beta]
}

fn is_twisted(mesh: &Mesh) -> bool {
    (0..mesh.element_count()).any(|element| {
        (0..mesh.faces_per_element()).any(|own| {
            matches!(mesh.link(element, own), Link::Neighbour { face, orientation, .. } if face != own ^ 1 || orientation != Default::default())
        })
    })
}

/// Sets Nk and Ns too. What the case leaves open is chosen to fit any GPU, or to fill a CPU's vectors.
fn choose_schedule<T>(case: &Case, s: &mut Scheme, vector_lanes: usize) -> Schedule {
    let (tuning, (least_items, most_items)) = (&case.tuning, GPU_BLOCK);
    let on_cpu = vector_lanes > 1;
    s.lanes = tuning.elements_per_block.unwrap_or(if on_cpu {
        vector_lanes
    } else {
        least_items.div_ceil(s.nodes).next_power_of_two()
    });
    let slice_bytes = s.transported * s.plane * s.lanes * size_of::<T>();
    let schedule = tuning.schedule.unwrap_or(match on_cpu {
        true => Schedule::Lines,
        false if s.size * slice_bytes <= SHARED_BYTES_EVERYWHERE => Schedule::Cube,
        false => Schedule::TwoPass,
    });
    s.workers = tuning.slice_workers.unwrap_or(match schedule {
        _ if on_cpu => 1,
        Schedule::Lines | Schedule::Cube => s.size,
        Schedule::Sliced | Schedule::TwoPass => (most_items / (s.plane * s.lanes))
            .min(SHARED_BYTES_EVERYWHERE / slice_bytes)
            .clamp(1, s.size),
    });
    schedule
}
