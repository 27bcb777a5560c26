//! Declares a set of kernels twice over: as the variants that a run plans, and compiled.

/// A kernel that a run does not need is `None`. List the slowest to compile first.
macro_rules! kernel_set {
    ($planned:ident, $compiled:ident { $($name:ident: $launcher:ty,)+ }) => {
        #[derive(Default)]
        pub struct $planned<T: foehn_backends::Real> {
            $(pub $name: Option<foehn_backends::Variant<$launcher>>,)+
        }

        pub struct $compiled<T: foehn_backends::Real> {
            $(pub $name: Option<$launcher>,)+
        }

        impl<T: foehn_backends::Real> $planned<T> {
            #[cfg(test)]
            pub const NAMES: &[&str] = &[$(stringify!($name)),+];

            pub fn named(&self) -> impl Iterator<Item = (&'static str, foehn_backends::Variant)> {
                [$(self.$name.as_ref().map(|variant| (stringify!($name), variant.untyped()))),+]
                    .into_iter()
                    .flatten()
            }

            pub fn configure(&mut self, settings: &$crate::model::kernel_set::Settings) {
                $(self.$name = self.$name.take().map(|variant| settings.applied_to(variant));)+
            }

            pub fn compile(
                &self,
                device: &foehn_backends::Device,
            ) -> foehn_backends::Result<$compiled<T>> {
                Ok($compiled {
                    $($name: self.$name.as_ref().map(|variant| device.compile(variant)).transpose()?,)+
                })
            }
        }
    };
}
pub(super) use kernel_set;

use crate::case::{self, Case};
use foehn_backends::{Math, Variant};
use std::num::NonZeroU32;

/// What all the kernels of a run have in common, beside their constants.
#[derive(Clone, Copy)]
pub struct Settings {
    math: Math,
    block_size: Option<NonZeroU32>,
    max_registers: Option<NonZeroU32>,
}

impl Settings {
    pub fn of(case: &Case) -> Settings {
        let count = |setting: Option<usize>| NonZeroU32::new(setting? as u32);
        Settings {
            math: match case.math {
                case::Math::Fast => Math::Fast,
                case::Math::Strict => Math::Strict,
            },
            block_size: count(case.tuning.block_size),
            max_registers: count(case.tuning.max_registers),
        }
    }

    pub fn applied_to<K>(&self, variant: Variant<K>) -> Variant<K> {
        let variant =
            self.block_size.into_iter().fold(variant.math(self.math), Variant::block_size);
        self.max_registers.into_iter().fold(variant, Variant::max_registers)
    }
}

/// A kernel that the run's plan is known to have.
pub fn planned<K>(kernel: &Option<K>) -> &K {
    kernel.as_ref().expect("a plan has every kernel that its run launches")
}
