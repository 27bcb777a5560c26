//! A streaming writer of classic NetCDF with 64-bit offsets (CDF-2).
//!
//! Each record is written before the count in the header is raised, so a file is valid, and holds
//! only whole records, whenever the process is killed.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::{OutputError, RootFile};
use crate::import::Dataset;
use crate::ranks::Ranks;

/// The length that marks the dimension along which records are added.
pub const UNLIMITED: usize = 0;

const MAGIC: &[u8] = b"CDF\x02";
const DIMENSION_LIST: u32 = 10;
const VARIABLE_LIST: u32 = 11;
const ATTRIBUTE_LIST: u32 = 12;

/// The discriminants are the format's codes.
#[derive(Clone, Copy)]
pub enum Type {
    Text = 2,
    Float = 5,
    Double = 6,
}

impl Type {
    fn bytes(self) -> u64 {
        match self {
            Self::Text => 1,
            Self::Float => 4,
            Self::Double => 8,
        }
    }
}

#[derive(Clone)]
pub enum Attribute<'a> {
    Text(&'a str),
    Float(f32),
}

#[derive(Clone)]
pub struct Variable<'a> {
    pub name: &'a str,
    pub data_type: Type,
    /// Indices into the file's dimensions, slowest first.
    pub dimensions: Vec<usize>,
    pub attributes: Vec<(&'a str, Attribute<'a>)>,
}

#[derive(Clone)]
pub struct Header<'a> {
    pub dimensions: Vec<(&'a str, usize)>,
    pub attributes: Vec<(&'a str, Attribute<'a>)>,
    /// In the order their data is written: the fixed variables, then those of a record.
    pub variables: Vec<Variable<'a>>,
}

impl Header<'_> {
    fn bytes_of(&self, variable: &Variable) -> u64 {
        let lengths =
            variable.dimensions.iter().map(|&dimension| self.dimensions[dimension].1.max(1) as u64);
        variable.data_type.bytes() * lengths.product::<u64>()
    }

    fn to_bytes(&self) -> io::Result<Vec<u8>> {
        // The header's length does not depend on the offsets in it.
        self.encode(self.encode(0)?.len() as u64)
    }

    /// If the file at `path` has this header and starts with records at `times`: its length up to the
    /// end of those, and whether it has more. Global attributes may differ, as they name a version.
    pub fn match_file(&self, path: &Path, times: &[f64]) -> Option<(u64, bool)> {
        let mut data = Dataset::open(path).ok()?;
        let texts: Vec<_> = self
            .attributes
            .iter()
            .map(|attribute| (attribute.0, data.global_text(attribute.0)))
            .collect();
        let attributes = texts.iter().map(|(name, text)| (*name, Attribute::Text(text))).collect();
        let expected = Header { attributes, ..self.clone() }.to_bytes().ok()?;
        let (mut found, mut file) = (vec![0; expected.len()], File::open(path).ok()?);
        file.read_exact(&mut found).ok()?;
        let (stored, after_count) = (data.values("time").ok()?, MAGIC.len() + 4);
        let copies = |variable: &Variable| {
            if self.dimensions[variable.dimensions[0]].1 == UNLIMITED {
                times.len() as u64
            } else {
                1
            }
        };
        let length = expected.len() as u64
            + self.variables.iter().map(|it| copies(it) * self.bytes_of(it)).sum::<u64>();
        let is_whole = file.metadata().ok()?.len() >= length;
        (found[after_count..] == expected[after_count..] && stored.starts_with(times) && is_whole)
            .then_some((length, stored.len() > times.len()))
    }

    /// `data_start` is the offset in the file of the first variable's data.
    fn encode(&self, data_start: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Encoder(MAGIC.to_vec());
        bytes.word(0); // the record count
        bytes.list(DIMENSION_LIST, self.dimensions.len());
        for &(name, length) in &self.dimensions {
            bytes.text(name);
            bytes.word(length as u32);
        }
        bytes.attributes(&self.attributes);
        bytes.list(VARIABLE_LIST, self.variables.len());
        let mut offset = data_start;
        for variable in &self.variables {
            bytes.text(variable.name);
            bytes.word(variable.dimensions.len() as u32);
            let size = self.bytes_of(variable);
            for &dimension in &variable.dimensions {
                bytes.word(dimension as u32);
            }
            bytes.attributes(&variable.attributes);
            bytes.word(variable.data_type as u32);
            bytes.word(u32::try_from(size).map_err(|_| {
                let message = format!("`{}` exceeds NetCDF's limit of 4 GiB", variable.name);
                io::Error::new(io::ErrorKind::InvalidInput, message)
            })?);
            bytes.0.extend(offset.to_be_bytes());
            offset += size;
        }
        Ok(bytes.0)
    }
}

struct Encoder(Vec<u8>);

impl Encoder {
    fn word(&mut self, value: u32) {
        self.0.extend(value.to_be_bytes());
    }

    fn list(&mut self, tag: u32, length: usize) {
        self.word(if length == 0 { 0 } else { tag });
        self.word(length as u32);
    }

    fn text(&mut self, text: &str) {
        self.word(text.len() as u32);
        self.0.extend(text.bytes());
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn attributes(&mut self, attributes: &[(&str, Attribute)]) {
        self.list(ATTRIBUTE_LIST, attributes.len());
        for (name, value) in attributes {
            self.text(name);
            match value {
                Attribute::Text(text) => {
                    self.word(Type::Text as u32);
                    self.text(text);
                }
                Attribute::Float(value) => {
                    self.word(Type::Float as u32);
                    self.word(1);
                    self.word(value.to_bits());
                }
            }
        }
    }
}

/// Takes the data of each variable whole, in the order of the header.
pub struct Writer {
    file: RootFile,
    records: u32,
}

impl Writer {
    /// Fails later if `path` exists.
    pub fn create(path: &Path, header: &Header, ranks: Ranks) -> Self {
        let file = RootFile::opened(path, ranks, || {
            let (bytes, mut file) = (header.to_bytes()?, File::create_new(path)?);
            file.write_all(&bytes).map(|()| file)
        });
        Self { file, records: 0 }
    }

    /// Goes on after the records at `times`, in a file that [`Header::match_file`] has accepted.
    pub fn resume(path: &Path, header: &Header, ranks: Ranks, times: &[f64]) -> Self {
        let records = times.len() as u32;
        let file = RootFile::opened(path, ranks, || {
            let (length, _) =
                header.match_file(path, times).ok_or_else(|| io::Error::other("it has changed"))?;
            let mut file = File::options().write(true).open(path)?;
            file.seek(SeekFrom::Start(MAGIC.len() as u64))?;
            file.write_all(&records.to_be_bytes())?;
            file.set_len(length)?;
            file.seek(SeekFrom::End(0)).map(|_| file)
        });
        Self { file, records }
    }

    pub fn doubles(&mut self, values: impl IntoIterator<Item = f64>) {
        self.file.attempt(|file| {
            values.into_iter().try_for_each(|value| file.write_all(&value.to_be_bytes()))
        });
    }

    pub fn floats(&mut self, values: impl IntoIterator<Item = f32>) {
        self.file.attempt(|file| {
            values.into_iter().try_for_each(|value| file.write_all(&value.to_be_bytes()))
        });
    }

    /// Reports any failure so far.
    pub fn flush(&mut self) -> Result<(), OutputError> {
        self.file.flush()
    }

    pub fn sync(&mut self) -> Result<(), OutputError> {
        self.file.sync();
        self.flush()
    }

    pub fn end_record(&mut self) -> Result<(), OutputError> {
        self.records += 1;
        self.file.patch(MAGIC.len() as u64, &self.records.to_be_bytes());
        self.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_laid_out_as_the_format_specifies_and_counts_only_whole_records() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("test.nc");
        let header = Header {
            dimensions: vec![("t", UNLIMITED)],
            attributes: vec![],
            variables: vec![Variable {
                name: "a",
                data_type: Type::Float,
                dimensions: vec![0],
                attributes: vec![("units", Attribute::Text("K"))],
            }],
        };
        let mut writer = Writer::create(&path, &header, Ranks::ALONE);
        writer.floats([1.0]);
        writer.end_record().unwrap();
        writer.floats([2.0]);
        drop(writer);

        let text = |bytes: &[u8; 4]| u32::from_be_bytes(*bytes);
        let expected: [&[u32]; 7] = [
            &[text(b"CDF\x02"), 1],
            &[10, 1, 1, text(b"t\0\0\0"), 0],
            &[0, 0],
            &[11, 1, 1, text(b"a\0\0\0"), 1, 0],
            &[12, 1, 5, text(b"unit"), text(b"s\0\0\0"), 2, 1, text(b"K\0\0\0")],
            &[5, 4, 0, 108],
            &[0x3F80_0000, 0x4000_0000],
        ];
        let bytes = std::fs::read(&path).unwrap();
        assert_eq!(bytes.as_chunks().0.iter().map(text).collect::<Vec<_>>(), expected.concat());
    }
}
