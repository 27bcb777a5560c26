//! `println!` and `assert!` on every device.

use crate::{assert_error, succeed};
use foehn_backends::{Result, device, kernel};
use foehn_tests::devices;
use std::process::Command;

#[device]
#[derive(Clone, Copy, Debug)]
enum Side {
    Left,
    Right(i32),
}

#[kernel]
fn talk(x: &[f64], lines: usize) {
    for block in outer(2) {
        println!("block {block}: 100%s \"*/ {{é}}\\n");
        for i in inner(3) {
            if i != 1 {
                let side = if i == 0 { Side::Left } else { Side::Right(-(block as i32)) };
                print!("{:>8.3}|{:e}|{:#06x}|", x[i], x[i] as f32, i * 77);
                println!("{:?} {side:?} {}", (x[i], [i, block]), x[i] > 0.0);
            }
        }
        for _ in 0..lines {
            println!("more");
        }
    }
}

const X: [f64; 3] = [0.1, 5.0, -2e7];

#[test]
#[ignore = "another test runs this in a process of its own"]
fn child() -> Result<()> {
    for device in devices() {
        let (kernel, x) = (device.compile(&talk::with())?, device.upload(&X)?);
        println!("<");
        kernel.launch(&x, 0)?;
        println!(">");
    }
    let device = foehn_tests::device("cpu").unwrap();
    device.compile(&talk::with())?.launch(&device.upload(&X)?, 1 << 20)
}

#[test]
fn every_device_prints_what_rust_would_in_the_order_of_the_loops() {
    let mut expected = String::new();
    for block in 0..2 {
        expected += &format!("block {block}: 100%s \"*/ {{é}}\\n\n");
        for (i, side) in [(0, Side::Left), (2, Side::Right(-(block as i32)))] {
            expected += &format!("{:>8.3}|{:e}|{:#06x}|", X[i], X[i] as f32, i * 77);
            expected += &format!("{:?} {side:?} {}\n", (X[i], [i, block]), X[i] > 0.0);
        }
    }
    let count = devices().len();
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args(["printing::child", "--exact", "--ignored", "--nocapture"]);
    child.envs(foehn_tests::cuda::environment().into_iter().flatten());
    let printed = succeed(&mut child);
    assert_eq!(printed.matches(&format!("<\n{expected}>\n")).count(), count, "{printed:.2000}");
    let warned = String::from_utf8(child.output().unwrap().stderr).unwrap();
    assert!(warned.contains("`talk` printed more than"), "{warned}");
}

#[kernel]
fn insist(limit: f32, x: &mut [f32]) {
    for i in outer(x.len()) {
        assert!(x[i] < limit, "x[{i}] is {:.1}, over \"{limit}\"", x[i]);
        assert_ne!(x[i], -1.0);
        x[i] = match x[i] as u32 {
            0..=99 => 1.0,
            _ => unreachable!(),
        };
    }
}

#[test]
fn a_failed_assertion_is_an_error_with_its_values_and_line() -> Result<()> {
    for device in devices() {
        let kernel = device.compile(&insist::with())?;
        let run = |limit: f32, odd: f32| {
            let mut x = device.upload(&[[2.0; 300].as_slice(), &[odd]].concat())?;
            kernel.launch(limit, &mut x).and_then(|()| x.to_vec())
        };
        assert_error(run(7.5, 8.26), &["x[300] is 8.3, over \"7.5\"", "printing.rs", "assert!"]);
        assert_error(run(7.5, -1.0), &["-1.0", "assert_ne!"]);
        assert_error(run(1e3, 100.0), &["unreachable"]);
        assert_eq!(run(7.5, 3.0)?, [1.0; 301], "{device:?}");
    }
    Ok(())
}
