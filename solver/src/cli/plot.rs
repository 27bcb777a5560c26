//! `foehn plot`.

use super::{one_of, say};
use crate::case::Field;
use crate::error::{Error, Result};
use crate::output::{Plot, RootFile};
use crate::ranks::Ranks;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The output folder of a run, with its `grid.nc`
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The field to draw
    #[arg(long, default_value = "theta_perturbation", ignore_case = true, value_parser = one_of(Field::NODAL))]
    field: Field,
    /// Where to cut a 3-D run, as in `z=1500`, `y=0` or `lat=45` [default: the middle y of a box, the
    /// lowest level of a sphere]
    #[arg(long, value_name = "AXIS=PLACE", value_parser = cut)]
    at: Option<(String, f64)>,
    /// The record to draw, in seconds [default: the last]
    #[arg(long, conflicts_with = "animate")]
    time: Option<f64>,
    /// Draw every record, as an animated PNG that web browsers play
    #[arg(long)]
    animate: bool,
    /// The speed of the animation
    #[arg(long, default_value_t = 5, requires = "animate", value_parser = clap::value_parser!(u16).range(1..=100))]
    fps: u16,
    /// The PNG file to write or replace [default: a new `plot-N.png` in DIR]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

fn cut(text: &str) -> std::result::Result<(String, f64), &'static str> {
    let parts = text
        .split_once('=')
        .and_then(|(axis, place)| Some((axis.trim().to_owned(), place.trim().parse().ok()?)));
    parts.ok_or("expected an axis and a number, as in z=1500")
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let cut = arguments.at.as_ref().map(|(axis, place)| (axis.as_str(), *place));
    let mut plot = Plot::open(&arguments.folder, arguments.field, cut)?;
    let records: Vec<usize> = match (arguments.time, plot.times.len()) {
        (_, 0) => {
            return Err(Error::Usage(format!("{} has no record yet", arguments.folder.display())));
        }
        (Some(time), _) => vec![plot.record_at(time)?],
        (None, count) => (if arguments.animate { 0 } else { count - 1 }..count).collect(),
    };
    let picture = plot.draw(&records, arguments.fps)?;
    let mut unused = (1..)
        .map(|number| arguments.folder.join(format!("plot-{number}.png")))
        .filter(|path| !path.exists());
    let path = arguments.out.clone().or_else(|| unused.next()).unwrap_or_default();
    if !path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("png")) {
        return Err(Error::Usage(format!("--out {}: the name must end in .png", path.display())));
    }
    let mut file = RootFile::replacing(&path, Ranks::ALONE);
    file.put(&picture);
    file.finish()?;
    say(path.display())
}
