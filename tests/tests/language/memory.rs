//! Sub-slices, rows, tables, per-item variables and narrow numbers.

use crate::{assert_error, devices_that_allow_nan};
use foehn_backends::{Result, Target, device, f16, kernel};
use foehn_tests::devices;

#[device]
fn total(values: &[i32]) -> i32 {
    let mut sum = 0;
    for k in 0..values.len() {
        sum += values[k];
    }
    sum
}

#[kernel]
fn row_sums(starts: &[u32], values: &[i32], peek: usize, sums: &mut [[i32; 2]]) {
    for row in outer(sums.len()) {
        let part = &values[starts[row] as usize..starts[row + 1] as usize];
        sums[row] = [total(part), if part.is_empty() { -1 } else { part[peek] }];
    }
}

#[test]
fn a_sub_slice_has_its_own_bounds() -> Result<()> {
    for device in devices() {
        let (kernel, values) =
            (device.compile(&row_sums::with())?, device.upload(&[1, 2, 4, 8, 16])?);
        let run = |starts: [u32; 4], peek| {
            let mut sums = device.unwritten(6)?;
            kernel.launch(&device.upload(&starts)?, &values, peek, &mut sums)?;
            sums.to_vec()
        };
        assert_eq!(run([0, 2, 2, 5], 1)?, [3, 2, 0, -1, 28, 8], "{device:?}");
        assert_error(run([0, 2, 2, 5], 2), &["index 2", "2"]);
        assert_error(run([0, 2, 2, 6], 0), &["6", "5"]);
        assert_error(run([0, 3, 2, 5], 0), &["3", "2"]);
    }
    Ok(())
}

#[kernel]
fn smooth<const N: usize>(passes: u32, rows: &mut [[[i32; 2]; N]]) {
    for row in outer(rows.len()) {
        let (mut first, mut second) = (shared::<i32>(N), shared::<i32>(N));
        let (mut old, mut new) = (&mut first, &mut second);
        #[private]
        let mut tag = 5;
        for i in inner(N) {
            let [value, extra] = rows[row][i];
            old[i] = value;
            tag += extra;
        }
        for _ in 0..passes + row as u32 {
            for i in inner(N) {
                new[i] = old[i] + old[(i + 1) % N];
                tag += 1;
            }
            std::mem::swap(&mut old, &mut new);
        }
        let tags = tag.block_sum();
        for i in inner(N) {
            rows[row][i] = [old[i], 1000 * tags + tag];
        }
    }
}

#[test]
fn views_swap_rows_move_whole_and_each_item_keeps_its_variables() -> Result<()> {
    const N: usize = 19;
    let mut expected = Vec::new();
    for passes in [2, 3] {
        let mut values: [i32; N] = std::array::from_fn(|i| 2 * i as i32);
        for _ in 0..passes {
            values = std::array::from_fn(|i| values[i] + values[(i + 1) % N]);
        }
        let tag = |i: usize| 5 + 2 * i as i32 + 1 + passes;
        let tags: i32 = (0..N).map(tag).sum();
        expected.extend((0..N).flat_map(|i| [values[i], 1000 * tags + tag(i)]));
    }
    for device in devices() {
        let mut rows = device.upload(&(0..2 * N as i32).cycle().take(4 * N).collect::<Vec<_>>())?;
        device.compile(&smooth::with(N))?.launch(2, &mut rows)?;
        assert_eq!(rows.to_vec()?, expected, "{device:?}");
    }
    Ok(())
}

#[device]
const CRC: [u32; 256] = {
    let mut table = [0; 256];
    for byte in 0..256 {
        let mut word = byte as u32;
        for _ in 0..8 {
            word = if word & 1 == 1 { 0xedb8_8320 ^ (word >> 1) } else { word >> 1 };
        }
        table[byte] = word;
    }
    table
};

#[kernel]
fn checksums(texts: &[[u8; 9]], sums: &mut [u32]) {
    for i in outer(sums.len()) {
        let mut sum = u32::MAX;
        for k in 0..9 {
            sum = CRC[(sum as u8 ^ texts[i][k]) as usize] ^ (sum >> 8);
        }
        sums[i] = !sum;
    }
}

#[test]
fn a_table_stands_in_constant_memory() -> Result<()> {
    for device in devices() {
        let (texts, mut sums) = (device.upload(&b"123456789".repeat(21))?, device.unwritten(21)?);
        device.compile(&checksums::with())?.launch(&texts, &mut sums)?;
        // The published check value of CRC-32.
        assert_eq!(sums.to_vec()?, [0xcbf4_3926; 21], "{device:?}");
    }
    let code = checksums::with().emit(Target::OpenCl)?;
    assert!(code.contains("__constant") && code.matches('?').count() < 20, "{code}");
    assert_eq!(CRC[1], 0x7707_3096);
    Ok(())
}

#[kernel]
fn narrow(x: &[f32], halves: &mut [f16], back: &mut [f32], bytes: &mut [u8], words: &mut [u16]) {
    for i in outer(x.len()) {
        back[i] = halves[i] as f32;
        halves[i] = x[i] as f16;
        bytes[i] = (x[i] as u8).max(3) + bytes[i] * 3;
        words[i] = !(x[i] as u16) >> 1 ^ (x[i] as i32 as u16) << 3;
    }
}

#[test]
fn narrow_numbers_convert_and_wrap_as_on_the_host() -> Result<()> {
    let all: Vec<f16> = (0..=u16::MAX).step_by(3).map(f16::from_bits).collect();
    // Every other one lies half way between two neighbours.
    let x = all.iter().map(|it| {
        f32::from_bits(
            it.to_f32().to_bits() + 0x1000 * u32::from(it.is_normal() && it.to_bits() & 2 == 0),
        )
    });
    let x: Vec<f32> = x.collect();
    for device in devices_that_allow_nan() {
        let (mut halves, mut back) = (device.upload(&all)?, device.unwritten(x.len())?);
        let (mut bytes, mut words) =
            (device.upload(&vec![90u8; x.len()])?, device.unwritten(x.len())?);
        let kernel = device.compile(&narrow::with())?;
        kernel.launch(&device.upload(&x)?, &mut halves, &mut back, &mut bytes, &mut words)?;
        let (halves, back, bytes, words) =
            (halves.to_vec()?, back.to_vec()?, bytes.to_vec()?, words.to_vec()?);
        let bits = |x: f32| (!x.is_nan()).then(|| x.to_bits());
        for (i, &x) in x.iter().enumerate() {
            let found = (bits(halves[i].to_f32()), bits(back[i]), bytes[i], words[i]);
            let expected = (
                bits(f16::from_f32(x).to_f32()),
                bits(all[i].to_f32()),
                (x as u8).max(3).wrapping_add(14),
                (!(x as u16) >> 1) ^ ((x as i32 as u16) << 3),
            );
            assert_eq!(found, expected, "{device:?} at {x}");
        }
    }
    Ok(())
}
