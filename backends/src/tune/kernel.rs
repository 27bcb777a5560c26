//! Tuning one kernel on the caller's own arguments.

use super::{Answer, Choice, Rehearsal, Trial, Tuner, agree};
use crate::device::{Device, DeviceKind, lock};
use crate::error::{Error, Result};
use crate::launch::Kernel;
use crate::variant::{Target, Variant};
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};

const BLOCK_SIZE: &str = "block_size";
const MAX_REGISTERS: &str = "max_registers";

impl Choice {
    /// Applies the parameters of [`Tuner::launch_settings`].
    pub fn applied_to<K>(&self, mut variant: Variant<K>) -> Variant<K> {
        let setting = |name| self.get(name).and_then(|value| NonZeroU32::new(value as u32));
        if let Some(items) = setting(BLOCK_SIZE) {
            variant = variant.block_size(items);
        }
        match setting(MAX_REGISTERS) {
            Some(registers) => variant.max_registers(registers),
            None => variant,
        }
    }
}

type Launcher<'a, K> = &'a dyn Fn(&Choice, &K) -> Result<()>;

struct Audition<'a, K> {
    device: Device,
    choice: Choice,
    kernel: K,
    rehearsal: Arc<Mutex<Rehearsal>>,
    launch: Launcher<'a, K>,
}

impl<K> Trial for Audition<'_, K> {
    type Error = Error;

    fn run(&mut self) -> Result<()> {
        (self.launch)(&self.choice, &self.kernel)
    }

    fn answers(&mut self) -> Result<Vec<Answer>> {
        lock(&self.rehearsal).answers(&self.device)
    }
}

impl Tuner<'_> {
    /// Adds the parameters `block_size` and `max_registers`, if the device has such settings, with
    /// the values within its limits. Zero, the default, leaves one to the compiler.
    #[must_use]
    pub fn launch_settings(mut self) -> Self {
        let (info, target) = (self.device.info().clone(), self.device.target());
        if let Some(most) = info.max_block_size.filter(|_| info.kind != DeviceKind::Check) {
            let sizes = [128, 64, 512, 32, 1024].into_iter().filter(|&size| size as u64 <= most);
            self = self.parameter(BLOCK_SIZE, 0, sizes);
        }
        match target {
            Target::Cuda => self.parameter(MAX_REGISTERS, 0, [128, 96, 64, 168]),
            _ => self,
        }
    }

    /// The fastest variant of a kernel, compiled, with its choice. `launch` launches the kernel that
    /// it is given on the real arguments; what that kernel writes goes to copies of them.
    ///
    /// [`Tuner::launch_settings`] are searched too, and on a CPU the `block_size` of a plain map. The winner is stored for arguments of about these
    /// sizes. A stored one is used without a search, once it has matched the default's answers.
    pub fn kernel<K: From<Kernel>>(
        self,
        variant: impl Fn(&Choice) -> Variant<K>,
        launch: impl FnMut(&Choice, &K) -> Result<()>,
    ) -> Result<(K, Choice)> {
        let (mut tuner, launch) = (self.launch_settings(), std::cell::RefCell::new(launch));
        let is_map = variant(&tuner.default_choice()).item()?.is_map();
        if is_map
            && tuner.device.target() == Target::Rust
            && tuner.device.info().kind != DeviceKind::Check
        {
            tuner = tuner.parameter(BLOCK_SIZE, 0, [64, 1024, 4096, 16, 1]);
        }
        let (device, launch) = (tuner.device.clone(), |choice: &Choice, kernel: &K| {
            launch.borrow_mut()(choice, kernel)
        });
        let prepare = |choice: &Choice| {
            let rehearsal = Arc::default();
            let kernel = device.compile(&choice.applied_to(variant(choice)).untyped())?;
            let kernel = kernel.rehearsed(Arc::clone(&rehearsal)).into();
            Ok(Audition {
                device: device.clone(),
                choice: choice.clone(),
                kernel,
                rehearsal,
                launch: &launch,
            })
        };
        let first_run = |choice: &Choice| -> Result<_> {
            let mut trial = prepare(choice)?;
            trial.run()?;
            Ok((trial.answers()?, std::mem::take(&mut lock(&trial.rehearsal).sizes)))
        };
        let default = tuner.default_choice();
        let (expected, sizes) = first_run(&default)?;
        tuner.problem += &format!("; kernel {}; binary digits {sizes:?}", variant(&default).name());
        // Whatever is wrong with a stored winner, a new search replaces it.
        let stored = tuner.stored().ok().flatten();
        let is_right =
            |choice: &Choice| first_run(choice).is_ok_and(|found| agree(&expected, &found.0));
        let choice = match stored.filter(|choice| *choice == default || is_right(choice)) {
            Some(choice) => choice,
            None => tuner.search(prepare)?.choice,
        };
        Ok((device.compile(&choice.applied_to(variant(&choice)))?, choice))
    }
}
