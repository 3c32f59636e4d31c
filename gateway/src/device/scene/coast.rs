//! A rescue boat under way along a mountainous coast.

use super::canvas::{Canvas, Colour, LAP, Layer, wave};
use super::{Dice, Scene};

const HORIZON: i32 = 216;

pub(super) struct Coast {
    mountains: Layer,
    shore: Layer,
    /// Rows of waves, from the back.
    swell: [Layer; 2],
}

impl Coast {
    pub fn new(dice: &mut Dice) -> Self {
        let mountains = Layer::paint(|canvas| {
            for x in (0..LAP).step_by(256) {
                let y = dice.roll(56, 90);
                canvas.oval(x, y, 54, 9, Colour::rgb(0xf4f8fb));
                canvas.oval(x - 10, y - 9, 26, 12, Colour::rgb(0xf4f8fb));
            }
            for x in (0..LAP).step_by(128) {
                let (x, height) = (x + dice.roll(0, 50), dice.roll(70, 130));
                let (peak, foot) = ((HORIZON - height, x, x + 1), height * 3 / 2);
                canvas.taper(peak, (HORIZON, x - foot, x + foot), Colour::rgb(0x7f9bb8));
                canvas.taper(peak, (HORIZON, x + foot / 4, x + foot), Colour::rgb(0x6a86a6));
                canvas.taper(peak, (peak.0 + 16, x - 24, x + 24), Colour::rgb(0xe9f0f6));
            }
        });
        let shore = Layer::paint(|canvas| {
            for x in (0..LAP).step_by(160) {
                let green = Colour::rgb(dice.pick(&[0x3f7359, 0x4b8260, 0x37664f]));
                canvas.oval(x, HORIZON, dice.roll(70, 130), dice.roll(16, 40), green);
            }
            canvas.taper((HORIZON - 76, 475, 485), (HORIZON - 10, 470, 490), Colour::rgb(0xf6f3ea));
            canvas.rects(
                480,
                HORIZON,
                &[
                    [-7, -52, 14, 12, 0x2d3a4d],
                    [-4, -84, 8, 8, 0xffe066],
                    [-8, -88, 16, 4, 0x2d3a4d],
                ],
            );
            canvas.gradient(HORIZON..300, 0x5fa8c4, 0x2b7aa3);
            for _ in 0..70 {
                let (x, y) = (dice.roll(0, LAP), dice.roll(HORIZON / 2 + 2, 140) * 2);
                canvas.rect(x, y, dice.roll(10, 36), 2, Colour::rgb(0x8cc6da));
            }
        });
        let swell = [(282, 80, 0x246f99), (312, 160, 0x175680)].map(|(level, length, code)| {
            Layer::paint(|canvas| {
                for x in (0..LAP).step_by(2) {
                    let crest = level + wave(x, length, length / 26) + wave(x, 256, 3);
                    canvas.rects(x, crest, &[[0, 0, 2, 3, 0xa9d8e8], [0, 3, 2, 56, code]]);
                }
            })
        });
        Self { mountains, shore, swell }
    }
}

impl Scene for Coast {
    fn draw(&self, tick: i32, canvas: &mut Canvas) {
        canvas.gradient(0..HORIZON, 0x5c9fdc, 0xdcecf2);
        canvas.show(&self.mountains, tick / 2);
        canvas.show(&self.shore, tick * 2);
        canvas.show(&self.swell[0], tick * 4);
        let (x, y) = (220 + wave(tick, 240, 40), 286 + wave(tick, 32, 4));
        for n in 0..8 {
            let back = n * 16 + tick * 6 % 16;
            canvas.oval(x + 4 - back, y + 22, 14, 9 - back / 18, Colour::rgb(0xe6f4f8));
        }
        canvas.taper((y - 38, x + 50, x + 108), (y, x + 42, x + 128), Colour::rgb(0xf58a1f));
        let fittings = [
            [58, -30, 14, 12, 0x182a40],
            [76, -30, 14, 12, 0x182a40],
            [94, -30, 14, 12, 0x182a40],
            [66, -66, 2, 28, 0x2d3a4d],
            [58, -54, 18, 4, 0xf6f3ea],
        ];
        canvas.rects(x, y, &fittings);
        canvas.taper((y, x, x + 184), (y + 36, x + 6, x + 146), Colour::rgb(0x16294a));
        canvas.rect(x - 2, y - 2, 188, 4, Colour::rgb(0xf6f3ea));
        canvas.show(&self.swell[1], tick * 8);
    }
}
