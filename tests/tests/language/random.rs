//! Random kernels: every back end against the checking device, and that against rustc.
//!
//! `FOEHN_TEST_SEEDS=100..150` runs other seeds, and `FOEHN_TEST_DEVICE` only one device.

use crate::generator::{BLOCKS, Generator, NUMBERS, TABLE};
use fastrand::Rng;
use foehn_backends::{Argument, Device, KernelFile, Math, Target};
use std::ops::Range;
use std::process::Command;

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("FOEHN_TEST_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").expect("FOEHN_TEST_SEEDS is a range, such as 0..50");
    first.parse().unwrap()..end.parse().unwrap()
}

/// The inputs, from which each type's table is cast: a third each of edges, small and arbitrary.
struct Inputs {
    integers: Vec<i64>,
    floats: Vec<f64>,
}

impl Inputs {
    fn new(seed: u64) -> Inputs {
        let mut rng = Rng::with_seed(seed);
        let integers = [0, -1, i64::MIN, i64::MAX, 1 << 31, (1 << 31) - 1, 1 << 32, (1 << 53) + 1];
        let floats = [
            0.0,
            f64::NAN,
            f64::INFINITY,
            f64::MAX,
            5e-324,
            1e-40,
            0.5,
            1.5,
            2.5,
            3.4e38,
            2147483648.0,
            2147483647.5,
            4294967296.0,
            2f64.powi(63),
            2f64.powi(64),
        ];
        let mut pair = || match rng.u8(..3) {
            0 => {
                let sign = if rng.bool() { 1.0 } else { -1.0 };
                (rng.choice(integers).unwrap(), sign * rng.choice(floats).unwrap())
            }
            1 => (rng.i64(-4..9), f64::from(rng.i8(..)) / 8.0),
            _ => (rng.i64(..), (rng.f64() - 0.5) * 2f64.powi(rng.i32(-20..70))),
        };
        let (integers, floats) = (0..TABLE).map(|_| pair()).unzip();
        Inputs { integers, floats }
    }

    fn run(&self, device: &Device, text: &str, with_f64: bool, outputs: usize) -> Vec<u64> {
        macro_rules! table {
            ($from:ident as $ty:ty) => {
                device.upload(&self.$from.iter().map(|&x| x as $ty).collect::<Vec<_>>()).unwrap()
            };
        }
        let narrow = (table!(integers as i32), table!(integers as u32), table!(floats as f32));
        let wide = (table!(integers as u64), table!(integers as usize));
        let (longs, doubles) =
            (device.upload(&self.integers).unwrap(), device.upload(&self.floats));
        let (doubles, mut out) = (doubles.unwrap(), device.unwritten::<u64>(outputs).unwrap());
        let mut arguments: Vec<Argument<'_>> =
            vec![(&narrow.0).into(), (&narrow.1).into(), (&longs).into()];
        arguments.extend([(&wide.0).into(), (&wide.1).into(), (&narrow.2).into()]);
        arguments.extend(with_f64.then(|| (&doubles).into()));
        arguments.push((&mut out).into());
        let launched = KernelFile::parse("random", text)
            .and_then(|file| file.variant("random", &[]))
            .and_then(|variant| device.compile(&variant.math(Math::Strict)))
            .and_then(|kernel| kernel.launch(&arguments));
        launched
            .and_then(|()| out.to_vec())
            .unwrap_or_else(|error| panic!("{text}\n{device:?}: {error}"))
    }
}

fn assert_same(found: &[u64], expected: &[u64], items: usize, text: &str, who: &str) {
    assert_eq!(found.len(), expected.len());
    if let Some(at) = found.iter().zip(expected).position(|(a, b)| a != b) {
        panic!("{text}\n{who} differs in row {} for i = {}", at / items, at % items);
    }
}

/// Each kernel runs on every back end, and on the CPU in all its flavours or in the next one.
fn compare_back_ends(seeds: Range<u64>, functions: usize, all_flavours: bool) {
    let (check, flavours) = (Device::open("check:nan=yes").unwrap(), crate::cpu_flavours());
    let mut others = crate::compiling_devices();
    others.retain(|device| device.info().name != "cpu");
    let only = std::env::var("FOEHN_TEST_DEVICE").ok().map(|name| Device::open(&name).unwrap());
    for seed in seeds {
        // Without `f64`, the CPU has twice the lanes.
        let with_f64 = seed % 2 == 0;
        let (text, items) = Generator::new(seed, with_f64, false).kernel(functions);
        let run = |device| Inputs::new(seed).run(device, &text, with_f64, (functions + 1) * items);
        let turn = seed as usize / 2 % flavours.len();
        let cpus = if all_flavours { &flavours[..] } else { &flavours[turn..=turn] };
        let devices: Vec<_> = match &only {
            Some(device) => vec![device],
            None => cpus.iter().chain(&others).collect(),
        };
        let expected = run(&check);
        for device in devices {
            assert_same(&run(device), &expected, items, &text, &format!("seed {seed}: {device:?}"));
        }
        println!("seed {seed} agrees");
    }
}

#[test]
fn back_ends_agree_with_the_checking_device() {
    compare_back_ends(seeds(0..4), 3, true);
    // A sub-group of one, and a conditional barrier that PoCL's optimiser gets wrong.
    for seed in [10, 304] {
        compare_back_ends(seed..seed + 1, 1, false);
    }
    // A sign extension that LLVM gets wrong in portable code.
    compare_back_ends(86..87, 1, true);
}

#[test]
#[ignore = "takes an hour or more"]
fn two_thousand_kernels_agree() {
    compare_back_ends(seeds(0..2000), 1, false);
}

#[test]
fn the_checking_device_agrees_with_ordinary_rust() {
    const FUNCTIONS: usize = 150;
    const ITEMS: usize = 32;
    let (check, folder) = (Device::open("check:nan=yes").unwrap(), tempfile::tempdir().unwrap());
    for seed in seeds(0..2) {
        let (mut generator, inputs) = (Generator::new(seed, true, true), Inputs::new(seed));
        let (functions, (parameters, arguments)) =
            (generator.functions(FUNCTIONS), generator.tables());
        let calls: String =
            (0..FUNCTIONS).map(|k| format!("out[{k}][i] = f{k}(b, i, {arguments});\n")).collect();
        let total = BLOCKS * ITEMS;
        let kernel = format!(
            "{functions}#[kernel] fn random({parameters}out: &mut [[u64; {total}]]) {{
                for b in outer({BLOCKS}) {{ for n in inner({ITEMS}) {{ let i = b * {ITEMS} + n; {calls} }} }}
            }}"
        );
        let table = |ty: &str| {
            let from = if ty.starts_with('f') { "floats" } else { "integers" };
            format!("let t_{ty} = &{from}.map(|x| x as {ty});\n")
        };
        let bits: Vec<u64> = inputs.floats.iter().map(|x| x.to_bits()).collect();
        let program = format!(
            "{functions}fn main() {{
                let (integers, floats): ([i64; {TABLE}], _) = ({:?}, {bits:?}.map(f64::from_bits));
                {}let mut out = [[0; {total}]; {FUNCTIONS}];
                for i in 0..{total} {{ let b = i / {ITEMS}; {calls} }}
                for value in out.as_flattened() {{ println!(\"{{value}}\"); }}
            }}",
            inputs.integers,
            NUMBERS.map(table).concat(),
        );
        std::fs::write(folder.path().join("plain.rs"), program).unwrap();
        let flags = ["--edition=2024", "--cap-lints=allow", "-Coverflow-checks=off", "plain.rs"];
        crate::succeed(Command::new("rustc").args(flags).current_dir(&folder));
        let printed = crate::succeed(&mut Command::new(folder.path().join("plain")));
        let expected: Vec<u64> = printed.lines().map(|line| line.parse().unwrap()).collect();
        let found = inputs.run(&check, &kernel, true, FUNCTIONS * total);
        assert_same(&found, &expected, total, &functions, &format!("seed {seed}: the interpreter"));
    }
}

/// Valid text that has what the generator leaves out.
const GENERIC_TEXT: &str = "
const WEIGHTS: [f64; 2] = [0.25, 0.75];
struct Row<T: Real, const N: usize> { values: [T; N], scale: T }
fn first<T: Real, const N: usize>(row: Row<T, N>, from: &[T]) -> (T, usize) {
    let Row { values, scale } = row;
    for k in 0..N { if values[k] > from[k] { return (values[k] * scale, k); } }
    loop { if scale > 0.0 { return (T::MAX, N); } else { break; } }
    (scale.powi(2).sin(), from.len())
}
#[kernel]
fn random<T: Real, const N: usize>(q: &Field<T, 2, N, 4>, a: (T, [u32; 2]), y: &mut [[T; N]]) {
    let blocks = q.blocks();
    for (b, c) in outer([blocks, 2]) {
        let mut tile = shared([4, N]);
        let mut own = private::<T>(N);
        for (k, e) in inner([N, 4]) {
            let [u, _] = a.1;
            own[k] = q[[b * 4 + e, c, k]] + WEIGHTS[c] as T;
            let kept = if u > 1 { own[k] } else { continue };
            tile[[e, k]] = kept;
        }
        let total = tile[0].block_sum();
        let (value, at) = first(Row { values: [total; N], scale: a.0 }, &tile[1]);
        for k in inner(N) { y.atomic_add([at, k], value); }
    }
}";

/// Splits text into words and single marks.
fn tokens(text: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let (mut tokens, mut rest) = (Vec::new(), text);
    while !rest.is_empty() {
        let (token, after) = rest.split_at(rest.find(|c| !is_word(c)).unwrap_or(rest.len()).max(1));
        tokens.push(token);
        rest = after;
    }
    tokens
}

/// Mostly swaps a token for one of its kind, since other changes rarely get past the parser.
fn mutate(rng: &mut Rng, tokens: &[&str]) -> String {
    const INTRUDERS: [&str; 14] = [
        "[]",
        "()",
        "[0; N]",
        "0",
        "18446744073709551615",
        "_",
        "true",
        "break",
        "continue",
        "return",
        "shared(0)",
        "private(2)",
        "(loop { return; })",
        "{ for _ in inner(2) {} 2 }",
    ];
    let kind = |token: &str| {
        token.chars().next().map(|c| (c.is_numeric(), c.is_lowercase(), c.is_uppercase()))
    };
    let mut tokens = tokens.to_vec();
    for _ in 0..rng.u8(1..3) {
        let is_loose = |at: &usize| !" \n()[]{}".contains(tokens[*at]);
        let loose: Vec<usize> = (0..tokens.len()).filter(is_loose).collect();
        let at = *rng.choice(&loose).unwrap();
        let alike: Vec<_> =
            loose.iter().filter(|&&other| kind(tokens[other]) == kind(tokens[at])).collect();
        tokens[at] = match rng.u8(..8) {
            0 => "",
            1 | 2 => rng.choice(INTRUDERS).unwrap(),
            _ => tokens[*rng.choice(alike).unwrap()],
        };
    }
    tokens.concat()
}

#[test]
fn damaged_text_is_refused_or_translated_without_a_panic() {
    const MUTANTS: usize = 600;
    for seed in seeds(0..2) {
        let random = Generator::new(seed, true, false).kernel(1).0;
        let mut rng = Rng::with_seed(seed);
        for (text, generics) in [(GENERIC_TEXT, &["f32", "3"][..]), (&random, &[])] {
            let translate = |text: &str| {
                let variant =
                    KernelFile::parse("mutant", text)?.variant_from_text("random", generics)?;
                variant.emit(Target::Rust).and_then(|_| variant.emit(Target::OpenCl))
            };
            translate(text).unwrap();
            let (tokens, mut accepted) = (tokens(text), 0);
            for _ in 0..MUTANTS {
                let mutant = mutate(&mut rng, &tokens);
                let outcome = std::panic::catch_unwind(|| translate(&mutant).is_ok());
                accepted +=
                    usize::from(outcome.unwrap_or_else(|_| panic!("seed {seed}:\n{mutant}")));
            }
            assert!(accepted > 0, "no mutant reached the code generators");
        }
    }
}
