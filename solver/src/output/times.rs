//! When output is due.

/// `start`, each multiple of `every` after it that is before `end`, and `end`, in seconds.
pub fn output_times(
    start: f64,
    end: f64,
    every: Option<f64>,
) -> impl ExactSizeIterator<Item = f64> + Clone {
    let duration = end - start;
    let every = every.map_or(duration, |every| every.min(duration));
    let slack = slack(start, end, every);
    let intervals =
        if duration > 0.0 { ((duration - slack) / every).ceil().max(1.0) as usize } else { 0 };
    (0..intervals + 1).map(move |i| if i == intervals { end } else { start + i as f64 * every })
}

/// A multiple of `every` that misses the end by less than this counts as the end. It covers an
/// interval typed to four digits, and the rounding of the clock.
fn slack(start: f64, end: f64, every: f64) -> f64 {
    (2e-4 * (end - start)).min(0.01 * every) + 2.0 * f64::EPSILON * end
}

/// Whether a run from `start` that ended at `end` took that for its output time `due`.
pub fn is_same_output(start: f64, end: f64, every: Option<f64>, due: f64) -> bool {
    every.is_some_and(|every| (due - end).abs() <= slack(start, end, every))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_run_from_start_to_end_without_near_duplicates() {
        let times = |end, every| output_times(0.0, end, every).collect::<Vec<_>>();
        assert_eq!(times(250.0, Some(100.0)), [0.0, 100.0, 200.0, 250.0]);
        assert_eq!(times(200.0, Some(100.0)), [0.0, 100.0, 200.0]);
        // In floating point 3 * 0.3 < 0.9, and 3 * 0.1 > 0.3.
        assert_eq!(times(0.9, Some(0.3)), [0.0, 0.3, 0.6, 0.9]);
        assert_eq!(times(0.3, Some(0.1)), [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(times(10.0, Some(3.333)), [0.0, 3.333, 6.666, 10.0]);
        assert_eq!(times(10.0, Some(3.3)).len(), 5);
        assert_eq!(times(1e-30, Some(1e300)), [0.0, 1e-30]);
        assert_eq!(times(5.0, None), [0.0, 5.0]);
        assert_eq!(times(0.0, Some(1.0)), [0.0]);
    }

    #[test]
    fn a_late_start_adds_no_record_and_gathers_no_error() {
        for tenths in 1..200 {
            let time = |tenths: usize| (1e8 + tenths as f64) / 10.0;
            let times: Vec<_> = output_times(1e7, time(tenths), Some(0.1)).collect();
            assert_eq!(times, (0..=tenths).map(time).collect::<Vec<_>>());
        }
    }
}
