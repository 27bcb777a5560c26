//! Which nodes meet across a face.
//!
//! A face's nodes are indexed (a, b): a runs along its lower-numbered tangential direction and b
//! along the higher. In 2-D, b is 0.

use super::Mesh;

/// What lies beyond a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Wall,
    /// `face` of `element`, which may be the same element on a periodic mesh.
    Neighbour {
        element: usize,
        face: usize,
        orientation: Orientation,
    },
}

/// How a face's indices run on the neighbour's face. In 2-D only `reverse_a` may be set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    /// Our a runs along the neighbour's b, and our b along its a.
    pub transpose: bool,
    /// The neighbour's index falls as our a rises.
    pub reverse_a: bool,
    /// The neighbour's index falls as our b rises.
    pub reverse_b: bool,
}

/// Face node (a, b) is the element's node `origin + a * stride_a + b * stride_b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FaceNodes {
    pub origin: isize,
    pub stride_a: isize,
    /// 0 in 2-D.
    pub stride_b: isize,
}

impl Orientation {
    pub fn all(dimension: usize) -> impl Iterator<Item = Orientation> {
        (0..if dimension == 2 { 2 } else { 8 }).map(|bits| Orientation {
            reverse_a: bits & 1 != 0,
            reverse_b: bits & 2 != 0,
            transpose: bits & 4 != 0,
        })
    }
}

impl FaceNodes {
    /// In a lattice with `size` nodes along each direction.
    pub fn of(dimension: usize, size: usize, face: usize) -> FaceNodes {
        let (normal, side, stride) =
            (face / 2, face % 2, |direction: usize| size.pow(direction as u32) as isize);
        let mut strides = (0..dimension).filter(|&direction| direction != normal).map(stride);
        FaceNodes {
            origin: (side * (size - 1)) as isize * stride(normal),
            stride_a: strides.next().unwrap_or(0),
            stride_b: strides.next().unwrap_or(0),
        }
    }

    /// The same nodes, as a neighbour with this `orientation` meets them.
    pub fn turned(self, size: usize, orientation: Orientation) -> FaceNodes {
        let FaceNodes { mut origin, mut stride_a, mut stride_b } = self;
        if orientation.transpose {
            std::mem::swap(&mut stride_a, &mut stride_b);
        }
        for (stride, reverse) in
            [(&mut stride_a, orientation.reverse_a), (&mut stride_b, orientation.reverse_b)]
        {
            if reverse {
                origin += (size - 1) as isize * *stride;
                *stride = -*stride;
            }
        }
        FaceNodes { origin, stride_a, stride_b }
    }

    /// Their numbers, with a changing fastest.
    pub fn walk(self, dimension: usize, size: usize) -> impl Iterator<Item = usize> {
        let size = size as isize;
        (0..size.pow(dimension as u32 - 1)).map(move |n| {
            (self.origin + n % size * self.stride_a + n / size * self.stride_b) as usize
        })
    }
}

impl Mesh {
    /// An element's own nodes on `face`.
    pub fn face_nodes(&self, face: usize) -> FaceNodes {
        FaceNodes::of(self.dimension, self.basis.size(), face)
    }

    /// The neighbour's nodes that meet our (a, b), given the `face` and `orientation` of a link.
    pub fn neighbour_nodes(&self, face: usize, orientation: Orientation) -> FaceNodes {
        self.face_nodes(face).turned(self.basis.size(), orientation)
    }

    pub fn walk_face(&self, nodes: FaceNodes) -> impl Iterator<Item = usize> + use<> {
        nodes.walk(self.dimension, self.basis.size())
    }
}
