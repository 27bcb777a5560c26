//! The launches that evaluate the right-hand side, and those that add a change to the state.

use super::fields::Fields;
use super::kernel_set::planned;
use super::plan::Compiled;
use crate::case::Method;
use crate::kernels::scheme::{Scheme, Span};
use crate::kernels::update::Stage;
use foehn_backends::{Field, Real, Result};

pub struct Launches<'a, T: Real> {
    pub scheme: &'a Scheme,
    pub kernels: &'a Compiled<T>,
    pub fields: &'a mut Fields<T>,
}

impl<T: Real> Launches<'_, T> {
    /// Leaves the diffusive flux of the current state in `diffusion`. In DG it brings the ghosts of
    /// the state up to date.
    pub fn diffuse(&mut self, method: &Method) -> Result<()> {
        let (k, f, one) = (self.kernels, &mut *self.fields, T::from_f64(1.0));
        let (has_faces, site, links) = (!self.scheme.continuous, &f.site, &f.links);
        if let Some(flux) = &k.hyperviscous_flux {
            f.halo.overlap_if(has_faces, &mut f.state, |span, state| {
                planned(&k.gradient).launch(span, one, state, state, site, links, &mut f.diffusion)
            })?;
            let result = if has_faces { &mut f.laplacian } else { &mut f.laplacian_shares };
            f.halo.overlap_if(has_faces, &mut f.diffusion, |span, gradient| {
                planned(&k.laplacian).launch(span, gradient, site, links, result)
            })?;
            if let Some(assemble) = &k.assemble {
                f.halo.overlap(&mut f.laplacian_shares, |span, shares| {
                    assemble.launch(
                        span,
                        shares,
                        &f.starts,
                        &f.copies,
                        &f.walls,
                        &f.projectors,
                        &mut f.laplacian,
                    )
                })?;
            }
            let coefficient = T::from_f64(-method.hyperviscosity);
            f.halo.overlap_if(has_faces, &mut f.laplacian, |span, laplacian| {
                flux.launch(span, coefficient, laplacian, &f.state, site, links, &mut f.diffusion)
            })?;
        }
        if let Some(flux) = &k.viscous_flux {
            let (is_second, coefficient) =
                (k.hyperviscous_flux.is_some(), T::from_f64(method.viscosity));
            let target = if is_second { &mut f.more_diffusion } else { &mut f.diffusion };
            f.halo.overlap_if(has_faces && !is_second, &mut f.state, |span, state| {
                flux.launch(span, coefficient, state, state, site, links, target)
            })?;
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
        let (input, own) = match s.lagged {
            true => (&mut f.change, &mut f.state),
            false => (&mut f.state, &mut f.change),
        };
        let mut is_first = true;
        let mut launch = |span: Span, input: &Field<T>, diffusion: &Field<T>| {
            if let Some(lines) = &k.lines {
                return lines.launch(
                    span,
                    stage,
                    (pending.is_some(), pending.unwrap_or(stage)),
                    input,
                    &f.site,
                    diffusion,
                    &f.links,
                    &f.starts,
                    &f.copies,
                    &f.walls,
                    &f.projectors,
                    own,
                    &mut f.work,
                    &mut f.saved,
                    &mut f.alarm,
                );
            }
            // The volume terms need no ghosts, so all of them overlap the exchange.
            if std::mem::take(&mut is_first) {
                if let Some(cube) = &k.cube {
                    cube.launch(&f.derivative, input, &f.site, diffusion, &mut f.work)?;
                }
                if let Some(sliced) = &k.sliced {
                    sliced.launch(&f.derivative, input, &f.site, diffusion, &mut f.work)?;
                }
                for pass in k.horizontal_pass.iter().chain(&k.vertical_pass) {
                    pass.launch(&f.derivative, input, &f.site, diffusion, &mut f.work)?;
                }
            }
            let mut surfaces = k.surface.iter();
            surfaces.try_for_each(|surface| {
                surface.launch(span, input, &f.site, diffusion, &f.links, &mut f.work)
            })
        };
        if s.diffusive && !s.continuous {
            f.halo.overlap(&mut f.diffusion, |span, diffusion| launch(span, input, diffusion))?;
        } else {
            let reads_ghosts = !s.continuous || pending.is_some();
            f.halo
                .overlap_if(reads_ghosts, input, |span, input| launch(span, input, &f.diffusion))?;
        }
        match &k.finish {
            Some(finish) => {
                finish.launch(stage, &f.work, &f.site, input, own, &mut f.saved, &mut f.alarm)?
            }
            None if s.lines_write_work() => std::mem::swap(input, &mut f.work),
            None => {}
        }
        Ok(())
    }

    /// Adds the change to the state, as `stage` says.
    pub fn update(&mut self, stage: Stage<T>) -> Result<()> {
        let (f, update) = (&mut *self.fields, planned(&self.kernels.update));
        f.halo.overlap_if(self.scheme.continuous, &mut f.change, |span, change| {
            update.launch(
                span,
                stage,
                change,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                &mut f.state,
                &mut f.saved,
            )
        })
    }
}
