//! The restart file. `docs/files.md` describes its format.
//!
//! It holds the mesh's elements in their own order, so it does not depend on the device, the tuning
//! or the ranks. The root streams it out, and every rank picks its own elements from it.

use crate::case::{Case, Choice};
use crate::clock::Clock;
use crate::mesh::{Mesh, Part};
use crate::model::Array;
use crate::output::{OutputError, RootFile};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

pub const FILE_NAME: &str = "checkpoint";
/// That of the last good state of a run that blew up.
pub const LAST_GOOD_FILE_NAME: &str = "checkpoint-last-good";

const MAGIC: &[u8; 16] = b"foehn checkpoint";
const FORMAT_VERSION: u32 = 2;
/// The magic, the version and the length of the header.
const PREAMBLE_BYTES: u64 = 24;
const CHECKSUM_BYTES: u64 = 4;

#[derive(Debug, thiserror::Error)]
#[error("cannot restart from {}: {problem}", path.display())]
pub struct CheckpointError {
    path: PathBuf,
    problem: String,
}

/// What a case must share with a checkpoint for its state to mean the same.
#[derive(Serialize, Deserialize)]
pub struct Identity {
    /// By their keys in a case.
    settings: BTreeMap<String, String>,
    /// Figures that sum up the rest. They may differ by rounding.
    measures: BTreeMap<String, f64>,
}

impl Identity {
    /// Collective.
    pub fn of(case: &Case, mesh: &Mesh, reference_mass: f64) -> Identity {
        let settings = [
            ("precision", case.precision.name().to_owned()),
            ("mesh.elements", format!("{:?}", case.mesh.elements)),
            ("mesh.order", case.mesh.order.to_string()),
            ("method.space", case.method.space.name().to_owned()),
            ("method.equations", case.method.equations.name().to_owned()),
            ("time.integrator", case.time.integrator.name().to_owned()),
        ];
        let (part, bounds) = (&mesh.part, mesh.bounds());
        // Unequal weights, so that mirroring or shifting the mesh shows too.
        let spread = |axis: usize| {
            let of_element = |element| {
                let offsets = mesh
                    .positions(element)
                    .iter()
                    .map(|&at| mesh.coordinates(at)[axis] - bounds.lower[axis]);
                (1 + part.number(element) % 7) as f64 * offsets.sum::<f64>()
            };
            part.ranks.sum(part.owned().map(of_element))
        };
        let measures = [
            ("mesh in x", if mesh.is_sphere() { case.constants.planet_radius } else { spread(0) }),
            ("mesh in y", spread(1)),
            ("mesh in z", spread(2)),
            ("reference state", reference_mass),
            ("`constants.gamma`", case.constants.gamma),
        ];
        Identity {
            settings: settings.into_iter().map(|(key, value)| (key.to_owned(), value)).collect(),
            measures: measures.into_iter().map(|(key, value)| (key.to_owned(), value)).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    /// Of the program.
    version: String,
    identity: Identity,
    clock: Clock,
    /// That of the state, unless the case gave its own step.
    #[serde(default)]
    stable_step: Option<f64>,
    records: Vec<f64>,
    elements: usize,
    /// The name of each, and its values for each element.
    arrays: Vec<(String, usize)>,
}

/// Replaces the file at `path` at one stroke, once the new one is whole and on the disk. Collective,
/// though only the root can fail.
pub fn write(
    path: &Path,
    part: &Part,
    identity: Identity,
    clock: Clock,
    stable_step: Option<f64>,
    records: &[f64],
    arrays: &[Array],
) -> Result<(), OutputError> {
    let header = Header {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        identity,
        clock,
        stable_step,
        records: records.to_vec(),
        elements: part.whole_element_count(),
        arrays: arrays.iter().map(|array| (array.name.clone(), array.each)).collect(),
    };
    let header = serde_json::to_vec(&header).expect("a header has only text and numbers");
    let (mut file, mut checksum) =
        (RootFile::replacing(path, part.ranks), crc32fast::Hasher::new());
    let mut put = |bytes: &[u8]| {
        checksum.update(bytes);
        file.put(bytes);
    };
    put(&[
        &MAGIC[..],
        &FORMAT_VERSION.to_le_bytes(),
        &(header.len() as u32).to_le_bytes(),
        &header,
    ]
    .concat());
    for Array { each, values, .. } in arrays {
        part.stream_to_root(
            *each,
            |element, batch| batch.extend(&values[element * each..][..*each]),
            |batch| put(&batch.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>()),
        );
    }
    file.put(&checksum.finalize().to_le_bytes());
    file.sync();
    file.finish()
}

/// A file whose checksum is right.
pub struct Checkpoint {
    path: PathBuf,
    format: u32,
    header: Header,
    reader: BufReader<File>,
    arrays_read: usize,
}

impl Checkpoint {
    pub fn open(path: &Path) -> Result<Checkpoint, CheckpointError> {
        let refuse = |problem: String| CheckpointError { path: path.to_owned(), problem };
        let mut reader =
            BufReader::new(File::open(path).map_err(|cause| refuse(cause.to_string()))?);
        let (format, header) =
            read_header(&mut reader).map_err(|cause| refuse(cause.to_string()))?;
        Ok(Checkpoint { path: path.to_owned(), format, header, reader, arrays_read: 0 })
    }

    pub fn format(&self) -> u32 {
        self.format
    }

    pub fn stable_step(&self) -> Option<f64> {
        self.header.stable_step
    }

    pub fn clock(&self) -> Clock {
        self.header.clock
    }

    pub fn into_records(self) -> Vec<f64> {
        self.header.records
    }

    pub fn damaged(&self, problem: impl ToString) -> CheckpointError {
        CheckpointError { path: self.path.clone(), problem: problem.to_string() }
    }

    /// Only what the file has is compared, so a later version may know more.
    pub fn check(&self, own: &Identity, end: f64) -> Result<(), CheckpointError> {
        let Header { identity, clock, .. } = &self.header;
        for (key, stored) in &identity.settings {
            if let Some(value) = own.settings.get(key).filter(|&value| value != stored) {
                return Err(self.damaged(format!(
                    "it was written with `{key}` = {stored}, and this case has {value}"
                )));
            }
        }
        for (name, stored) in &identity.measures {
            if own
                .measures
                .get(name)
                .is_some_and(|value| (value - stored).abs() > 1e-9 * stored.abs())
            {
                return Err(self
                    .damaged(format!("it is of a case that differs from this one in the {name}")));
            }
        }
        if clock.time > end {
            return Err(self.damaged(format!(
                "it is at t = {} s, which is after `time.end` = {end}",
                clock.time
            )));
        }
        Ok(())
    }

    /// With the values of the elements that `part` has.
    pub fn next_array(&mut self, part: &Part) -> Result<Option<Array>, CheckpointError> {
        let Some((name, each)) = self.header.arrays.get(self.arrays_read).cloned() else {
            return Ok(None);
        };
        if self.header.elements != part.whole_element_count() {
            return Err(self.damaged("it has another number of elements"));
        }
        self.arrays_read += 1;
        let (mut values, mut bytes, mut next) = (Vec::new(), vec![0; 8 * each], 0);
        let mut read = || -> io::Result<()> {
            for number in (0..part.element_count()).map(|element| part.number(element)) {
                self.reader.seek_relative(((number - next) * bytes.len()) as i64)?;
                self.reader.read_exact(&mut bytes)?;
                values.extend(bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)));
                next = number + 1;
            }
            self.reader.seek_relative(((self.header.elements - next) * bytes.len()) as i64)
        };
        read().map_err(|cause| self.damaged(cause))?;
        Ok(Some(Array { name, each, values }))
    }
}

/// Checks the whole file, and leaves `reader` at its first array. It also gives the format.
fn read_header(reader: &mut BufReader<File>) -> io::Result<(u32, Header)> {
    let refuse = |problem: &str| Err(io::Error::other(problem));
    let (length, mut preamble) = (reader.get_ref().metadata()?.len(), Vec::new());
    reader.take(PREAMBLE_BYTES).read_to_end(&mut preamble)?;
    if !preamble.starts_with(&MAGIC[..preamble.len().min(MAGIC.len())]) {
        return refuse("it is not a foehn checkpoint");
    }
    let [_, _, _, _, version, header_bytes] = preamble.as_chunks().0[..] else {
        return refuse("it is cut short");
    };
    let (version, header_bytes) =
        (u32::from_le_bytes(version), u64::from(u32::from_le_bytes(header_bytes)));
    if !(1..=FORMAT_VERSION).contains(&version) {
        return refuse(&format!(
            "its format is {version}, and this version of foehn reads up to {FORMAT_VERSION}"
        ));
    }
    let (mut checksum, mut chunk) = (crc32fast::Hasher::new(), Vec::new());
    reader.rewind()?;
    let mut body = reader.take(length - CHECKSUM_BYTES);
    while body.by_ref().take(1 << 20).read_to_end(&mut chunk)? > 0 {
        checksum.update(&chunk);
        chunk.clear();
    }
    reader.read_to_end(&mut chunk)?;
    if chunk != checksum.finalize().to_le_bytes() {
        return refuse("its checksum is wrong, so it is cut short or damaged");
    }
    reader.seek(SeekFrom::Start(PREAMBLE_BYTES))?;
    let header: Header = serde_json::from_reader(reader.take(header_bytes))?;
    let values: f64 =
        header.arrays.iter().map(|array| array.1 as f64 * header.elements as f64).sum();
    if 8.0 * values + (PREAMBLE_BYTES + header_bytes + CHECKSUM_BYTES) as f64 != length as f64 {
        return refuse("its length is not that of its arrays");
    }
    Ok((version, header))
}
