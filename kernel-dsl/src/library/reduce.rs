// Block reductions. The order of operations depends only on the array's length.

const SUM: u32 = 0;
const MIN: u32 = 1;
const MAX: u32 = 2;

fn combine<T: Number>(op: u32, a: T, b: T) -> T {
    if op == SUM {
        a + b
    } else if op == MIN {
        a.min(b)
    } else {
        a.max(b)
    }
}

/// Folds the upper half onto the lower half until one value is left.
fn reduce<T: Number>(op: u32, values: &[T]) -> T {
    let mut count = values.len().div_ceil(2);
    let mut partial = shared(count);
    for i in inner(count) {
        let paired = i + count < values.len();
        partial[i] = if paired { combine(op, values[i], values[i + count]) } else { values[i] };
    }
    #[unroll]
    while count > 1 {
        let half = count.div_ceil(2);
        for i in inner(count - half) {
            partial[i] = combine(op, partial[i], partial[i + half]);
        }
        count = half;
    }
    partial[0]
}

fn block_sum<T: Number>(values: &[T]) -> T {
    reduce(SUM, values)
}

fn block_min<T: Number>(values: &[T]) -> T {
    reduce(MIN, values)
}

fn block_max<T: Number>(values: &[T]) -> T {
    reduce(MAX, values)
}
