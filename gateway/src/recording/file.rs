//! Writes one recording's file, and keeps its row in step.

use std::{
    io,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::Result;
use sightline_media::Mp4Piece;
use sightline_shared::{Recording, RecordingState};
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc, watch},
    task::JoinSet,
    time::timeout,
};

use super::{Recorder, on_disk, unfinished::Unfinished};

/// Fragments between two waits for the disk itself. A power cut loses that many: about 5 s.
const SYNC: u32 = 10;
/// Between two tries to list a running recording.
const RETRY: Duration = Duration::from_secs(5);

pub(super) struct Chunk {
    pub piece: Mp4Piece,
    pub emergency: bool,
    pub _room: OwnedSemaphorePermit,
}

/// Writes `chunks` until the file's end, or its first failure. A stop waits for `_closing`.
pub(super) async fn write(
    recorder: Arc<Recorder>,
    mut row: Recording,
    chunks: mpsc::UnboundedReceiver<Chunk>,
    _closing: watch::Receiver<bool>,
) {
    let fail = |error: io::Error| recorder.fail(format!("A file cannot be written: {error}."));
    let (folder, first) = (recorder.folder.clone(), row.clone());
    let file = match on_disk(move || folder.create(&first)).await {
        Ok(file) => Arc::new(file),
        Err(error) => return fail(error),
    };
    recorder.open.fetch_add(1, Ordering::Relaxed);
    // The file never waits for the store.
    let mut saves = JoinSet::new();
    let running = watch::Sender::new(());
    let save = |row: &Recording| {
        let (store, row, mut running) = (recorder.store.clone(), row.clone(), running.subscribe());
        saves.spawn(async move {
            while store.save_recording(&row).await.is_err()
                && timeout(RETRY, running.changed()).await.is_err()
            {}
        });
    };
    fill(&file, &mut row, chunks, save).await.unwrap_or_else(fail);
    drop(running);
    while saves.join_next().await.is_some() {}
    if let Err(error) = settle(&recorder, file, row).await {
        tracing::warn!("a recording is not listed as ended yet: {error:#}");
    }
    recorder.open.fetch_sub(1, Ordering::Relaxed);
}

async fn fill(
    file: &Arc<Unfinished>,
    row: &mut Recording,
    mut chunks: mpsc::UnboundedReceiver<Chunk>,
    mut save: impl FnMut(&Recording),
) -> io::Result<()> {
    let mut count: u32 = 0;
    while let Some(Chunk { piece, emergency, _room }) = chunks.recv().await {
        let raised = emergency && !std::mem::replace(&mut row.emergency, true);
        let (file, news, ended) =
            (file.clone(), raised.then(|| row.clone()), matches!(piece, Mp4Piece::End(_)));
        on_disk(move || {
            news.map_or(Ok(()), |it| file.note(&it))?;
            file.write(&piece, count % SYNC == SYNC - 1)
        })
        .await?;
        if ended {
            row.state = RecordingState::Complete;
            break;
        }
        count += 1;
        // From its first fragment on, it plays.
        if count == 2 || (raised && count > 2) {
            save(row);
        }
    }
    Ok(())
}

/// Seals a file that gets no more, and lists it as ended. If that fails, its note stays for
/// another try.
pub(super) async fn settle(
    recorder: &Recorder,
    file: Arc<Unfinished>,
    row: Recording,
) -> Result<()> {
    let sealing = file.clone();
    let row = on_disk(move || sealing.seal(row)).await?;
    if row.duration_ms == 0 {
        recorder.store.forget_recording(&row.id).await?;
        let folder = recorder.folder.clone();
        on_disk(move || file.close().and_then(|()| folder.delete(&row.id))).await?;
    } else {
        recorder.store.save_recording(&row).await?;
        on_disk(move || file.close()).await?;
    }
    recorder.ended.fetch_add(1, Ordering::Relaxed);
    Ok(())
}
