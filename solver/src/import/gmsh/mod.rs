//! Gmsh's MSH files of quadrilaterals or hexahedra: versions 2.2 and 4.1, ASCII and binary.

mod reader;
mod sections;
mod shapes;

use super::ImportError;
use super::text::read_bytes;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const MAX_FILE_BYTES: u64 = 4 << 30;

/// A mesh as its file has it. A 2-D one is in the x-z plane.
#[derive(Debug, PartialEq)]
pub struct GmshFile {
    pub path: PathBuf,
    pub dimension: usize,
    /// The degree of the elements' shapes.
    pub order: usize,
    pub points: Vec<[f64; 3]>,
    /// For each element its points, on an even lattice with the first direction fastest.
    pub lattices: Vec<usize>,
    /// Each element's number in the file.
    pub tags: Vec<u64>,
    /// The sorted corners of the faces of each physical group, by its name or else its number.
    pub boundaries: BTreeMap<String, Vec<Vec<usize>>>,
    /// From one periodic side to the other.
    pub translations: Vec<[f64; 3]>,
}

impl GmshFile {
    pub fn read(path: &Path) -> Result<GmshFile, ImportError> {
        let contents = sections::read(path, &read_bytes(path, MAX_FILE_BYTES)?)?;
        shapes::assemble(path, contents)
    }

    pub fn lattice(&self, element: usize) -> &[usize] {
        let each = (self.order + 1).pow(self.dimension as u32);
        &self.lattices[element * each..][..each]
    }
}
