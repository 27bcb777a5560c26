//! The vertical coordinate of any mesh: stretched levels that follow the terrain.

use super::{Location, MeshError, even_edges, nodes_between};
use crate::basis::Basis;
use crate::case::MeshSettings;

/// Lengths below this share of the depth are put down to rounding.
const TOLERANCE: f64 = 1e-7;

/// The heights of the element edges over flat ground, from the bottom to the lid.
pub fn level_edges(settings: &MeshSettings) -> Result<Vec<f64>, MeshError> {
    let [bottom, lid] = settings.heights();
    let even = even_edges(bottom, lid, settings.levels());
    let Some(stretch) = &settings.stretch else {
        return Ok(even);
    };
    let noise = TOLERANCE * (lid - bottom);
    let mut images: Vec<_> = even.iter().map(|&z| stretch.at([0.0, 0.0, z])).collect();
    for index in [0, settings.levels()] {
        let (end, image) = (even[index], images[index]);
        if image.is_nan() || (image - end).abs() > noise {
            return Err(MeshError::StretchMovesEnd { end, image });
        }
        images[index] = end;
    }
    let rises = |pair: &[f64]| pair[1] - pair[0] > noise;
    match images.windows(2).position(|pair| !rises(pair)) {
        Some(i) => Err(MeshError::StretchNotRising {
            edges: [even[i], even[i + 1]],
            images: [images[i], images[i + 1]],
        }),
        None => Ok(images),
    }
}

/// The heights of each level's nodes over flat ground, given settings that have made a mesh.
pub fn flat_heights(settings: &MeshSettings, basis: &Basis) -> Vec<Vec<f64>> {
    let edges = level_edges(settings).unwrap_or_default();
    (1..edges.len()).map(|above| nodes_between(&edges, above - 1, basis)).collect()
}

/// The coordinate of Gal-Chen and Somerville (1975): the ground's imprint fades linearly to the lid.
pub struct Terrain<'a> {
    settings: &'a MeshSettings,
    lid: f64,
    depth: f64,
    /// What the terrain must stay above, m.
    floor: f64,
}

impl<'a> Terrain<'a> {
    pub fn of(settings: &'a MeshSettings, floor: f64) -> Option<Self> {
        let [bottom, lid] = settings.heights();
        settings.has_terrain().then_some(Self { settings, lid, depth: lid - bottom, floor })
    }

    /// The height of the ground above the bottom of the mesh.
    pub fn height(&self, at: Location) -> Result<f64, MeshError> {
        let height = match (&self.settings.terrain_file, &self.settings.terrain) {
            (Some(table), _) => table.height_at(at.coordinates)?,
            (None, formula) => formula.as_ref().map_or(0.0, |formula| formula.at(at.coordinates)),
        };
        let key = self.settings.terrain_key();
        if !height.is_finite() || height <= self.floor {
            return Err(MeshError::TerrainOutOfRange { key, height, floor: self.floor, at });
        }
        if height >= (1.0 - TOLERANCE) * self.depth {
            return Err(MeshError::TerrainThroughLid { key, height, depth: self.depth, at });
        }
        Ok(height)
    }

    /// Where ground of this `height` moves the level `z`.
    pub fn lift(&self, z: f64, height: f64) -> f64 {
        z + height * ((self.lid - z) / self.depth)
    }
}
