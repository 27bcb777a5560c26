//! The coefficients of the IMEX methods, turned into the sums of `kernels::implicit::stages`.

use crate::case::Integrator;
use crate::kernels::implicit::stages::Combination;

/// An additive Runge-Kutta method. Each matrix has its rows from the second on, up to the diagonal.
/// The implicit diagonal is `gamma`, and both halves share the weights of the last implicit row.
struct Ark {
    gamma: f64,
    explicit: &'static [&'static [f64]],
    implicit: &'static [&'static [f64]],
}

/// Giraldo, Kelly and Constantinescu (2013).
const ARK2: Ark = Ark {
    gamma: 0.2928932188134525,
    explicit: &[&[0.585786437626905], &[0.02859547920896832, 0.9714045207910317]],
    implicit: &[&[0.2928932188134525], &[0.3535533905932738, 0.3535533905932738]],
};

/// Kennedy and Carpenter (2003), L-stable, of order 3.
const ARK3: Ark = Ark {
    gamma: 0.435866521508459,
    explicit: &[
        &[0.871733043016918],
        &[0.5275890119763004, 0.0724109880236996],
        &[0.3990960076760701, -0.4375576546135194, 1.0384616469374492],
    ],
    implicit: &[
        &[0.435866521508459],
        &[0.2576482460664272, -0.09351476757488625],
        &[0.18764102434672383, -0.595297473576955, 0.9717899277217721],
    ],
};

/// Kennedy and Carpenter (2003), L-stable, of order 4.
const ARK4: Ark = Ark {
    gamma: 0.25,
    explicit: &[
        &[0.5],
        &[0.221776, 0.110224],
        &[-0.04884659515311858, -0.177720652326401, 0.8465672474795196],
        &[-0.15541685842491548, -0.3567050098221991, 1.0587258798684427, 0.30339598837867193],
        &[
            0.20142435067267633,
            0.008742057842904185,
            0.15993995707168115,
            0.4038290605220775,
            0.22606457389066084,
        ],
    ],
    implicit: &[
        &[0.25],
        &[0.137776, -0.055776],
        &[0.14463686602698217, -0.22393190761334475, 0.4492950415863626],
        &[0.09825878328356477, -0.5915442428196704, 0.8101210538282996, 0.283164405707806],
        &[0.15791629516167136, 0.0, 0.18675894052400077, 0.6805652953093346, -0.27524053099500667],
    ],
};

/// Kennedy and Carpenter (2003), L-stable, of order 5.
const ARK5: Ark = Ark {
    gamma: 0.205,
    explicit: &[
        &[0.41],
        &[0.17753520777580992, 0.08239437667257023],
        &[0.12262307902976895, 0.0, 0.07552740766273468],
        &[2.2901776494938124, 0.0, 11.244925765143737, -12.615103414637549],
        &[0.4029445178347679, 0.0, 1.3540123800181454, -1.4857008988406062, -0.031255999012307065],
        &[1.4641384430844078, 0.0, 7.230468679858015, -7.844607122942423, -0.125, -0.125],
        &[
            -1.6748080049977643,
            0.0,
            -6.389438645559299,
            14.692200676518024,
            0.0946662343256827,
            -7.21115732765286,
            1.4885370673662177,
        ],
    ],
    implicit: &[
        &[0.205],
        &[0.1025, -0.047570415551619845],
        &[0.07389944079200692, 0.0, -0.08074895409950329],
        &[0.299218118308015, 0.0, 2.4638206661140414, -2.0480387844220567],
        &[0.14689238442881303, 0.0, 0.11740332879881549, -0.221701968002454, -0.007593745225174481],
        &[
            0.17845729560319554,
            0.0,
            1.0197467452199207,
            -0.22154535039396367,
            -0.03612491620526532,
            -0.5455337742238872,
        ],
        &[
            -0.09554858675139874,
            0.0,
            0.0,
            2.3386928037652464,
            -0.14043175608247527,
            -2.070587707956559,
            0.7628752470251866,
        ],
    ],
};

/// One implicit stage.
#[derive(Clone, Copy)]
pub struct Solve {
    pub combination: Combination,
    /// λ over the step.
    pub gamma: f64,
    /// The stage's time, as a fraction of the step.
    pub at: f64,
    /// The solution is the next state, and no mere stage.
    pub becomes_state: bool,
}

pub struct Recipe {
    /// The stages of the Runge-Kutta method after its first. ARK2 starts BDF2.
    pub solves: Vec<Solve>,
    /// The weight of the last stage's change in the step.
    pub last_weight: f64,
    /// Takes the place of simply adding that change.
    pub final_solve: Option<Solve>,
    pub multistep: Option<Solve>,
    pub weights: Vec<[f64; 3]>,
    /// The entries of the history.
    pub history: usize,
}

impl Recipe {
    pub fn of(integrator: Integrator, final_solve: bool) -> Recipe {
        let ark = match integrator {
            Integrator::Ark3 => &ARK3,
            Integrator::Ark4 => &ARK4,
            Integrator::Ark5 => &ARK5,
            _ => &ARK2,
        };
        let mut recipe = Recipe::of_ark(ark);
        if final_solve {
            // e is the step's usual result less its last stage.
            let first_row = recipe.weights.len();
            let combination =
                Combination { first_row, has_departure: true, ..Combination::default() };
            recipe.weights.extend([[ark.gamma, ark.gamma, 0.0], [0.0, -1.0, 0.0]]);
            recipe.final_solve =
                Some(Solve { combination, gamma: ark.gamma, at: 1.0, becomes_state: true });
        }
        if integrator == Integrator::Bdf2 {
            // The terms are the newest K, the state before less this one, and the K before.
            let combination = Combination {
                first_row: recipe.weights.len(),
                has_departure: true,
                kept: 1,
                keeps: [true, false],
                ..Combination::default()
            };
            let thirds = [[4.0, 4.0, 0.0], [-1.0, 2.0, 0.0], [-2.0, -2.0, 0.0]];
            recipe.weights.extend(thirds.map(|row| row.map(|count| count / 3.0)));
            recipe.multistep =
                Some(Solve { combination, gamma: 2.0 / 3.0, at: 1.0, becomes_state: true });
        }
        recipe
    }

    fn of_ark(ark: &Ark) -> Recipe {
        let (mut solves, mut weights) = (Vec::new(), Vec::new());
        // Each entry's stage, and whether it is that stage's D and not its K.
        let mut history: Vec<(usize, bool)> = Vec::new();
        for (newest, (explicit, implicit)) in ark.explicit.iter().zip(ark.implicit).enumerate() {
            let is_last = newest + 1 == ark.explicit.len();
            let row = |(j, is_departure): (usize, bool)| match is_departure {
                true => [0.0, (implicit[j] - explicit[j]) / ark.gamma, 0.0],
                false => [explicit[j], explicit[j], implicit[j]],
            };
            let terms = [(newest, false), (newest, true)];
            let combination = Combination {
                first_row: weights.len(),
                has_departure: newest > 0,
                kept: history.len(),
                keeps: [!is_last, !is_last && newest > 0],
                keep_at: [history.len(), history.len() + 1],
                is_last,
                blocks: 0,
            };
            weights.extend(terms.iter().chain(&history).copied().map(row));
            history.extend(
                terms.iter().zip(combination.keeps).filter(|kept| kept.1).map(|kept| kept.0),
            );
            let at = explicit.iter().sum();
            solves.push(Solve { combination, gamma: ark.gamma, at, becomes_state: false });
        }
        Recipe {
            solves,
            last_weight: ark.gamma,
            final_solve: None,
            multistep: None,
            weights,
            history: history.len(),
        }
    }
}
