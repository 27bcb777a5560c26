//! Set-ups that are valid, but probably not what their author meant.

use crate::case::{Case, Equations, Flux, Form, Profile, Shape, Space, needs_rusanov};
use crate::error::Result;
use crate::initial::InitialValues;
use crate::mesh::{Bounds, Link, Mesh, add_scaled, cross, dot, flat_heights};
use crate::model::Model;
use crate::reference::{Reference, unresolved_layer};

/// Wind into a wall at this Mach number raises pressure waves of about 1 hPa.
const MACH_INTO_WALLS: f64 = 1e-3;
/// A wind is unbalanced if the pressure gradient cancels less than this share of the Coriolis force.
const BALANCED_SHARE: f64 = 0.4;
/// That matters if the wind would change by this much, in m/s, and turn by this much, in radians.
const NOTICEABLE_CHANGE: f64 = 0.5;
const NOTICEABLE_TURN: f64 = 0.1;

/// Collective. The `model` is in its initial state.
pub fn of_set_up(case: &Case, mesh: &Mesh, model: &dyn Model) -> Result<Vec<String>> {
    let warnings = [
        wind_into_walls(case, mesh),
        unbalanced_wind(case, mesh, model)?,
        thin_layer(case, mesh),
        eroded_shear(case, mesh),
        undamped_plain_form(case),
        undamped_jumps(case),
    ];
    Ok(warnings.into_iter().flatten().collect())
}

/// Only the outer sides count: wind is meant to meet terrain and obstacles.
fn wind_into_walls(case: &Case, mesh: &Mesh) -> Option<String> {
    let (reference, bounds) = (Reference::of(case), mesh.bounds());
    let is_side = |face: usize, position: [f64; 3]| match case.mesh.shape {
        Shape::Gmsh(_) => (0..mesh.dimension - 1).any(|axis| {
            let ends = [bounds.lower[axis], bounds.upper[axis]];
            ends.iter().any(|end| (position[axis] - end).abs() < 1e-9 * bounds.extent()[axis])
        }),
        _ => face / 2 < mesh.dimension - 1,
    };
    // The Mach number, and the speed.
    let mut worst = [0.0_f64; 2];
    for element in mesh.part.owned() {
        for face in
            (0..mesh.faces_per_element()).filter(|&face| mesh.link(element, face) == Link::Wall)
        {
            let (nodes, positions) =
                (|| mesh.walk_face(mesh.face_nodes(face)), mesh.positions(element));
            if !nodes().all(|node| is_side(face, positions[node])) {
                continue;
            }
            let metrics = mesh.metrics(element);
            for node in nodes() {
                let air = reference.at(mesh.height(positions[node]));
                let Ok(initial) = InitialValues::at(case, mesh, positions[node], &air) else {
                    continue;
                };
                let [u, v, w] = initial.velocity;
                let wind = if mesh.dimension == 2 { [u, w, 0.0] } else { [u, v, w] };
                let normal = metrics[node].contravariant[face / 2];
                let speed = dot(wind, normal).abs() / dot(normal, normal).sqrt();
                let sound = (case.constants.gamma * air.pressure / air.density).sqrt();
                worst = [worst[0].max(speed / sound), worst[1].max(speed)];
            }
        }
    }
    mesh.part.ranks.max_each(&mut worst);
    (worst[0] > MACH_INTO_WALLS).then(|| {
        format!(
            "the initial wind blows into the side walls at up to {:.1} m/s, which will raise pressure \
             waves; list those sides in `mesh.periodic`, or set the wind to 0",
            worst[1]
        )
    })
}

/// A forcing of the user's own may hold the balance, so there is no warning with one.
fn unbalanced_wind(case: &Case, mesh: &Mesh, model: &dyn Model) -> Result<Option<String>> {
    let rate = 2.0 * case.constants.rotation_rate;
    let turn = rate.abs() * (case.time.end - case.time.start);
    if turn < NOTICEABLE_TURN || case.forcing.is_some() {
        return Ok(None);
    }
    let (fields, nodes) = (model.snapshot()?, mesh.nodes_per_element());
    // The integrals of the Coriolis force squared, of the pressure gradient against it, and of ρ.
    let of_element = |element: usize| {
        let (first, mut sums) = (element * nodes, [0.0; 3]);
        let pressures = fields.pressure_perturbation[first..][..nodes].iter();
        let pressures: Vec<_> = pressures.map(|&pressure| [pressure, 0.0, 0.0]).collect();
        let slopes = [0, 1, 2].map(|direction| mesh.differentiate(&pressures, direction));
        for (node, metrics) in mesh.metrics(element).into_iter().enumerate() {
            let [east, north, up] = mesh.local_axes(mesh.positions(element)[node]);
            let (mut wind, mut gradient) =
                (east.map(|part| fields.u[first + node] * part), [0.0; 3]);
            add_scaled(&mut wind, fields.v[first + node], north);
            for (slope, vector) in slopes.iter().zip(metrics.contravariant) {
                add_scaled(&mut gradient, slope[node][0] / metrics.jacobian, vector);
            }
            let force = cross(wind, up).map(|part| rate * up[2] * part);
            let mass = metrics.mass * fields.rho[first + node];
            add_scaled(
                &mut sums,
                1.0,
                [mass * dot(force, force), metrics.mass * dot(force, gradient), mass],
            );
        }
        sums
    };
    let each: Vec<_> = mesh.part.owned().map(of_element).collect();
    let [whole, opposed, mass] =
        [0, 1, 2].map(|k| mesh.part.ranks.sum(each.iter().map(|sums| sums[k])));
    let change = (whole / mass).sqrt() / rate.abs() * turn.min(1.0);
    Ok((opposed < BALANCED_SHARE * whole && change > NOTICEABLE_CHANGE).then(|| {
        "no pressure gradient balances the initial wind, so the rotation will turn it; set \
         `forcing.geostrophic` = true to hold it"
            .to_owned()
    }))
}

fn thin_layer(case: &Case, mesh: &Mesh) -> Option<String> {
    let Profile::Sounding(sounding) = &case.reference else { return None };
    let levels = level_heights(case, mesh);
    let layer = unresolved_layer(sounding, &levels)?;
    let [lower, upper] = layer.heights;
    Some(format!(
        "the mesh is coarse for the sounding's layer from {lower} to {upper} m, where θ changes by \
         {:.1} K: its nodes are {:.0} m apart there. The layer has its full strength, but air will \
         leak through it; refine or stretch the mesh to a spacing of {:.0} m",
        layer.rise,
        layer.spacing,
        ((upper - lower) / 2.0).min(layer.spacing / 2.0).ceil()
    ))
}

/// The heights of each level's nodes over flat ground; in a mesh without levels, of a typical column.
fn level_heights(case: &Case, mesh: &Mesh) -> Vec<Vec<f64>> {
    if case.mesh.has_columns() && mesh.cell.is_none() {
        return flat_heights(&case.mesh, &mesh.basis);
    }
    let depth = |element: usize| Bounds::of(mesh.positions(element)).extent()[2];
    let mean =
        mesh.part.ranks.sum(mesh.part.owned().map(depth)) / mesh.part.whole_element_count() as f64;
    let spacing = mesh.cell.map_or(mean / mesh.basis.order().max(1) as f64, |[_, depth]| depth);
    let (bounds, count) = (mesh.bounds(), (mesh.bounds().extent()[2] / spacing).round() as usize);
    (0..count)
        .map(|level| [level, level + 1].map(|k| bounds.lower[2] + k as f64 * spacing).to_vec())
        .collect()
}

/// At a free-slip wall or a kink, shear S diffuses into a change of about S √(νt).
fn eroded_shear(case: &Case, mesh: &Mesh) -> Option<String> {
    let Profile::Sounding(sounding) = &case.reference else { return None };
    let method = &case.method;
    if method.spare_initial_wind || method.space == Space::Fv {
        return None;
    }
    let reach = (method.viscosity * (case.time.end - case.time.start)).sqrt();
    let [ground, lid] = [mesh.bounds().lower[2], mesh.bounds().upper[2]];
    let taken = (0..mesh.dimension - 1).filter(|&i| case.initial.default_winds[i]);
    let changes = taken.flat_map(|i| {
        let wind = move |z: f64| sounding.wind_at(z.clamp(ground, lid))[i];
        sounding.levels.iter().map(move |it| (wind(it.height + reach) - wind(it.height)).abs())
    });
    let change = changes.fold(0.0, f64::max);
    (change > 2.0 * NOTICEABLE_CHANGE).then(|| {
        format!(
            "`method.viscosity` will wear down the sounding's shear, and change its wind by some \
             {change:.0} m/s; set `method.spare_initial_wind` = true to keep it"
        )
    })
}

/// In the plain form, stratified air grows noise even at rest, where the automatic filter is idle.
fn undamped_plain_form(case: &Case) -> Option<String> {
    let method = &case.method;
    let is_plain = method.equations == Equations::Conservative
        && method.form == Form::Plain
        && method.space != Space::Fv;
    let is_stratified =
        case.constants.gravity > 0.0 && !matches!(case.reference, Profile::Neutral { .. });
    (is_plain && is_stratified && method.filter_rate == 0.0 && !method.is_diffusive()).then(|| {
        "in stratified air the plain form grows noise unless it has a `method.filter_rate`, such as \
         0.05; the default `method.form`, \"split\", does not"
            .to_owned()
    })
}

fn undamped_jumps(case: &Case) -> Option<String> {
    let implicit = case.implicit.filter(|implicit| implicit.flux == Some(Flux::Centred))?;
    needs_rusanov(implicit.direction, &case.mesh, &case.reference).then(|| {
        "DG's centred flux lets noise grow between the levels, on the sphere or with a sounding; \
         choose `implicit.form` = \"standard\", with its flux \"rusanov\""
            .to_owned()
    })
}
