//! What `foehn run` shows while it steps: a bar, or lines for a log file, and new warnings.

use crate::ranks::Ranks;
use crate::run::Progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use std::ops::Range;

const BAR_LENGTH: f64 = 1e6;

/// Only the root draws it.
pub fn bar(ranks: Ranks, length: Option<u64>) -> ProgressBar {
    let target =
        if ranks.is_root() { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
    ProgressBar::with_draw_target(length, target).with_finish(ProgressFinish::AndClear)
}

pub struct Display {
    bar: ProgressBar,
    is_root: bool,
    /// Of the simulation, s.
    times: Range<f64>,
    tenths_shown: u32,
    warnings_shown: usize,
}

impl Display {
    pub fn new(ranks: Ranks, times: Range<f64>) -> Display {
        let style = ProgressStyle::with_template("{bar:16} {percent:>3}%  {msg}  {eta} left");
        let bar = bar(ranks, Some(BAR_LENGTH as u64))
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Display { bar, is_root: ranks.is_root(), times, tenths_shown: 0, warnings_shown: 0 }
    }

    pub fn show(&mut self, Progress { time, wind, courant, warnings }: Progress<'_>) {
        self.warn(warnings);
        let fraction = (time - self.times.start) / (self.times.end - self.times.start);
        let wind = if (0.1..1e4).contains(&wind) || wind == 0.0 {
            format!("{wind:.1}")
        } else {
            format!("{wind:.1e}")
        };
        let message = format!("t = {} s, wind {wind} m/s, Courant {courant:.2}", time as f32);
        self.bar.set_position((fraction * BAR_LENGTH) as u64);
        // A log file gets a line for each tenth instead of a bar.
        if self.is_root && self.bar.is_hidden() && (10.0 * fraction) as u32 > self.tenths_shown {
            self.tenths_shown = (10.0 * fraction) as u32;
            super::note(format_args!("{:>3.0}%  {message}", 100.0 * fraction));
        }
        self.bar.set_message(message);
    }

    /// Prints those of a run's `warnings` that are new.
    pub fn warn(&mut self, warnings: &[String]) {
        for warning in warnings[self.warnings_shown..].iter().filter(|_| self.is_root) {
            self.bar.suspend(|| super::note(format_args!("warning: {warning}")));
        }
        self.warnings_shown = warnings.len();
    }
}
