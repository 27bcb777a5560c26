//! Reads classic NetCDF, with packed and missing values made plain.

use super::ImportError;
use netcdf3::{DataVector, FileReader};
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

/// The most values in a variable or record that is read whole.
const MAX_VALUES: usize = 1 << 28;

pub struct Dataset {
    path: PathBuf,
    reader: FileReader,
    bytes: u64,
}

fn widened<V: Copy + Into<f64>>(values: &[V]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// The first bytes of a regular file.
fn signature(path: &Path) -> Option<[u8; 4]> {
    let mut start = [0; 4];
    path.is_file().then(|| File::open(path)?.read_exact(&mut start))?.ok().map(|()| start)
}

/// Walks through a header. `netcdf3` sets memory aside for whatever count it reads there, so a damaged
/// count must be found first, by running into the end of the file.
struct Header(BufReader<File>);

impl Header {
    fn word(&mut self) -> Option<u64> {
        let mut bytes = [0; 4];
        self.0.read_exact(&mut bytes).ok()?;
        Some(u32::from_be_bytes(bytes).into())
    }

    /// Passes a count and that many values of `size` bytes.
    fn values(&mut self, size: u64) -> Option<()> {
        let bytes = (self.word()? * size).next_multiple_of(4);
        (io::copy(&mut self.0.by_ref().take(bytes), &mut io::sink()).ok()? == bytes).then_some(())
    }

    /// Passes a list whose items have a name and then the `rest`.
    fn list(&mut self, rest: impl Fn(&mut Self) -> Option<()>) -> Option<()> {
        let (_tag, count) = (self.word()?, self.word()?);
        (0..count).try_for_each(|_| self.values(1).and_then(|()| rest(self)))
    }

    fn attributes(&mut self) -> Option<()> {
        self.list(|header| {
            let size = *[0, 1, 1, 2, 4, 4, 8].get(header.word()? as usize)?;
            header.values(size)
        })
    }

    fn walk(path: &Path) -> Option<()> {
        let mut header = Header(BufReader::new(File::open(path).ok()?));
        let (version, _records) = (header.word()? & 0xFF, header.word()?);
        header.list(|header| header.word().map(drop))?;
        header.attributes()?;
        header.list(|header| {
            header.values(4)?;
            header.attributes()?;
            // The type, the size, and an offset of as many words as the version says.
            (0..2 + version).try_for_each(|_| header.word().map(drop))
        })
    }
}

impl Dataset {
    /// Whether this is any kind of NetCDF. A pipe is not, since a look would use up its first bytes.
    pub fn is_netcdf(path: &Path) -> bool {
        matches!(signature(path), Some([b'C', b'D', b'F', 1 | 2 | 5] | [0x89, b'H', b'D', b'F']))
    }

    pub fn open(path: &Path) -> Result<Dataset, ImportError> {
        let metadata = File::open(path).and_then(|file| file.metadata());
        let bytes = metadata.map_err(|cause| ImportError::new(path, cause))?.len();
        if Self::is_netcdf(path) && !matches!(signature(path), Some([.., 1 | 2])) {
            let problem = "it is NetCDF-4 or CDF-5, and foehn reads classic NetCDF; convert it with \
                           `nccopy -k 64-bit-offset`";
            return Err(ImportError::new(path, problem));
        }
        let reader =
            Header::walk(path).and_then(|()| FileReader::open(path).ok()).ok_or_else(|| {
                ImportError::new(path, "it is not classic NetCDF, or its header is damaged")
            })?;
        Ok(Dataset { path: path.to_owned(), reader, bytes })
    }

    pub fn variables(&self) -> Vec<String> {
        self.reader.data_set().get_var_names()
    }

    /// Slowest first.
    pub fn dimensions_of(&self, variable: &str) -> Option<Vec<String>> {
        Some(self.reader.data_set().get_var(variable)?.dim_names())
    }

    pub fn length_of(&self, dimension: &str) -> usize {
        self.reader.data_set().dim_size(dimension).unwrap_or(0)
    }

    pub fn global_text(&self, name: &str) -> String {
        self.reader.data_set().get_global_attr_as_string(name).unwrap_or_default()
    }

    pub fn title(&self) -> String {
        self.global_text("title")
    }

    pub fn text(&self, variable: &str, attribute: &str) -> Option<String> {
        let text = self.reader.data_set().get_var(variable)?.get_attr_as_string(attribute)?;
        Some(text.trim_matches(['\0', ' ']).to_ascii_lowercase())
    }

    fn numbers(&self, variable: &str, attribute: &str) -> Vec<f64> {
        let found = self
            .reader
            .data_set()
            .get_var(variable)
            .and_then(|variable| variable.get_attr(attribute));
        let values = found.and_then(|it| {
            let whole = it
                .get_i8()
                .map(widened)
                .or(it.get_i16().map(widened))
                .or(it.get_i32().map(widened));
            whole.or(it.get_f32().map(widened)).or(it.get_f64().map(widened))
        });
        values.unwrap_or_default()
    }

    fn unreadable(&self, variable: &str) -> ImportError {
        ImportError::new(
            &self.path,
            format!("`{variable}` is absent, cut short, or has over {MAX_VALUES} values"),
        )
    }

    /// All of a variable, unpacked, with NaN for what is missing.
    pub fn values(&mut self, name: &str) -> Result<Vec<f64>, ImportError> {
        let dimensions = self.dimensions_of(name).ok_or_else(|| self.unreadable(name))?;
        let count: f64 =
            dimensions.iter().map(|dimension| self.length_of(dimension) as f64).product();
        if count > (MAX_VALUES as f64).min(self.bytes as f64) {
            return Err(self.unreadable(name));
        }
        // Without a `_FillValue`, the format has one for each type.
        let (mut values, usual_fill) =
            match self.reader.read_var(name).map_err(|_| self.unreadable(name))? {
                DataVector::I8(values) => (widened(&values), f64::NAN),
                DataVector::I16(values) => (widened(&values), netcdf3::NC_FILL_I16.into()),
                DataVector::I32(values) => (widened(&values), netcdf3::NC_FILL_I32.into()),
                DataVector::F32(values) => (widened(&values), netcdf3::NC_FILL_F32.into()),
                DataVector::F64(values) => (values, netcdf3::NC_FILL_F64),
                DataVector::U8(_) => {
                    return Err(ImportError::new(&self.path, format!("`{name}` is text")));
                }
            };
        let missing = [
            self.numbers(name, "_FillValue"),
            self.numbers(name, "missing_value"),
            vec![usual_fill],
        ]
        .concat();
        let first =
            |attribute, usual| self.numbers(name, attribute).first().copied().unwrap_or(usual);
        let (scale, offset) = (first("scale_factor", 1.0), first("add_offset", 0.0));
        for value in &mut values {
            // An attribute in f64 may stand for a value in f32.
            let is_missing = missing
                .iter()
                .any(|&marker| marker == *value || f64::from(marker as f32) == *value);
            *value = if is_missing { f64::NAN } else { *value * scale + offset };
        }
        Ok(values)
    }

    /// One record of a variable in single precision, as it is stored.
    pub fn record(&mut self, name: &str, record: usize) -> Result<Vec<f32>, ImportError> {
        self.reader.read_record_f32(name, record).map_err(|_| self.unreadable(name))
    }
}
