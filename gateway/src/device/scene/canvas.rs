//! Drawing straight into YUV 4:2:0, a row at a time, which is quick even without optimisation.

use std::ops::Range;

use openh264::formats::YUVSlices;

pub(super) const WIDTH: i32 = 640;
pub(super) const HEIGHT: i32 = 360;
/// The width of a [`Layer`], after which it repeats.
pub(super) const LAP: i32 = 1280;

/// Y, U and V in the studio range of BT.601. That has no 0, which therefore stands for "clear".
#[derive(Clone, Copy)]
pub(super) struct Colour([u8; 3]);

impl Colour {
    /// From `0xRRGGBB`.
    pub const fn rgb(code: i32) -> Self {
        let (r, g, b) = (code >> 16, code >> 8 & 0xff, code & 0xff);
        Self([
            (16 + (66 * r + 129 * g + 25 * b) / 256) as u8,
            (128 + (112 * b - 38 * r - 74 * g) / 256) as u8,
            (128 + (112 * r - 94 * g - 18 * b) / 256) as u8,
        ])
    }

    /// `part` of `whole` of the way to `other`.
    pub fn towards(self, other: Self, part: i32, whole: i32) -> Self {
        Self(std::array::from_fn(|n| {
            let (from, to) = (i32::from(self.0[n]), i32::from(other.0[n]));
            (from + (to - from) * part / whole) as u8
        }))
    }
}

/// A picture, or a layer in the making. What is drawn beyond its edges is lost, except that a
/// layer's left and right edges meet.
pub(super) struct Canvas {
    width: i32,
    planes: [Vec<u8>; 3],
}

/// How many bits a coordinate loses in each plane.
const SHIFTS: [i32; 3] = [0, 1, 1];

impl Canvas {
    pub fn new(width: i32) -> Self {
        Self {
            width,
            planes: SHIFTS.map(|shift| vec![0; ((width * HEIGHT) >> (2 * shift)) as usize]),
        }
    }

    pub fn as_yuv(&self) -> YUVSlices<'_> {
        let ([y, u, v], width) = (&self.planes, self.width as usize);
        YUVSlices::new((y, u, v), (width, HEIGHT as usize), (width, width / 2, width / 2))
    }

    fn span(&mut self, y: i32, left: i32, right: i32, colour: Colour) {
        if self.width == LAP && (left < 0 || right > LAP) {
            let turn = if left < 0 { LAP } else { -LAP };
            self.clipped_span(y, left + turn, right + turn, colour);
        }
        self.clipped_span(y, left, right, colour);
    }

    fn clipped_span(&mut self, y: i32, left: i32, right: i32, colour: Colour) {
        let (left, right) = (left.max(0), right.min(self.width));
        if left >= right || !(0..HEIGHT).contains(&y) {
            return;
        }
        let (row, left, right) = ((y * self.width) as usize, left as usize, right as usize);
        self.planes[0][row + left..row + right].fill(colour.0[0]);
        if y % 2 == 0 {
            let columns = row / 4 + left / 2..row / 4 + right.div_ceil(2);
            self.planes[1][columns.clone()].fill(colour.0[1]);
            self.planes[2][columns].fill(colour.0[2]);
        }
    }

    pub fn rect(&mut self, x: i32, y: i32, width: i32, height: i32, colour: Colour) {
        for y in y..y + height {
            self.span(y, x, x + width, colour);
        }
    }

    /// Rectangles given as `[x, y, width, height, 0xRRGGBB]`, from the point `(x, y)`.
    pub fn rects(&mut self, x: i32, y: i32, parts: &[[i32; 5]]) {
        for &[right, down, width, height, code] in parts {
            self.rect(x + right, y + down, width, height, Colour::rgb(code));
        }
    }

    /// An ellipse, by its centre and radii.
    pub fn oval(&mut self, x: i32, y: i32, across: i32, down: i32, colour: Colour) {
        for row in -down..down {
            let height = (row as f32 + 0.5) / down as f32;
            let half = (across as f32 * (1.0 - height * height).sqrt()).round() as i32;
            self.span(y + row, x - half, x + half, colour);
        }
    }

    /// A shape with level top and bottom, each given as `(y, left, right)`.
    pub fn taper(&mut self, top: (i32, i32, i32), bottom: (i32, i32, i32), colour: Colour) {
        for y in top.0..bottom.0 {
            let at = |from, to| from + (to - from) * (y - top.0) / (bottom.0 - top.0);
            self.span(y, at(top.1, bottom.1), at(top.2, bottom.2), colour);
        }
    }

    /// Whole rows, from one `0xRRGGBB` to another.
    pub fn gradient(&mut self, rows: Range<i32>, from: i32, to: i32) {
        for y in rows.clone() {
            let colour =
                Colour::rgb(from).towards(Colour::rgb(to), y - rows.start, rows.end - rows.start);
            self.span(y, 0, self.width, colour);
        }
    }

    /// Shows the part of a layer that begins `offset` from its left edge.
    pub fn show(&mut self, layer: &Layer, offset: i32) {
        for (plane, shift) in SHIFTS.into_iter().enumerate() {
            let (width, lap, offset) =
                (self.width >> shift, LAP >> shift, offset.rem_euclid(LAP) >> shift);
            let (from, to) = (&layer.canvas.planes[plane], &mut self.planes[plane]);
            for &(y, left, right) in &layer.runs[plane] {
                for origin in [offset, offset - lap] {
                    let (start, end) = (left.max(origin), right.min(origin + width));
                    if start < end {
                        let (source, length) = ((y * lap + start) as usize, (end - start) as usize);
                        let target = (y * width + start - origin) as usize;
                        to[target..target + length].copy_from_slice(&from[source..source + length]);
                    }
                }
            }
        }
    }
}

/// An endless strip of scenery with clear parts.
pub(super) struct Layer {
    canvas: Canvas,
    /// For each plane, what is not clear, as `(y, left, right)`.
    runs: [Vec<(i32, i32, i32)>; 3],
}

impl Layer {
    pub fn paint(painter: impl FnOnce(&mut Canvas)) -> Self {
        let mut canvas = Canvas::new(LAP);
        painter(&mut canvas);
        let runs = std::array::from_fn(|plane| {
            let mut runs = Vec::new();
            for (y, row) in (0..).zip(canvas.planes[plane].chunks((LAP >> SHIFTS[plane]) as usize))
            {
                let mut x = 0;
                for run in row.chunk_by(|a, b| (*a == 0) == (*b == 0)) {
                    let left = x;
                    x += run.len() as i32;
                    runs.extend((run[0] != 0).then_some((y, left, x)));
                }
            }
            runs
        });
        Self { canvas, runs }
    }
}

/// A sine wave that reaches `size` and repeats every `period`.
pub(super) fn wave(at: i32, period: i32, size: i32) -> i32 {
    let turn = at.rem_euclid(period) as f32 / period as f32;
    ((turn * std::f32::consts::TAU).sin() * size as f32).round() as i32
}
