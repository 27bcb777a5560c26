// IEEE 754 binary16, held in the low 16 bits of a `u32`.

fn half_to_single(bits: u32) -> f32 {
    let size = bits & 0x7fff;
    let bias: u32 = if size >= 0x7c00 { 255 - 31 } else { 127 - 15 };
    let subnormal = (size as i32 as f32 * (1.0 / 16777216.0)).to_bits();
    let unsigned = if size < 0x400 { subnormal } else { (size << 13) + (bias << 23) };
    f32::from_bits(unsigned | (bits & 0x8000) << 16)
}

/// Adding a power of two whose ulp is the result's does the rounding, and leaves the significand in
/// the low bits. Its leading one, or a carry, then adds to the exponent; 2^16 becomes infinity.
fn to_half<T: Real>(x: T) -> u32 {
    let size = bounded(x.abs(), 0.0, 65536.0);
    let normal = size.max(1.0 / 16384.0);
    let unsigned = if T::MANTISSA_DIGITS == 53 {
        let exponent = (normal as f64).to_bits() >> 52;
        let sum = size as f64 + f64::from_bits((exponent + 42) << 52);
        (((exponent - (1023 - 14)) << 10) + (sum.to_bits() & 0xfff)) as u32
    } else {
        let exponent = (normal as f32).to_bits() >> 23;
        let sum = size as f32 + f32::from_bits((exponent + 13) << 23);
        ((exponent - (127 - 14)) << 10) + (sum.to_bits() & 0xfff)
    };
    if x.is_nan() { 0x7e00 } else if is_sign_negative(x) { unsigned | 0x8000 } else { unsigned }
}
