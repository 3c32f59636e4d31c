//! A street at dusk, from the side window of a moving vehicle.

use super::canvas::{Canvas, Colour, LAP, Layer, wave};
use super::{Dice, Scene};

const PAVEMENT: i32 = 276;

pub(super) struct Street {
    skyline: Layer,
    houses: Layer,
    road: Layer,
}

impl Street {
    pub fn new(dice: &mut Dice) -> Self {
        let skyline = Layer::paint(|canvas| towers(canvas, dice, PAVEMENT, Colour::rgb(0x5d4a7c)));
        let houses = Layer::paint(|canvas| {
            for x in (0..LAP).step_by(128) {
                let (floors, bays) = (dice.roll(2, 6), dice.roll(4, 6));
                let wall = dice.pick(&[0x2c2f52, 0x3a3157, 0x27394f, 0x47334f]);
                let (top, width) = (PAVEMENT - 46 - floors * 24, bays * 20 + 10);
                canvas.rects(
                    x,
                    top,
                    &[[0, 0, width, PAVEMENT - top, wall], [-2, -4, width + 4, 4, 0x1c1d36]],
                );
                windows(canvas, dice, (x + 10, top + 10), (bays, floors));
                let awning = dice.pick(&[0x2a9d8f, 0xe9a04a, 0x5b8def, 0xc76b98]);
                let shop = [
                    [8, 6, width - 40, 20, 0xf7dfae],
                    [width - 24, 6, 14, 26, 0x17182c],
                    [4, 0, width - 8, 6, awning],
                ];
                canvas.rects(x, PAVEMENT - 32, &shop);
            }
        });
        let road = Layer::paint(|canvas| {
            canvas.gradient(PAVEMENT..PAVEMENT + 12, 0x6a6480, 0x57526d);
            canvas.gradient(PAVEMENT + 12..360, 0x2b2b3d, 0x191a26);
            for x in (0..LAP).step_by(80) {
                canvas.rect(x, 326, 40, 4, Colour::rgb(0xcfcbb8));
            }
            for x in (40..LAP).step_by(320) {
                let lamp = [
                    [0, -110, 4, 116, 0x12131f],
                    [0, -112, 26, 4, 0x12131f],
                    [14, -108, 14, 4, 0xfff1c2],
                ];
                canvas.rects(x, PAVEMENT, &lamp);
                canvas.rect(x + 158, PAVEMENT - 36, 6, 42, Colour::rgb(0x1d1820));
                canvas.oval(x + 160, PAVEMENT - 56, 26, 30, Colour::rgb(0x1b4040));
                canvas.oval(x + 154, PAVEMENT - 64, 16, 18, Colour::rgb(0x25574d));
            }
        });
        Self { skyline, houses, road }
    }
}

impl Scene for Street {
    fn draw(&self, tick: i32, canvas: &mut Canvas) {
        canvas.gradient(0..110, 0x232a5c, 0x9a5c8a);
        canvas.gradient(110..PAVEMENT, 0x9a5c8a, 0xffc27a);
        canvas.oval(440, 128, 36, 36, Colour::rgb(0xffdfa0));
        canvas.show(&self.skyline, tick);
        canvas.show(&self.houses, tick * 4);
        canvas.show(&self.road, tick * 8);
        car(canvas, 760 - tick * 14 % 1500, 312, 0xd9a441);
        car(canvas, 250 + wave(tick, 260, 170), 346, 0x4f86c6);
    }
}

/// A distant city that stands on the row `ground`.
pub(super) fn towers(canvas: &mut Canvas, dice: &mut Dice, ground: i32, colour: Colour) {
    for x in (0..LAP).step_by(40) {
        let (width, height) = (dice.roll(15, 26) * 2, dice.roll(35, 90) * 2);
        canvas.rect(x, ground - height, width, height, colour);
        canvas.rect(x + width / 2, ground - height - 14, 2, dice.pick(&[0, 0, 14]), colour);
    }
}

/// A grid of windows, some of them lit.
pub(super) fn windows(
    canvas: &mut Canvas,
    dice: &mut Dice,
    corner: (i32, i32),
    (bays, floors): (i32, i32),
) {
    for n in 0..bays * floors {
        let glass = Colour::rgb(dice.pick(&[0xffd98a, 0xf5b963, 0x191b33, 0x20264a]));
        canvas.rect(corner.0 + n % bays * 20, corner.1 + n / bays * 24, 10, 14, glass);
    }
}

fn car(canvas: &mut Canvas, x: i32, y: i32, paint: i32) {
    canvas.taper((y - 32, x + 28, x + 68), (y - 18, x + 14, x + 82), Colour::rgb(paint));
    canvas.taper((y - 29, x + 30, x + 66), (y - 18, x + 20, x + 76), Colour::rgb(0x182036));
    canvas.rects(
        x,
        y,
        &[
            [0, -18, 96, 16, paint],
            [46, -30, 4, 12, paint],
            [0, -16, 4, 4, 0xfff1c2],
            [92, -16, 4, 4, 0xfff1c2],
        ],
    );
    wheels(canvas, &[x + 20, x + 76], y - 2);
}

pub(super) fn wheels(canvas: &mut Canvas, axles: &[i32], y: i32) {
    for &x in axles {
        canvas.oval(x, y, 9, 9, Colour::rgb(0x0c0d12));
        canvas.oval(x, y, 4, 4, Colour::rgb(0x9aa0ad));
    }
}
