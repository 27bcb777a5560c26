//! Compare-and-swap and the bitwise atomics, under contention.

use foehn_backends::{Result, kernel};
use foehn_tests::devices;

#[kernel]
fn insert(keys: &[u32], table: &mut [u32], added: &mut [i32; 1]) {
    for i in outer(keys.len()) {
        let mut slot = keys[i] as usize % table.len();
        loop {
            let found = table.atomic_cas(slot, 0, keys[i]);
            if found == 0 {
                added.atomic_sub(0, 1);
            }
            if found == 0 || found == keys[i] {
                break;
            }
            slot = (slot + 1) % table.len();
        }
    }
}

#[test]
fn a_hash_set_takes_each_key_once() -> Result<()> {
    let keys: Vec<u32> = (0..3000).map(|i| 1 + i % 100 * 32).collect();
    for device in devices() {
        let (mut table, mut added) = (device.zeros(128)?, device.zeros(1)?);
        device.compile(&insert::with())?.launch(&device.upload(&keys)?, &mut table, &mut added)?;
        let mut found = table.to_vec()?;
        found.sort_unstable();
        assert_eq!(
            (&found[28..], found[27], added.to_vec()?[0]),
            (&keys[..100], 0, -100),
            "{device:?}"
        );
    }
    Ok(())
}

#[kernel]
fn mix(words: &mut [u64; 4], product: &mut [f32; 2], taken: &mut [[u64; 20]]) {
    for block in outer(taken.len()) {
        let mut own = shared::<u32>(1);
        own[0] = 0;
        for item in inner(20) {
            let n = block * 20 + item;
            own.atomic_or(0, 1 << item);
            words.atomic_or(0, 1 << n);
            words.atomic_and(1, !(2 << n));
            taken[block][item] = words.atomic_swap(3, n as u64 + 1);
            let mut old = product.atomic_load(0);
            loop {
                let found = product.atomic_cas(0, old, 2.0 * old);
                if found == old {
                    break;
                }
                old = found;
            }
            product.atomic_sub(1, 0.5);
        }
        for _ in inner(1) {
            words.atomic_xor(2, (own[0] as u64) << block);
        }
    }
}

#[test]
fn bitwise_atomics_swaps_and_float_exchanges_lose_nothing() -> Result<()> {
    for device in devices() {
        let (mut words, mut product) =
            (device.upload(&[0, u64::MAX, 0, 0])?, device.upload(&[1.0, 0.0])?);
        let mut taken = device.unwritten(60)?;
        device.compile(&mix::with())?.launch(&mut words, &mut product, &mut taken)?;
        let (words, mut taken, all) = (words.to_vec()?, taken.to_vec()?, (1 << 60) - 1);
        assert_eq!(words[..3], [all, !(all << 1), 0xfffff ^ 0x1ffffe ^ 0x3ffffc], "{device:?}");
        assert_eq!(product.to_vec()?, [(1u64 << 60) as f32, -30.0], "{device:?}");
        taken.push(words[3]);
        taken.sort_unstable();
        assert_eq!(taken, (0..=60).collect::<Vec<_>>(), "{device:?}");
    }
    Ok(())
}
