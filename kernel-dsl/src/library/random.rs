// Random numbers without state: each is a function of a seed and a counter.

/// Philox4x32-10, of Salmon, Moraes, Dror and Shaw (2011).
fn philox(key: [u32; 2], counter: [u32; 4]) -> [u32; 4] {
    let (mut key, mut words) = (key, counter);
    #[unroll]
    for _ in 0..10 {
        let (first, second) = (words[0] as u64 * 0xd2511f53, words[2] as u64 * 0xcd9e8d57);
        words = [
            (second >> 32) as u32 ^ words[1] ^ key[0],
            second as u32,
            (first >> 32) as u32 ^ words[3] ^ key[1],
            first as u32,
        ];
        key = [key[0] + 0x9e3779b9, key[1] + 0xbb67ae85];
    }
    words
}

/// Different streams are independent at the same seed and counter.
fn random_words(seed: u64, counter: u64, stream: u32) -> [u32; 4] {
    philox([seed as u32, (seed >> 32) as u32], [counter as u32, (counter >> 32) as u32, stream, 0])
}

/// A multiple of 2^−24 (or 2^−53) in [0, 1). The last three bits of `second` are not used.
fn unit_fraction<T: Real>(first: u32, second: u32) -> T {
    let leading = (first >> 8) as i32 as T * two_to(-24.0);
    if T::MANTISSA_DIGITS == 53 {
        ((second >> 3) as i32 as T).mul_add(two_to(-53.0), leading)
    } else {
        leading
    }
}

fn random<T: Real>(seed: u64, counter: u64) -> T {
    let words = random_words(seed, counter, 0);
    unit_fraction(words[0], words[1])
}

/// From the two words that `random` leaves, so the two are independent.
fn integer_random<T: Number>(seed: u64, counter: u64) -> T {
    let words = random_words(seed, counter, 0);
    ((words[3] as u64) << 32 | words[2] as u64) as T
}

/// Box and Muller's method. The radius comes from a number in [2^−63, 1] in either precision, so
/// the tails reach 9.3. The angle is drawn already reduced, as a quadrant and a remainder.
fn random_normal<T: Real>(seed: u64, counter: u64) -> T {
    let words = random_words(seed, counter, 1);
    let fine = ((words[1] >> 1) as i32 as T + 0.5) * two_to(-31.0);
    let uniform = ((words[0] >> 1) as i32 as T + fine) * two_to(-31.0);
    let angle = (unit_fraction::<T>(words[2], words[3]) - 0.5) * half_pi::<T>().0;
    let (sine_tail, cosine_tail) = circular_tails(angle, 0.0);
    let sine = turned_sine((words[3] & 3) as i32 as T, angle + sine_tail, 1.0 + cosine_tail);
    (-2.0 * ln(uniform)).sqrt() * sine
}
