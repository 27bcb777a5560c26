//! Where the scalars of a struct lie in device memory: as a C compiler would put them.

use crate::scalar::ScalarType;

/// The shape of a value. An enum is the number of its variant as a `u32`, then every variant's fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layout {
    /// A number, or a `bool` in one byte.
    Scalar(ScalarType),
    /// A tuple, array, struct or enum.
    List(Vec<Layout>),
}

/// A [`Layout`], flattened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Each scalar with its offset in bytes.
    pub scalars: Vec<(ScalarType, u64)>,
    /// The size with its padding.
    pub bytes: u64,
}

impl Layout {
    fn alignment(&self) -> u64 {
        match self {
            Layout::Scalar(ty) => ty.bytes() as u64,
            Layout::List(parts) => parts.iter().map(Layout::alignment).max().unwrap_or(1),
        }
    }

    /// The offset of each part in bytes, and the size of the whole.
    pub(crate) fn offsets(&self) -> (Vec<u64>, u64) {
        let Layout::List(parts) = self else { return (Vec::new(), self.alignment()) };
        let mut end = 0u64;
        let place = |part: &Layout| {
            let start = end.next_multiple_of(part.alignment());
            end = start + part.offsets().1;
            start
        };
        (parts.iter().map(place).collect(), end.next_multiple_of(self.alignment()))
    }

    /// The scalars and the size.
    pub fn record(&self) -> Record {
        let (offsets, bytes) = self.offsets();
        let scalars = match self {
            Layout::Scalar(ty) => vec![(*ty, 0)],
            Layout::List(parts) => (parts.iter().zip(offsets))
                .flat_map(|(part, start)| {
                    part.record().scalars.into_iter().map(move |(ty, at)| (ty, start + at))
                })
                .collect(),
        };
        Record { scalars, bytes }
    }
}

impl Record {
    /// The type as which a kernel reads and writes such records: that of their scalars if those
    /// agree, else the unsigned integer as small as the smallest.
    pub fn word(&self) -> ScalarType {
        let types = || self.scalars.iter().map(|scalar| scalar.0);
        match types().min_by_key(|ty| ty.bytes()) {
            Some(least) if least != ScalarType::Bool && types().all(|ty| ty == least) => least,
            least => least.unwrap_or(ScalarType::U8).unsigned(),
        }
    }

    /// The type of the scalar at or before `offset`, which counts bytes through an array of records.
    pub fn scalar_at(&self, offset: u64) -> ScalarType {
        let before = self.scalars.iter().rfind(|scalar| scalar.1 <= offset % self.bytes);
        before.map_or(ScalarType::U8, |scalar| scalar.0)
    }

    /// How many of those words it takes.
    pub fn words(&self) -> u64 {
        self.bytes / self.word().bytes() as u64
    }
}

impl std::fmt::Display for Record {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names: Vec<_> = self.scalars.iter().map(|scalar| scalar.0.name()).collect();
        match names[..] {
            [only] => f.write_str(only),
            _ => write!(f, "({})", names.join(", ")),
        }
    }
}
