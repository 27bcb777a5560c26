//! Chooses the kernels of the implicit stages.

use super::column_geometry::ColumnGeometry;
use super::line_inverse::LineInverse;
use crate::case::{Implicit, ImplicitForm, Solver};
use crate::kernels::implicit::upright::{descent, inverse, precision, rows, table};
use crate::kernels::implicit::{banded, columns, operators, stages, vectors};
use crate::kernels::scheme::Scheme;
use crate::mesh::Mesh;
use crate::model::kernel_set::{Settings, kernel_set};
use crate::reference::Reference;
use foehn_backends::{Real, Variant};

kernel_set! {
    Planned, Compiled {
        solve_columns: columns::solve_columns<T>,
        factor: banded::factor<T, f64>,
        wave_rows: operators::wave_rows<T>,
        pressure_rows: operators::pressure_rows<T>,
        pressure_force: operators::pressure_force<T>,
        line_rows: rows::line_rows,
        line_descent: descent::line_descent,
        inverse_along_x: inverse::line_inverse,
        inverse_along_y: inverse::line_inverse,
        inverse_along_z: inverse::line_inverse,
        prepare: stages::prepare<T>,
        correct: stages::correct<T>,
        collect: vectors::collect<T>,
        inner_product: vectors::inner_product<T>,
        descend: vectors::descend<T>,
        extrapolate: vectors::extrapolate<T>,
        tabulate: table::tabulate<T>,
        narrow: precision::narrow<T>,
        widen: precision::widen<T>,
    }
}

/// Whether the kernels for upright elements do the iterations.
pub fn iterates_by_lines(settings: &Implicit, is_upright: bool) -> bool {
    settings.solver == Solver::Cg && is_upright && settings.preconditioner_degree == 0
}

pub struct ImplicitPlan<T: Real> {
    pub settings: Implicit,
    /// For the direct solver.
    pub columns: Option<ColumnGeometry>,
    /// For the iteration by lines, if it can pay.
    pub line_inverse: Option<LineInverse>,
    pub kernels: Planned<T>,
    /// Stands in for `factor` on a device without f64.
    pub narrow_factor: Option<Variant<banded::factor<T, f32>>>,
}

impl<T: Real> ImplicitPlan<T> {
    /// Collective.
    pub fn new(
        settings: Implicit,
        s: Scheme,
        mesh: &Mesh,
        reference: &Reference,
        columns: Option<ColumnGeometry>,
        common: &Settings,
    ) -> Self {
        fn rule<W: Real>(mesh: &Mesh) -> [Vec<W>; 2] {
            [&mesh.basis.derivative, &mesh.basis.weights]
                .map(|values| values.iter().map(|&value| W::from_f64(value)).collect())
        }
        let ([derivative, weights], wide, narrow) = (rule::<T>(mesh), rule(mesh), rule(mesh));
        let schur = settings.form == ImplicitForm::Schur;
        let unknowns = if schur { 1 } else { s.variables };
        let by_lines = iterates_by_lines(&settings, s.upright);
        let line_inverse =
            by_lines.then(|| LineInverse::new(&s, mesh, reference)).filter(LineInverse::can_pay);
        let unused = vec![0.0; (s.size + 4) * s.size];
        let inverse_rows = line_inverse.as_ref().map_or(&unused, |it| &it.rows);
        let sweep = |axis| {
            line_inverse
                .as_ref()
                .map(|it| inverse::line_inverse::with(s, &narrow[0], &it.rows, axis))
        };
        let constants = columns.as_ref().map(|columns| columns.constants);
        let mut kernels = match constants {
            Some(c) => Planned {
                solve_columns: Some(columns::solve_columns::with(s, c, &derivative, &weights)),
                factor: Some(banded::factor::with(s, c, &wide[0], &wide[1])),
                ..Planned::default()
            },
            None => Planned {
                wave_rows: (!schur).then(|| operators::wave_rows::with(s, &derivative)),
                pressure_rows: schur.then(|| operators::pressure_rows::with(s, &derivative)),
                pressure_force: schur.then(|| operators::pressure_force::with(s, &derivative)),
                prepare: Some(stages::prepare::with(s)),
                correct: Some(stages::correct::with(s, unknowns)),
                collect: Some(vectors::collect::with(s, unknowns)),
                inner_product: Some(vectors::inner_product::with(s, unknowns)),
                descend: (settings.solver == Solver::Cg).then(vectors::descend::with),
                extrapolate: Some(vectors::extrapolate::with()),
                line_rows: by_lines.then(|| rows::line_rows::with(s, &narrow[0])),
                line_descent: by_lines
                    .then(|| descent::line_descent::with(s, &narrow[0], inverse_rows)),
                inverse_along_x: sweep(0),
                inverse_along_y: sweep(1).filter(|_| s.dimension == 3),
                inverse_along_z: sweep(s.dimension - 1),
                tabulate: by_lines.then(|| table::tabulate::with(s, &derivative)),
                narrow: by_lines.then(|| precision::narrow::with(s)),
                widen: by_lines.then(|| precision::widen::with(s)),
                ..Planned::default()
            },
        };
        kernels.configure(common);
        let narrow_factor = constants
            .map(|c| common.applied_to(banded::factor::with(s, c, &narrow[0], &narrow[1])));
        ImplicitPlan { settings, columns, line_inverse, kernels, narrow_factor }
    }
}
