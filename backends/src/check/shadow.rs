//! The history of each element's accesses, from which races are found.
//!
//! Two accesses race if at least one writes, they are not both atomic, and they come from different
//! blocks, or from different work-items with no barrier between them. Blocks, and the work-items of
//! an inner loop, are interpreted in order. So an access races with some earlier one exactly if it
//! races with the first of that kind in the launch, or the first since the last barrier.

use foehn_kernel_dsl::ir::Site;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Read,
    Write,
    Atomic,
}

impl Kind {
    pub fn verb(self) -> &'static str {
        match self {
            Kind::Read => "reads",
            Kind::Write => "writes",
            Kind::Atomic => "atomically updates",
        }
    }
}

/// Who is executing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Actor {
    pub block: u32,
    /// Counts the block's barriers.
    pub epoch: u32,
    /// The inner loop's number in the launch's list and the work-item's in it, or `None` between
    /// inner loops.
    pub item: Option<(u32, u32)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Access {
    pub kind: Kind,
    pub actor: Actor,
    pub site: Site,
}

impl Access {
    fn races_with(&self, other: &Access) -> bool {
        let (a, b) = (self.actor, other.actor);
        (self.kind != other.kind || self.kind == Kind::Write)
            && (a.block != b.block || (a.epoch == b.epoch && a.item != b.item))
    }
}

/// For each kind of access, the first in the launch and the first in the latest epoch.
#[derive(Clone, Default)]
pub(super) struct History(Option<Box<[[Option<Access>; 2]; 3]>>);

impl History {
    /// Notes `access`, and gives an earlier one that it races with.
    pub fn record(&mut self, access: Access) -> Option<Access> {
        let all = self.0.get_or_insert_default();
        let rival =
            all.iter().flatten().flatten().find(|earlier| access.races_with(earlier)).copied();
        let [first, recent] = &mut all[access.kind as usize];
        first.get_or_insert(access);
        if recent.is_none_or(|known| {
            (known.actor.block, known.actor.epoch) != (access.actor.block, access.actor.epoch)
        }) {
            *recent = Some(access);
        }
        rival
    }
}
