//! Soundings as the reference state.

use super::*;

/// θ has a kink at 400 m, and the wind is linear above 100 m.
pub const SOUNDING: &str = "970.0 290.0 12.5\n100.0 290.5 12.0 2.0 0.0\n\
                            400.0 292.0 10.0 5.0 0.0\n1200.0 300.0 8.0 13.0 0.0\n";

pub fn with_sounding(contents: impl AsRef<[u8]>) -> Foehn {
    case(&["reference.file=my sounding", "mesh.periodic=x", "initial.theta_perturbation=0"])
        .file("my sounding", contents)
}

#[test]
fn a_sounding_gives_a_balanced_atmosphere_with_its_wind() {
    let theta = |z: f64| 290.0 + 0.005 * z + 0.005 * (z - 400.0).max(0.0);
    let run = with_sounding(SOUNDING).succeed();
    assert!(run.stderr.contains("moisture is ignored"), "{}", run.stderr);
    let (density, wind) = (run.variable("rho"), run.variable("u"));
    for (i, [.., z]) in positions(&run).into_iter().enumerate() {
        let dz = z / 4000.0;
        let integral: f64 = (0..4000).map(|k| dz / theta((f64::from(k) + 0.5) * dz)).sum();
        let exner = 0.97_f64.powf(2.0 / 7.0) - 9.80616 / 1004.5 * integral;
        assert_near(density[i], 1e5 * exner.powf(2.5) / (287.0 * theta(z)), 1e-9);
        assert_near(wind[i], 1.0 + z.max(100.0) / 100.0, 1e-12);
    }
    run.last("w").into_iter().for_each(|w| assert_near(w, 0.0, 1e-10));
}

#[test]
fn a_row_at_the_ground_gives_the_wind_there() {
    let text = "1000 300 0\n0 300 0 -4 0\n1000 300 0 6 0\n";
    let run = with_sounding(text).succeed();
    assert!(!run.stderr.contains("moisture"), "{}", run.stderr);
    for ([.., z], u) in positions(&run).into_iter().zip(run.variable("u")) {
        assert_near(u, z / 100.0 - 4.0, 1e-12);
    }
}

#[test]
fn a_doubtful_sounding_is_refused_with_its_line() {
    for (from, to, line, cause) in [
        ("970.0", "97000", ":1:", "hPa"),
        ("970.0 290.0 12.5", "0.0 3.0 -9.0 288.0 0.0025 97200.0", ":1:", "expected 3 numbers"),
        ("970.0 290.0 12.5\n", "", ":1:", "expected 3 numbers"),
        ("290.5", "17.35", ":2:", "in K"),
        ("290.5", "290,5", ":2:", "decimal commas"),
        ("400.0", "100.0", ":3:", "must rise"),
        ("400.0", "50.0", ":3:", "must rise"),
        ("10.0 5.0", "5.0", ":3:", "expected 5 numbers"),
        ("292.0", "29z.0", ":3:", "`29z.0` is not a number"),
        ("292.0", "NaN", ":3:", "missing"),
        ("400.0", "#DIV/0!", ":3:", "`#DIV/0!` is not a number"),
        ("400.0", "#N/A", ":3:", "missing"),
        ("13.0", "-999", ":4:", "missing value"),
        ("1200.0", "900.0", ":", "to 900 m"),
        (SOUNDING, "", ":", "no rows"),
    ] {
        refused(with_sounding(SOUNDING.replace(from, to)), &[&format!("my sounding{line}"), cause]);
    }
}

#[test]
fn damaged_soundings_never_crash() {
    survives_damage("my sounding", SOUNDING.as_bytes(), || with_sounding(""));
}
