//! Kernel files: encodings, messages, limits, and functions that replace a kernel's own.

use crate::assert_error;
use foehn_backends::{Device, Generic, KernelFile, Result, Target, Variant, device, kernel};
use foehn_tests::devices;
use foehn_tests::geometry::Point;

const SCALE: &str = "// Température
#[kernel]
fn scale<T: Real, const BY: [T; 2]>(y: &mut [T]) {
    for i in outer(y.len()) { y[i] *= BY[i % 2]; }
}
";

fn load(bytes: &[u8]) -> Result<KernelFile> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    KernelFile::load(&file)
}

#[test]
fn every_usual_encoding_gives_the_same_kernel() -> Result<()> {
    let marked = format!("\u{feff}{}", SCALE.replace('\n', "\r\n"));
    let encodings = [
        SCALE.into(),
        SCALE.replace('\n', "\r").into_bytes(),
        SCALE.chars().map(|latin_1| latin_1 as u8).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.clone().into_bytes(),
    ];
    let device = Device::open("check")?;
    let files: Result<Vec<_>> = encodings.iter().map(|bytes| load(bytes)).collect();
    for file in files?.into_iter().chain([KernelFile::parse("marked", &marked)?]) {
        let mut y = device.upload(&[1.0f32; 3])?;
        let variant = file.variant_from_text("scale", &["f32", "2, 0.5"])?;
        device.compile(&variant)?.launch(&[(&mut y).into()])?;
        assert_eq!(y.to_vec()?, [2.0, 0.5, 2.0]);
    }
    Ok(())
}

#[test]
fn unreadable_files_and_wrong_choices_are_explained() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    assert_error(KernelFile::load(folder.path().join("absent.rs")), &["cannot read", "absent.rs"]);
    assert_error(KernelFile::load(&folder), &["cannot read"]);
    assert_error(load(&vec![b' '; (1 << 20) + 1]), &["at most 1048576 bytes"]);
    assert_error(load(&[0x7f, b'E', b'L', b'F', 0, 0xff]), &["this is not Rust", ":1:1"]);
    assert_error(load(b"")?.variant("scale", &[]), &["has no kernel `scale`; it has none"]);
    let file = KernelFile::parse("k.rs", SCALE)?;
    assert_eq!(file.generics("scale")?, ["T", "BY"]);
    let emit = |values: &[&str]| file.variant_from_text("scale", values)?.emit(Target::Rust);
    assert_error(emit(&["real"]), &["`T` of `scale`: expected a type such as f64, found `real`"]);
    assert_error(emit(&["f32"]), &["`BY` of `scale`: expected a value of type f32"]);
    assert_error(emit(&["f32", "1"]), &["`BY` must be 2 constants of type f32"]);
    assert_error(emit(&["u32", "1,2"]), &["`T` must be f32 or f64"]);
    assert_error(emit(&["f32", "1,2", "3"]), &["takes 2 generic arguments, found 3"]);
    let mixed =
        file.variant("scale", &[Generic::of_type::<f64>(), Generic::array(&[1f32, 2.0])])?;
    assert_error(mixed.emit(Target::Rust), &["`BY` must be 2 constants of type f64"]);
    Ok(())
}

/// Translates a kernel whose outer loop holds `body`, from line 2 on, and which `items` follow.
pub fn translate(body: &str, items: &str) -> Result<String> {
    let text =
        format!("#[kernel] fn k(y: &mut [f32]) {{ for b in outer(1) {{\n{body}\n}} }}\n{items}");
    let variant = KernelFile::parse("k.rs", &text)?.variant("k", &[])?;
    variant.emit(Target::OpenCl).and(variant.emit(Target::Rust))
}

fn numbered(count: usize, line: impl Fn(usize, usize) -> String) -> String {
    (0..count).map(|n| line(n, n + 1) + "\n").collect()
}

#[track_caller]
fn assert_refused(body: &str, items: &str, problem: &str) {
    let message = translate(body, items).map(drop).unwrap_err().to_string();
    assert!(message.len() < 1000 && message.contains(problem), "{:.1000}", message);
}

#[test]
fn deep_nesting_is_refused_without_overflowing_the_stack() {
    for opening in ["-", "!", "1.0 + ", "return ", "|x| ", "if b {} else ", "for S {} in ", "b = "]
    {
        assert_refused(&format!("{}1.0;", opening.repeat(70_000)), "", "more than 2000 deep");
    }
    for (open, close) in [("(", ")"), ("{", "}"), ("[", "]"), ("", ".abs()"), ("", " as f32")] {
        let body = format!("{}1.0{};", open.repeat(100_000), close.repeat(100_000));
        assert_refused(&body, "", "more than 2000 deep");
    }
    let callers_first =
        numbered(4000, |n, next| format!("fn f{n}() {{ f{next}() }}")) + "fn f4000() {}";
    assert_refused("", &callers_first, "calls are nested more than 64 deep");
    let callees_first = numbered(4000, |n, next| format!("fn f{next}() {{ f{n}() }}"));
    assert_refused(
        "",
        &format!("fn f0() {{}} {callees_first}"),
        "calls are nested more than 64 deep",
    );
    let negations = "-".repeat(1900);
    let chain = numbered(60, |n, next| format!("fn f{n}() -> f32 {{ {negations}f{next}() }}"));
    assert_refused("y[0] = f0();", &(chain + "fn f60() -> f32 { 1.0 }"), "more than 4096 deep");
    let exits = |count| "if y[0] > 0.0 { continue; } y[0] += 1.0;\n".repeat(count);
    assert_refused(&exits(20_000), "", "nested more than 200 deep");
    translate(&exits(199), "").unwrap();
    translate(&format!("y[0] = {negations}y[0];"), "").unwrap();
}

#[test]
fn runaway_growth_is_refused() {
    let too_large = "the kernel is too large";
    assert_refused("#[unroll] for i in 0..usize::MAX { y[i] = 0.0; }", "", too_large);
    assert_refused("#[unroll] while true {}", "", too_large);
    assert_refused("let a = [[[[(); 1024]; 1024]; 1024]; 1024];", "", too_large);
    let doubling = |pair: &str| {
        let twice = |n, next| format!("let a{next} = {};", pair.replace('a', &format!("a{n}")));
        format!("let a0 = y[0];{}", numbered(60, twice))
    };
    assert_refused(&doubling("[a, a]"), "", too_large);
    assert_refused(&doubling("(a, a)"), "", "more than 256 parts");
    let calls = numbered(60, |n, next| format!("fn f{n}() {{ f{next}(); f{next}(); }}"));
    assert_refused("f0();", &(calls + "fn f60() {}"), too_large);
    let structs = numbered(60, |n, next| format!("struct S{n} {{ a: S{next}, b: S{next} }}"));
    let text =
        format!("{structs} struct S60 {{}} #[kernel] fn k(s: S0) {{ for _ in outer(1) {{}} }}");
    let variant = KernelFile::parse("k.rs", &text).and_then(|file| file.variant("k", &[])).unwrap();
    assert_error(variant.emit(Target::Rust), &[too_large]);
    assert_refused(&"let a = b;".repeat(90_000), "", "at most 4096 variables");
    assert_refused("", &numbered(40_000, |n, _| format!("fn f{n}() {{}}")), "at most 4096 items");
    assert_refused("let a = [0.0; 1025];", "", "more than 1024 elements in a small array");
    assert_refused("for _ in inner([2048, 2048]) {}", "", "more than 1048576 work-items");
    assert_refused("let s = shared::<f32>([1 << 40, 1 << 40]);", "", "values in a shared array");
}

#[device]
fn source<T: Real>(place: Point<T>, time: T) -> T {
    place.x + time
}

#[kernel]
fn force(y: &mut [f32; 1]) {
    for _ in outer(1) {
        y[0] = source(Point { x: 1.0, y: 20.0 }, 300.0);
    }
}

mod other {
    #[foehn_backends::device]
    pub fn source() -> u32 {
        1
    }
}

#[kernel]
fn two_sources(y: &mut [f32; 1]) {
    for _ in outer(1) {
        y[0] = source(Point { x: 1.0, y: 2.0 }, other::source() as f32);
    }
}

fn replaced(text: &str) -> Result<Variant<force>> {
    force::with().replace("source", &KernelFile::parse("new.rs", text)?)
}

#[test]
fn a_function_from_a_file_stands_in_for_the_kernels_own() -> Result<()> {
    let new = replaced(
        "struct Point<U: Real> { x: U, y: U }
        fn twice<U: Real>(x: U) -> U { 2.0 * x }
        fn source<U: Real>(time: U, place: Point<U>) -> U { twice(time) + place.y }",
    )?;
    let without_parameters = replaced("fn source<T: Real>() -> T { 7.0 }")?;
    for device in devices() {
        for (variant, expected) in
            [(&force::with(), 301.0), (&new, 620.0), (&without_parameters, 7.0)]
        {
            let mut y = device.unwritten(1)?;
            device.compile(variant)?.launch(&mut y)?;
            assert_eq!(y.to_vec()?, [expected], "{device:?}");
        }
    }
    Ok(())
}

#[test]
fn a_replacement_that_does_not_fit_is_refused() -> Result<()> {
    let advice = "write `fn source<T: Real>(place: Point<T>, time: T) -> T`";
    let refusal = |text, parts: &[&str]| assert_error(replaced(text), parts);
    refusal("fn sauce() {}", &["new.rs has no device function `source`; it has sauce"]);
    refusal("fn source() -> f32 { 0.0 }", &["wrong generic parameters", "new.rs:1:4", advice]);
    refusal("fn source<T: Real>(t: T) -> T { t }", &["is not given `t: T`", advice]);
    refusal("fn source<T: Real>() -> f32 { 0.0 }", &["must return `T`", advice]);
    refusal("fn source<T: Real>() -> T { shared(1).block_sum() }", &["runs in one work-item"]);
    refusal(
        "struct Point<T: Real> { y: T, x: T } fn source<T: Real>(place: Point<T>) -> T { place.x }",
        &["`Point` differs from the struct that the kernel uses", "`x: T, y: T`"],
    );
    let file = KernelFile::parse("new.rs", "fn source<T: Real>() -> T { 0.0 } fn sink() {}")?;
    assert_error(force::with().replace("sink", &file), &["`force` calls no function `sink`"]);
    assert_error(
        two_sources::with().replace("source", &file),
        &["more than one function `source`"],
    );
    Ok(())
}
