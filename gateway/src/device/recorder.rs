//! Saves a received transmission as files that are complete after every write.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sightline_media::{SPEECH_CLOCK, SPEECH_SAMPLES, Speech};
use tokio::task::spawn_blocking;

use crate::media::{Frame, Viewer};

/// Characters of the caller's name that go into a file's name.
const MAX_NAME: usize = 80;
/// Recordings of one name in one folder.
const MAX_NAMESAKES: u32 = 100_000;
/// Samples of silence written for one pause in the sound. A longer pause is shortened.
const MAX_PAUSE: u64 = 10 * SPEECH_CLOCK as u64;
/// Bytes of sound in one file: all that WAV can count, about 37 hours. The rest is left out.
const MAX_SOUND: u32 = u32::MAX - 44;

/// Writes all that `viewer` gets into `folder`, as `NAME-N.h264` (Annex B) and `NAME-N.wav`, until
/// its feed ends. `N` is the first number not in use; the `.wav` appears with the first sound.
/// `name` may come from a stranger: only letters, digits and `-_.@` are kept.
pub async fn save(mut viewer: Viewer, folder: PathBuf, name: String) -> Result<()> {
    let failure = format!("cannot save into {}", folder.display());
    let mut recording =
        spawn_blocking(move || Recording::begin(&folder, &name)).await?.context(failure.clone())?;
    while let Some(first) = viewer.recv().await {
        let frames: Vec<_> =
            std::iter::once(first).chain(std::iter::from_fn(|| viewer.try_recv())).collect();
        let write =
            move || frames.iter().try_for_each(|frame| recording.write(frame)).map(|()| recording);
        recording = spawn_blocking(write).await?.with_context(|| failure.clone())?;
    }
    Ok(())
}

struct Recording {
    video: File,
    sound_path: PathBuf,
    sound: Option<Wave>,
}

impl Recording {
    fn begin(folder: &Path, name: &str) -> io::Result<Self> {
        std::fs::create_dir_all(folder)?;
        let harmless =
            |c: char| if c.is_ascii_alphanumeric() || "-_.@".contains(c) { c } else { '_' };
        let name: String =
            name.trim_start_matches(['.', '-']).chars().take(MAX_NAME).map(harmless).collect();
        for number in 1..=MAX_NAMESAKES {
            let [video, sound_path] =
                ["h264", "wav"].map(|kind| folder.join(format!("{name}-{number}.{kind}")));
            if sound_path.exists() {
                continue;
            }
            match File::create_new(video) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                video => return Ok(Self { video: video?, sound_path, sound: None }),
            }
        }
        Err(io::Error::other(format!("it already holds {MAX_NAMESAKES} recordings of {name}")))
    }

    fn write(&mut self, frame: &Frame) -> io::Result<()> {
        match (frame, &mut self.sound) {
            (Frame::Picture(picture), _) => self.video.write_all(&picture.to_annex_b()),
            (Frame::Speech(speech), Some(wave)) => wave.append(speech),
            (Frame::Speech(speech), none) => {
                let file = File::create_new(&self.sound_path)?;
                let wave = none.insert(Wave { file, bytes: 0, next_timestamp: speech.timestamp });
                wave.write_header()?;
                wave.append(speech)
            }
        }
    }
}

/// A WAV file of 16-bit mono samples.
struct Wave {
    file: File,
    bytes: u32,
    next_timestamp: u64,
}

impl Wave {
    fn append(&mut self, speech: &Speech) -> io::Result<()> {
        let pause = speech.timestamp.saturating_sub(self.next_timestamp).min(MAX_PAUSE);
        self.next_timestamp = speech.timestamp + SPEECH_SAMPLES as u64;
        let mut data = vec![0; pause as usize * 2];
        data.extend(speech.samples.iter().flat_map(|sample| sample.to_le_bytes()));
        if data.len() as u32 > MAX_SOUND - self.bytes {
            return Ok(());
        }
        // Samples first, so that the header never promises more than there is.
        self.file.seek(SeekFrom::End(0))?;
        self.file.write_all(&data)?;
        self.bytes += data.len() as u32;
        self.write_header()
    }

    fn write_header(&mut self) -> io::Result<()> {
        let word = u32::to_le_bytes;
        let (pcm_mono, two_bytes_of_16_bits) = ([1, 0, 1, 0], [2, 0, 16, 0]);
        let header = [
            [*b"RIFF", word(36 + self.bytes), *b"WAVE"].as_flattened(),
            [*b"fmt ", word(16), pcm_mono, word(SPEECH_CLOCK)].as_flattened(),
            [word(SPEECH_CLOCK * 2), two_bytes_of_16_bits, *b"data", word(self.bytes)]
                .as_flattened(),
        ]
        .concat();
        self.file.rewind()?;
        self.file.write_all(&header)
    }
}
