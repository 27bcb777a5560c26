//! Draws a raster of values as a PNG, with a title, axes and a colour bar.

use std::io;
use std::ops::Range;
use std::sync::LazyLock;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use plotters::style::{FontStyle, register_font};

use super::colours::ColourScale;

pub const FONT: &str = "sans-serif";
// Margins around the raster, and the place of the colour bar in the right one, in pixels.
const LEFT: usize = 84;
const TOP: usize = 68;
const RIGHT: usize = 116;
const BOTTOM: usize = 60;
const PADDING: usize = 12;
const BAR_GAP: usize = 24;
const BAR_WIDTH: usize = 18;

pub type Canvas<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub type Drawn = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// One axis of the raster.
pub struct Ruler {
    pub label: String,
    pub range: Range<f64>,
    /// The distance between ticks; a round one is chosen without it.
    pub step: Option<f64>,
}

impl Ruler {
    pub fn longitude(degrees: Range<f64>) -> Ruler {
        Ruler { label: "longitude (°E)".to_owned(), range: degrees, step: Some(60.0) }
    }

    pub fn latitude(degrees: Range<f64>) -> Ruler {
        Ruler { label: "latitude (°N)".to_owned(), range: degrees, step: Some(30.0) }
    }

    /// Marked in the unit that suits `typical`. Both ranges are in m.
    pub fn length(name: &str, range: Range<f64>, typical: &Range<f64>) -> Ruler {
        let is_long = typical.start.abs().max(typical.end.abs()) >= 1e4;
        let (unit, metres) = if is_long { ("km", 1e3) } else { ("m", 1.0) };
        let range = range.start / metres..range.end / metres;
        Ruler { label: format!("{name} ({unit})"), range, step: None }
    }

    fn axis(&self) -> RangedCoordf64 {
        self.range.clone().into()
    }

    fn ticks(&self, most: usize) -> Vec<f64> {
        let Some(step) = self.step else {
            return self.axis().key_points(most);
        };
        let multiples = (self.range.start / step).ceil() as i32..=(self.range.end / step) as i32;
        multiples.map(|multiple| f64::from(multiple) * step).collect()
    }
}

pub struct Figure<'a> {
    pub title: &'a str,
    pub subtitle: &'a str,
    pub axes: &'a [Ruler; 2],
    /// One value for each pixel, in rows of `width` from the bottom up.
    pub values: &'a [f32],
    /// The pixels to darken, by their index in `values`.
    pub outline: &'a [usize],
    pub width: usize,
    pub scale: ColourScale,
    pub units: &'a str,
}

impl Figure<'_> {
    pub fn to_image(&self) -> io::Result<Image> {
        let (width, height) = (LEFT + self.width + RIGHT, TOP + self.height() + BOTTOM);
        let mut pixels = vec![[u8::MAX; 3]; width * height];
        self.paint(&mut pixels, width);
        annotated(pixels, width, |canvas| self.annotate(canvas))
    }

    fn height(&self) -> usize {
        self.values.len() / self.width
    }

    /// Fills the raster and the bar directly, which is far quicker than drawing each pixel.
    fn paint(&self, pixels: &mut [[u8; 3]], image_width: usize) {
        let ColourScale { lower, upper, .. } = self.scale;
        let rows = pixels.chunks_exact_mut(image_width).skip(TOP);
        for (row, (level, values)) in rows.zip(self.values.chunks(self.width).enumerate().rev()) {
            for (pixel, &value) in row[LEFT..].iter_mut().zip(values) {
                *pixel = self.scale.colour(value.into());
            }
            let value = lower + (upper - lower) * (level as f64 + 0.5) / self.height() as f64;
            row[LEFT + self.width + BAR_GAP..][..BAR_WIDTH].fill(self.scale.colour(value));
        }
        for index in self.outline {
            let (row, column) = (TOP + self.height() - 1 - index / self.width, index % self.width);
            pixels[row * image_width + LEFT + column] = [70; 3];
        }
    }

    fn annotate(&self, canvas: &Canvas) -> Drawn {
        let centred = |size| TextStyle::from((FONT, size)).pos(Pos::new(HPos::Center, VPos::Top));
        let middle = canvas.dim_in_pixel().0 as i32 / 2;
        canvas.draw_text(self.title, &centred(22), (middle, PADDING as i32))?;
        canvas.draw_text(self.subtitle, &centred(17), (middle, 39))?;
        self.draw_axes(canvas)?;
        self.draw_bar_axis(canvas)
    }

    fn draw_axes(&self, canvas: &Canvas) -> Drawn {
        let [across, up] = self.axes;
        let style = |size, horizontal, vertical| {
            TextStyle::from((FONT, size)).pos(Pos::new(horizontal, vertical))
        };
        let (left, right) = (LEFT as i32 - 1, (LEFT + self.width) as i32);
        let (top, bottom) = (TOP as i32 - 1, (TOP + self.height()) as i32);
        for tick in across.ticks((self.width / 70).max(3)) {
            let x = across.axis().map(&tick, (left, right));
            canvas.draw(&PathElement::new([(x, bottom), (x, bottom + 5)], BLACK))?;
            let style = style(16, HPos::Center, VPos::Top);
            canvas.draw_text(&short_number(tick), &style, (x, bottom + 10))?;
        }
        for tick in up.ticks(self.height() / 40) {
            let y = up.axis().map(&tick, (bottom, top));
            canvas.draw(&PathElement::new([(left - 5, y), (left, y)], BLACK))?;
            let style = style(16, HPos::Right, VPos::Center);
            canvas.draw_text(&short_number(tick), &style, (left - 9, y))?;
        }
        let caption = style(18, HPos::Center, VPos::Top);
        canvas.draw_text(&across.label, &caption, ((left + right) / 2, bottom + 32))?;
        let turned = caption.transform(FontTransform::Rotate270);
        canvas.draw_text(&up.label, &turned, (PADDING as i32, (top + bottom) / 2))?;
        self.draw_frame(canvas, LEFT, self.width)
    }

    fn draw_bar_axis(&self, canvas: &Canvas) -> Drawn {
        // Very large and very small values move their power of ten into the caption.
        let ColourScale { lower, upper, .. } = self.scale;
        let exponent = upper.abs().max(lower.abs()).log10().floor() as i32;
        let (factor, caption) = match exponent {
            -2..=3 => (1.0, self.units.to_owned()),
            _ => (10_f64.powi(exponent), format!("1e{exponent} {}", self.units)),
        };
        let left = LEFT + self.width + BAR_GAP;
        let style = |vertical| TextStyle::from((FONT, 16)).pos(Pos::new(HPos::Left, vertical));
        canvas.draw_text(&caption, &style(VPos::Bottom), (left as i32, TOP as i32 - 12))?;
        let axis = RangedCoordf64::from(lower / factor..upper / factor);
        let right = (left + BAR_WIDTH) as i32;
        for tick in axis.key_points(self.height() / 30) {
            let y = axis.map(&tick, ((TOP + self.height()) as i32 - 1, TOP as i32));
            canvas.draw(&PathElement::new([(right, y), (right + 5, y)], BLACK))?;
            canvas.draw_text(&short_number(tick), &style(VPos::Center), (right + 9, y))?;
        }
        self.draw_frame(canvas, left, BAR_WIDTH)
    }

    fn draw_frame(&self, canvas: &Canvas, left: usize, width: usize) -> Drawn {
        let corners = [(left - 1, TOP - 1), (left + width, TOP + self.height())];
        Ok(canvas.draw(&Rectangle::new(corners.map(|(x, y)| (x as i32, y as i32)), BLACK))?)
    }
}

/// Rows of pixels from the top down, and its width and height.
pub struct Image(Vec<[u8; 3]>, (u32, u32));

/// Rows of `width` pixels, once `annotate` has drawn over them.
pub fn annotated(
    mut pixels: Vec<[u8; 3]>,
    width: usize,
    annotate: impl FnOnce(&Canvas) -> Drawn,
) -> io::Result<Image> {
    static FONT_LOADED: LazyLock<bool> =
        LazyLock::new(|| register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok());
    if !*FONT_LOADED {
        return Err(io::Error::other("the embedded font is unreadable"));
    }
    let size = (width as u32, (pixels.len() / width) as u32);
    annotate(&BitMapBackend::with_buffer(pixels.as_flattened_mut(), size).into())
        .map_err(io::Error::other)?;
    Ok(Image(pixels, size))
}

/// A PNG file, which is animated if there are several `frames`. They all have one size.
pub fn encode_png(
    mut frames: impl ExactSizeIterator<Item = io::Result<Image>>,
    frames_per_second: u16,
) -> io::Result<Vec<u8>> {
    let (count, mut bytes) = (frames.len() as u32, Vec::new());
    let Image(first, (width, height)) = frames.next().ok_or(io::ErrorKind::InvalidInput)??;
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    if count > 1 {
        encoder.set_animated(count, 0)?;
        encoder.set_frame_delay(1, frames_per_second)?;
    }
    let mut writer = encoder.write_header()?;
    writer.write_image_data(first.as_flattened())?;
    for frame in frames {
        writer.write_image_data(frame?.0.as_flattened())?;
    }
    writer.finish()?;
    Ok(bytes)
}

/// `value` to nine decimals at most, which drops the rounding noise of sums such as 0.1 + 0.2.
pub fn short_number(value: f64) -> String {
    // Adding zero turns -0 into 0.
    ((value * 1e9).round() / 1e9 + 0.0).to_string()
}
