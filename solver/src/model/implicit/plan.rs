//! Chooses the kernels of the implicit stages.

use super::column_geometry::ColumnGeometry;
use crate::case::{Implicit, ImplicitForm, Solver};
use crate::kernels::implicit::{banded, columns, operators, stages, upright, vectors};
use crate::kernels::scheme::Scheme;
use crate::mesh::Mesh;
use crate::model::kernel_set::{Settings, kernel_set};
use foehn_backends::{Real, Variant};

kernel_set! {
    Planned, Compiled {
        solve_columns: columns::solve_columns<T>,
        factor: banded::factor<T, f64>,
        wave_rows: operators::wave_rows<T>,
        pressure_rows: operators::pressure_rows<T>,
        pressure_force: operators::pressure_force<T>,
        line_rows: upright::line_rows<T>,
        line_descent: upright::line_descent<T>,
        prepare: stages::prepare<T>,
        correct: stages::correct<T>,
        collect: vectors::collect<T>,
        inner_product: vectors::inner_product<T>,
        descend: vectors::descend<T>,
        tabulate: upright::tabulate<T>,
        shares_of: upright::shares_of<T>,
    }
}

pub struct ImplicitPlan<T: Real> {
    pub settings: Implicit,
    /// For the direct solver.
    pub columns: Option<ColumnGeometry>,
    pub kernels: Planned<T>,
    /// Stands in for `factor` on a device without f64.
    pub narrow_factor: Option<Variant<banded::factor<T, f32>>>,
}

impl<T: Real> ImplicitPlan<T> {
    pub fn new(
        settings: Implicit,
        s: Scheme,
        mesh: &Mesh,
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
        let is_cg = settings.solver == Solver::Cg;
        let by_lines = is_cg && s.upright && settings.preconditioner_degree == 0;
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
                descend: (is_cg && !by_lines).then(vectors::descend::with),
                line_rows: by_lines.then(|| upright::line_rows::with(s, &derivative)),
                line_descent: by_lines.then(|| upright::line_descent::with(s, &derivative)),
                tabulate: by_lines.then(|| upright::tabulate::with(s, &derivative)),
                shares_of: (by_lines && s.continuous).then(|| upright::shares_of::with(s)),
                ..Planned::default()
            },
        };
        kernels.configure(common);
        let narrow_factor = constants
            .map(|c| common.applied_to(banded::factor::with(s, c, &narrow[0], &narrow[1])));
        ImplicitPlan { settings, columns, kernels, narrow_factor }
    }
}
