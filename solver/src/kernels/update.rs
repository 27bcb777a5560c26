//! The Runge-Kutta update, and the watch for a state that has become unphysical.

use super::assembly::assembled;
use super::physics::{Air, air_at};
use super::scheme::{
    At, Scheme, Span, components, defers_update, share, store_variables, variables,
};
use super::sources::tendency;
use foehn_backends::{device, kernel};

/// One stage: `change = keep·change + dt·R(q)`, then `q += advance·change + mix·(saved − q)`.
/// That covers both low-storage and Shu-Osher methods.
#[device]
#[derive(Clone, Copy, Debug)]
pub struct Stage<T: Real> {
    /// s.
    pub time: T,
    pub dt: T,
    pub keep: T,
    pub advance: T,
    pub mix: T,
    /// Which of the two saved states is mixed in, unless `mix` is zero.
    pub mix_from: usize,
    /// Whether the stage's input is saved, and as which of the two.
    pub saves: bool,
    pub save_to: usize,
    /// Twice the rotation rate about z, in 1/s.
    pub coriolis: T,
    /// Counts the stages since the alarm was last read.
    pub number: u32,
}

/// Keeps in `alarm` the first stage that saw an unphysical state, and the lowest node at which.
#[device]
pub fn watch<T: Real>(s: Scheme, air: Air<T>, at: At, stage_number: u32, alarm: &mut [u32; 2]) {
    let total = air.derived.scaled_pressure + air.momentum[0] + air.momentum[1] + air.momentum[2];
    if !(air.density > 0.0 && total.is_finite())
        && alarm.atomic_min(0, stage_number) >= stage_number
    {
        alarm.atomic_min(1, (at.element * s.nodes + at.node) as u32);
    }
}

/// Turns J times the divergence into the stage's change, which in CG is still to be assembled.
/// `earlier` holds the change of the stage before.
#[device]
pub fn stage_change<T: Real>(
    s: Scheme,
    stage: Stage<T>,
    air: Air<T>,
    sums: [T; 5],
    site: &Field<T>,
    at: At,
    earlier: &Field<T>,
    change: &mut Field<T>,
    alarm: &mut [u32; 2],
) -> [T; 5] {
    watch(s, air, at, stage.number, alarm);
    let (mut new, weight) =
        (tendency(s, stage, air, sums, site, at), stage.dt * share(s, site, at));
    for v in 0..s.variables {
        new[v] *= weight;
        if s.low_storage {
            new[v] = stage.keep.mul_add(earlier[[at.element, v, at.node]], new[v]);
        }
    }
    if s.low_storage || defers_update(s) {
        store_variables(s, change, at, new);
    }
    new
}

/// The state after the stage.
#[device]
pub fn advanced<T: Real>(
    s: Scheme,
    stage: Stage<T>,
    q: [T; 5],
    change: [T; 5],
    saved: &mut Field<T>,
    at: At,
) -> [T; 5] {
    let mut new = q;
    if !s.low_storage {
        if stage.mix != 0.0 {
            let earlier = components::<T, 5>(
                saved,
                At { element: at.element, node: stage.mix_from * s.nodes + at.node },
                0,
                s.variables,
            );
            for v in 0..s.variables {
                new[v] = stage.mix.mul_add(earlier[v] - q[v], q[v]);
            }
        }
        if stage.saves {
            store_variables(
                s,
                saved,
                At { element: at.element, node: stage.save_to * s.nodes + at.node },
                q,
            );
        }
    }
    for v in 0..s.variables {
        new[v] = stage.advance.mul_add(change[v], new[v]);
    }
    new
}

/// Ends a stage whose `sums` are in memory. If the scheme defers it, [`update`] must follow.
#[kernel]
pub fn finish<T: Real, const S: Scheme>(
    stage: Stage<T>,
    sums: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    change: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    saved: &mut Field<T, { S.variables }, { 2 * S.nodes }, { S.lanes }>,
    alarm: &mut [u32; 2],
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let air = air_at(S, state, site, at);
            let own = stage_change(
                S,
                stage,
                air,
                variables(S, sums, at),
                site,
                at,
                change,
                change,
                alarm,
            );
            if !defers_update(S) {
                store_variables(S, state, at, advanced(S, stage, air.q, own, saved, at));
            }
        }
    }
}

/// Adds `change` to the state. In CG it is assembled on the way.
#[kernel]
pub fn update<T: Real, const S: Scheme>(
    span: Span,
    stage: Stage<T>,
    change: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    state: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    saved: &mut Field<T, { S.variables }, { 2 * S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let total = assembled(S, change, starts, copies, walls, projectors, at);
            store_variables(
                S,
                state,
                at,
                advanced(S, stage, variables(S, state, at), total, saved, at),
            );
        }
    }
}
