//! `foehn column`.

use super::{DeviceArgument, one_of, say};
use crate::boundary_layer::{Column, ColumnError, Tendencies, Ysu};
use crate::case::{self, Choice, Precision};
use crate::error::Result;
use crate::import::{ImportError, text};
use foehn_backends::{Device, Math, Real};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::PathBuf;

const MAX_FILE_BYTES: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON object whose `columns` each have an `input`. It is printed with each `output` filled in
    file: PathBuf,
    #[command(flatten)]
    device: DeviceArgument,
    /// The precision to compute in
    #[arg(long, ignore_case = true, default_value = "f64", value_parser = one_of(Precision::ALL))]
    precision: Precision,
    /// Strict arithmetic gives the same bits on every device
    #[arg(long, ignore_case = true, default_value = "fast", value_parser = one_of(case::Math::ALL))]
    math: case::Math,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let refuse = |problem: String| ImportError::new(&arguments.file, problem);
    let contents = text::decode(&text::read_bytes(&arguments.file, MAX_FILE_BYTES)?);
    let mut document: Value = serde_json::from_str(&with_null_for_nan(&contents))
        .map_err(|cause| refuse(format!("invalid JSON: {cause}")))?;
    let entries = document.get_mut("columns").and_then(Value::as_array_mut);
    let entries =
        entries.ok_or_else(|| refuse("expected an object with a list `columns`".to_owned()))?;
    let mut columns = Vec::new();
    for (place, entry) in entries.iter().enumerate() {
        let name = entry
            .get("id")
            .and_then(Value::as_str)
            .map_or(place.to_string(), |id| format!("`{id}`"));
        let column =
            read_input(entry).map_err(|problem| refuse(format!("column {name}: {problem}")))?;
        columns.push((name, column));
    }
    let results = if arguments.precision == Precision::F32 {
        mix::<f32>(arguments, columns)?
    } else {
        mix::<f64>(arguments, columns)?
    };
    for (entry, result) in entries.iter_mut().zip(results.values()) {
        entry["output"] = serde_json::json!(result);
    }
    say(format_args!("{document:#}"))
}

/// Python writes these words, which JSON lacks. As `null` they can be traced to their column.
fn with_null_for_nan(text: &str) -> String {
    let (mut mended, mut rest) = (String::with_capacity(text.len()), text);
    let (mut is_quoted, mut is_escaped) = (false, false);
    while let Some(next) = rest.chars().next() {
        match ["NaN", "Infinity", "-Infinity"]
            .iter()
            .find_map(|word| rest.strip_prefix(word))
            .filter(|_| !is_quoted)
        {
            Some(after) => (mended, rest) = (mended + "null", after),
            None => {
                is_quoted ^= next == '"' && !is_escaped;
                is_escaped = next == '\\' && !is_escaped;
                mended.push(next);
                rest = &rest[next.len_utf8()..];
            }
        }
    }
    mended
}

fn read_input(entry: &Value) -> std::result::Result<Column, String> {
    let input = entry.get("input").and_then(Value::as_object).ok_or("it has no object `input`")?;
    let model = serde_json::json!(Column::default());
    for (field, value) in input {
        let (fits, kind) = match model.get(field) {
            Some(Value::Array(_)) => (
                value.as_array().is_some_and(|all| all.iter().all(Value::is_number)),
                "a list of finite numbers",
            ),
            Some(Value::Bool(_)) => (value.is_boolean(), "true or false"),
            Some(_) => (value.is_number(), "a finite number"),
            None => continue,
        };
        if !fits {
            return Err(format!("`{field}` must be {kind}"));
        }
    }
    serde_json::from_value(Value::Object(input.clone())).map_err(|cause| cause.to_string())
}

/// Columns with the same number of layers go together. The results are by place in the file.
fn mix<T: Real>(
    arguments: &Arguments,
    columns: Vec<(String, Column)>,
) -> Result<BTreeMap<usize, Tendencies>> {
    let mut batches: BTreeMap<usize, (Vec<usize>, Vec<Column>)> = BTreeMap::new();
    let names: Vec<_> = columns.iter().map(|column| column.0.clone()).collect();
    for (place, (name, column)) in columns.into_iter().enumerate() {
        column.check::<T>(column.u.len(), || name.clone())?;
        let (places, batch) = batches.entry(column.u.len()).or_default();
        places.push(place);
        batch.push(column);
    }
    let (device, mut results) = (Device::open_for::<T>(&arguments.device.device)?, BTreeMap::new());
    let math = if arguments.math == case::Math::Strict { Math::Strict } else { Math::Fast };
    for (places, batch) in batches.into_values() {
        let found = Ysu::<T>::new(&device, &batch, math)
            .and_then(|mut scheme| scheme.run().and_then(|()| scheme.results()));
        results.extend(places.into_iter().zip(found.map_err(crate::Error::into_inner)?));
    }
    let is_finite = |it: &Tendencies| {
        [&it.du_dt, &it.dv_dt, &it.dtheta_dt, &it.dqv_dt, &it.dqc_dt, &it.dqi_dt]
            .iter()
            .all(|rates| rates.iter().all(|rate| rate.is_finite()))
    };
    match results.iter().find(|result| !is_finite(result.1)) {
        Some((&place, _)) => {
            let problem = "is so extreme that the tendencies overflow".to_owned();
            Err(ColumnError::Invalid { column: names[place].clone(), field: "input", problem }
                .into())
        }
        None => Ok(results),
    }
}
