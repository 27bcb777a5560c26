//! The cost of a launch, and the simplest kernels against hand-written loops.

use crate::{baseline, seconds, spread};
use foehn_backends::{Device, Result, kernel};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Instant;

/// Far more values than any cache holds.
const LONG: usize = 1 << 25;
/// Short turns, so that both sides meet the machine in the same state. The passes are the baseline's.
const TURNS: usize = 51;
const PASSES: usize = 6;

#[kernel]
fn axpy(a: f64, x: &[f64], y: &mut [f64]) {
    const ITEMS: usize = 256;
    for block in outer(y.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < y.len() {
                y[i] += a * x[i];
            }
        }
    }
}

pub fn run() -> Result<()> {
    let device = Device::open("cpu")?;
    let axpy = device.compile(&axpy::with())?;
    let (x, mut y) = (device.upload(&[1.0; 100])?, device.zeros(100)?);
    let launch = seconds(100_000, || axpy.launch(0.5, &x, &mut y))?;
    println!("{:<28} {:.2} microseconds", "launch, 100 values", 1e6 * launch);

    let (x, mut y) = (device.upload(&vec![1.0; LONG])?, device.upload(&vec![2.0; LONG])?);
    let mut command = Command::new(baseline());
    let mut child =
        command.arg("memory").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut asked, mut answers) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    let mut by_hand = move |name: &str| -> f64 {
        writeln!(asked, "{name}").unwrap();
        answers.next().unwrap().unwrap().parse().unwrap()
    };
    let mut turn = |_| {
        Ok([
            rate(24, || axpy.launch(0.5, &x, &mut y))?,
            by_hand("triad"),
            rate(16, || device.dot(&x, &y).map(drop))?,
            by_hand("dot"),
        ])
    };
    let turns: Result<Vec<[f64; 4]>> = (0..TURNS).map(&mut turn).collect();
    drop(by_hand);
    assert!(child.wait().unwrap().success());
    let turns = turns?;
    let names = ["axpy", "triad", "dot", "dot by hand"];
    println!("{:<28} {} GB/s", names[1], spread(turns.iter().map(|it| it[1] / 1e9).collect()));
    for [a, b] in [[0, 1], [2, 1], [3, 1], [2, 3]] {
        let name = format!("{} over {}", names[a], names[b]);
        println!("{name:<28} {}", spread(turns.iter().map(|turn| turn[a] / turn[b]).collect()));
    }
    Ok(())
}

/// In bytes per second.
fn rate(bytes_each: usize, mut pass: impl FnMut() -> Result<()>) -> Result<f64> {
    // The helper threads have slept since the last turn.
    (0..2).try_for_each(|_| pass())?;
    let start = Instant::now();
    (0..PASSES).try_for_each(|_| pass())?;
    Ok((PASSES * bytes_each * LONG) as f64 / start.elapsed().as_secs_f64())
}
