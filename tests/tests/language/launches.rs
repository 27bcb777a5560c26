//! What a launch refuses, the faults that a kernel reports, and fields.

use crate::assert_error;
use foehn_backends::{Device, FieldShape, Result, Target, kernel};
use foehn_tests::devices;

#[kernel]
#[allow(unused_variables)]
fn shaped(count: usize, rows: &[[f32; 3]], pair: &mut [u32; 2], q: &Field<f32, 2, 3, 4>) {
    for _ in outer((1 << 32) / count) {}
}

#[test]
fn arguments_are_checked_before_the_launch() -> Result<()> {
    let (device, other) = (Device::open("check")?, Device::open("check")?);
    let (typed, untyped) =
        (device.compile(&shaped::with())?, device.compile(&shaped::with().untyped())?);
    let shape = FieldShape { elements: 5, components: 2, nodes: 3, lanes: 4 };
    let (rows, mut pair, q) = (device.zeros(6)?, device.zeros(2)?, device.field(shape)?);
    let many: usize = 1 << 32;
    typed.launch(many, &rows, &mut pair, &q)?;

    let refusal = |result, problem: &str| assert_error(result, &["launching `shaped`: ", problem]);
    refusal(typed.launch(0, &rows, &mut pair, &q), "its number of blocks divides by zero");
    refusal(typed.launch(2, &rows, &mut pair, &q), "2147483648 blocks exceed the limit");
    refusal(
        typed.launch(many, &device.zeros(7)?, &mut pair, &q),
        "`rows` must have a multiple of 3",
    );
    refusal(
        typed.launch(many, &rows, &mut device.zeros(3)?, &q),
        "`pair` must have 2 values, not 3",
    );
    let swapped = device.field(FieldShape { components: 3, nodes: 2, ..shape })?;
    refusal(typed.launch(many, &rows, &mut pair, &swapped), "`q` must have 2 components, 3 nodes");
    assert_error(typed.launch(many, &other.zeros(6)?, &mut pair, &q), &["rows belongs to another"]);

    let doubles = device.zeros::<f64>(6)?;
    refusal(untyped.launch(&[many.into()]), "it takes 4 arguments, found 1");
    let with = |count, rows, q| untyped.launch(&[count, rows, (&pair).into(), q]);
    refusal(with(1i32.into(), (&rows).into(), (&q).into()), "`count` must be of type u64");
    refusal(with(many.into(), 1f32.into(), (&q).into()), "`rows` must be a buffer or field");
    refusal(with(many.into(), (&doubles).into(), (&q).into()), "`rows` must hold f32, not f64");
    refusal(with(many.into(), (&q).into(), (&q).into()), "`rows` must be a buffer, not a field");
    refusal(with(many.into(), (&rows).into(), (&q).into()), "`pair` is written, so it must be");
    let arguments = [many.into(), (&rows).into(), (&mut pair).into(), (&rows).into()];
    refusal(untyped.launch(&arguments), "`q` must be a field, not a buffer");
    Ok(())
}

/// Work-item 5 takes its indices and divisor from `bad`, and barriers follow.
#[kernel]
fn risky(bad: [usize; 5], divisor: i32, x: &[i32], y: &mut [i32; 20]) {
    for _ in outer(1) {
        let mut tile = shared([2, 20]);
        let first = x[bad[4]];
        for item in inner(20) {
            let at = if item == 5 { bad } else { [0; 5] };
            let mut own = private(2);
            own[at[0]] = x[at[1]];
            let small = [own[0], first];
            tile[[at[2], item]] = small[at[3]] / if item == 5 { divisor } else { 1 };
        }
        for item in inner(20) {
            y[item] = tile[[0, 19 - item]];
        }
    }
}

#[test]
fn faults_name_the_array_the_index_and_the_line() -> Result<()> {
    for device in devices() {
        let (risky, x) = (device.compile(&risky::with())?, device.upload(&[i32::MIN; 3])?);
        let mut y = device.zeros(20)?;
        let mut run =
            |bad, divisor| risky.launch(bad, divisor, &x, &mut y).and_then(|()| y.to_vec());
        let cases = [
            (2, "`own`, whose extent is 2", "own[at[0]] ="),
            (usize::MAX, "`x`, whose extent is 3", "x[at[1]]"),
            (1 << 32, "`tile`, whose extent is 2", "tile[[at[2], item]]"),
            (2, "`small`, whose extent is 2", "small[at[3]]"),
            (3, "`x`, whose extent is 3", "x[bad[4]]"),
        ];
        for (position, (index, array, line)) in cases.into_iter().enumerate() {
            let bad = std::array::from_fn(|at| if at == position { index } else { 0 });
            let problem = format!("in `risky`: index {index} is out of range for {array}");
            assert_error(run(bad, 1), &[&problem, "launches.rs:", line]);
        }
        for divisor in [0, -1] {
            assert_error(run([0; 5], divisor), &["division is by zero, or overflows", "/ if item"]);
        }
        assert_eq!(run([0; 5], 2)?[14], i32::MIN / 2, "{device:?} is usable after a fault");
    }
    Ok(())
}

#[kernel]
fn gather(at: &[usize; 20], x: &[f32], y: &mut [f32; 20]) {
    for _ in outer(1) {
        for i in inner(20) {
            y[i] = x[at[i]];
        }
    }
}

#[test]
fn unchecked_drops_the_checks_except_on_the_checking_device() -> Result<()> {
    // SAFETY: only the checking device is given an index out of range.
    let unchecked = unsafe { gather::with().unchecked() };
    for target in [Target::Cuda, Target::OpenCl, Target::Rust] {
        assert!(gather::with().emit(target)?.contains("fail(report, "));
        assert!(!unchecked.emit(target)?.contains("fail(report, "));
    }
    let run = |device: &Device, at: [usize; 20]| {
        let (x, mut y) = (device.upload(&[0.0, 1.0, 2.0])?, device.zeros(20)?);
        device.compile(&unchecked)?.launch(&device.upload(&at)?, &x, &mut y)?;
        y.to_vec()
    };
    let at = std::array::from_fn(|i| i * i % 3);
    for device in devices() {
        assert_eq!(run(&device, at)?, at.map(|at| at as f32));
    }
    assert_error(run(&Device::open("check")?, [3; 20]), &["index 3 is out of range for `x`"]);
    Ok(())
}

#[kernel]
fn neighbours<const NK: usize>(
    count: usize,
    q: &Field<f32, 2, 3, NK>,
    out: &mut Field<f32, 2, 3, NK>,
) {
    for block in outer(q.blocks()) {
        for (node, lane) in inner([3, NK]) {
            let element = block * NK + lane;
            if element < count {
                out[[element, 0, node]] = q[[element, 1, 2 - node]];
                out[element][1][node] = q[[(element + 1) % count, 0, node]];
            }
        }
    }
}

#[test]
fn fields_are_indexed_alike_in_either_layout() -> Result<()> {
    let value = |element: usize, component, node| (100 * element + 10 * component + node) as f32;
    let table = |entry: &dyn Fn(usize, usize, usize) -> f32| -> Vec<f32> {
        (0..19 * 6).map(|i| entry(i / 6, i / 3 % 2, i % 3)).collect()
    };
    let expected =
        table(&|e, c, n| if c == 0 { value(e, 1, 2 - n) } else { value((e + 1) % 19, 0, n) });
    for device in devices() {
        for lanes in [3, device.field_lanes::<f32>()] {
            let shape = FieldShape { elements: 19, components: 2, nodes: 3, lanes };
            let (mut q, mut out) = (device.field(shape)?, device.field(shape)?);
            // In two parts, which share a block.
            q.write(4, &table(&value)[24..])?;
            q.write(0, &table(&value)[..24])?;
            device.compile(&neighbours::with(lanes))?.launch(19, &q, &mut out)?;
            assert_eq!(out.read(0..19)?, expected, "{device:?}, {lanes} lanes");
            assert_eq!(out.read(5..7)?, expected[30..42]);
            let second = if !["cpu", "check"].contains(&&*device.info().name) {
                value(0, 0, 1)
            } else {
                value(0, 1, 0)
            };
            assert_eq!(q.as_buffer().to_vec()?[lanes], second, "{device:?} has the other layout");
        }
    }
    Ok(())
}

#[kernel]
fn shifted_copy<T: Real>(shift: usize, x: &[T], y: &mut [T]) {
    for block in outer(x.len().div_ceil(64)) {
        for item in inner(64) {
            let i = block * 64 + item;
            if i < x.len() {
                y[shift + i] = x[i];
            }
        }
    }
}

/// Arrays this large are written past the caches, which needs whole, aligned vectors.
#[test]
fn a_launch_beyond_the_caches_writes_all_and_no_more() -> Result<()> {
    let values: Vec<f32> = (1..(1 << 23) - 2).map(|i| i as f32).collect();
    for device in crate::cpu_flavours() {
        let (copy, x) = (device.compile(&shifted_copy::<f32>::with())?, device.upload(&values)?);
        for shift in [0, 1] {
            let mut y = device.zeros(values.len() + 16)?;
            copy.launch(shift, &x, &mut y)?;
            let found = y.to_vec()?;
            assert!(found[shift..][..values.len()] == values, "{}", device.info());
            assert_eq!(found.iter().filter(|&&value| value == 0.0).count(), 16);
        }
    }
    Ok(())
}

#[test]
fn only_the_cpu_lends_its_buffers_to_the_host() -> Result<()> {
    for device in devices() {
        let mut buffer = device.upload(&[1, 2, 3])?;
        buffer.on_host().into_iter().for_each(|values| values.reverse());
        let expected = if device.info().name == "cpu" { [3, 2, 1] } else { [1, 2, 3] };
        assert_eq!(buffer.to_vec()?, expected);
    }
    Ok(())
}
