//! A building on fire at night, from a camera that sweeps slowly to and fro.

use super::canvas::{Canvas, Colour, Layer, wave};
use super::street::{towers, wheels, windows};
use super::{Dice, Scene};

const GROUND: i32 = 312;
/// Where the flames are.
const SEAT: (i32, i32) = (400, 150);
const PUFFS: i32 = 22;
/// Pictures from a puff's birth to its leaving the view.
const PUFF_LIFE: i32 = 110;

pub(super) struct Fire {
    skyline: Layer,
    site: Layer,
}

impl Fire {
    pub fn new(dice: &mut Dice) -> Self {
        let skyline = Layer::paint(|canvas| towers(canvas, dice, GROUND, Colour::rgb(0x1d2440)));
        let site = Layer::paint(|canvas| {
            canvas.gradient(GROUND..360, 0x3a3440, 0x17171f);
            for (x, bays, floors, wall) in
                [(-60, 6, 4, 0x2a2c48), (310, 8, 7, 0x5a3c3a), (500, 9, 4, 0x30304e)]
            {
                let (top, width) = (GROUND - 36 - floors * 24, bays * 20 + 10);
                let parts = [
                    [0, 0, width, GROUND - top, wall],
                    [-4, -6, width + 8, 6, 0x1a1826],
                    [width / 2 - 10, GROUND - top - 24, 20, 24, 0x14131e],
                ];
                canvas.rects(x, top, &parts);
                windows(canvas, dice, (x + 10, top + 12), (bays, floors));
            }
            let engine = [
                [0, -46, 112, 42, 0xb8322c],
                [112, -40, 38, 36, 0xc93c32],
                [124, -36, 22, 14, 0x9fc4dd],
                [0, -18, 150, 4, 0xf2e6b8],
            ];
            canvas.rects(90, GROUND + 22, &engine);
            for locker in 0..3 {
                canvas.rect(98 + locker * 34, GROUND - 18, 28, 18, Colour::rgb(0xb9bec8));
            }
            wheels(canvas, &[116, 140, 218], GROUND + 20);
            for rail in [0, 12] {
                canvas.taper(
                    (186, 246 + rail, 250 + rail),
                    (GROUND - 24, 116 + rail, 120 + rail),
                    Colour::rgb(0xc8ccd4),
                );
            }
            canvas.rects(
                244,
                176,
                &[[0, 0, 24, 12, 0xc8ccd4], [8, -12, 8, 12, 0x30343f], [8, -18, 8, 6, 0xffd23f]],
            );
        });
        Self { skyline, site }
    }
}

impl Scene for Fire {
    fn draw(&self, tick: i32, canvas: &mut Canvas) {
        let pan = wave(tick, 300, 30);
        let (x, y) = (SEAT.0 - pan, SEAT.1);
        canvas.gradient(0..GROUND, 0x0b1026, 0x56344a);
        canvas.show(&self.skyline, pan / 3);
        canvas.show(&self.site, pan);
        let spacing = PUFF_LIFE / PUFFS;
        for n in (0..PUFFS).rev() {
            let (age, puff) = (n * spacing + tick % spacing, tick / spacing - n);
            let shade = Colour::rgb(0x8a5a44).towards(
                Colour::rgb(0x3a3a48),
                age.min(50) + puff.rem_euclid(3) * 4,
                58,
            );
            let (drift, size) = (age * age / 70 + wave(puff * 3, 7, 8 + age / 5), 14 + age / 3);
            canvas.oval(x + drift, y - 20 - age * 3 / 2, size + 4, size, shade);
        }
        for (scale, code) in [(6, 0xe8501e), (4, 0xff9a2a), (2, 0xffe38a)] {
            for tongue in 0..4 {
                let (base, height) = (
                    x - 35 + tongue * 20,
                    (36 + wave(tick + tongue * 4, 7 + tongue, 9)) * scale / 6,
                );
                let (tip, width) = (base + wave(tick + tongue * 3, 11, 4), scale * 3 / 2);
                canvas.taper(
                    (y - height, tip, tip + 1),
                    (y, base - width, base + width),
                    Colour::rgb(code),
                );
                canvas.oval(base, y, width, width, Colour::rgb(code));
            }
        }
        for drop in 0..20 {
            let along = drop * 5 + tick * 2 % 5;
            let rise = along * (150 - along) / 130;
            canvas.oval(
                266 - pan + along,
                168 - rise + along / 8,
                2 + along / 50,
                2,
                Colour::rgb(0xbfe3ff),
            );
        }
        let beacon = if tick % 16 < 8 { 0x5ab0ff } else { 0x1c3f7a };
        canvas.rect(214 - pan, GROUND - 24, 14, 6, Colour::rgb(beacon));
    }
}
