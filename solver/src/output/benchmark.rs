//! What `foehn bench` measured: as a table, as `bench.json` and as a roofline picture.

use std::io;
use std::path::{Path, PathBuf};

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde::Serialize;

use super::figure::{Canvas, Drawn, FONT, annotated, encode_png};
use super::summary::versioned_json;
use super::{OutputError, directory, write_new};
use crate::case::Case;
use crate::ranks::Ranks;

const JSON_FILE: &str = "bench.json";
const PICTURE_FILE: &str = "roofline.png";
const SIZE: (usize, usize) = (900, 600);

#[derive(Serialize)]
pub struct KernelRow {
    pub name: &'static str,
    pub launches_per_step: f64,
    pub microseconds_per_launch: f64,
    pub ns_per_node_stage: f64,
    pub flops_per_launch: f64,
    pub bytes_per_launch: f64,
    pub gflop_per_s: f64,
    pub gb_per_s: f64,
    pub roofline_share: f64,
    /// On a device that runs work-items in groups.
    pub coalescing: Option<f64>,
}

#[derive(Serialize)]
pub struct Benchmark<'a> {
    pub device: String,
    pub nodes: usize,
    pub peak_gflop_per_s: f64,
    pub peak_gb_per_s: f64,
    pub kernels: Vec<KernelRow>,
    pub case: &'a Case,
}

impl Benchmark<'_> {
    pub fn to_json(&self) -> String {
        versioned_json(self)
    }

    pub fn to_table(&self) -> String {
        let Self { device, nodes, peak_gflop_per_s, peak_gb_per_s, kernels, case } = self;
        let mut text = format!(
            "{}: {nodes} nodes on {device}\nroofline: {peak_gflop_per_s:.0} GFLOP/s, {peak_gb_per_s:.1} GB/s\n\n",
            case.name
        );
        text += "kernel             per step  µs each  ns/node/stage  GFLOP/s     GB/s  roofline";
        text +=
            if kernels.iter().any(|row| row.coalescing.is_some()) { "  coalesced\n" } else { "\n" };
        for row in kernels {
            let coalesced = row.coalescing.map(|share| format!(" {:>8.0} %", 100.0 * share));
            text += &format!(
                "{:<18} {:>8.1} {:>8.0} {:>14.2} {:>8.1} {:>8.1} {:>7.0} %{}\n",
                row.name,
                row.launches_per_step,
                row.microseconds_per_launch,
                row.ns_per_node_stage,
                row.gflop_per_s,
                row.gb_per_s,
                100.0 * row.roofline_share,
                coalesced.unwrap_or_default()
            );
        }
        text + &format!(
            "{:<36} {:>14.2}\n",
            "all",
            kernels.iter().map(|row| row.ns_per_node_stage).sum::<f64>()
        )
    }

    /// Gives where any earlier files were moved.
    pub fn write(&self, folder: &Path) -> Result<Option<PathBuf>, OutputError> {
        let previous =
            directory::prepare(folder, |name| [JSON_FILE, PICTURE_FILE].contains(&name), &[])?;
        write_new(&folder.join(JSON_FILE), Ranks::ALONE, Ok(self.to_json().into_bytes()))?;
        write_new(&folder.join(PICTURE_FILE), Ranks::ALONE, self.to_png())?;
        Ok(previous)
    }

    fn to_png(&self) -> io::Result<Vec<u8>> {
        let image =
            annotated(vec![[u8::MAX; 3]; SIZE.0 * SIZE.1], SIZE.0, |canvas| self.draw(canvas));
        encode_png(std::iter::once(image), 1)
    }

    fn draw(&self, canvas: &Canvas) -> Drawn {
        let (peak, bandwidth) = (self.peak_gflop_per_s, self.peak_gb_per_s);
        let place = |row: &KernelRow| (row.gflop_per_s / row.gb_per_s, row.gflop_per_s);
        let points: Vec<_> = self.kernels.iter().filter(|row| place(row).0.is_normal()).collect();
        let ridge = (peak / bandwidth, peak);
        let span = |part: fn((f64, f64)) -> f64| {
            let all = || points.iter().map(|row| place(row)).chain([ridge]).map(part);
            all().fold(f64::INFINITY, f64::min) / 4.0..all().fold(0.0, f64::max) * 4.0
        };
        let (across, up) = (span(|point| point.0), span(|point| point.1));
        let mut chart = ChartBuilder::on(canvas)
            .caption(format!("{} on {}", self.case.name, self.device), (FONT, 22))
            .margin(16)
            .x_label_area_size(50)
            .y_label_area_size(70)
            .build_cartesian_2d(across.clone().log_scale(), up.clone().log_scale())?;
        chart
            .configure_mesh()
            .label_style((FONT, 16))
            .x_desc("floating-point operations per byte")
            .y_desc("GFLOP/s")
            .light_line_style(RGBColor(238, 238, 238))
            .draw()?;
        let start = across.start.max(up.start / bandwidth);
        let roof = vec![(start, start * bandwidth), ridge, (across.end, peak)];
        chart.draw_series([PathElement::new(roof, BLACK.stroke_width(2))])?;
        let label = |across, up| TextStyle::from((FONT, 16)).pos(Pos::new(across, up));
        let limits = format!("{bandwidth:.1} GB/s, {peak:.0} GFLOP/s");
        chart.draw_series([Text::new(
            limits,
            (ridge.0, 1.08 * peak),
            label(HPos::Center, VPos::Bottom),
        )])?;
        // Labels move down until they are clear of those before them.
        let mut taken: Vec<(i32, i32)> = Vec::new();
        for row in points {
            let ((x, y), mut drop) = (chart.backend_coord(&place(row)), 0);
            while taken
                .iter()
                .any(|other| (other.0 - x).abs() < 115 && (other.1 - y - drop).abs() < 15)
            {
                drop += 4;
            }
            taken.push((x, y + drop));
            canvas.draw(&PathElement::new([(x, y), (x + 12, y + drop)], BLACK.mix(0.4)))?;
            canvas.draw(&Circle::new((x, y), 5, RGBColor(208, 72, 54).filled()))?;
            canvas.draw_text(row.name, &label(HPos::Left, VPos::Center), (x + 14, y + drop))?;
        }
        Ok(())
    }
}
