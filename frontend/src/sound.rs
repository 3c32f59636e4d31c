//! Tones, and the browser's permission to make sound.

use leptos::prelude::*;
use sightline_shared::model::Tone;
use wasm_bindgen::JsValue;
use web_sys::{AudioContext, AudioContextState, GainNode, OscillatorType};

/// Milliseconds from one ring or alarm to the next.
const RING_PERIOD: u64 = 2_500;

/// Milliseconds that a sound device may take to start before it counts as blocked.
const START_TIME: u64 = 1_000;

/// Seconds over which a note fades in and out, so that it does not click.
const FADE: f64 = 0.008;

/// A tone's loudness, and its notes as hertz and milliseconds. Zero hertz is a rest.
fn score(tone: Tone) -> (f32, &'static [(u16, u16)]) {
    match tone {
        Tone::Alarm => {
            (0.5, &[(960, 300), (720, 300), (960, 300), (720, 300), (960, 300), (720, 300)])
        }
        Tone::Peril => (0.4, &[(830, 180), (0, 90), (830, 180), (0, 90), (830, 180)]),
        Tone::Ring => (0.25, &[(784, 160), (988, 160), (0, 120), (784, 160), (988, 320)]),
        Tone::RingBack => (0.06, &[(425, 800)]),
        Tone::AutoAnswered => (0.2, &[(659, 120), (880, 240)]),
        Tone::Forced => (0.3, &[(1175, 140), (880, 140), (1175, 140), (880, 140), (1175, 320)]),
        Tone::Ended => (0.12, &[(587, 100), (440, 180)]),
        Tone::Requesting => (0.08, &[(600, 35)]),
        Tone::Granted => (0.2, &[(900, 55), (1200, 90)]),
        Tone::Queued => (0.18, &[(700, 80), (0, 80), (700, 80)]),
        Tone::Refused => (0.3, &[(311, 160), (0, 50), (311, 280)]),
        Tone::Revoked => (0.28, &[(880, 110), (622, 110), (392, 280)]),
    }
}

/// A tone that comes round again. Dropping it cuts it short.
struct Repeat {
    tone: Tone,
    next: u64,
    amplifier: GainNode,
}

impl Drop for Repeat {
    fn drop(&mut self) {
        let _ = self.amplifier.disconnect();
    }
}

/// The loudspeaker.
#[derive(Clone, Copy)]
pub struct Sound {
    /// Whether the browser refused to play a stream aloud. Streams then play muted.
    pub streams_blocked: RwSignal<bool>,
    tones_blocked: RwSignal<bool>,
    context: StoredValue<Option<AudioContext>, LocalStorage>,
    /// When the context was last seen running, or asked to run.
    last_running: StoredValue<u64>,
    /// The tone that is being repeated.
    repeating: StoredValue<Option<Repeat>, LocalStorage>,
}

impl Sound {
    /// Silent until [`Sound::unblock`].
    pub fn new() -> Self {
        Self {
            streams_blocked: RwSignal::new(false),
            tones_blocked: RwSignal::new(false),
            context: StoredValue::new_local(None),
            last_running: StoredValue::new(0),
            repeating: StoredValue::new_local(None),
        }
    }

    /// Whether the user would miss a ring or a voice.
    pub fn is_blocked(self) -> bool {
        self.streams_blocked.get() || self.tones_blocked.get()
    }

    /// Tries to turn sound on. Browsers allow it from the first click or key press on.
    pub fn unblock(self) {
        let mut context = self.context.write_value();
        match &*context {
            Some(context) => drop(context.resume()),
            None => {
                *context = AudioContext::new().ok();
                self.last_running.set_value(crate::browser::now());
            }
        }
        self.streams_blocked.maybe_update(std::mem::take);
    }

    /// Notices whether tones are blocked, and repeats the `ringing` tone.
    pub fn tick(self, now: u64, ringing: Option<Tone>) {
        if self.running().is_some() {
            self.last_running.set_value(now);
        }
        let blocked = now >= self.last_running.get_value() + START_TIME;
        self.tones_blocked.maybe_update(|before| std::mem::replace(before, blocked) != blocked);
        let mut repeating = self.repeating.write_value();
        repeating.take_if(|it| Some(it.tone) != ringing || now >= it.next);
        if let (None, Some(tone), Some(context)) = (&*repeating, ringing, self.running()) {
            let (next, amplifier) = (now + RING_PERIOD, schedule(&context, tone).ok());
            *repeating = amplifier.map(|amplifier| Repeat { tone, next, amplifier });
        }
    }

    /// Plays a tone now or never: a late one would mislead.
    pub fn play(self, tone: Tone) {
        if let Some(context) = self.running() {
            let _ = schedule(&context, tone);
        }
    }

    fn running(self) -> Option<AudioContext> {
        self.context.get_value().filter(|context| context.state() == AudioContextState::Running)
    }
}

fn schedule(context: &AudioContext, tone: Tone) -> Result<GainNode, JsValue> {
    let (loudness, notes) = score(tone);
    let (oscillator, amplifier) = (context.create_oscillator()?, context.create_gain()?);
    oscillator.set_type(OscillatorType::Triangle);
    oscillator.connect_with_audio_node(&amplifier)?;
    amplifier.connect_with_audio_node(&context.destination())?;
    let gain = amplifier.gain();
    gain.set_value(0.0);
    let mut start = context.current_time() + FADE;
    for &(hertz, milliseconds) in notes {
        let end = start + f64::from(milliseconds) / 1000.0;
        if hertz > 0 {
            oscillator.frequency().set_value_at_time(hertz.into(), start)?;
            gain.set_value_at_time(0.0, start)?;
            gain.linear_ramp_to_value_at_time(loudness, start + FADE)?;
            gain.set_value_at_time(loudness, end - FADE)?;
            gain.linear_ramp_to_value_at_time(0.0, end)?;
        }
        start = end;
    }
    oscillator.start()?;
    oscillator.stop_with_when(start)?;
    Ok(amplifier)
}
