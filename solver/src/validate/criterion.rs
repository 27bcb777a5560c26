//! A measurement, and what it has to be.

#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// A reference, and the largest difference from it.
    Near(f64, f64),
    /// A reference, and the largest difference from it in per cent.
    Percent(f64, f64),
    /// A reference, and the least and greatest values.
    Between(f64, [f64; 2]),
    /// A reference, and the greatest value.
    AtMost(f64, f64),
    /// A reference, and the least value.
    AtLeast(f64, f64),
}

pub struct Criterion {
    pub name: String,
    pub measured: f64,
    pub target: Target,
}

impl Criterion {
    /// A measurement that is not finite never passes.
    pub fn passes(&self) -> bool {
        let value = self.measured;
        value.is_finite()
            && match self.target {
                Target::Near(reference, limit) => (value - reference).abs() <= limit,
                Target::Percent(reference, limit) => {
                    100.0 * (value / reference - 1.0).abs() <= limit
                }
                Target::Between(_, [least, greatest]) => (least..=greatest).contains(&value),
                Target::AtMost(_, greatest) => value <= greatest,
                Target::AtLeast(_, least) => value >= least,
            }
    }

    /// The name, the measured value, the reference, the tolerance and the verdict.
    pub fn cells(&self) -> [String; 5] {
        let (reference, tolerance) = match self.target {
            Target::Near(reference, limit) => (reference, format!("± {}", number(limit))),
            Target::Percent(reference, limit) => (reference, format!("± {} %", number(limit))),
            Target::Between(reference, [least, greatest]) => {
                (reference, format!("{} to {}", number(least), number(greatest)))
            }
            Target::AtMost(reference, greatest) => (reference, format!("≤ {}", number(greatest))),
            Target::AtLeast(reference, least) => (reference, format!("≥ {}", number(least))),
        };
        let verdict = if self.passes() { "pass" } else { "FAIL" };
        [self.name.clone(), number(self.measured), number(reference), tolerance, verdict.into()]
    }
}

/// Four significant digits, or a whole number of five.
fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".into(),
        0.01..1e4 => rounded.to_string(),
        1e4..1e5 => value.round().to_string(),
        _ => format!("{rounded:e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn criterion(measured: f64, target: Target) -> Criterion {
        Criterion { name: "drag".into(), measured, target }
    }

    #[test]
    fn each_target_fails_outside_its_limits_and_on_undefined_values() {
        for (target, inside, outside) in [
            (Target::Near(-2.0, 0.5), -2.5, &[-2.51, -1.49][..]),
            (Target::Percent(-2.0, 10.0), -1.81, &[-2.21, -1.79, 2.0]),
            (Target::Between(1.0, [0.9, 1.08]), 1.08, &[0.89, 1.09]),
            (Target::AtMost(0.0, 0.0), 0.0, &[1e-300]),
            (Target::AtLeast(5.0, 4.0), 7.0, &[3.9]),
        ] {
            assert!(criterion(inside, target).passes(), "{target:?}");
            for &value in outside.iter().chain(&[f64::NAN, f64::INFINITY, f64::NEG_INFINITY]) {
                assert!(!criterion(value, target).passes(), "{value} passes {target:?}");
            }
        }
    }

    #[test]
    fn a_row_shows_enough_digits_to_judge_it() {
        let cells = |measured, target| criterion(measured, target).cells().join("|");
        assert_eq!(cells(15_479.4, Target::Near(15_537.0, 200.0)), "drag|15479|15537|± 200|pass");
        assert_eq!(
            cells(-1.23456e-3, Target::Percent(4.087e5, 1.0)),
            "drag|-1.235e-3|4.087e5|± 1 %|FAIL"
        );
    }
}
