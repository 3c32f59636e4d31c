//! Farmland from a drone that follows a van.

use super::canvas::{Canvas, Colour, HEIGHT, LAP, Layer, wave};
use super::{Dice, Scene};

const ROAD: i32 = 168;

pub(super) struct Drone {
    land: Layer,
}

impl Drone {
    pub fn new(dice: &mut Dice) -> Self {
        let land = Layer::paint(|canvas| {
            canvas.gradient(0..HEIGHT, 0x35573a, 0x35573a);
            for n in 0..32 {
                let (x, y) = (n % 8 * 160 + n / 8 % 2 * 60, n / 8 * 90);
                let crop =
                    Colour::rgb(dice.pick(&[0x6f9a4e, 0x88a957, 0xc2b061, 0x5b8a4a, 0x9b7e55]));
                canvas.rect(x + 2, y + 2, 156, 86, crop);
                let furrow = crop.towards(Colour::rgb(0x203018), 1, 7);
                for row in 0..dice.pick(&[0, 10]) {
                    canvas.rect(x + 6, y + 8 + row * 8, 148, 2, furrow);
                }
            }
            let river = |x| 292 + wave(x, 640, 26) + wave(x, 256, 8);
            for (radius, code) in [(22, 0xa9a57c), (17, 0x3f7fa3), (8, 0x38729a)] {
                for x in (0..LAP).step_by(5) {
                    canvas.oval(x, river(x), radius, radius, Colour::rgb(code));
                }
            }
            canvas.rects(0, ROAD, &[[0, -4, LAP, 40, 0xa5a088], [0, 0, LAP, 32, 0x4b4f57]]);
            for x in (0..LAP).step_by(32) {
                canvas.rect(x, ROAD + 15, 16, 2, Colour::rgb(0xe4e2d6));
            }
            for x in (20..LAP).step_by(128) {
                let (y, roof) =
                    (ROAD + dice.pick(&[-48, 46]), dice.pick(&[0xb5653f, 0x8a8f99, 0xa8794f]));
                canvas.rects(
                    x,
                    y,
                    &[
                        [4, 4, 44, 28, 0x2c3f2b],
                        [0, 0, 44, 14, roof + 0x181818],
                        [0, 14, 44, 14, roof],
                    ],
                );
                for _ in 0..9 {
                    let (x, y, size) = (x + dice.roll(0, 80), dice.roll(8, 100), dice.roll(7, 13));
                    canvas.oval(x + 3, y + 3, size, size, Colour::rgb(0x2c452c));
                    canvas.oval(x, y, size, size, Colour::rgb(0x2f6b3c));
                    canvas.oval(x - 2, y - 2, size / 2, size / 2, Colour::rgb(0x448550));
                }
            }
        });
        Self { land }
    }
}

impl Scene for Drone {
    fn draw(&self, tick: i32, canvas: &mut Canvas) {
        canvas.show(&self.land, tick * 2);
        canvas.rects(
            700 - tick * 7 % 1100,
            ROAD + 3,
            &[[0, 0, 22, 10, 0x4f86c6], [5, 1, 4, 8, 0x182036]],
        );
        let (x, y) = (320 + wave(tick, 210, 70), ROAD + 24);
        canvas.rects(
            x,
            y,
            &[[-13, -4, 30, 12, 0x2b2e34], [-15, -6, 30, 12, 0xf4f4ee], [7, -5, 4, 10, 0x182036]],
        );
        for (side, end) in [(-1, -1), (-1, 1), (1, -1), (1, 1)] {
            let corner =
                [[-6 - side * 5, -1, 12, 2, 0xffe066], [-1, -6 - end * 5, 2, 12, 0xffe066]];
            canvas.rects(x + side * 33, y + end * 25, &corner);
        }
    }
}
