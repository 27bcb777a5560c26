//! A vector of `f64`, one lane for each element.

use std::ops::{Add, Div, Mul, Sub};

#[cfg(target_feature = "avx512f")]
pub mod raw {
    use std::arch::x86_64::*;
    use std::mem::transmute as cast;
    pub const W: usize = 8;
    pub type Raw = [f64; W];
    macro_rules! op {
        ($name:ident, $intrinsic:ident, $($a:ident),+) => {
            #[inline(always)]
            pub fn $name($($a: Raw),+) -> Raw {
                // SAFETY: this module is built only with AVX-512.
                unsafe { cast($intrinsic($(cast($a)),+)) }
            }
        };
    }
    op!(add, _mm512_add_pd, a, b);
    op!(sub, _mm512_sub_pd, a, b);
    op!(mul, _mm512_mul_pd, a, b);
    op!(div, _mm512_div_pd, a, b);
    op!(max, _mm512_max_pd, a, b);
    op!(abs, _mm512_abs_pd, a);
    op!(sqrt, _mm512_sqrt_pd, a);
    op!(fma, _mm512_fmadd_pd, a, b, c);
    op!(exponent, _mm512_getexp_pd, a);
    op!(scale, _mm512_scalef_pd, a, b);
    #[inline(always)]
    /// # Safety
    /// Each of `at` must be an index of `from`.
    pub unsafe fn gather(from: &[f64], at: &[i32; W]) -> Raw {
        // SAFETY: the caller's promise.
        unsafe { cast(_mm512_i32gather_pd::<8>(cast(*at), from.as_ptr())) }
    }
}

#[cfg(not(target_feature = "avx512f"))]
pub mod raw {
    use std::array::from_fn;
    pub const W: usize = 4;
    pub type Raw = [f64; W];
    macro_rules! op {
        ($name:ident, |$($a:ident),+| $lane:expr) => {
            #[inline(always)]
            pub fn $name($($a: Raw),+) -> Raw { from_fn(|l| { $(let $a = $a[l];)+ $lane }) }
        };
    }
    const INTEGER_SHIFT: f64 = 4503599627370496.0;
    op!(add, |a, b| a + b);
    op!(sub, |a, b| a - b);
    op!(mul, |a, b| a * b);
    op!(div, |a, b| a / b);
    op!(max, |a, b| if a > b { a } else { b });
    op!(abs, |a| a.abs());
    op!(sqrt, |a| a.sqrt());
    op!(fma, |a, b, c| a.mul_add(b, c));
    op!(exponent, |a| f64::from_bits(a.to_bits() >> 52 | INTEGER_SHIFT.to_bits())
        - (INTEGER_SHIFT + 1023.0));
    op!(scale, |a, b| a * f64::from_bits((b + (INTEGER_SHIFT + 1023.0)).to_bits() << 52));
    #[inline(always)]
    /// # Safety
    /// Each of `at` must be an index of `from`.
    pub unsafe fn gather(from: &[f64], at: &[i32; W]) -> Raw {
        // SAFETY: the caller's promise.
        from_fn(|l| unsafe { *from.get_unchecked(at[l] as usize) })
    }
}
pub use raw::W;

#[derive(Clone, Copy)]
#[cfg_attr(target_feature = "avx512f", repr(C, align(64)))]
#[cfg_attr(not(target_feature = "avx512f"), repr(C, align(32)))]
pub struct V(pub raw::Raw);
pub const ZERO: V = V([0.0; W]);
#[inline(always)]
pub fn all(x: f64) -> V {
    V([x; W])
}
macro_rules! operator {
    ($($trait:ident $f:ident),+) => {$(
        impl $trait for V {
            type Output = V;
            #[inline(always)]
            fn $f(self, b: V) -> V { V(raw::$f(self.0, b.0)) }
        }
    )+};
}
operator!(Add add, Sub sub, Mul mul, Div div);
#[inline(always)]
pub fn fma(a: V, b: V, c: V) -> V {
    V(raw::fma(a.0, b.0, c.0))
}
#[inline(always)]
pub fn max(a: V, b: V) -> V {
    V(raw::max(a.0, b.0))
}
#[inline(always)]
pub fn dot(a: &[V], b: &[V]) -> V {
    fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))
}

/// Sum of `coefficient(k) * x^k` over `k < 2 * pairs`, as two independent chains.
#[inline(always)]
pub fn polynomial(x: V, pairs: usize, coefficient: impl Fn(usize) -> f64) -> V {
    let chain = |odd: usize| {
        (0..pairs - 1).rev().fold(all(coefficient(2 * pairs - 2 + odd)), |p, k| {
            fma(p, x * x, all(coefficient(2 * k + odd)))
        })
    };
    fma(chain(1), x, chain(0))
}

/// log2 of any positive normal number.
#[inline(always)]
pub fn log2(x: V) -> V {
    let e = V(raw::exponent((x * all(std::f64::consts::SQRT_2)).0));
    let m = V(raw::scale(x.0, (ZERO - e).0));
    let s = (m - all(1.0)) / (m + all(1.0));
    fma(s, polynomial(s * s, 5, |k| 2.0 * std::f64::consts::LOG2_E / (2 * k + 1) as f64), e)
}

#[inline(always)]
pub fn exp2(t: V) -> V {
    const ROUND: f64 = 6755399441055744.0;
    const TAYLOR: [f64; 14] = {
        let (mut c, mut k) = ([1.0; 14], 1);
        while k < 14 {
            c[k] = c[k - 1] * std::f64::consts::LN_2 / k as f64;
            k += 1;
        }
        c
    };
    let k = (t + all(ROUND)) - all(ROUND);
    V(raw::scale(polynomial(t - k, 7, |k| TAYLOR[k]).0, k.0))
}

/// Asks for the cache lines of `items[index]`, which may lie past the end.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    for line in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: a prefetch of any address is harmless.
        unsafe {
            _mm_prefetch::<_MM_HINT_T1>(
                items.as_ptr().wrapping_add(index).cast::<i8>().wrapping_add(line),
            )
        }
    }
}
