// Block reductions and scans. The order of operations depends only on the array's length.

const SUM: u32 = 0;
const MIN: u32 = 1;
const MAX: u32 = 2;
const WARP: usize = 32;

fn combine<T: Number>(op: u32, a: T, b: T) -> T {
    if op == SUM {
        a + b
    } else if op == MIN {
        a.min(b)
    } else {
        a.max(b)
    }
}

/// Value `i` after the upper half of the first `count` has been folded onto the lower.
fn folded<T: Number>(op: u32, values: &[T], count: usize, i: usize) -> T {
    let half = count.div_ceil(2);
    if i + half < count { combine(op, values[i], values[i + half]) } else { values[i] }
}

/// Folds the upper half onto the lower half until one value is left. Where the device `shuffles`,
/// one warp does the last folds without a barrier.
fn reduce<T: Number>(op: u32, values: &[T], shuffles: bool) -> T {
    let mut partial = shared(values.len().div_ceil(2));
    let (mut source, mut count) = (values, values.len());
    #[unroll]
    while count > if shuffles { 2 * WARP } else { 1 } {
        let half = count.div_ceil(2);
        for i in inner(if count == values.len() { half } else { count - half }) {
            partial[i] = folded(op, source, count, i);
        }
        (source, count) = (&partial, half);
    }
    if count == 1 {
        return source[0];
    }
    let (mut result, half) = (shared(1), count.div_ceil(2));
    for lane in inner(half.next_power_of_two()) {
        let all = fold_lanes(op, folded(op, source, count, lane.min(half - 1)), lane, half);
        if lane == 0 {
            result[0] = all;
        }
    }
    result[0]
}

fn block_sum<T: Number>(values: &[T], shuffles: bool) -> T {
    reduce(SUM, values, shuffles)
}

fn block_min<T: Number>(values: &[T], shuffles: bool) -> T {
    reduce(MIN, values, shuffles)
}

fn block_max<T: Number>(values: &[T], shuffles: bool) -> T {
    reduce(MAX, values, shuffles)
}

/// Each round adds the sum from twice as far back as the last. Gives the total.
fn scan<T: Number>(values: &mut [T], is_exclusive: bool) -> T {
    let count = values.len();
    let (mut sums, mut next) = (shared(count), shared(count));
    for i in inner(count) {
        sums[i] = values[i];
    }
    let mut reach = 1;
    #[unroll]
    while reach < count {
        for i in inner(count) {
            next[i] = if i >= reach { sums[i - reach] + sums[i] } else { sums[i] };
        }
        (sums, next) = (next, sums);
        reach *= 2;
    }
    for i in inner(count) {
        values[i] = if !is_exclusive { sums[i] } else if i > 0 { sums[i - 1] } else { 0 as T };
    }
    sums[count - 1]
}

fn block_scan<T: Number>(values: &mut [T]) -> T {
    scan(values, false)
}

fn block_exclusive_scan<T: Number>(values: &mut [T]) -> T {
    scan(values, true)
}
