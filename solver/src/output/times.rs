//! When output is due.

/// The start, each multiple of `every` before `end`, and `end`, in seconds.
pub fn output_times(end: f64, every: Option<f64>) -> impl ExactSizeIterator<Item = f64> + Clone {
    let every = every.map_or(end, |every| every.min(end));
    // A multiple that misses the end only by rounding counts as the end.
    let intervals = if end > 0.0 { (end / every * (1.0 - 1e-12)).ceil() as usize } else { 0 };
    (0..intervals + 1).map(move |i| if i == intervals { end } else { i as f64 * every })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_run_from_start_to_end_without_near_duplicates() {
        let times = |end, every| output_times(end, every).collect::<Vec<_>>();
        assert_eq!(times(250.0, Some(100.0)), [0.0, 100.0, 200.0, 250.0]);
        assert_eq!(times(200.0, Some(100.0)), [0.0, 100.0, 200.0]);
        // In floating point 3 * 0.3 < 0.9, and 3 * 0.1 > 0.3.
        assert_eq!(times(0.9, Some(0.3)), [0.0, 0.3, 0.6, 0.9]);
        assert_eq!(times(0.3, Some(0.1)), [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(times(1e-30, Some(1e300)), [0.0, 1e-30]);
        assert_eq!(times(5.0, None), [0.0, 5.0]);
        assert_eq!(times(0.0, Some(1.0)), [0.0]);
    }
}
