//! Inner products, which kernels leave as one total for each element.

use crate::error::Result;
use crate::kernels::scheme::Scheme;
use crate::model::fields::Inputs;
use crate::ranks::Ranks;
use foehn_backends::{Buffer, Real};

pub struct Totals<T: Real> {
    pub buffer: Buffer<T>,
    copy: Vec<T>,
    owned_slots: Vec<usize>,
    ranks: Ranks,
    /// The sum must not depend on the number of ranks.
    ordered: bool,
}

impl<T: Real> Totals<T> {
    pub fn new(inputs: &Inputs<'_>, s: &Scheme) -> Result<Self> {
        let slots = inputs.placement.slots();
        Ok(Totals {
            buffer: inputs.device.zeros(slots)?,
            copy: vec![T::default(); slots],
            owned_slots: inputs.placement.owned_slots().collect(),
            ranks: inputs.mesh.part.ranks,
            ordered: s.ordered,
        })
    }

    /// Waits for the last kernel. Collective.
    pub fn sum(&mut self) -> Result<f64> {
        let totals = match self.buffer.on_host() {
            Some(totals) => totals,
            None => self.buffer.read(0, &mut self.copy).map(|()| &mut self.copy[..])?,
        };
        let term = |&slot: &usize| totals[slot].to_f64();
        if self.ordered {
            return Ok(self.ranks.sum(self.owned_slots.iter().map(term)));
        }
        // On a small mesh the exact sum would take a tenth of an iteration. The parts do not wait for
        // one another.
        let (groups, rest) = self.owned_slots.as_chunks::<4>();
        let parts = groups
            .iter()
            .fold([0.0; 4], |parts, slots| std::array::from_fn(|i| parts[i] + term(&slots[i])));
        let mut total = [parts.into_iter().chain(rest.iter().map(term)).sum()];
        self.ranks.sum_each(&mut total);
        Ok(total[0])
    }
}
