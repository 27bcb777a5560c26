//! The Yonsei University (YSU) boundary-layer scheme, for any model that has columns of layers.
//!
//! ```
//! use foehn::boundary_layer::{Column, Ysu};
//! use foehn::{Device, Math};
//!
//! # fn main() -> foehn::Result<()> {
//! // Two layers of 100 m over warm ground.
//! let column = Column {
//!     dt: 30.0,
//!     surface_pressure: 1e5,
//!     roughness_length: 0.1,
//!     friction_velocity: 0.2,
//!     sensible_heat_flux: 100.0,
//!     effective_wind_speed: 2.0,
//!     bulk_richardson: -0.8,
//!     profile_integral_momentum: 3.6,
//!     profile_integral_heat: 2.6,
//!     temperature: vec![300.0, 299.9],
//!     exner: vec![1.0; 2],
//!     thickness: vec![100.0; 2],
//!     pressure: vec![99_430.0, 98_290.0],
//!     pressure_interface: vec![1e5, 98_860.0, 97_720.0],
//!     ..Column::calm_and_dry(2)
//! };
//! let mut scheme = Ysu::<f64>::new(&Device::open("cpu")?, &[column], Math::Fast)?;
//! scheme.run()?;
//! let warming: f64 = scheme.results()?[0].dtheta_dt.iter().sum();
//! assert!((1140.0 * warming - 9.81 * 100.0 / 1004.5).abs() < 1e-12);
//! # Ok(()) }
//! ```

mod column;

pub(crate) use column::ColumnError;
pub use column::{Column, Tendencies};

use crate::kernels::ysu::column::ysu;
use crate::{Error, Result};
use column::{DIAGNOSTIC_PARTS, GROUND_PARTS, LAYER_PARTS, TENDENCY_PARTS};
use foehn_backends::{Device, Field, FieldShape, Math, Real, Tuner};
use std::time::Duration;

/// Columns cross between host and device about this many at a time.
const COLUMNS_PER_TRANSFER: usize = 1 << 10;

/// The columns in a block: a CPU's vector, or two of a GPU's warps.
pub(crate) fn usual_lanes(vector_lanes: usize) -> usize {
    if vector_lanes > 1 { vector_lanes } else { 64 }
}

/// The scheme's fields on a device; see `kernels::ysu::layout`.
pub(crate) struct Storage<T: Real> {
    pub layers: Field<T>,
    pub ground: Field<T>,
    pub tendencies: Field<T>,
    pub diagnostics: Field<T>,
}

impl<T: Real> Storage<T> {
    pub fn new(
        device: &Device,
        elements: usize,
        levels: usize,
        lanes: usize,
    ) -> foehn_backends::Result<Self> {
        let field =
            |components, nodes| device.field(FieldShape { elements, components, nodes, lanes });
        Ok(Storage {
            layers: field(LAYER_PARTS, levels)?,
            ground: field(GROUND_PARTS, 1)?,
            tendencies: field(TENDENCY_PARTS, levels)?,
            diagnostics: field(DIAGNOSTIC_PARTS, 1)?,
        })
    }

    pub fn mix(&mut self, kernel: &ysu<T>) -> foehn_backends::Result<()> {
        kernel.launch(
            self.layers.shape().elements,
            &self.layers,
            &self.ground,
            &mut self.tendencies,
            &mut self.diagnostics,
        )
    }

    fn write(&mut self, columns: &[Column]) -> foehn_backends::Result<()> {
        for (first, batch) in
            (0..).step_by(COLUMNS_PER_TRANSFER).zip(columns.chunks(COLUMNS_PER_TRANSFER))
        {
            let layers = batch.iter().flat_map(Column::layer_parts).flatten();
            self.layers
                .write(first, &layers.map(|&value| T::from_f64(value)).collect::<Vec<_>>())?;
            self.ground.write(
                first,
                &batch.iter().flat_map(Column::ground_parts).map(T::from_f64).collect::<Vec<_>>(),
            )?;
        }
        Ok(())
    }
}

/// Columns with one number of layers on a device, and the scheme compiled for them in precision `T`.
pub struct Ysu<T: Real> {
    kernel: ysu<T>,
    storage: Storage<T>,
}

impl<T: Real> Ysu<T> {
    /// Checks the columns, and copies them to the device.
    pub fn new(device: &Device, columns: &[Column], math: Math) -> Result<Self> {
        let (levels, lanes) = (
            column::check_all::<T>(columns).map_err(Error::new)?,
            usual_lanes(device.field_lanes::<T>()),
        );
        let mut storage = Storage::new(device, columns.len(), levels, lanes)?;
        storage.write(columns)?;
        Ok(Ysu { kernel: device.compile(&ysu::with(levels, lanes).math(math))?, storage })
    }

    /// Like [`Ysu::new`], with the columns per block and the launch settings that are fastest here.
    /// The first call for a device and size searches for at most `budget`, and later ones remember.
    pub fn tuned(
        device: &Device,
        columns: &[Column],
        math: Math,
        budget: Duration,
    ) -> Result<Self> {
        let (levels, usual) = (
            column::check_all::<T>(columns).map_err(Error::new)?,
            usual_lanes(device.field_lanes::<T>()),
        );
        let problem = format!("YSU, {levels} layers, {} bytes, {math:?}", size_of::<T>());
        let mut storages = std::collections::BTreeMap::new();
        let storage_for = |lanes: usize| -> foehn_backends::Result<Storage<T>> {
            let mut storage = Storage::new(device, columns.len(), levels, lanes)?;
            storage.write(columns).map(|()| storage)
        };
        let tuner = Tuner::new(device, &problem).budget(budget).parameter(
            "lanes",
            usual,
            [2 * usual, 4 * usual, usual / 2],
        );
        let (kernel, choice) = tuner.kernel(
            |choice| ysu::with(levels, choice["lanes"]).math(math),
            |choice, kernel| match storages.entry(choice["lanes"]) {
                std::collections::btree_map::Entry::Occupied(known) => {
                    Storage::mix(known.into_mut(), kernel)
                }
                std::collections::btree_map::Entry::Vacant(room) => {
                    room.insert(storage_for(choice["lanes"])?).mix(kernel)
                }
            },
        )?;
        let storage =
            storages.remove(&choice["lanes"]).map_or_else(|| storage_for(choice["lanes"]), Ok)?;
        Ok(Ysu { kernel, storage })
    }

    /// Replaces the columns by as many others, with as many layers.
    pub fn set_columns(&mut self, columns: &[Column]) -> Result<()> {
        let (shape, levels) =
            (self.storage.layers.shape(), column::check_all::<T>(columns).map_err(Error::new)?);
        if [columns.len(), levels] != [shape.elements, shape.nodes] {
            return Err(Error::new(ColumnError::Shape {
                expected: [shape.elements, shape.nodes],
                found: [columns.len(), levels],
            }));
        }
        Ok(self.storage.write(columns)?)
    }

    /// Queues the scheme. It keeps nothing from one run to the next.
    pub fn run(&mut self) -> Result<()> {
        Ok(self.storage.mix(&self.kernel)?)
    }

    /// Waits for the last run, and gives each column's results.
    pub fn results(&self) -> Result<Vec<Tendencies>> {
        let (shape, mut all) = (self.storage.tendencies.shape(), Vec::new());
        for first in (0..shape.elements).step_by(COLUMNS_PER_TRANSFER) {
            let batch = first..shape.elements.min(first + COLUMNS_PER_TRANSFER);
            let (layers, scalars) = (
                self.storage.tendencies.read(batch.clone())?,
                self.storage.diagnostics.read(batch)?,
            );
            let pairs =
                layers.chunks(TENDENCY_PARTS * shape.nodes).zip(scalars.chunks(DIAGNOSTIC_PARTS));
            all.extend(pairs.map(|(layers, scalars)| Tendencies::from_parts(layers, scalars)));
        }
        Ok(all)
    }
}
