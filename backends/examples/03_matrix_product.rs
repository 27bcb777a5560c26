//! Multiplies matrices tile by tile: `cargo run --example 03_matrix_product -- opencl`.

use foehn_backends::{Device, Result, device, kernel};

/// An entry of a row-major matrix, or zero beyond its edges.
#[device]
fn entry(matrix: &[f32], [rows, columns]: [usize; 2], row: usize, column: usize) -> f32 {
    if row < rows && column < columns { matrix[row * columns + column] } else { 0.0 }
}

/// `c = a b`, where `a` is `m × k` and `b` is `k × n`. A block computes one tile of `c`.
#[kernel]
fn multiply<const TILE: usize>(m: usize, k: usize, n: usize, a: &[f32], b: &[f32], c: &mut [f32]) {
    for (tile_row, tile_column) in outer([m.div_ceil(TILE), n.div_ceil(TILE)]) {
        let (top, left) = (tile_row * TILE, tile_column * TILE);
        let mut a_tile = shared([TILE, TILE]);
        let mut b_tile = shared([TILE, TILE]);
        // Each work-item has its own, which lasts from one inner loop to the next.
        let mut sum = private(1);
        for _ in inner([TILE, TILE]) {
            sum[0] = 0.0;
        }
        for start in (0..k).step_by(TILE) {
            for (i, j) in inner([TILE, TILE]) {
                a_tile[[i, j]] = entry(a, [m, k], top + i, start + j);
                b_tile[[i, j]] = entry(b, [k, n], start + i, left + j);
            }
            for (i, j) in inner([TILE, TILE]) {
                for l in 0..TILE {
                    sum[0] += a_tile[[i, l]] * b_tile[[l, j]];
                }
            }
        }
        for (i, j) in inner([TILE, TILE]) {
            if top + i < m && left + j < n {
                c[(top + i) * n + left + j] = sum[0];
            }
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (m, k, n) = (37, 50, 21);
    // Small whole numbers, so that the product is exact.
    let a: Vec<f32> = (0..m * k).map(|i| (i % 7) as f32).collect();
    let b: Vec<f32> = (0..k * n).map(|i| (i % 11) as f32 - 5.0).collect();
    let mut c = device.unwritten(m * n)?;
    let multiply = device.compile(&multiply::with(16))?;
    multiply.launch(m, k, n, &device.upload(&a)?, &device.upload(&b)?, &mut c)?;

    for (i, found) in c.to_vec()?.into_iter().enumerate() {
        assert_eq!(found, (0..k).map(|l| a[i / n * k + l] * b[l * n + i % n]).sum::<f32>());
    }
    println!("multiplied {m} × {k} by {k} × {n} on {}", device.info());
    Ok(())
}
