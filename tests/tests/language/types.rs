//! Enums, methods, operators and structs of memory, between the host and each device.

use foehn_backends::{Device, KernelFile, Result, Target, device, kernel};
use foehn_tests::devices;

#[device]
mod complex {
    use std::ops::{Add, AddAssign, Mul, Neg};

    #[derive(Clone, Copy, Debug, PartialEq)]
    pub struct Complex<T: Real> {
        pub re: T,
        pub im: T,
    }

    impl<T: Real> Complex<T> {
        pub const I: Self = Self { re: 0.0, im: 1.0 };

        pub fn new(re: T, im: T) -> Self {
            Complex { re, im }
        }

        pub fn conjugate(&mut self) {
            self.im = -self.im;
        }
    }

    impl<T: Real> Add for Complex<T> {
        type Output = Self;
        fn add(self, other: Self) -> Self {
            Self::new(self.re + other.re, self.im + other.im)
        }
    }

    impl<T: Real> AddAssign for Complex<T> {
        fn add_assign(&mut self, other: Self) {
            *self = *self + other;
        }
    }

    impl<T: Real> Mul for Complex<T> {
        type Output = Self;
        fn mul(self, Self { re, im }: Self) -> Self {
            Self::new(self.re * re - self.im * im, self.re * im + self.im * re)
        }
    }

    impl<T: Real> Mul<T> for Complex<T> {
        type Output = Self;
        fn mul(self, factor: T) -> Self {
            Self::new(self.re * factor, self.im * factor)
        }
    }

    impl<T: Real> Neg for Complex<T> {
        type Output = Self;
        fn neg(self) -> Self {
            self * -1.0
        }
    }
}
use complex::Complex;

#[device]
type Sample<T> = Complex<T>;

#[kernel]
fn polynomial<T: Real>(c: Complex<T>, z: &mut [Sample<T>]) {
    for i in outer(z.len()) {
        let mut w = z[i] * z[i] * 2.0 + -c;
        w.conjugate();
        w += Complex::I;
        z[i] = w;
        z[i].re += 0.5;
    }
}

#[test]
fn complex_numbers_have_methods_and_operators() -> Result<()> {
    let z: Vec<_> = (0..300).map(|i| Complex { re: i as f64, im: 3.0 - i as f64 }).collect();
    let expected = |&Complex { re, im }: &Complex<f64>| Complex {
        re: 2.0 * (re * re - im * im) - 1.0 + 0.5,
        im: 1.0 - (4.0 * re * im - 2.0),
    };
    for device in devices() {
        let mut found = device.upload(&z)?;
        let c = Complex { re: 1.0, im: 2.0 };
        device.compile(&polynomial::<f64>::with())?.launch(c, &mut found)?;
        assert_eq!(found.to_vec()?, z.iter().map(expected).collect::<Vec<_>>(), "{device:?}");
    }
    Ok(())
}

#[device]
#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Point,
    Disc(f32),
    Box { width: f32, layers: u8 },
}

#[device]
#[derive(Clone, Copy, Debug, PartialEq)]
enum Growth {
    Double,
    Add(f32),
}

#[device]
#[derive(Clone, Copy, Debug, PartialEq)]
struct Cell {
    alive: bool,
    mass: f64,
    age: u16,
    shape: Shape,
    links: [u8; 3],
}

#[device]
fn grown(size: f32, growth: Growth) -> f32 {
    match growth {
        Growth::Double => size + size,
        Growth::Add(more) => (size + more).sqrt(),
    }
}

#[kernel]
fn grow<const GROWTH: Growth>(newborn: Shape, cells: &mut [Cell]) {
    for i in outer(cells.len()) {
        let cell = cells[i];
        let shape = match cell.shape {
            Shape::Point if cell.alive => newborn,
            Shape::Disc(radius) | Shape::Box { width: radius, layers: 0 } => {
                Shape::Disc(grown(radius, GROWTH))
            }
            Shape::Box { width, layers: n @ 1..=9 } => Shape::Box { width, layers: n * 40 },
            other => other,
        };
        cells[i] = Cell { shape, age: cell.age + 1, alive: shape != cell.shape, ..cell };
        cells[i].links[i % 3] += 200;
    }
}

#[test]
fn buffers_of_structs_and_enums_reach_the_host_whole() -> Result<()> {
    let boxes = [0, 7, 10].map(|layers| Shape::Box { width: 3.0, layers });
    let shapes = [Shape::Point, Shape::Disc(1.5), boxes[0], boxes[1], boxes[2]];
    let cell = |i: usize| Cell {
        alive: i.is_multiple_of(2),
        mass: i as f64,
        age: u16::MAX - i as u16,
        shape: shapes[i % 5],
        links: [1, 100, 255],
    };
    let cells: Vec<_> = (0..41).map(cell).collect();
    let mut expected = cells.clone();
    for (i, cell) in expected.iter_mut().enumerate() {
        let first = if cell.alive { Shape::Disc(0.25) } else { Shape::Point };
        let wrapped = Shape::Box { width: 3.0, layers: 24 };
        let shape = [first, Shape::Disc(3.0), Shape::Disc(6.0), wrapped, boxes[2]][i % 5];
        (cell.alive, cell.shape, cell.age) = (shape != cell.shape, shape, cell.age.wrapping_add(1));
        cell.links[i % 3] = cell.links[i % 3].wrapping_add(200);
    }
    for device in devices() {
        let mut found = device.upload(&cells)?;
        device.compile(&grow::with(Growth::Double))?.launch(Shape::Disc(0.25), &mut found)?;
        assert_eq!(found.to_vec()?, expected, "{device:?}");
    }
    Ok(())
}

#[test]
fn a_constant_enum_leaves_no_trace() -> Result<()> {
    let emit = |items: &str, generics: &str, body: &str, values: &[&str]| -> Result<String> {
        let text = format!(
            "#[kernel] fn k{generics}(y: &mut [f32]) {{ for i in outer(y.len()) {{ y[i] = {body}; }} }} {items}"
        );
        let code = KernelFile::parse("k.rs", &text)?.variant_from_text("k", values)?;
        let code = code.emit(Target::Cuda)?;
        let lines = code.lines().filter(|line| !line.starts_with("//"));
        Ok(lines.flat_map(str::chars).filter(|c| !c.is_ascii_digit()).collect())
    };
    let chosen = "match E { Kind::Root => y[i].sqrt(), Kind::Scale(by) => y[i] * by }";
    let with = |value| emit("enum Kind { Root, Scale(f32) }", "<const E: Kind>", chosen, &[value]);
    assert_eq!(with("Root")?, emit("", "", "y[i].sqrt()", &[])?);
    assert_eq!(with("Scale, 2.5")?, emit("", "", "y[i] * 2.5", &[])?);
    assert_ne!(with("Root")?, with("Scale, 2.5")?);
    Ok(())
}

#[device]
const WIDTH: usize = 2 * 3 + 1;
#[device]
const WEIGHTS: [f32; 3] = [0.25, 0.5, (WIDTH as f32 - 6.0) / 4.0];

#[device]
struct Grid<T: Real> {
    spacing: T,
    heights: &[[T; WIDTH]],
}

#[device]
struct Problem<T: Real> {
    grid: Grid<T>,
    state: &Field<T, 2, 3, 4>,
    result: &mut [T],
}

#[device]
fn row_mean<T: Real>(grid: &Grid<T>, row: usize) -> T {
    let mut sum = 0.0;
    for k in 0..3 {
        sum += WEIGHTS[k] as T * grid.heights[row][2 * k];
    }
    sum * grid.spacing
}

#[kernel]
fn solve<T: Real>(problem: Problem<T>) {
    for i in outer(problem.result.len()) {
        problem.result[i] = row_mean(&problem.grid, i) + problem.state[[i, 1, 2]];
    }
}

#[test]
fn structs_hold_memory_and_the_host_reads_device_constants() -> Result<()> {
    assert_eq!((WIDTH, WEIGHTS), (7, [0.25, 0.5, 0.25]));
    let heights: [f32; 2 * WIDTH] = std::array::from_fn(|i| i as f32);
    let run = |device: &Device| {
        let (heights, mut result) = (device.upload(&heights)?, device.unwritten(2)?);
        let shape = foehn_backends::FieldShape { elements: 2, components: 2, nodes: 3, lanes: 4 };
        let values: Vec<f32> = (0..12).map(|i| 100.0 * i as f32).collect();
        let mut state = device.field(shape)?;
        state.write(0, &values)?;
        let grid = Grid { spacing: 2.0, heights: &heights };
        let kernel = device.compile(&solve::<f32>::with())?;
        kernel.launch(Problem { grid, state: &state, result: &mut result })?;
        result.to_vec()
    };
    for device in devices() {
        assert_eq!(run(&device)?, [504.0, 1118.0], "{device:?}");
    }
    Ok(())
}
