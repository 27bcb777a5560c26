//! The explicit Runge-Kutta methods, in the form of `kernels::update::Stage`.

use crate::case::Integrator;

#[derive(Clone, Copy)]
pub struct Coefficients {
    /// The stage's time, as a fraction of the step.
    pub at: f64,
    pub keep: f64,
    pub advance: f64,
    /// The weight of a saved state, and which.
    pub mix: (f64, usize),
    /// Where the stage's input is saved.
    pub save: Option<usize>,
}

impl Coefficients {
    /// Adds the change to the state as it is.
    pub const ADD: Coefficients = low_storage(0.0, 0.0, 1.0);
}

const fn low_storage(at: f64, keep: f64, advance: f64) -> Coefficients {
    Coefficients { at, keep, advance, mix: (0.0, 0), save: None }
}

const fn shu_osher(at: f64, advance: f64, mix: (f64, usize), save: Option<usize>) -> Coefficients {
    Coefficients { at, keep: 0.0, advance, mix, save }
}

/// Carpenter and Kennedy (1994): five stages, fourth order, two registers.
const LSERK: [Coefficients; 5] = [
    low_storage(0.0, 0.0, 0.14965902199922912),
    low_storage(0.14965902199922912, -0.41789047449985195, 0.37921031299962726),
    low_storage(0.37040095736420475, -1.192151694642677, 0.8229550293869817),
    low_storage(0.6222557631344432, -1.6977846924715279, 0.6994504559491221),
    low_storage(0.9582821306746903, -1.5141834442571558, 0.15305724796815198),
];

/// Spiteri and Ruuth (2002): five stages, third order, strong-stability preserving.
const RK35: [Coefficients; 5] = [
    shu_osher(0.0, 0.37726891533136836, (0.0, 0), Some(0)),
    shu_osher(0.37726891533136836, 0.37726891533136836, (0.0, 0), None),
    shu_osher(0.7545378306627367, 0.24299522053739586, (0.35590977506332655, 0), Some(1)),
    shu_osher(0.7289856616121876, 0.23845893284629038, (0.3679337916381379, 0), None),
    shu_osher(0.6992261359316693, 0.28763214630840755, (0.23759383659856992, 1), None),
];

/// None for an IMEX method.
pub fn explicit_stages(integrator: Integrator) -> &'static [Coefficients] {
    match integrator {
        Integrator::Lserk => &LSERK,
        Integrator::Rk35 => &RK35,
        _ => &[],
    }
}
