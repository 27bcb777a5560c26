// Sub-group operations. Each is given the work-item's `lane` and the sub-group's `size`, which alone
// fixes the order of its arithmetic. `exchange` gives garbage for a source that is out of range.

fn subgroup_shuffle<T: Number>(x: T, source: usize, _lane: usize, size: usize) -> T {
    x.exchange(source % size)
}

fn subgroup_shuffle_xor<T: Number>(x: T, mask: usize, lane: usize, size: usize) -> T {
    x.exchange(if lane ^ mask < size { lane ^ mask } else { lane })
}

fn subgroup_shuffle_up<T: Number>(x: T, distance: usize, lane: usize, size: usize) -> T {
    let other = x.exchange(lane - distance.min(size - 1));
    if distance <= lane { other } else { x }
}

fn subgroup_shuffle_down<T: Number>(x: T, distance: usize, lane: usize, size: usize) -> T {
    let other = x.exchange(lane + distance.min(size - 1));
    if distance < size - lane { other } else { x }
}

/// Lane 0 gets the reduction of the first `count` lanes, in the order of `reduce`.
fn fold_lanes<T: Number>(op: u32, x: T, lane: usize, count: usize) -> T {
    let (mut x, mut count) = (x, count);
    while count > 1 {
        let half = count.div_ceil(2);
        let other = x.exchange(lane + half);
        x = if lane < count - half { combine(op, x, other) } else { x };
        count = half;
    }
    x
}

fn subgroup_sum<T: Number>(x: T, lane: usize, size: usize) -> T {
    fold_lanes(SUM, x, lane, size).exchange(0)
}

fn subgroup_min<T: Number>(x: T, lane: usize, size: usize) -> T {
    fold_lanes(MIN, x, lane, size).exchange(0)
}

fn subgroup_max<T: Number>(x: T, lane: usize, size: usize) -> T {
    fold_lanes(MAX, x, lane, size).exchange(0)
}

/// In the order of `block_scan`.
fn subgroup_scan<T: Number>(x: T, lane: usize, size: usize) -> T {
    let (mut sum, mut reach) = (x, 1);
    while reach < size {
        let earlier = sum.exchange(lane - reach);
        sum = if lane >= reach { earlier + sum } else { sum };
        reach *= 2;
    }
    sum
}

fn subgroup_exclusive_scan<T: Number>(x: T, lane: usize, size: usize) -> T {
    let earlier = subgroup_shuffle_up(subgroup_scan(x, lane, size), 1, lane, size);
    if lane == 0 { 0 as T } else { earlier }
}

fn subgroup_ballot(vote: bool, lane: usize, size: usize) -> u64 {
    if size <= 32 {
        subgroup_sum((vote as u32) << lane, lane, size) as u64
    } else {
        subgroup_sum((vote as u64) << lane, lane, size)
    }
}

fn subgroup_any(vote: bool, lane: usize, size: usize) -> bool {
    subgroup_max(vote as u32, lane, size) == 1
}

fn subgroup_all(vote: bool, lane: usize, size: usize) -> bool {
    subgroup_min(vote as u32, lane, size) == 1
}
