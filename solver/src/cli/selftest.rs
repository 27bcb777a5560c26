//! `foehn selftest`: holds every kernel on a device to its results on the CPU.

use super::{DeviceArgument, say};
use crate::case::{Case, Choice, Field, Math, Precision};
use crate::configurations::{CONFIGURATIONS, Configuration};
use crate::error::{Error, Result};
use crate::output::Snapshot;
use crate::run::Simulation;
use foehn_backends::Device;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    device: DeviceArgument,
    /// Only the smallest runs, and only in strict arithmetic
    #[arg(long)]
    quick: bool,
}

/// The usual and the demanding orders in 3-D, with many blocks, where a GPU's limits come into play.
const LARGE: &[Configuration] = &[
    Configuration {
        name: "viscous DG box, order 4",
        case: "rising-bubble-3d",
        overrides: &["mesh.elements=[5,4,3]", "time.dt=0.02", "time.end=0.04"],
    },
    Configuration {
        name: "CG box in f32, order 7",
        case: "rising-bubble-3d",
        overrides: &[
            "mesh.elements=[2,2,2]",
            "mesh.order=7",
            "method.space=cg",
            "precision=f32",
            "time.dt=0.02",
            "time.end=0.04",
        ],
    },
    Configuration {
        name: "DG box, order 11",
        case: "rising-bubble-3d",
        overrides: &[
            "mesh.elements=[2,1,1]",
            "mesh.order=11",
            "method.viscosity=0",
            "time.dt=0.02",
            "time.end=0.04",
        ],
    },
];

pub fn run(arguments: &Arguments) -> Result<()> {
    let device = Device::open(&arguments.device.device)?;
    let reference = Device::open(if device.info().name == "cpu" { "check" } else { "cpu" })?;
    say(format_args!("comparing {} with {}", device.info(), reference.info().name))?;
    let (large, modes) =
        if arguments.quick { (&[][..], &[Math::Strict][..]) } else { (LARGE, Math::ALL) };
    let (mut failed, mut total) = (0, 0);
    for configuration in CONFIGURATIONS.iter().chain(large) {
        for &math in modes {
            let mut overrides: Vec<String> =
                configuration.overrides.iter().map(|&text| text.to_owned()).collect();
            overrides.push(format!("math={}", math.name()));
            let case = Case::built_in(configuration.case, &overrides)?;
            let verdict = match finish(&case, &device) {
                Err(Error::Device(lack @ foehn_backends::Error::Limit { .. })) => {
                    format!("skipped: {lack}")
                }
                outcome => {
                    let expected = finish(&case, &reference)?;
                    let verdict = outcome
                        .map_err(|error| error.to_string())
                        .and_then(|found| compare(&case, &found, &expected));
                    (failed, total) = (failed + usize::from(verdict.is_err()), total + 1);
                    verdict.unwrap_or_else(|problem| format!("FAILED: {problem}"))
                }
            };
            say(format_args!("{:<44} {:<7} {verdict}", configuration.name, math.name()))?;
        }
    }
    match (failed, total) {
        (_, 0) => Err(Error::Usage("the device can run none of the checks".to_owned())),
        (0, _) => say(format_args!("all {total} checks passed")),
        _ => Err(Error::ChecksFailed { failed, total }),
    }
}

fn finish(case: &Case, device: &Device) -> Result<Snapshot> {
    let mut simulation = Simulation::new(case, device)?;
    simulation.advance_to(case.time.end, &mut |_| {})?;
    simulation.snapshot()
}

/// What was found, in words, as `Ok` if it is acceptable.
fn compare(
    case: &Case,
    found: &Snapshot,
    expected: &Snapshot,
) -> std::result::Result<String, String> {
    let largest = |values: &mut dyn Iterator<Item = f64>| {
        values.map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
    };
    let pairs = |field: Field| found.field(field).iter().zip(expected.field(field));
    if case.math == Math::Strict {
        return match Field::NODAL
            .iter()
            .find(|&&field| pairs(field).any(|(a, b)| a.to_bits() != b.to_bits()))
        {
            None => Ok("the same bits".to_owned()),
            Some(field) => Err(format!("`{}` has other bits", field.name())),
        };
    }
    // A wind component may be pure rounding, so the three share one scale.
    let groups =
        [&[Field::Rho][..], &[Field::U, Field::V, Field::W], &[Field::PressurePerturbation]];
    let relative = groups.map(|fields| {
        let difference =
            largest(&mut fields.iter().flat_map(|&field| pairs(field).map(|(a, b)| a - b)));
        difference
            / largest(&mut fields.iter().flat_map(|&field| expected.field(field).iter().copied()))
    });
    // Ten stages, in which forces cancel to a hundredth, on top of derivatives that lose two digits.
    let epsilon = if case.precision == Precision::F32 { f32::EPSILON.into() } else { f64::EPSILON };
    let worst = largest(&mut relative.into_iter());
    let words = format!("a relative difference of {worst:.1e}");
    if worst <= 1e4 * epsilon { Ok(words) } else { Err(words) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wrong_value_fails_the_comparison() {
        let with = |w: f64| Snapshot {
            rho: vec![1.0],
            w: vec![w],
            pressure_perturbation: vec![2.0],
            ..Snapshot::zeros(1)
        };
        let [strict, fast] = ["math=strict", "math=fast"].map(|math| Case::for_test(&[math]));
        let passes = |case, w| compare(case, &with(w), &with(1.0)).is_ok();
        assert!(passes(&strict, 1.0) && !passes(&strict, 1.0f64.next_up()));
        assert!(
            passes(&fast, 1.0f64.next_up())
                && !passes(&fast, 1.0 + 1e-9)
                && !passes(&fast, f64::NAN)
        );
    }
}
