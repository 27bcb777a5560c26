//! The launches that evaluate the right-hand side, and those that add a change to the state.

use super::fields::Fields;
use super::kernel_set::planned;
use super::plan::Compiled;
use crate::case::Method;
use crate::kernels::scheme::Scheme;
use crate::kernels::update::Stage;
use foehn_backends::{Real, Result};

pub struct Launches<'a, T: Real> {
    pub scheme: &'a Scheme,
    pub kernels: &'a Compiled<T>,
    pub fields: &'a mut Fields<T>,
}

impl<T: Real> Launches<'_, T> {
    /// Leaves the diffusive flux of the current state in `diffusion`.
    pub fn diffuse(&mut self, method: &Method) -> Result<()> {
        let (k, f, one) = (self.kernels, &mut *self.fields, T::from_f64(1.0));
        if let Some(flux) = &k.hyperviscous_flux {
            let (gradient, laplacian) = (planned(&k.gradient), planned(&k.laplacian));
            gradient.launch(one, &f.state, &f.state, &f.site, &f.links, &mut f.diffusion)?;
            match &k.assemble {
                None => laplacian.launch(&f.diffusion, &f.site, &f.links, &mut f.laplacian)?,
                Some(assemble) => {
                    laplacian.launch(&f.diffusion, &f.site, &f.links, &mut f.laplacian_shares)?;
                    assemble.launch(
                        &f.laplacian_shares,
                        &f.starts,
                        &f.copies,
                        &f.walls,
                        &f.projectors,
                        &mut f.laplacian,
                    )?;
                }
            }
            let coefficient = T::from_f64(-method.hyperviscosity);
            flux.launch(coefficient, &f.laplacian, &f.state, &f.site, &f.links, &mut f.diffusion)?;
        }
        if let Some(flux) = &k.viscous_flux {
            let (is_second, coefficient) =
                (k.hyperviscous_flux.is_some(), T::from_f64(method.viscosity));
            let target = if is_second { &mut f.more_diffusion } else { &mut f.diffusion };
            flux.launch(coefficient, &f.state, &f.state, &f.site, &f.links, target)?;
            if is_second {
                let (term, sum) = (f.more_diffusion.as_buffer(), f.diffusion.as_buffer_mut());
                planned(&k.combine).launch(one, term, one, sum)?;
            }
        }
        Ok(())
    }

    /// Runs whichever kernels the schedule has. A lagged one first adds the change of `pending`.
    pub fn run_schedule(&mut self, stage: Stage<T>, pending: Option<Stage<T>>) -> Result<()> {
        let (s, k, f) = (self.scheme, self.kernels, &mut *self.fields);
        if let Some(lines) = &k.lines {
            let (input, own) = match s.lagged {
                true => (&mut f.change, &mut f.state),
                false => (&mut f.state, &mut f.change),
            };
            lines.launch(
                stage,
                (pending.is_some(), pending.unwrap_or(stage)),
                input,
                &f.site,
                &f.diffusion,
                &f.links,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                own,
                &mut f.work,
                &mut f.saved,
                &mut f.alarm,
            )?;
            if s.lines_write_work() {
                std::mem::swap(input, &mut f.work);
            }
        }
        if let Some(cube) = &k.cube {
            cube.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        if let Some(sliced) = &k.sliced {
            sliced.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        for pass in k.horizontal_pass.iter().chain(&k.vertical_pass) {
            pass.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        if let Some(surface) = &k.surface {
            surface.launch(&f.state, &f.site, &f.diffusion, &f.links, &mut f.work)?;
        }
        if let Some(finish) = &k.finish {
            finish.launch(
                stage,
                &f.work,
                &f.site,
                &mut f.state,
                &mut f.change,
                &mut f.saved,
                &mut f.alarm,
            )?;
        }
        Ok(())
    }

    /// Adds the change to the state, as `stage` says.
    pub fn update(&mut self, stage: Stage<T>) -> Result<()> {
        let f = &mut *self.fields;
        planned(&self.kernels.update).launch(
            stage,
            &f.change,
            &f.starts,
            &f.copies,
            &f.walls,
            &f.projectors,
            &mut f.state,
            &mut f.saved,
        )
    }
}
