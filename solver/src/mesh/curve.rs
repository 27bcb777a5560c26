//! A Hilbert curve through a rectangle of any size. Any stretch of it is a compact patch of cells.

use std::ops::Range;

type Vector = [i64; 2];

/// The cells `corner + i·(unit along) + j·(unit across)`. The curve runs from `corner` along.
#[derive(Clone, Copy)]
pub struct Patch {
    corner: Vector,
    along: Vector,
    across: Vector,
}

fn length([x, y]: Vector) -> i64 {
    (x + y).abs()
}

/// `count` cells in the direction of `vector`.
fn towards(vector: Vector, count: i64) -> Vector {
    vector.map(|part| count * part.signum())
}

fn sum(a: Vector, b: Vector) -> Vector {
    [a[0] + b[0], a[1] + b[1]]
}

impl Patch {
    pub fn new(width: usize, height: usize) -> Patch {
        let (x, y) = ([width as i64, 0], [0, height as i64]);
        let (along, across) = if width >= height { (x, y) } else { (y, x) };
        Patch { corner: [0, 0], along, across }
    }

    pub fn cells(&self) -> usize {
        (length(self.along) * length(self.across)) as usize
    }

    fn holds(&self, cell: Vector) -> bool {
        let within = |side: Vector| {
            let distance = (0..2).map(|i| (cell[i] - self.corner[i]) * side[i].signum()).sum();
            (0..length(side)).contains(&distance)
        };
        within(self.along) && within(self.across)
    }

    /// Two or three smaller patches, in the curve's order. Even halves let the curve turn back.
    fn parts(&self) -> Vec<Patch> {
        let Patch { corner, along, across } = *self;
        let (width, height) = (length(along), length(across));
        let even_half = |size: i64| size / 2 + i64::from(size > 2 && size / 2 % 2 == 1);
        if width == 1 {
            return Patch { corner, along: across, across: along }.parts();
        }
        if 2 * width > 3 * height {
            let first = towards(along, even_half(width));
            let rest = towards(along, width - length(first));
            return vec![
                Patch { corner, along: first, across },
                Patch { corner: sum(corner, first), along: rest, across },
            ];
        }
        let (up, left) = (even_half(height), width / 2);
        vec![
            Patch { corner, along: towards(across, up), across: towards(along, left) },
            Patch {
                corner: sum(corner, towards(across, up)),
                along,
                across: towards(across, height - up),
            },
            Patch {
                corner: sum(corner, sum(towards(along, width - 1), towards(across, up - 1))),
                along: towards(across, -up),
                across: towards(along, left - width),
            },
        ]
    }

    /// Visits the cells at these places of the curve, in time proportional to their number.
    pub fn walk(&self, places: Range<usize>, visit: &mut impl FnMut([usize; 2])) {
        if places.start >= places.end.min(self.cells()) {
            return;
        }
        if self.cells() == 1 {
            return visit(self.corner.map(|part| part as usize));
        }
        let mut before = 0;
        for part in self.parts() {
            part.walk(
                places.start.saturating_sub(before)..places.end.saturating_sub(before),
                visit,
            );
            before += part.cells();
        }
    }

    pub fn place_of(&self, cell: [usize; 2]) -> usize {
        if self.cells() == 1 {
            return 0;
        }
        let parts = self.parts();
        let holder =
            parts.iter().position(|part| part.holds(cell.map(|part| part as i64))).unwrap_or(0);
        parts[..holder].iter().map(Patch::cells).sum::<usize>() + parts[holder].place_of(cell)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_visits_every_cell_once_and_never_jumps() {
        for (width, height) in
            (1..=13).flat_map(|width| (1..=13).map(move |height| (width, height)))
        {
            let (patch, mut cells) = (Patch::new(width, height), Vec::new());
            for stretch in [0..3, 3..width + 3, width + 3..usize::MAX] {
                patch.walk(stretch, &mut |cell| cells.push(cell));
            }
            assert_eq!(cells.len(), width * height);
            for (place, &[x, y]) in cells.iter().enumerate() {
                assert!(x < width && y < height && patch.place_of([x, y]) == place);
                let [a, b] = cells[place.saturating_sub(1)];
                assert!(a.abs_diff(x) <= 1 && b.abs_diff(y) <= 1, "{width} x {height} at {place}");
            }
        }
    }
}
