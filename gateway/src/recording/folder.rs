//! The recordings on the disk: `DAY/ID.mp4`, each beside a note `ID.json` that describes it, and
//! an empty `ID.hold` while it is on hold. The store's list can be made again from those.
//!
//! Until the store lists a recording as ended, its note is in `unfinished/`, locked by its writer.
//! So an unlocked note there is that of a crash. A note's last whole line counts.

use std::{
    collections::HashSet,
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use ring::digest;
use sightline_shared::Recording;
use time::OffsetDateTime;

use super::unfinished::Unfinished;

const UNFINISHED: &str = "unfinished";
/// The most that is read of a note, or of a fragment's list of samples.
pub(super) const MAX_READ: u64 = 4 << 20;

/// An ID for a recording that starts this long after 1970, such as `20260301T140211Z-5f0c…`.
pub(super) fn new_id(started: Duration) -> String {
    let at = OffsetDateTime::UNIX_EPOCH + started;
    let ((year, month, day), (hour, minute, second)) = (at.to_calendar_date(), at.to_hms());
    let (month, random) = (u8::from(month), rand::random::<u64>() >> 16);
    format!("{year}{month:02}{day:02}T{hour:02}{minute:02}{second:02}Z-{random:012x}")
}

#[derive(Clone)]
pub struct Folder(Arc<Path>);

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
        let folder = self.0.join(UNFINISHED);
        names(&folder).map(|it| folder.join(it)).collect()
    }

    /// Takes over one of those, unless somebody is writing it.
    pub(super) fn adopt(&self, place: PathBuf) -> Option<(Unfinished, Recording)> {
        let note = options().append(true).open(&place).ok()?;
        // Its writer may have finished between the two steps.
        note.try_lock().ok().filter(|()| place.exists())?;
        let row = last_line(&note)?;
        Some((self.open(&row.id, note, place).ok()?, row))
    }

    /// The names of the days' folders.
    pub(super) fn days(&self) -> Vec<String> {
        names(&self.0)
            .filter(|it| it.len() == 8 && it.bytes().all(|it| it.is_ascii_digit()))
            .collect()
    }

    /// A day's ended recordings that are not `known`, and the IDs of all that are on hold.
    pub(super) fn survey(
        &self,
        day: &str,
        known: &HashSet<String>,
    ) -> (Vec<Recording>, Vec<String>) {
        let (folder, mut unknown, mut held) = (self.0.join(day), Vec::new(), Vec::new());
        for name in names(&folder) {
            match name.rsplit_once('.') {
                Some((id, "hold")) => held.push(id.into()),
                Some((id, "json")) if !known.contains(id) => {
                    let row = File::open(folder.join(&name)).ok().and_then(|it| last_line(&it));
                    unknown.extend(row.filter(|it| it.id == id && it.sha256.is_some()));
                }
                _ => {}
            }
        }
        (unknown, held)
    }

    /// Notes a hold, or its end.
    pub fn mark(&self, id: &str, held: bool) -> io::Result<()> {
        let mark = self.path(id)?.with_extension("hold");
        if held { options().create(true).open(mark).map(drop) } else { remove(&mark) }
    }

    /// Deletes a recording, and its day's folder if that is then empty and over.
    pub(super) fn delete(&self, id: &str) -> io::Result<()> {
        let video = self.path(id)?;
        ["mp4", "json", "hold"].iter().try_for_each(|it| remove(&video.with_extension(it)))?;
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

fn names(folder: &Path) -> impl Iterator<Item = String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|it| it.file_name().into_string().ok())
}

fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

fn last_line(note: &File) -> Option<Recording> {
    let mut text = Vec::new();
    note.take(MAX_READ).read_to_end(&mut text).ok()?;
    text.rsplit(|it| *it == b'\n').find_map(|it| serde_json::from_slice(it).ok())
}

/// It starts a new line too, since the last one may be cut short.
pub(super) fn add_line(mut note: &File, row: &Recording) -> io::Result<()> {
    note.write_all(format!("\n{}\n", serde_json::to_string(row)?).as_bytes())
}
