// The forcing of heat-island.toml. Check it with `foehn kernel check heat-island.rs`.

/// The greatest heating, at the ground in the city's centre, in K/s.
const HEATING: f64 = 0.005;
/// The city's half-width and the depth of the layer that it affects, in m.
const HALF_WIDTH: f64 = 1000.0;
const DEPTH: f64 = 150.0;
/// The time over which the heating builds up, and that in which drag stops the wind, in s.
const MORNING: f64 = 120.0;
const DRAG_TIME: f64 = 600.0;

/// Gives the acceleration in m/s² and the heating in K/s at one node. It names only the parameters
/// that it needs.
fn forcing<T: Real>(position: [T; 3], time: T, wind: [T; 3]) -> ([T; 3], T) {
    let [x, _, z] = position;
    let near_ground = (-z / DEPTH as T).exp();
    let in_city = (-(x / HALF_WIDTH as T).powi(2)).exp();
    let daylight = (time / MORNING as T).min(1.0);
    let drag = near_ground / DRAG_TIME as T;
    ([-drag * wind[0], -drag * wind[1], 0.0], HEATING as T * daylight * in_city * near_ground)
}
