//! What an author is told about mistakes, word for word.

use crate::files::translate;
use foehn_backends::{KernelFile, Result};

#[test]
fn messages_quote_the_line_and_give_advice() {
    let cases = [
        ("y[b] = 1;", ""),
        ("y[b] = (1.0;", ""),
        ("y[b] = 1.0 y[b] = 2.0;", ""),
        ("y[b] = halve(1.0);", "fn half(x: f32) -> f32 { x / 2.0 }"),
        ("y[b] = f();", "fn f() -> f32 { g() } fn g() -> f32 { f() }"),
        ("let a = [1.0; 2 + 1]; y[b] = first(a);", "fn first(a: [f32; 2]) -> f32 { a[0] }"),
        ("let s = shared::<f32>(4); y[b] = s[4];", ""),
        ("#[unroll] for i in 0..y.len() { y[i] = 0.0; }", ""),
        ("let mut p = private(1); p[0] = y[0]; for _ in inner(2) {}", ""),
        ("y[b] = y.block_sum();", ""),
        ("for _ in inner(2) { y[b] = C; }", "const C: f32 = { for _ in inner(2) {} 1.0 };"),
        ("", "struct S { a: f32, a: f32 }"),
        ("y[if b < 1 << 40 { [0; 1 + 1] } else { [0] }] = 1.0;", ""),
        ("y[if false { [0] } else { [0; 1 + 1] }] = 1.0;", ""),
        // Habits from C, CUDA and OKL.
        ("y[b] = sqrt(y[b]);", ""),
        ("__syncthreads();", ""),
        ("y[threadIdx.x] = 1.0;", ""),
        ("y[b] = atan2(y[b], 1.0) + rsqrtf(y[b]);", ""),
        ("atomicCAS(y, 0.0, 1.0);", ""),
        ("y.atomic_or(b, 1.0);", ""),
        ("y[b] = y[b].rint();", ""),
        ("y[b] = y[b].asinf() + y[b].sqr();", ""),
        ("y[b] = 2 * y[b];", ""),
        ("y[b] = TILE as f32;", ""),
        ("", "fn f(n: usize, x: &[[f32; n]]) {}"),
        (
            "let mut p = private::<f32>(4); for i in inner(4) { p[i] = 1.0; } y[b] = p.block_sum();",
            "",
        ),
        // Each of several mistakes.
        ("y[b] = 1;\ny[b] = true;", "fn f() -> u32 { 1.0 }"),
        ("y[b] = match E::A { E::A => 1.0, E::B(0) => 2.0 };", "enum E { A, B(u32) }"),
        ("let p = P(1.0); y[b] = (p + p).0;", "struct P(f32);"),
        ("let a = 1.0; bump(&mut a);", "fn bump(x: &mut f32) { *x += 1.0; }"),
        ("for i in inner(4) { if y[i] > 0.0 { y[i] = y[i].subgroup_sum(); } }", ""),
        ("for i in inner(4) { if y[i] > 0.0 { continue; } y[i] = y[i].subgroup_sum(); }", ""),
        ("for i in inner(65) { y[i] = (i > 1).subgroup_ballot() as f32; }", ""),
        ("y[b] = y[b].subgroup_sum();", ""),
        ("let h = y[b] as f16; y[b] = (h + h) as f32;", ""),
        ("println!(\"{} {}\", y[b]);", ""),
    ];
    let message =
        |(body, items)| format!("{}\n\n", translate(body, items).map(|_| body).unwrap_err());
    let found: String = cases.map(message).concat();
    if std::env::var_os("TRYBUILD").is_some_and(|mode| mode == "overwrite") {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/language/messages.txt");
        return std::fs::write(path, found).unwrap();
    }
    assert!(found == include_str!("messages.txt"), "the messages are now:\n{found}");
}

#[test]
fn what_is_unused_gets_a_warning() -> Result<()> {
    let text = "#[kernel] fn k(a: f32, _b: f32, y: &mut [f32]) {
        for i in outer(y.len()) { let spare = 1.0f32; y[i] = 0.0; } }";
    let warnings: Vec<_> = KernelFile::parse("k.rs", text)?.warnings().collect();
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    assert!(warnings[0].contains("`a`") && warnings[1].contains("`spare`"), "{warnings:?}");
    Ok(())
}
