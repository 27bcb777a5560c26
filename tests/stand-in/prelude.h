// As much of CUDA C++ as generated kernels use, for g++. One thread runs at a time and yields only
// at a barrier or a shuffle, so plain memory operations are atomic. No standard header is used: they
// would double the time of each build.
#pragma once
#include "kernel.h"

#define __global__
#define __device__
#define __constant__
#define __noinline__
#define __launch_bounds__(...)
#define __shared__ static

static struct { unsigned x; } blockIdx, threadIdx;
static void (*__syncthreads)();
unsigned long long dynamic_shared[MAX_SHARED_BYTES / 8];

#define UNARY(name) double name(double); float name##f(float);
#define BINARY(name) double name(double, double); float name##f(float, float);
extern "C" {
UNARY(fabs) UNARY(sqrt) UNARY(floor) UNARY(ceil) UNARY(trunc) UNARY(rint)
UNARY(exp) UNARY(expm1) UNARY(log) UNARY(log1p) UNARY(sin) UNARY(cos) UNARY(atan) UNARY(tanh)
UNARY(tan) UNARY(asin) UNARY(acos) UNARY(sinh) UNARY(cosh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(exp2) UNARY(log2) UNARY(log10) UNARY(cbrt) UNARY(erf) UNARY(erfc)
BINARY(fmin) BINARY(fmax) BINARY(fmod) BINARY(pow) BINARY(atan2) BINARY(hypot)
double fma(double, double, double);
float fmaf(float, float, float);
}

// The C library may lack these. The wider type keeps them within CUDA's bounds on the error.
inline double rsqrt(double x) { return 1 / __builtin_sqrtl(x); }
inline float rsqrtf(float x) { return 1 / sqrt(x); }

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }

inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }

template <class T> T atomicCAS(T* p, T expected, T value) {
    T old = *p;
    if (old == expected) *p = value;
    return old;
}

template <class T> T atomicAdd(T* p, T value) {
    T old = *p;
    *p += value;
    return old;
}

// A GPU's own atomic addition of floats in global memory flushes subnormal numbers to zero.
inline float atomicAdd(float* p, float value) {
    auto flushed = [](float x) { return fabsf(x) < __FLT_MIN__ ? 0 * x : x; };
    float old = *p;
    *p = flushed(flushed(old) + flushed(value));
    return old;
}

#define ATOMIC(name, result) \
    template <class T> T name(T* p, decltype(T()) value) { \
        T old = *p; \
        *p = result; \
        return old; \
    }
ATOMIC(atomicAnd, old & value) ATOMIC(atomicOr, old | value) ATOMIC(atomicXor, old ^ value)
ATOMIC(atomicMin, value < old ? value : old) ATOMIC(atomicMax, value > old ? value : old)
ATOMIC(atomicExch, value)

namespace stand_in {
static Shuffle shuffle;
}

#define SHUFFLE(T, Bits) \
    inline T __shfl_sync(unsigned mask, T value, int source_lane, int width = 32) { \
        Bits bits = stand_in::shuffle(mask, __builtin_bit_cast(Bits, value), source_lane, width); \
        return __builtin_bit_cast(T, bits); \
    }
SHUFFLE(int, unsigned) SHUFFLE(unsigned, unsigned) SHUFFLE(float, unsigned)
SHUFFLE(long long, unsigned long long) SHUFFLE(unsigned long long, unsigned long long)
SHUFFLE(double, unsigned long long)

namespace stand_in {

template <class T> constexpr bool is_pointer = false;
template <class T> constexpr bool is_pointer<T*> = true;

template <class T> T argument(const unsigned long long* word) {
    T value;
    __builtin_memcpy(&value, word, sizeof value);
    return value;
}

template <int...> struct Positions {};

template <auto kernel, class... T, int... at> Entry entry_at(void (*)(T...), Positions<at...>) {
    static const Parameter parameters[] = {{sizeof(T), is_pointer<T>}...};
    auto run = [](const unsigned long long* words) { kernel(argument<T>(words + at)...); };
    return {sizeof...(T), parameters, run, &blockIdx.x, &threadIdx.x, &__syncthreads, &shuffle, dynamic_shared};
}

template <auto kernel, class... T> Entry entry(void (*signature)(T...)) {
    return entry_at<kernel>(signature, Positions<__integer_pack(int(sizeof...(T)))...>{});
}

}  // namespace stand_in

#define EXPORT(kernel) \
    extern "C" __attribute__((visibility("default"))) const Entry stand_in_entry = stand_in::entry<kernel>(kernel);
