//! The recordings on the disk: `DAY/ID.mp4`, each beside a note `ID.json` that describes it.
//!
//! Until the store lists a recording as ended, its note is in `unfinished/`, locked by its writer.
//! So an unlocked note there is that of a crash. A note's last whole line counts.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use ring::digest;
use sightline_media::{Mp4Piece, fragment_end};
use sightline_shared::{Recording, RecordingState};
use time::OffsetDateTime;

const UNFINISHED: &str = "unfinished";
/// The most that is read of a note, or of a fragment's list of samples.
const MAX_READ: u64 = 4 << 20;

/// An ID for a recording that starts this long after 1970, such as `20260301T140211Z-5f0c…`.
pub(super) fn new_id(started: Duration) -> String {
    let at = OffsetDateTime::UNIX_EPOCH + started;
    let ((year, month, day), (hour, minute, second)) = (at.to_calendar_date(), at.to_hms());
    let (month, random) = (u8::from(month), rand::random::<u64>() >> 16);
    format!("{year}{month:02}{day:02}T{hour:02}{minute:02}{second:02}Z-{random:012x}")
}

#[derive(Clone)]
pub struct Folder(Arc<Path>);

/// A recording that is not listed as ended, with the lock on it.
pub(super) struct Unfinished {
    video: File,
    note: File,
    /// Where the note is, and where it belongs in the end.
    places: (PathBuf, PathBuf),
}

fn make(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

fn options() -> OpenOptions {
    OpenOptions::new().read(true).write(true).mode(0o600).clone()
}

impl Folder {
    pub(super) fn new(path: &Path) -> Self {
        Self(path.into())
    }

    /// Where a recording's video is.
    pub fn path(&self, id: &str) -> io::Result<PathBuf> {
        let plain = id.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
        let day = id.get(..8).filter(|_| plain).ok_or(ErrorKind::InvalidFilename)?;
        Ok(self.0.join(day).join(id).with_extension("mp4"))
    }

    /// Makes the folder if it is not there, and gives the bytes that can still be written to it.
    pub(super) fn free_bytes(&self) -> io::Result<u64> {
        let unfinished = self.0.join(UNFINISHED);
        make(&unfinished)?;
        rustix::fs::access(&unfinished, rustix::fs::Access::WRITE_OK)?;
        let disk = rustix::fs::statvfs(&unfinished)?;
        Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    pub(super) fn create(&self, row: &Recording) -> io::Result<Unfinished> {
        let place = self.0.join(UNFINISHED).join(&row.id).with_extension("json");
        make(&self.0.join(UNFINISHED))?;
        let note = options().append(true).create_new(true).open(&place)?;
        let file = note.lock().and_then(|()| add_line(&note, row)).and_then(|()| {
            note.sync_data()?;
            self.open(&row.id, note, place.clone())
        });
        file.inspect_err(|_| _ = fs::remove_file(place))
    }

    fn open(&self, id: &str, note: File, place: PathBuf) -> io::Result<Unfinished> {
        let path = self.path(id)?;
        path.parent().map_or(Ok(()), make)?;
        let video = options().create(true).open(&path)?;
        Ok(Unfinished { video, note, places: (place, path.with_extension("json")) })
    }

    /// The notes of all unfinished recordings.
    pub(super) fn unfinished(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.0.join(UNFINISHED)).into_iter().flatten().flatten();
        entries.map(|it| it.path()).collect()
    }

    /// Takes over one of those, unless somebody is writing it.
    pub(super) fn adopt(&self, place: PathBuf) -> Option<(Unfinished, Recording)> {
        let note = options().append(true).open(&place).ok()?;
        // Its writer may have finished between the two steps.
        note.try_lock().ok().filter(|()| place.exists())?;
        let mut text = Vec::new();
        (&note).take(MAX_READ).read_to_end(&mut text).ok()?;
        let mut lines = text.rsplit(|it| *it == b'\n');
        let row: Recording = lines.find_map(|it| serde_json::from_slice(it).ok())?;
        Some((self.open(&row.id, note, place).ok()?, row))
    }

    /// Deletes a recording, and its day's folder if that is then empty and over.
    pub(super) fn delete(&self, id: &str) -> io::Result<()> {
        let video = self.path(id)?;
        for path in [&video, &video.with_extension("json")] {
            match fs::remove_file(path) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        if *id < *new_id(now.saturating_sub(Duration::from_secs(2 * 86_400))) {
            let _ = video.parent().map(fs::remove_dir);
        }
        Ok(())
    }

    /// The SHA-256 of a file, in hexadecimal.
    pub fn digest(file: &File) -> io::Result<String> {
        let mut context = digest::Context::new(&digest::SHA256);
        let (mut buffer, mut at) = (vec![0; 1 << 18], 0);
        loop {
            match file.read_at(&mut buffer, at)? {
                0 => return Ok(hex::encode(context.finish())),
                read => {
                    context.update(&buffer[..read]);
                    at += read as u64;
                }
            }
        }
    }
}

/// It starts a new line too, since the last one may be cut short.
fn add_line(mut note: &File, row: &Recording) -> io::Result<()> {
    note.write_all(format!("\n{}\n", serde_json::to_string(row)?).as_bytes())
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
