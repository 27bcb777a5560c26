//! A sum of floats without rounding, so that its value does not depend on the order of the terms.

const DIGIT_BITS: u32 = 32;
/// Enough for the 2098 binary places of f64, and carries; then a count of terms that are not finite.
const DIGITS: usize = 68;

/// A fixed-point number in base 2³², whose digits may overflow into 64 bits. That holds 2³¹ terms.
pub struct ExactSum([i64; DIGITS + 1]);

impl Default for ExactSum {
    fn default() -> Self {
        ExactSum([0; DIGITS + 1])
    }
}

impl ExactSum {
    pub fn add(&mut self, term: f64) {
        if !term.is_finite() {
            self.0[DIGITS] += 1;
            return;
        }
        let (bits, sign) = (term.to_bits(), if term < 0.0 { -1 } else { 1 });
        let exponent = (bits >> 52 & 0x7FF) as u32;
        let mantissa = bits & ((1 << 52) - 1) | u64::from(exponent > 0) << 52;
        let place = exponent.max(1) - 1;
        let shifted = u128::from(mantissa) << (place % DIGIT_BITS);
        for part in 0..3 {
            self.0[(place / DIGIT_BITS + part) as usize] +=
                sign * i64::from((shifted >> (part * DIGIT_BITS)) as u32);
        }
    }

    /// Carries, until each digit is from −2³¹ up to 2³¹. That form is unique.
    fn normalise(&mut self) {
        for i in 0..DIGITS - 1 {
            let carry = (self.0[i] + (1 << (DIGIT_BITS - 1))) >> DIGIT_BITS;
            self.0[i] -= carry << DIGIT_BITS;
            self.0[i + 1] += carry;
        }
    }

    /// Small enough that those of a million ranks add exactly in f64.
    pub fn digits(mut self) -> [f64; DIGITS + 1] {
        self.normalise();
        self.0.map(|digit| digit as f64)
    }

    /// NaN if any term was not finite.
    pub fn value_of(digits: &[f64; DIGITS + 1]) -> f64 {
        let mut sum = ExactSum(digits.map(|digit| digit as i64));
        if sum.0[DIGITS] != 0 {
            return f64::NAN;
        }
        sum.normalise();
        let top = sum.0.iter().rposition(|&digit| digit != 0).unwrap_or(0).max(2);
        let leading =
            (top - 2..=top).rev().fold(0, |high, i| (high << DIGIT_BITS) + i128::from(sum.0[i]));
        // In two halves, since the whole power of two may be out of range when the result is not.
        let half = (top as i64 - 2) * i64::from(DIGIT_BITS / 2) - 537;
        let power = f64::from_bits(((half + 1023) as u64) << 52);
        leading as f64 * power * power
    }
}

#[cfg(test)]
mod tests {
    use crate::ranks::Ranks;

    #[test]
    fn sums_are_exact_in_any_order() {
        let sum = |terms: &[f64]| Ranks::ALONE.sum(terms.iter().copied());
        assert_eq!(sum(&[1e300, 1.5, -1e300, 5e-324, -1.5]), 5e-324);
        assert_eq!([sum(&[]), sum(&[-0.1]), sum(&[f64::MAX])], [0.0, -0.1, f64::MAX]);
        assert!(sum(&[1.0, f64::INFINITY]).is_nan());
        let mut random = fastrand::Rng::with_seed(1);
        let mut whole: Vec<i64> = (0..1000).map(|_| random.i64(-1 << 52..1 << 52)).collect();
        let exact = whole.iter().map(|&term| i128::from(term)).sum::<i128>() as f64;
        for _ in 0..3 {
            random.shuffle(&mut whole);
            assert_eq!(sum(&whole.iter().map(|&term| term as f64).collect::<Vec<_>>()), exact);
        }
    }
}
