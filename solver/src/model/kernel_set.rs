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

use foehn_backends::{Math, Variant};

/// What all the kernels of a run have in common, beside their constants.
#[derive(Clone, Copy)]
pub struct Settings {
    pub math: Math,
}

impl Settings {
    pub fn applied_to<K>(&self, variant: Variant<K>) -> Variant<K> {
        variant.math(self.math)
    }
}

/// A kernel that the run's plan is known to have.
pub fn planned<K>(kernel: &Option<K>) -> &K {
    kernel.as_ref().expect("a plan has every kernel that its run launches")
}
