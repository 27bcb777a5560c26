//! The simplest loops over memory, by which its bandwidth is judged.

use crate::lanes::{V, W, ZERO, all, fma};
use std::hint::black_box;
use std::time::Instant;

/// In each array, over all threads.
const VALUES: usize = 1 << 25;
const PASSES: usize = 6;

type Arrays = [Vec<V>; 3];

/// Answers each line of input, `triad` or `dot`, with the bytes per second of a few passes.
pub fn serve(threads: usize) {
    let length = VALUES / W / threads;
    let mut arrays = vec![[1.0, 2.0, 3.0].map(|value| vec![all(value); length]); threads];
    for line in std::io::stdin().lines() {
        let (pass, bytes_each): (fn(&mut Arrays), usize) = match line.unwrap().as_str() {
            "triad" => (triad, 32),
            "dot" => (dot, 16),
            other => panic!("no loop is called {other}"),
        };
        let rate = |own: &mut Arrays| {
            let start = Instant::now();
            (0..PASSES).for_each(|_| pass(own));
            (PASSES * bytes_each * length * W) as f64 / start.elapsed().as_secs_f64()
        };
        std::thread::scope(|scope| {
            let running: Vec<_> = arrays.iter_mut().map(|own| scope.spawn(|| rate(own))).collect();
            println!("{}", running.into_iter().map(|thread| thread.join().unwrap()).sum::<f64>());
        });
    }
}

fn triad([a, b, c]: &mut Arrays) {
    black_box(a).iter_mut().zip(b).zip(c).for_each(|((a, b), c)| *a = fma(*b, *c, *a));
}

fn dot([_, b, c]: &mut Arrays) {
    black_box(black_box(b).iter().zip(c).fold(ZERO, |sum, (b, c)| fma(*b, *c, sum)));
}
