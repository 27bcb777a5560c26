//! The constants of the number types, such as `T::EPSILON`.

use crate::scalar::{Constant, ScalarType};

macro_rules! floats {
    ($($own:ident)+; $($mathematical:ident)+) => {
        &[
            $((stringify!($own), f32::$own, f64::$own),)+
            $((stringify!($mathematical), std::f32::consts::$mathematical, std::f64::consts::$mathematical),)+
        ]
    };
}

const FLOATS: &[(&str, f32, f64)] = floats!(
    MIN MAX MIN_POSITIVE EPSILON INFINITY NEG_INFINITY NAN;
    PI TAU E SQRT_2 LN_2 LN_10 LOG2_E LOG10_E LOG2_10 LOG10_2 FRAC_PI_2 FRAC_PI_3 FRAC_PI_4
    FRAC_PI_6 FRAC_PI_8 FRAC_1_PI FRAC_2_PI FRAC_2_SQRT_PI FRAC_1_SQRT_2
);

pub(crate) fn float_names() -> impl Iterator<Item = &'static str> {
    FLOATS.iter().map(|entry| entry.0)
}

/// The value of `ty::name`.
pub(crate) fn of_type(ty: ScalarType, name: &str) -> Option<Constant> {
    let float = || FLOATS.iter().find(|entry| entry.0 == name);
    Some(match (ty, name) {
        (ScalarType::Bool | ScalarType::F16, _) => return None,
        (ScalarType::F32, "MANTISSA_DIGITS") => f32::MANTISSA_DIGITS.into(),
        (ScalarType::F64, "MANTISSA_DIGITS") => f64::MANTISSA_DIGITS.into(),
        (ScalarType::F32, _) => float()?.1.into(),
        (ScalarType::F64, _) => float()?.2.into(),
        (_, "MIN") => Constant::integer(ty.held(), ty.limits().0),
        (_, "MAX") => Constant::integer(ty.held(), ty.limits().1),
        (_, "BITS") => ty.bits().into(),
        _ => return None,
    })
}
