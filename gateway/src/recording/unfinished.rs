//! A recording's open file, from its first write until it is sealed.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::PathBuf,
    time::Duration,
};

use sightline_media::{Mp4Piece, fragment_end};
use sightline_shared::{Recording, RecordingState};

use super::folder::{Folder, MAX_READ, add_line};

/// A recording that is not listed as ended, with the lock on it.
pub(super) struct Unfinished {
    pub video: File,
    pub note: File,
    /// Where the note is, and where it belongs in the end.
    pub places: (PathBuf, PathBuf),
}

impl Unfinished {
    pub fn note(&self, row: &Recording) -> io::Result<()> {
        add_line(&self.note, row)
    }

    pub fn write(&self, piece: &Mp4Piece, sync: bool) -> io::Result<()> {
        match piece {
            Mp4Piece::Start(_, bytes) | Mp4Piece::Fragment(bytes, _) => {
                (&self.video).write_all(bytes)?;
            }
            Mp4Piece::End(header) => self.video.write_all_at(header, 0)?,
        }
        if sync { self.video.sync_data() } else { Ok(()) }
    }

    /// Cuts off a fragment that is not whole, and fills in the row from what is left.
    pub fn seal(&self, mut row: Recording) -> io::Result<Recording> {
        if row.sha256.is_some() {
            return Ok(row);
        }
        let (bytes, duration) = self.whole_fragments()?;
        self.video.set_len(bytes)?;
        self.video.sync_all()?;
        (row.bytes, row.duration_ms) = (bytes, duration.as_millis() as u64);
        row.sha256 = Some(Folder::digest(&self.video)?);
        if row.state == RecordingState::Recording {
            row.state = RecordingState::Interrupted;
        }
        // On a full disk the store may still take the row.
        let _ = self.note(&row);
        Ok(row)
    }

    /// Where the last whole fragment ends, in the file and in time.
    fn whole_fragments(&self) -> io::Result<(u64, Duration)> {
        let length = self.video.metadata()?.len();
        let (mut at, mut plays, mut whole) = (0, Duration::ZERO, (0, Duration::ZERO));
        while at + 8 <= length {
            let mut head = [0; 8];
            self.video.read_exact_at(&mut head, at)?;
            let [a, b, c, d, kind @ ..] = head;
            let size = u64::from(u32::from_be_bytes([a, b, c, d]));
            match &kind {
                _ if size < 8 || at + size > length => break,
                b"moof" => {
                    let mut moof = vec![0; size.min(MAX_READ) as usize];
                    self.video.read_exact_at(&mut moof, at)?;
                    let Some(end) = fragment_end(&moof) else { break };
                    plays = plays.max(end);
                }
                b"mdat" => whole = (at + size, plays),
                _ => {}
            }
            at += size;
        }
        Ok(whole)
    }

    /// Moves the note to its video.
    pub fn close(&self) -> io::Result<()> {
        fs::rename(&self.places.0, &self.places.1)
    }
}
