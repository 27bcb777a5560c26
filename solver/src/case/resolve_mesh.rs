//! The defaults and rules of `[mesh]`.

use super::document::Document;
use super::resolve::{IN_A_SLICE, formula};
use super::value::{Entry, choice};
use super::{
    Axis, BoxShape, CaseError, Choice, Constants, GmshShape, MeshSettings, Shape, Space, Warp,
};
use crate::basis::MAX_ORDER;
use crate::expression::{Expression, Scope};
use crate::import::gmsh::GmshFile;
use crate::import::{TerrainFile, TerrainOptions};
use crate::mesh::Bounds;
use crate::spelling::{closest, did_you_mean};

/// Node numbers must fit a 32-bit signed index.
const MAX_NODES: usize = i32::MAX as usize;
/// With the least element size, this keeps volumes within the range of f32.
const MAX_COORDINATE: f64 = 1e12;

choice! {
    MeshKind { Box = "box", Sphere = "sphere", Gmsh = "gmsh" }
}

/// Everything but the maps, which need the definitions, which need the coordinates.
pub fn mesh(
    document: &Document,
    constants: &Constants,
    space: Space,
) -> Result<MeshSettings, CaseError> {
    let kind = document.optional("mesh.kind", Entry::choice)?;
    let file = document.optional("mesh.file", |entry| document.path(entry))?;
    let kind = kind.unwrap_or(if file.is_some() { MeshKind::Gmsh } else { MeshKind::Box });
    if kind != MeshKind::Gmsh {
        document.optional("mesh.walls", |entry| entry.list(Entry::text))?;
        for key in ["mesh.file", "mesh.walls"] {
            document.refuse_unused(key, "mesh.kind", "unless `mesh.kind` is \"gmsh\"")?;
        }
    }
    let (shape, elements) = match kind {
        MeshKind::Box => box_shape(document, constants)?,
        MeshKind::Sphere => sphere_shape(document, constants)?,
        MeshKind::Gmsh => gmsh_shape(document)?,
    };
    let order = document.optional("mesh.order", |entry| entry.count(1..=MAX_ORDER))?.unwrap_or(4);
    let order = if space == Space::Fv { 0 } else { order };
    let mesh =
        MeshSettings { shape, elements, order, stretch: None, terrain: None, terrain_file: None };
    if mesh.dimension() == 2 && constants.rotation_rate != 0.0 {
        let rule = format!("must be 0, as the Coriolis force would turn u into v: {IN_A_SLICE}");
        return Err(document.invalid("constants.rotation_rate", rule));
    }

    let nodes = mesh.node_count();
    if nodes > MAX_NODES as f64 {
        let rule = format!("gives {nodes:.2e} nodes at order {order}; the limit is {MAX_NODES}");
        return Err(document.invalid("mesh.elements", rule));
    }
    Ok(mesh)
}

/// In floating point, which cannot overflow here.
pub fn product(counts: &[usize]) -> f64 {
    counts.iter().map(|&count| count as f64).product()
}

fn coordinate(entry: &Entry) -> Result<f64, CaseError> {
    entry.number_that("within ±1e12", |x| x.abs() <= MAX_COORDINATE)
}

/// Whether coordinates as large as `reach` leave enough digits for an element of this `size`.
fn is_representable(size: f64, reach: f64) -> bool {
    size >= 1e-7 * reach.max(0.01)
}

fn box_shape(document: &Document, constants: &Constants) -> Result<(Shape, Vec<usize>), CaseError> {
    let lower_entry = document.required("mesh.lower")?;
    let lower = lower_entry.list(coordinate)?;
    let dimension = lower.len();
    if !(2..=3).contains(&dimension) {
        return Err(lower_entry.expected("a list of 2 (x, z) or 3 (x, y, z)"));
    }
    let upper = document.required("mesh.upper")?.per_axis(dimension, coordinate)?;
    let elements = document
        .required("mesh.elements")?
        .per_axis(dimension, |entry| entry.count(1..=MAX_NODES))?;
    for (i, axis) in Axis::spanning(dimension).iter().enumerate() {
        let (axis, from, to) = (axis.name(), lower[i], upper[i]);
        if to <= from {
            let rule = format!("must exceed `mesh.lower`, but {axis} runs from {from} to {to}");
            return Err(document.invalid("mesh.upper", rule));
        }
        let size = (to - from) / elements[i] as f64;
        if !is_representable(size, from.abs().max(to.abs())) {
            let rule = format!("gives elements of {size:.2e} m in {axis}, too small to represent");
            return Err(document.invalid("mesh.upper", rule));
        }
    }

    let periodic = document.optional("mesh.periodic", Entry::choices)?.unwrap_or_default();
    if dimension == 2 && periodic.contains(&Axis::Y) {
        let rule = "cannot include \"y\": a 2-D box is an x-z slice";
        return Err(document.invalid("mesh.periodic", rule));
    }
    if constants.gravity > 0.0 && periodic.contains(&Axis::Z) {
        let rule = "can include \"z\" only if `constants.gravity` is 0";
        return Err(document.invalid("mesh.periodic", rule));
    }
    if let Some(terrain) = document
        .either("mesh.terrain", "mesh.terrain_file")?
        .filter(|_| periodic.contains(&Axis::Z))
    {
        return Err(terrain.invalid("needs a ground, but z is periodic"));
    }
    for key in ["constants.planet_radius", "constants.inverse_square_gravity", "mesh.top"] {
        document.refuse_unused(key, "mesh.kind", "in a box")?;
    }
    Ok((Shape::Box(BoxShape { lower, upper, periodic, warp: None }), elements))
}

fn sphere_shape(
    document: &Document,
    constants: &Constants,
) -> Result<(Shape, Vec<usize>), CaseError> {
    for key in ["mesh.lower", "mesh.upper", "mesh.periodic", "mesh.warp"] {
        document.refuse_unused(key, "mesh.kind", "on a sphere")?;
    }
    let entry = document.required("mesh.elements")?;
    let elements = entry.list(|entry| entry.count(1..=MAX_NODES))?;
    let &[across, levels] = &elements[..] else {
        return Err(entry.expected("a list of 2 on a sphere (along a panel's edge, vertical)"));
    };
    let (radius, top) = (constants.planet_radius, document.required("mesh.top")?.positive()?);
    for (key, length, count) in
        [("constants.planet_radius", radius, across), ("mesh.top", top, levels)]
    {
        if length > MAX_COORDINATE {
            return Err(document.invalid(key, format!("must be at most 1e12, not {length:?}")));
        }
        let size = length / count as f64;
        if !is_representable(size, radius + top) {
            let rule = format!("gives elements of {size:.2e} m, too small to represent");
            return Err(document.invalid(key, rule));
        }
    }
    Ok((Shape::Sphere { radius, top }, elements))
}

fn gmsh_shape(document: &Document) -> Result<(Shape, Vec<usize>), CaseError> {
    let shaping =
        ["lower", "upper", "elements", "top", "warp", "stretch", "terrain", "terrain_file"]
            .map(|name| format!("mesh.{name}"));
    for key in shaping
        .iter()
        .map(String::as_str)
        .chain(["mesh.terrain_variable", "mesh.terrain_fill"])
        .chain(["constants.planet_radius", "constants.inverse_square_gravity"])
    {
        document.refuse_unused(key, "mesh.kind", "on a Gmsh mesh")?;
    }
    let file = document.path(document.required("mesh.file")?)?;
    let contents = GmshFile::read(&file)?;
    let boundary = |entry: &Entry| {
        let (name, known) = (entry.text()?, || contents.boundaries.keys().map(String::as_str));
        if contents.boundaries.contains_key(&name) {
            return Ok(name);
        }
        let all = if contents.boundaries.is_empty() {
            "none".to_owned()
        } else {
            known().collect::<Vec<_>>().join(", ")
        };
        Err(entry.invalid(format!(
            "names `{name}`, but the boundaries of the file are {all}{}",
            did_you_mean(closest(&name, known()))
        )))
    };
    let periodic =
        document.optional("mesh.periodic", |entry| entry.list(boundary))?.unwrap_or_default();
    if periodic.len() % 2 == 1 {
        return Err(
            document.invalid("mesh.periodic", "must name the boundaries of a Gmsh mesh in pairs")
        );
    }
    let walls = document.optional("mesh.walls", |entry| entry.list(boundary))?;
    let bounds = Bounds::of(
        &contents.lattices.iter().map(|&point| contents.points[point]).collect::<Vec<_>>(),
    );
    let extents =
        Axis::spanning(contents.dimension).iter().map(|&axis| bounds.extent()[axis as usize]);
    if !extents.into_iter().all(|extent| extent > 0.0 && extent <= MAX_COORDINATE) {
        return Err(document.invalid("mesh.file", "has a mesh that is flat, or over 1e12 m across"));
    }
    let elements = vec![contents.tags.len()];
    Ok((
        Shape::Gmsh(GmshShape { file, periodic, walls, contents: contents.into(), bounds }),
        elements,
    ))
}

fn terrain_file(
    document: &Document,
    mesh: &MeshSettings,
) -> Result<Option<TerrainFile>, CaseError> {
    const FILE: &str = "mesh.terrain_file";
    let options = TerrainOptions {
        terrain_variable: document.optional("mesh.terrain_variable", Entry::text)?,
        terrain_fill: document.optional("mesh.terrain_fill", coordinate)?,
    };
    let Some(entry) = document.either("mesh.terrain", FILE)?.filter(|entry| entry.key == FILE)
    else {
        for key in ["mesh.terrain_variable", "mesh.terrain_fill"] {
            document.refuse_unused(key, "mesh.terrain", "without `mesh.terrain_file`")?;
        }
        return Ok(None);
    };
    Ok(Some(TerrainFile::read(
        &document.path(entry)?,
        options,
        mesh.dimension(),
        mesh.is_sphere(),
    )?))
}

/// Reads the expressions that move the nodes.
pub fn add_maps(
    mesh: &mut MeshSettings,
    document: &Document,
    scope: &Scope,
) -> Result<(), CaseError> {
    if matches!(mesh.shape, Shape::Gmsh(_)) {
        return Ok(());
    }
    mesh.terrain_file = terrain_file(document, mesh)?.map(Into::into);
    if let Shape::Box(shape) = &mut mesh.shape {
        shape.warp = document.optional("mesh.warp", |entry| {
            let expressions = entry.per_axis(shape.lower.len(), Entry::expression)?;
            let program = scope.compile(&expressions).map_err(|error| document.locate(error))?;
            Ok(Warp { expressions, program })
        })?;
    }
    mesh.stretch = formula(document, scope, "mesh.stretch")?;
    if mesh.stretch.iter().any(|stretch| stretch.program.reads(0) || stretch.program.reads(1)) {
        return Err(document.invalid("mesh.stretch", "may depend on z alone"));
    }
    mesh.terrain =
        formula(document, scope, "mesh.terrain")?.filter(|_| mesh.terrain_file.is_none());
    if mesh.terrain.iter().any(|terrain| terrain.program.reads(2)) {
        return Err(document.invalid("mesh.terrain", "gives a height, so it cannot depend on z"));
    }
    Ok(())
}

pub fn expressions(mesh: &MeshSettings) -> impl Iterator<Item = &Expression> {
    let warp = match &mesh.shape {
        Shape::Box(BoxShape { warp: Some(warp), .. }) => &warp.expressions[..],
        _ => &[],
    };
    mesh.stretch.iter().chain(&mesh.terrain).map(|formula| &formula.expression).chain(warp)
}
