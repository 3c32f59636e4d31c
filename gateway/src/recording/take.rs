//! One transmission on its way from a feed into files.

use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use sightline_media::{Mp4Piece, Mp4Writer};
use sightline_shared::{Recording, RecordingState};
use sightline_wire::McVideoId;
use tokio::sync::{mpsc, oneshot, watch};

use super::{
    Recorder, Subject,
    file::{self, Chunk},
    folder,
};
use crate::{
    media::{KEYFRAME_INTERVAL, Parcel, Viewer, now},
    signalling::until,
};

/// Between a file that failed and the next try.
const RETRY: Duration = Duration::from_secs(5);
/// Between two requests for a keyframe that the file needs.
const INSISTENCE: Duration = Duration::from_secs(2);

/// A transmission is recorded until this is dropped.
pub struct Take {
    recorder: Arc<Recorder>,
    claim: Option<Subject>,
    emergency: Arc<AtomicBool>,
    stop: Option<oneshot::Sender<Instant>>,
}

impl Take {
    /// Starts to record what `viewer` sees: for the server, or for the client of the party `by`.
    /// `None` if another party's client is at it.
    pub fn start(
        recorder: &Arc<Recorder>,
        subject: Subject,
        by: Option<&McVideoId>,
        viewer: impl FnOnce() -> Viewer,
    ) -> Option<Self> {
        let claim = by.map(|_| subject.clone());
        if by.is_some_and(|party| !recorder.claim(&subject, party)) {
            return None;
        }
        let (emergency, (stop, stopped)) = (Arc::<AtomicBool>::default(), oneshot::channel());
        let task = Task {
            recorder: recorder.clone(),
            subject,
            by: by.cloned(),
            emergency: emergency.clone(),
            viewer: viewer().uncounted(),
            writer: Mp4Writer::default(),
            file: None,
            paused: None,
            refresh: (now(), now() + KEYFRAME_INTERVAL),
            closing: recorder.closing.subscribe(),
        };
        tokio::spawn(task.run(stopped));
        Some(Self { recorder: recorder.clone(), claim, emergency, stop: Some(stop) })
    }

    /// Says whether the call is an emergency or imminent peril call now.
    pub fn set_emergency(&self, emergency: bool) {
        self.emergency.store(emergency, Ordering::Relaxed);
    }
}

impl Drop for Take {
    fn drop(&mut self) {
        let _ = self.stop.take().map(|it| it.send(now()));
        self.claim.iter().for_each(|it| self.recorder.release(it));
    }
}

struct Task {
    recorder: Arc<Recorder>,
    subject: Subject,
    by: Option<McVideoId>,
    emergency: Arc<AtomicBool>,
    viewer: Viewer,
    writer: Mp4Writer,
    /// [`Recorder::backlog`] bounds it.
    file: Option<mpsc::UnboundedSender<Chunk>>,
    /// Until when frames are dropped, since the disk takes none.
    paused: Option<Instant>,
    /// From when a keyframe is asked for if the file needs one, and from when in any case.
    refresh: (Instant, Instant),
    closing: watch::Receiver<bool>,
}

impl Task {
    async fn run(mut self, mut stopped: oneshot::Receiver<Instant>) {
        let end: Instant = loop {
            tokio::select! {
                biased;
                end = &mut stopped => break end.unwrap_or_else(|_| now()),
                true = async { self.closing.wait_for(|it| *it).await.is_ok() } => break now(),
                parcel = poll_fn(|context| self.viewer.poll_parcel(context)) => match parcel {
                    Some(parcel) => self.take(&parcel),
                    None => break now(),
                },
                () = until(self.writer.poll_timeout()) => self.writer.handle_timeout(now()),
            }
            self.flush();
            tokio::task::coop::consume_budget().await;
        };
        // A camera runs on after its transmission, and none of that may be kept.
        while let Some(parcel) = self.viewer.try_parcel().filter(|it| it.published <= end) {
            self.take(&parcel);
        }
        self.writer.finish();
        self.flush();
    }

    fn take(&mut self, parcel: &Parcel) {
        let at = parcel.published;
        if self.recorder.lock().unusable.is_some() {
            self.writer.finish();
            self.paused = Some(at);
        }
        if self.paused.is_some_and(|it| at <= it) {
            return;
        }
        self.writer.push(at, &parcel.frame);
        self.writer.handle_timeout(at);
        let Some(picture) = parcel.picture() else { return };
        if picture.keyframe {
            self.refresh = (at, at + KEYFRAME_INTERVAL);
        } else if at >= if self.writer.suits(picture) { self.refresh.1 } else { self.refresh.0 } {
            self.refresh = (at + INSISTENCE, at + KEYFRAME_INTERVAL);
            self.viewer.request_keyframe();
        }
    }

    fn flush(&mut self) {
        while let Some(piece) = self.writer.poll() {
            let (Mp4Piece::Start(_, bytes) | Mp4Piece::Fragment(bytes, _) | Mp4Piece::End(bytes)) =
                &piece;
            let size = u32::try_from(bytes.len()).unwrap_or(u32::MAX);
            let room = self.recorder.backlog.clone().try_acquire_many_owned(size);
            if let (Mp4Piece::Start(origin, _), Ok(_)) = (&piece, &room) {
                let (file, chunks) = mpsc::unbounded_channel();
                let (row, closing) = (self.describe(*origin), self.closing.clone());
                tokio::spawn(file::write(self.recorder.clone(), row, chunks, closing));
                self.file = Some(file);
            } else if room.is_err() {
                self.recorder.fail("The disk is too slow.".into());
            }
            let emergency = self.emergency.load(Ordering::Relaxed);
            let chunk = room.ok().map(|_room| Chunk { piece, emergency, _room });
            if chunk.zip(self.file.as_ref()).is_none_or(|(chunk, file)| file.send(chunk).is_err()) {
                (self.writer, self.file) = Default::default();
                self.paused = Some(now() + RETRY);
            }
        }
    }

    fn describe(&self, origin: Instant) -> Recording {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let started = since_epoch.saturating_sub(origin.elapsed());
        let (Subject { sender, target, group }, roster) = (&self.subject, &self.recorder.roster);
        Recording {
            id: folder::new_id(started),
            sender: sender.to_string(),
            sender_name: roster.display_name(sender),
            target: target.to_string(),
            target_name: roster.display_name(target),
            group: *group,
            recorded_by: self.by.as_ref().map(ToString::to_string),
            started: started.as_millis() as u64,
            duration_ms: 0,
            bytes: 0,
            emergency: self.emergency.load(Ordering::Relaxed),
            held: false,
            state: RecordingState::Recording,
            sha256: None,
        }
    }
}
