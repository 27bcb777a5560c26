//! Every operation and atomic of every type, through each GPU compiler and simulator.

use crate::process::{is_child, with_variables};
use foehn_backends::{Device, KernelFile, Math, Number, Result, Target, Variant, kernel};
use foehn_tests::cuda::Environment;
use foehn_tests::device;
use foehn_tests::gpu_tools::{AmdClang, Nvrtc, Oclgrind};
use std::any::type_name;

const TYPES: [&str; 6] = ["i32", "u32", "i64", "u64", "f64", "f32"];
const MODES: [Math; 2] = [Math::Fast, Math::Strict];
/// Each block takes one of this many inputs as `a`, and each work-item one as `b`.
const INPUTS: usize = 12;

/// Expressions in `a` and `b` that have their type `T`. Casts go through each of `casts`.
fn expressions(ty: &str, casts: &[&str]) -> Vec<String> {
    let common = "a.min(b); a.max(b); (a < b) as u32 as T; (a <= b && flag) as u32 as T; \
        (a == b || !flag) as u32 as T; ((a != b) ^ (a > b)) as u32 as T; if a >= b { a } else { b }";
    let float = "a + b; a - b; a * b; a / b; a % b; a.mul_add(b, a); a.sqrt(); a.recip(); \
        a.floor(); a.ceil(); a.trunc(); a.round_ties_even(); a.copysign(b); a.powi(3); a.powf(b); \
        a.exp(); a.exp_m1(); a.ln(); a.ln_1p(); a.sin(); a.cos(); a.atan(); a.tanh(); \
        a.is_nan() as u32 as T; a.is_finite() as u32 as T; T::from_bits(a.to_bits() ^ 1); \
        a.min(T::INFINITY); a * 0.1 + 3.0";
    let integer = "a.wrapping_add(b); a.wrapping_sub(b); a.wrapping_mul(b); a / (b & 7 | 1); \
        a % (b & 7 | 1); a & b; a | b; a ^ b; !a; a << (b & 31); a >> (b & 31); a.pow(3); a ^ T::MIN";
    let own = match &ty[..1] {
        "f" => [float, "-a; a.abs()"],
        "i" => [integer, "-a; a.abs()"],
        _ => [integer, "a.div_ceil(b & 7 | 1)"],
    };
    let listed = [common, own[0], own[1]].into_iter().flat_map(|list| list.split("; "));
    let casts = casts.iter().map(|other| format!("a as {other} as T"));
    listed.map(str::to_owned).chain(casts).collect()
}

/// The atomics add equal values, so their result does not depend on the order.
fn variant(ty: &str, math: Math, casts: &[&str]) -> Variant {
    let expressions = expressions(ty, casts);
    let stores = expressions
        .iter()
        .enumerate()
        .map(|(k, value)| format!("out[i * N + j][{k}] = {value};\n"));
    let (stores, count) = (stores.collect::<String>(), expressions.len());
    let source = format!(
        "const N: usize = {INPUTS};
        #[kernel]
        fn operations(flag: bool, step: T, x: &[T], out: &mut [[T; {count}]], totals: &mut [T]) {{
            for i in outer(N) {{
                let mut local = shared(3);
                for k in inner(3) {{
                    local[k] = step;
                }}
                for j in inner(N) {{
                    let (a, b) = (x[i], x[j]);
                    {stores}
                    local.atomic_add(0, step);
                    local.atomic_min(1, b);
                    local.atomic_max(2, b);
                }}
                for _ in inner(1) {{
                    totals.atomic_add(0, local[0]);
                    totals.atomic_min(1, local[1]);
                    totals.atomic_max(2, local[2]);
                }}
            }}
        }}"
    );
    let file = KernelFile::parse(
        "operations.rs",
        &source
            .replace("T::", &format!("{ty}::"))
            .replace(" T", &format!(" {ty}"))
            .replace("[T", &format!("[{ty}")),
    );
    file.unwrap().variant("operations", &[]).unwrap().math(math)
}

/// The types that `device` can use. Oclgrind does not promise an exact division in `f32`.
fn types(device: &Device, math: Math) -> &'static [&'static str] {
    if math == Math::Fast || device.info().has_strict_f32 { &TYPES } else { &TYPES[..5] }
}

/// The value of each expression for each pair of inputs, then the atomics' totals.
fn evaluate<T: Number>(
    device: &Device,
    math: Math,
    casts: &[&str],
    step: T,
    inputs: &[T; INPUTS],
) -> Result<Vec<T>> {
    let (ty, x) = (type_name::<T>(), device.upload(inputs)?);
    let mut out = device.zeros::<T>(INPUTS * INPUTS * expressions(ty, casts).len())?;
    let mut totals = device.zeros::<T>(3)?;
    let arguments =
        [true.into(), step.into(), (&x).into(), (&mut out).into(), (&mut totals).into()];
    device.compile(&variant(ty, math, casts))?.launch(&arguments)?;
    Ok([out.to_vec()?, totals.to_vec()?].concat())
}

/// Holds `device` to the checking device. Printed forms are compared, since they tell all numbers
/// apart, the two zeros included, and no NaNs.
fn compare<T: Number>(device: &Device, math: Math, step: T, inputs: [T; INPUTS]) {
    let (ty, casts) = (type_name::<T>(), types(device, math));
    if !casts.contains(&ty) {
        return;
    }
    let reference = Device::open("check:nan=yes").unwrap();
    let [found, expected] =
        [device, &reference].map(|device| evaluate(device, math, casts, step, &inputs).unwrap());
    let names = expressions(ty, casts);
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        let [found, expected] = [found, &expected].map(|value| format!("{value:?}"));
        let [x, y] = [&found, &expected].map(|text| text.parse::<f64>().unwrap());
        // OpenCL allows `pow` 16 units in the last place, which is the most for any function.
        let unit = if ty == "f32" { f32::EPSILON.into() } else { f64::EPSILON };
        let is_close =
            math == Math::Fast && ty.starts_with('f') && (x - y).abs() <= 20.0 * unit * y.abs();
        let (pair, name) = (at / names.len(), &names[at % names.len()]);
        let what = match inputs.get(pair / INPUTS) {
            Some(a) => format!("`{name}` of {a:?} and {:?}", inputs[pair % INPUTS]),
            None => "an atomic".to_owned(),
        };
        assert!(
            found == expected || is_close,
            "{what} is {found}, not {expected}, in {math:?} {ty} on {device:?}"
        );
    }
}

fn compare_all(device: &Device, math: Math) {
    macro_rules! integers {
        ($($ty:ty),+) => {$({
            let (min, max) = (<$ty>::MIN, <$ty>::MAX);
            compare::<$ty>(device, math, 3, [0, 1, 2, 7, 31, 1 << 24 | 1, !0, !6, min, min + 1, max, max / 3]);
        })+};
    }
    macro_rules! floats {
        ($($ty:ty),+) => {$({
            let (tiny, infinity, nan) = (<$ty>::from_bits(3), <$ty>::INFINITY, <$ty>::NAN);
            match math {
                Math::Strict => compare::<$ty>(device, math, tiny, [0.0, -0.0, 0.1, 1.0, -2.5, 3.5, 80.0, -5e9, 1e30, tiny, infinity, nan]),
                Math::Fast => compare::<$ty>(device, math, 0.5, [0.1, 0.3, 0.5, 1.0, 2.0, 2.5, 3.5, 7.0, 11.0, -0.25, -0.75, -2.5]),
            }
        })+};
    }
    integers!(i32, u32, i64, u64);
    floats!(f32, f64);
}

#[test]
fn cuda_computes_what_the_checking_device_does() {
    let Some(device) = device("cuda") else { return };
    MODES.into_iter().for_each(|math| compare_all(&device, math));
}

#[test]
fn opencl_computes_what_the_checking_device_does() {
    let Some(device) = device("opencl") else { return };
    MODES.into_iter().for_each(|math| compare_all(&device, math));
}

/// Passes `judge` each variant's file, and then one with a planted mistake.
fn assert_compile(
    target: Target,
    judge: impl Fn(&std::path::Path) -> std::result::Result<(), String>,
) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("operations").with_extension(target.extension());
    let judge = |source: String| {
        std::fs::write(&file, source).unwrap();
        judge(&file)
    };
    for (ty, math) in TYPES.into_iter().flat_map(|ty| MODES.map(|math| (ty, math))) {
        judge(variant(ty, math, &TYPES).emit(target).unwrap())
            .unwrap_or_else(|log| panic!("{math:?} {ty}: {log}"));
    }
    let log = judge(variant("u32", Math::Fast, &[]).emit(target).unwrap() + "planted mistake;");
    assert!(log.unwrap_err().contains("planted"));
}

#[test]
fn nvrtc_compiles_every_operation() {
    let Some(nvrtc) = Nvrtc::find() else { return };
    assert_compile(Target::Cuda, |file| {
        Nvrtc::ARCHITECTURES
            .iter()
            .try_for_each(|architecture| nvrtc.compile(file, architecture).map(drop))
    });
}

/// One work-item changes a value in a buffer between two reads of it by the whole block.
#[kernel]
fn exchange(mail: &mut [f32], seen: &mut [f32]) {
    for _ in outer(1) {
        let before = mail[0];
        for _ in inner(1) {
            mail[0] = 5.0;
        }
        let after = mail[0];
        for item in inner(64) {
            seen[item] = before + after;
        }
    }
}

/// The stand-in runs the source, so only NVRTC's output shows what its optimiser removed.
#[test]
fn nvrtc_reads_a_buffer_again_after_a_barrier() {
    let Some(nvrtc) = Nvrtc::find() else { return };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("exchange.cu");
    // SAFETY: the kernel is never launched.
    let variant = unsafe { exchange::with().unchecked() };
    let source = variant.emit(Target::Cuda).unwrap();
    let reads_again = |source: &str| {
        std::fs::write(&file, source).unwrap();
        let ptx = nvrtc.compile(&file, "sm_80").unwrap().ptx;
        ptx.split_once("bar.sync").unwrap().1.contains("ld.global")
    };
    assert!(reads_again(&source));
    assert!(!reads_again(&source.replace("f32* m", "f32* __restrict__ m")));
}

#[test]
fn clang_compiles_every_operation_for_amd() {
    let Some(clang) = AmdClang::find() else { return };
    assert_compile(Target::OpenCl, |file| clang.compile(file));
}

/// What Oclgrind finds in `body`, if it is installed and this is not the child that runs `body`.
fn under_oclgrind(body: impl FnOnce(&Device)) -> Option<std::result::Result<(), String>> {
    let in_child = |variables: Environment| {
        with_variables(&variables, || {
            let device = Device::open("opencl").unwrap();
            let info = device.info();
            println!("{info}");
            assert_eq!((info.max_block_size, info.max_shared_bytes), (Some(256), Some(64 << 10)));
            body(&device);
        })
    };
    if is_child() {
        in_child(Vec::new());
        return None;
    }
    Some(Oclgrind::find()?.watch(|variables| in_child(variables).unwrap()))
}

#[test]
fn every_operation_is_clean_under_oclgrind() {
    let found =
        under_oclgrind(|device| MODES.into_iter().for_each(|math| compare_all(device, math)));
    if let Some(Err(findings)) = found {
        panic!("{findings}");
    }
}

#[kernel]
fn racy(y: &mut [u32]) {
    for _ in outer(1) {
        for item in inner(8) {
            y[item / 2] = item as u32;
        }
    }
}

#[test]
fn oclgrind_finds_a_planted_race() {
    let found = under_oclgrind(|device| {
        device.compile(&racy::with()).unwrap().launch(&mut device.zeros(4).unwrap()).unwrap();
    });
    if let Some(found) = found {
        assert!(found.unwrap_err().contains("data race"));
    }
}
