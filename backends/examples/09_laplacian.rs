//! The spectral-element Laplacian on cubes: `cargo run --example 09_laplacian -- opencl`.

use foehn_backends::{Device, Result, device, kernel};

/// The Lobatto nodes along an edge.
#[device]
const N: usize = 4;
#[device]
type Cube = [[[f64; N]; N]; N];

#[device]
struct Operator {
    /// The derivative of basis function `j` at node `i`.
    d: &[[f64; N]; N],
    /// Each node's quadrature weight, times its element's metric.
    weights: &[Cube],
}

/// Each element's part of the weak form of −∇²u.
#[kernel]
fn laplacian(operator: Operator, u: &[Cube], out: &mut [Cube]) {
    let Operator { d, weights } = operator;
    for e in outer(u.len()) {
        let mut flux = shared([3, N, N, N]);
        for (k, j, i) in inner([N, N, N]) {
            let mut gradient = [0.0; 3];
            for m in 0..N {
                gradient[0] += d[i][m] * u[e][k][j][m];
                gradient[1] += d[j][m] * u[e][k][m][i];
                gradient[2] += d[k][m] * u[e][m][j][i];
            }
            for axis in 0..3 {
                flux[axis][k][j][i] = weights[e][k][j][i] * gradient[axis];
            }
        }
        for (k, j, i) in inner([N, N, N]) {
            let mut sum = 0.0;
            for m in 0..N {
                sum += d[m][i] * flux[0][k][j][m]
                    + d[m][j] * flux[1][k][m][i]
                    + d[m][k] * flux[2][m][j][i];
            }
            out[e][k][j][i] = sum;
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (x, w) =
        ([-1.0, -(0.2f64.sqrt()), 0.2f64.sqrt(), 1.0], [1.0, 5.0, 5.0, 1.0].map(|w| w / 6.0));
    let legendre = x.map(|x| 2.5 * x * x * x - 1.5 * x);
    let d: [f64; N * N] = std::array::from_fn(|n| match (n / N, n % N) {
        (i, j) if i == j => [-3.0, 0.0, 0.0, 3.0][i],
        (i, j) => legendre[i] / legendre[j] / (x[i] - x[j]),
    });
    let at_nodes = |f: &dyn Fn(usize, usize, usize) -> f64| {
        device.upload(&(0..N * N * N).map(|n| f(n / (N * N), n / N % N, n % N)).collect::<Vec<_>>())
    };
    let (d, weights) = (device.upload(&d)?, at_nodes(&|k, j, i| w[k] * w[j] * w[i])?);
    let (u, mut out) =
        (at_nodes(&|k, j, i| x[i].powi(3) + x[j] * x[k])?, device.unwritten(N * N * N)?);
    let operator = Operator { d: &d, weights: &weights };
    device.compile(&laplacian::with())?.launch(operator, &u, &mut out)?;
    // The integral of |∇u|² = 9x⁴ + z² + y² over the cube, which these nodes give exactly.
    let (energy, exact) = (device.dot(&u, &out)?, 72.0 / 5.0 + 16.0 / 3.0);
    assert!((energy - exact).abs() < 1e-12);
    println!("an energy of {energy:.6} on {}", device.info());
    Ok(())
}
