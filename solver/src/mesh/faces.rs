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

impl Mesh {
    /// An element's own nodes on `face`.
    pub fn face_nodes(&self, face: usize) -> FaceNodes {
        let (normal, side) = (face / 2, face % 2);
        let mut strides = (0..self.dimension)
            .filter(|&direction| direction != normal)
            .map(|direction| self.stride(direction) as isize);
        FaceNodes {
            origin: (side * self.basis.order() * self.stride(normal)) as isize,
            stride_a: strides.next().unwrap_or(0),
            stride_b: strides.next().unwrap_or(0),
        }
    }

    /// The neighbour's nodes that meet our (a, b), given the `face` and `orientation` of a link.
    pub fn neighbour_nodes(&self, face: usize, orientation: Orientation) -> FaceNodes {
        let FaceNodes { mut origin, mut stride_a, mut stride_b } = self.face_nodes(face);
        if orientation.transpose {
            std::mem::swap(&mut stride_a, &mut stride_b);
        }
        for (stride, reverse) in
            [(&mut stride_a, orientation.reverse_a), (&mut stride_b, orientation.reverse_b)]
        {
            if reverse {
                origin += self.basis.order() as isize * *stride;
                *stride = -*stride;
            }
        }
        FaceNodes { origin, stride_a, stride_b }
    }

    /// The node numbers of a whole face, with a changing fastest.
    pub fn walk_face(&self, nodes: FaceNodes) -> impl Iterator<Item = usize> + use<> {
        let size = self.basis.size() as isize;
        (0..self.stride(self.dimension - 1) as isize).map(move |n| {
            (nodes.origin + n % size * nodes.stride_a + n / size * nodes.stride_b) as usize
        })
    }
}
