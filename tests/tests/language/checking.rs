//! What the checking device reports.

use crate::assert_error;
use foehn_backends::{Device, FieldShape, KernelFile, Result, kernel};

/// Runs two blocks of `body`, whose first line is line 3. `x` is 0, 1, 2, 3 and a NaN; `a` is a
/// NaN; nothing has written `y`.
fn run(body: &str) -> Result<()> {
    let text = format!(
        "#[kernel] fn k(a: f32, x: &[f32], y: &mut [f32]) {{\nfor block in outer(2) {{\n{body}\n}} }}"
    );
    let device = Device::open("check")?;
    let kernel = device.compile(&KernelFile::parse("k.rs", &text)?.variant("k", &[])?)?;
    let (x, mut y) = (device.upload(&[0.0, 1.0, 2.0, 3.0, f32::NAN])?, device.unwritten::<f32>(8)?);
    kernel.launch(&[f32::NAN.into(), (&x).into(), (&mut y).into()])
}

const FILL: &str = "let mut s = shared(4); for i in inner(4) { s[i] = x[i]; }";

#[test]
fn a_race_in_a_block_names_both_work_items_and_both_places() {
    let error = run(&format!("{FILL}\nfor i in inner(3) {{ s[i] += s[i + 1]; }}")).unwrap_err();
    let expected = "\
in `k`: a race: work-item 1 of block 0 writes `s[1]`, and work-item 0 of block 0 reads it in the same inner loop
 --> k.rs:4:22
4 | for i in inner(3) { s[i] += s[i + 1]; }
  |                      ^^^
 --> k.rs:4:30
4 | for i in inner(3) { s[i] += s[i + 1]; }
  |                              ^^^^^^^";
    assert_eq!(error.to_string(), expected);
}

#[test]
fn each_kind_of_race_is_found() {
    let cases: [(&str, &[&str]); 6] = [
        (
            "let mut s = shared([2, 2]);\nfor (j, i) in inner([2, 2]) { s[[1, i]] = x[j]; }",
            &[
                "work-item (1, 0) of block 0 writes `s[[1, 0]]`",
                "(0, 0) of block 0 writes",
                "k.rs:4:",
            ],
        ),
        (
            "for i in inner(2) { y[i] = 1.0;\ny[i + 2] = y[0]; }",
            &["work-item 1 of block 0 reads `y[0]`", "work-item 0 of block 0 writes", ":4:", ":3:"],
        ),
        (
            "for i in inner(4) { y[3 * block + i] = 1.0; }",
            &[
                "work-item 0 of block 1 writes `y[3]`",
                "work-item 3 of block 0 writes it in the same launch",
            ],
        ),
        (
            "y[block] = 1.0;\ny[block + 2] = y[0];",
            &["block 1 reads `y[0]`", "of block 0 writes it in the same launch", ":4:", ":3:"],
        ),
        (
            &format!(
                "{FILL}\nfor i in inner(2) {{ s.atomic_add(0, 1.0);\ny[2 * block + i] = s[0]; }}"
            ),
            &[
                "work-item 1 of block 0 atomically updates `s[0]`",
                "0 of block 0 reads",
                ":4:",
                ":5:",
            ],
        ),
        (
            &format!("{FILL}\nfor i in inner(3) {{ if s[0] == 0.0 && i == 2 {{ s[0] = 1.0; }} }}"),
            &["work-item 2 of block 0 writes `s[0]`", "work-item 0 of block 0 reads"],
        ),
    ];
    for (body, parts) in cases {
        assert_error(run(body), &[&["a race: "], parts].concat());
    }
}

#[test]
fn correct_kernels_raise_nothing() -> Result<()> {
    run(&format!("{FILL} for i in inner(2) {{ s[i] += s[i + 2]; }} y[block] = s[0] + s[1];"))?;
    run(&format!("{FILL} for i in inner(4) {{ s.atomic_max(0, x[i]); }} y[block] = s[0];"))?;
    run("for i in inner(4) { y[4 * block + i] = x[i]; } y[4 * block] = y[4 * block + 3];")?;
    // NaNs that are never stored in a buffer.
    run(
        "for i in inner(4) { let v = x[i]; y[4 * block + i] = if v > 0.0 { v / v } else { 0.0 }; }",
    )?;
    run("let mut s = shared(1); s[0] = a; y[block] = s[0].max(x[4].to_bits() as f32);")
}

#[test]
fn a_bad_index_names_the_work_item() {
    assert_error(
        run("for i in inner(4) {\ny[5 * block + i] = 0.0; }"),
        &[
            "index 8 is out of range for `y`, whose extent is 8, in work-item 3 of block 1",
            "k.rs:4:",
        ],
    );
}

#[test]
fn reads_of_unwritten_memory_are_found() {
    let cases = [
        ("for i in inner(2) {\ny[i] += 1.0; }", "work-item 0 of block 0 reads `y[0]`"),
        ("for i in inner(2) {\ny.atomic_add(1, 1.0); }", "0 of block 0 atomically updates `y[1]`"),
        (
            "let mut s = shared(1); if block == 0 { s[0] = 1.0; }\ny[block] = s[0];",
            "block 1 reads `s[0]`",
        ),
        (
            "for i in inner(2) { let mut p = private(2); p[i] = 1.0;\ny[i] = p[0]; }",
            "work-item 1 of block 0 reads `p[0]`",
        ),
        (
            "let mut p = private(2); for i in inner(2) { p[i] = 1.0; }\nfor i in inner(2) { y[i] = p[0]; }",
            "work-item 1 of block 0 reads `p[0]`",
        ),
    ];
    for (body, who) in cases {
        assert_error(run(body), &[who, "which nothing has written", "k.rs:4:"]);
    }
}

#[test]
fn a_stored_nan_is_traced_to_where_it_arose() {
    // Line 3 could make a NaN but does not, line 4 makes one, and line 5 passes it on.
    let origins = [
        "(-x[1]).sqrt()",
        "x[0] / x[0]",
        "(-x[1]).ln()",
        "(-x[1]).powf(0.5)",
        "(1.0 / x[0]).sin()",
        "x[4]",
        "if x[0] == 0.0 { f32::NAN } else { 0.0 }",
        "if x[0] == 0.0 { f32::NAN } else { x[1] }",
    ];
    let carriers = [
        "bad",
        "good + 2.0 * bad",
        "bad.exp()",
        "bad.ln()",
        "bad.tanh()",
        "bad.atan()",
        "bad.cos()",
        "bad.copysign(good)",
        "bad.powf(3.0)",
        "good.powf(bad)",
        "bad.ln_1p()",
        "bad.exp_m1()",
        "bad as f64 as f32",
        "{ let mut s = shared(2); s[0] = good; s[1] = bad; s.block_sum() }",
        "{ let mut sum = good; for _ in 0..x.len() { sum += bad; } sum }",
    ];
    for (origin, carrier) in
        origins.iter().flat_map(|origin| carriers.map(|carrier| (origin, carrier)))
    {
        let body = format!(
            "let good = x[2].ln();\nlet bad = {origin};\nlet v = {carrier};\ny[block] = v + good;"
        );
        let message = run(&body).unwrap_err().to_string();
        let lines: Vec<&str> = message.split("k.rs:").skip(1).map(|rest| &rest[..1]).collect();
        assert!(message.contains("work-item 0 of block 0 stores a NaN in `y[0]`"), "{message}");
        assert_eq!(lines, ["4", "6"], "{carrier}: {message}");
    }
    assert_error(run("y[block] = a + 1.0;"), &["stores a NaN", "k.rs:1:19", "k.rs:3:"]);
}

#[kernel]
fn spoil(q: &mut Field<f64, 2, 3, 4>) {
    for _ in outer(1) {
        q[[6, 1, 2]] /= 0.0;
    }
}

#[test]
fn an_element_of_a_field_is_named_as_the_kernel_indexes_it() -> Result<()> {
    let device = Device::open("check")?;
    let mut q = device.field(FieldShape { elements: 7, components: 2, nodes: 3, lanes: 4 })?;
    let outcome = device.compile(&spoil::with())?.launch(&mut q);
    assert_error(
        outcome,
        &["stores a NaN in `q[[6, 1, 2]]`", "checking.rs:", "q[[6, 1, 2]] /= 0.0;"],
    );
    Ok(())
}
