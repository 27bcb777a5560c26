//! The constants that the kernels are specialised for, and the indexing that follows from them.
//!
//! Small arrays have room for three dimensions, and a 2-D run uses their leading entries, with the
//! vertical last. Unused entries cost nothing, since the specialiser drops them.

use foehn_backends::device;

/// Everything about a run that is constant in the generated code.
#[device]
#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    pub dimension: usize,
    /// Nodes along each direction, N + 1.
    pub size: usize,
    /// Lines of nodes in one slice of an element: `size`, or 1 in 2-D.
    pub rows: usize,
    /// Nodes in one slice or face.
    pub plane: usize,
    /// Nodes in an element.
    pub nodes: usize,
    /// Elements in a block, Nk.
    pub lanes: usize,
    /// Work-items that share an element's slices, Ns.
    pub workers: usize,
    /// Prognostic variables.
    pub variables: usize,
    /// Quantities that are differentiated along each direction.
    pub transported: usize,
    /// Continuous Galerkin, not discontinuous.
    pub continuous: bool,
    /// Equation set 2C, not 2NC.
    pub conservative: bool,
    /// The split form of 2C.
    pub split: bool,
    /// There is viscosity or hyperviscosity.
    pub diffusive: bool,
    /// LSERK, not a method in Shu-Osher form.
    pub low_storage: bool,
    /// The first direction whose sound an IMEX method takes implicitly, or else `dimension`.
    pub implicit_from: usize,
    /// In those directions the Rusanov speed leaves out that of sound.
    pub centred: bool,
    /// Some faces meet in another way than in a box.
    pub twisted: bool,
    /// Every element is a box along the axes, so its metric terms are one number for each direction.
    pub upright: bool,
    /// Up is away from the origin.
    pub radial: bool,
    pub rotating: bool,
    /// The rotation acts on the departure from a geostrophic wind.
    pub geostrophic: bool,
    /// Dissipation acts on the departure from the initial wind.
    pub spares_wind: bool,
    pub sponge: bool,
    /// The sponge also relaxes density and potential temperature.
    pub sponge_scalars: bool,
    pub forced: bool,
    /// The forcing reads the pressure at the ground.
    pub grounded: bool,
    /// In CG, each stage starts by adding the last one's change, which saves a pass over memory.
    pub lagged: bool,
    /// Every schedule must add in the same order, for strict arithmetic.
    pub ordered: bool,
    /// The ratio of the heat capacities.
    pub gamma: f64,
    /// Which members of [`Background`](super::physics::Background) vary with height, and the values
    /// of the others. Those need not be read at every node.
    pub background_varies: [bool; 5],
    pub uniform_background: [f64; 5],
    pub site: SiteLayout,
    /// The length of an element's list of other copies of its nodes, in CG.
    pub copy_slots: usize,
    /// That list holds `element << node_bits | node`.
    pub node_bits: u32,
}

/// Where each part starts in the `site` field, which holds what never changes at a node. The
/// contravariant vectors come first, direction by direction; a part that a run lacks is empty. In an
/// upright scheme one component holds their lengths and then 1/J, at the element's first nodes.
#[device]
#[derive(Clone, Copy, Debug)]
pub struct SiteLayout {
    pub inverse_jacobian: usize,
    /// The members of [`Background`](super::physics::Background) that vary.
    pub background: usize,
    /// The unit vector up, on the sphere.
    pub up: usize,
    /// The node's mass over that of all its copies, in CG.
    pub share: usize,
    /// The sponge's rate in 1/s, then the momentum that it relaxes towards.
    pub sponge: usize,
    /// The x and y components of the geostrophic wind.
    pub geostrophic_wind: usize,
    /// The initial wind, if it is spared.
    pub initial_wind: usize,
    /// The initial ln(Θ/Θ̄) and θ', for a filter with a fixed rate.
    pub initial_scalars: usize,
    /// The three coordinates that a forcing sees.
    pub position: usize,
    /// The pressure at the ground below, in Pa. It alone is rewritten, before each stage.
    pub surface_pressure: usize,
    pub components: usize,
}

/// Positions in a state: ρ', then Θ' = (ρθ)' and ρ**u** in 2C, or θ' and **u** in 2NC.
#[device]
pub const DENSITY: usize = 0;
#[device]
pub const THETA: usize = 1;
#[device]
pub const MOMENTUM: usize = 2;

/// Whether a stage only finds its change, which another kernel then adds to the state.
#[device]
pub fn defers_update(s: Scheme) -> bool {
    s.continuous || s.implicit_from < s.dimension
}

/// The blocks that a launch works on. Those that read other ranks' nodes wait for them to arrive.
#[device]
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub first: u32,
    pub count: usize,
}

/// One node of one element.
#[device]
pub struct At {
    pub element: usize,
    pub node: usize,
}

/// The node at `position` along `direction`, on the line that pierces a slice normal to that
/// direction at its node `line`.
#[device]
pub fn node_on(s: Scheme, direction: usize, position: usize, line: usize) -> usize {
    let stride = s.size.pow(direction as u32);
    (line / stride * s.size + position) * stride + line % stride
}

/// One line of nodes through an element.
#[device]
pub struct Line {
    pub element: usize,
    pub direction: usize,
    pub number: usize,
}

#[device]
pub fn node_of(s: Scheme, line: Line, position: usize) -> At {
    At { element: line.element, node: node_on(s, line.direction, position, line.number) }
}

/// `count` components from `first` on, and zeros after them.
#[device]
pub fn components<T: Real, const ROOM: usize>(
    field: &Field<T>,
    at: At,
    first: usize,
    count: usize,
) -> [T; ROOM] {
    let mut values = [0.0; ROOM];
    for i in 0..count {
        values[i] = field[[at.element, first + i, at.node]];
    }
    values
}

#[device]
pub fn variables<T: Real>(s: Scheme, field: &Field<T>, at: At) -> [T; 5] {
    components::<T, 5>(field, at, 0, s.variables)
}

#[device]
pub fn store_variables<T: Real>(s: Scheme, field: &mut Field<T>, at: At, values: [T; 5]) {
    for v in 0..s.variables {
        field[[at.element, v, at.node]] = values[v];
    }
}

/// The contravariant vector J∇ξ of `direction`.
#[device]
pub fn metric<T: Real>(s: Scheme, site: &Field<T>, at: At, direction: usize) -> [T; 3] {
    if !s.upright {
        return components::<T, 3>(site, at, direction * s.dimension, s.dimension);
    }
    let mut vector = [0.0; 3];
    vector[direction] = site[[at.element, 0, direction]];
    vector
}

/// Whether the contravariant vector of `direction` has a `component` at all. A product with zero
/// cannot be dropped for the compiler, as the other factor might be infinite.
#[device]
pub fn spans(s: Scheme, direction: usize, component: usize) -> bool {
    !s.upright || direction == component
}

/// The scalar product with the contravariant vector `metric` of `direction`.
#[device]
pub fn along<T: Real>(s: Scheme, direction: usize, metric: [T; 3], vector: [T; 3]) -> T {
    if s.upright { metric[direction] * vector[direction] } else { dot(s, vector, metric) }
}

#[device]
pub fn inverse_jacobian<T: Real>(s: Scheme, site: &Field<T>, at: At) -> T {
    site[[at.element, s.site.inverse_jacobian, if s.upright { s.dimension } else { at.node }]]
}

/// What to multiply by before the copies of a node are summed.
#[device]
pub fn share<T: Real>(s: Scheme, site: &Field<T>, at: At) -> T {
    if s.continuous { site[[at.element, s.site.share, at.node]] } else { 1.0 }
}

#[device]
pub fn dot<T: Real>(s: Scheme, a: [T; 3], b: [T; 3]) -> T {
    dot_of(s.dimension, a, b)
}

#[device]
pub fn dot_of<T: Real>(count: usize, a: [T; 3], b: [T; 3]) -> T {
    let mut sum = a[0] * b[0];
    for i in 1..count {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

/// One row of a matrix times the values on a line.
#[device]
pub fn apply_row<T: Real, const SIZE: usize>(row: [T; SIZE], values: [T; SIZE]) -> T {
    let mut sum = row[0] * values[0];
    for m in 1..SIZE {
        sum = row[m].mul_add(values[m], sum);
    }
    sum
}

/// The derivative at every node of a line. The matrix changes sign when it is turned by 180°, so
/// the even and odd parts of the values each need only a quarter of it. That changes the rounding.
#[device]
pub fn differentiate<T: Real, const SIZE: usize>(
    s: Scheme,
    matrix: [[T; SIZE]; SIZE],
    values: [T; SIZE],
) -> [T; SIZE] {
    let (mut slopes, last) = ([0.0; SIZE], SIZE - 1);
    if s.ordered {
        for i in 0..SIZE {
            slopes[i] = apply_row(matrix[i], values);
        }
        return slopes;
    }
    for i in 0..SIZE.div_ceil(2) {
        let (mut of_even, mut of_odd) = (0.0, 0.0);
        for j in 0..SIZE / 2 {
            of_even += 0.5 * (matrix[i][j] + matrix[i][last - j]) * (values[j] + values[last - j]);
            of_odd += 0.5 * (matrix[i][j] - matrix[i][last - j]) * (values[j] - values[last - j]);
        }
        if SIZE % 2 == 1 {
            of_even += matrix[i][SIZE / 2] * values[SIZE / 2];
        }
        slopes[last - i] = of_odd - of_even;
        slopes[i] = if 2 * i == last { of_odd } else { of_odd + of_even };
    }
    slopes
}

/// One over the quadrature weight of an end node: a face term's weight beside the volume terms.
#[device]
pub fn lift<T: Real>(s: Scheme) -> T {
    (s.size * (s.size - 1)) as T / 2.0
}
