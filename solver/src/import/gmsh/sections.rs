//! The sections of an MSH file, in one form for both versions.

use super::reader::{Reader, Result};
use super::shapes::Kind;
use crate::import::text::decode;
use std::collections::HashMap;
use std::path::Path;

pub struct Element {
    pub tag: u64,
    pub kind: Kind,
    pub groups: Vec<i32>,
    pub nodes: Vec<u64>,
}

#[derive(Default)]
pub struct Contents {
    /// By dimension and number, since each dimension numbers its groups afresh.
    pub names: HashMap<(usize, i32), String>,
    /// The physical groups of each entity, in version 4.1.
    groups: HashMap<(usize, i32), Vec<i32>>,
    pub nodes: Vec<(u64, [f64; 3])>,
    pub elements: Vec<Element>,
    pub periodic: Vec<PeriodicLink>,
}

/// Gmsh may leave out either the matrix or the nodes.
pub struct PeriodicLink {
    pub dimension: usize,
    /// Four rows of four.
    pub matrix: Vec<f64>,
    /// Each copy and its source.
    pub nodes: Vec<[u64; 2]>,
}

pub fn read(path: &Path, bytes: &[u8]) -> Result<Contents> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(64)]);
    let is_binary_file =
        head.split_whitespace().nth(2) == Some("1") && head.starts_with("$MeshFormat");
    let decoded = (!is_binary_file).then(|| decode(bytes));
    let bytes = decoded.as_ref().map_or(bytes, String::as_bytes);
    let mut reader = Reader { path, bytes, at: 0, binary: false, is_binary_file };
    if reader.skip_to("$MeshFormat").is_err() {
        return Err(reader.error("it is not a Gmsh mesh: `$MeshFormat` is missing"));
    }
    let (mut contents, mut is_old) = (Contents::default(), false);
    while !reader.is_at_end() {
        let Some(name) = reader.word()?.strip_prefix('$') else {
            return Err(reader.error("expected a section"));
        };
        let (end, r) = (format!("$End{name}"), &mut reader);
        r.end_line();
        r.binary = is_binary_file && !is_old && !["MeshFormat", "PhysicalNames"].contains(&name);
        match name {
            "MeshFormat" => is_old = format(r)?,
            "PhysicalNames" => contents.names = r.counted(physical_name)?.into_iter().collect(),
            "Entities" => entities(r, &mut contents)?,
            "Nodes" if is_old => contents.nodes = old_nodes(r)?,
            "Nodes" => nodes(r, &mut contents)?,
            "Elements" if is_old => old_elements(r, &mut contents)?,
            "Elements" => elements(r, &mut contents)?,
            "Periodic" => contents.periodic = r.counted(|r| periodic_link(r, is_old))?,
            "PartitionedEntities" => {
                return Err(
                    r.error("the mesh is partitioned; save it whole, as foehn divides it itself")
                );
            }
            _ => r.skip_to(&end)?,
        }
        r.binary = false;
        if r.word()? != end {
            return Err(r.error(format!("expected `{end}`: the section is longer than it says")));
        }
    }
    Ok(contents)
}

/// Whether it is version 2.
fn format(r: &mut Reader) -> Result<bool> {
    let (version, _, size) = (r.word()?, r.word()?, r.word()?);
    if !["2", "2.0", "2.1", "2.2", "4.1"].contains(&version) {
        return Err(r.error(format!("its format is {version}; save it as 4.1 or 2.2")));
    }
    if r.is_binary_file {
        r.end_line();
        r.binary = true;
        if size != "8" || r.int()? != 1 {
            return Err(r.error("it is from a 32-bit or big-endian machine; save it as ASCII"));
        }
    }
    Ok(version != "4.1")
}

fn physical_name(r: &mut Reader) -> Result<((usize, i32), String)> {
    let key = (r.int()? as usize, r.int()?);
    Ok((key, String::from_utf8_lossy(r.end_line()).trim().trim_matches('"').to_owned()))
}

fn entities(r: &mut Reader, contents: &mut Contents) -> Result<()> {
    for (dimension, count) in r.list(4, Reader::size)?.into_iter().enumerate() {
        for _ in 0..count {
            let tag = r.int()?;
            r.list(if dimension == 0 { 3 } else { 6 }, Reader::real)?;
            contents.groups.insert((dimension, tag), r.counted(Reader::int)?);
            if dimension > 0 {
                r.counted(Reader::int)?;
            }
        }
    }
    Ok(())
}

fn nodes(r: &mut Reader, contents: &mut Contents) -> Result<()> {
    for _ in 0..r.list(4, Reader::size)?[0] {
        let (dimension, _, is_parametric) = (r.int()?, r.int()?, r.int()? != 0);
        for tag in r.counted(Reader::size)? {
            contents.nodes.push((tag, r.point()?));
            r.list(if is_parametric { dimension.clamp(0, 3) as u64 } else { 0 }, Reader::real)?;
        }
    }
    Ok(())
}

fn kind_of(r: &Reader, code: i32) -> Result<Kind> {
    Kind::of(code).ok_or_else(|| {
        r.error(format!(
            "elements of Gmsh's type {code} cannot be used: foehn needs only quadrilaterals or only \
             hexahedra, of order 5 at most, so recombine any triangles, tetrahedra or prisms"
        ))
    })
}

fn elements(r: &mut Reader, contents: &mut Contents) -> Result<()> {
    for _ in 0..r.list(4, Reader::size)?[0] {
        let (entity, code) = ((r.int()? as usize, r.int()?), r.int()?);
        let (kind, groups) =
            (kind_of(r, code)?, contents.groups.get(&entity).cloned().unwrap_or_default());
        let element = |r: &mut Reader| {
            Ok(Element {
                tag: r.size()?,
                kind,
                groups: groups.clone(),
                nodes: r.list(kind.nodes as u64, Reader::size)?,
            })
        };
        contents.elements.extend(r.counted(element)?);
    }
    Ok(())
}

/// In version 2 the count is text even in a binary file.
fn old_count(r: &mut Reader) -> Result<u64> {
    let count = r.size()?;
    r.end_line();
    r.binary = r.is_binary_file;
    Ok(count)
}

fn old_tag(r: &mut Reader) -> Result<u64> {
    r.int().map(|tag| tag as u64)
}

fn old_nodes(r: &mut Reader) -> Result<Vec<(u64, [f64; 3])>> {
    let count = old_count(r)?;
    r.list(count, |r| Ok((old_tag(r)?, r.point()?)))
}

fn old_elements(r: &mut Reader, contents: &mut Contents) -> Result<()> {
    // A binary file gives the type and the number of labels once for a run of elements.
    let (mut run, mut code, mut labels) = (0, 0, 0);
    for _ in 0..old_count(r)? {
        if r.binary && run <= 0 {
            (code, run, labels) = (r.int()?, r.int()?, r.int()?);
        }
        run = run.saturating_sub(1);
        let tag = old_tag(r)?;
        if !r.binary {
            (code, labels) = (r.int()?, r.int()?);
        }
        let kind = kind_of(r, code)?;
        let groups = r
            .list(labels.max(0) as u64, Reader::int)?
            .into_iter()
            .take(1)
            .filter(|&group| group != 0)
            .collect();
        contents.elements.push(Element {
            tag,
            kind,
            groups,
            nodes: r.list(kind.nodes as u64, old_tag)?,
        });
    }
    Ok(())
}

fn periodic_link(r: &mut Reader, is_old: bool) -> Result<PeriodicLink> {
    let dimension = r.list(3, Reader::int)?[0] as usize;
    let before = r.at;
    let matrix = if !is_old {
        r.counted(Reader::real)?
    } else if r.word()? == "Affine" {
        r.list(16, Reader::real)?
    } else {
        r.at = before;
        Vec::new()
    };
    Ok(PeriodicLink { dimension, matrix, nodes: r.counted(|r| Ok([r.size()?, r.size()?]))? })
}
