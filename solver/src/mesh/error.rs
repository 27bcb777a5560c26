//! What can be wrong with a mesh.

use super::Location;
use crate::import::ImportError;

/// Why a mesh could not be built.
#[derive(Debug, thiserror::Error)]
pub enum MeshError {
    #[error("`mesh.warp` is not finite at {0}")]
    WarpNotFinite(Location),
    #[error(
        "{cause} inverts or flattens element {element}, at the node that moves to {at}; make it \
         gentler"
    )]
    Inverted { cause: String, element: usize, at: Location },
    #[error("`mesh.stretch` must leave z = {end} in place, but moves it to {image:?}")]
    StretchMovesEnd { end: f64, image: f64 },
    #[error(
        "`mesh.stretch` must rise with z, but moves the element edges at z = {} and {} to {:?} \
         and {:?}", .edges[0], .edges[1], .images[0], .images[1]
    )]
    StretchNotRising { edges: [f64; 2], images: [f64; 2] },
    #[error("`{key}` is {height:?} at {at}; it must be finite, and above {floor:e} m")]
    TerrainOutOfRange { key: &'static str, height: f64, floor: f64, at: Location },
    #[error("`{key}` is {height:?} at {at}, and so reaches the lid, {depth} m above")]
    TerrainThroughLid { key: &'static str, height: f64, depth: f64, at: Location },
    #[error(
        "`{key}` must be periodic in {axis}, but differs by {mismatch:.2e} m between the \
         two sides at {at}; at most {limit:.2e} m, a thousandth of its relief, can be closed"
    )]
    TerrainNotPeriodic {
        key: &'static str,
        axis: &'static str,
        mismatch: f64,
        limit: f64,
        at: Location,
    },
    #[error(
        "`mesh.warp` must keep the periodic sides in {axis} a translation apart, but they differ \
         from that by {mismatch:.2e} m at {at}"
    )]
    PeriodicMismatch { axis: &'static str, mismatch: f64, at: Location },
    #[error(transparent)]
    Import(#[from] ImportError),
    #[error("not enough memory for a mesh of {nodes} nodes")]
    OutOfMemory { nodes: usize },
}

impl MeshError {
    /// Whether the user's input is at fault (exit status 2) rather than the system (1).
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::OutOfMemory { .. })
    }
}
