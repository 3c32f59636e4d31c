//! Watches the disk, ends what a crash left, and deletes what retention no longer keeps.

use std::{
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use anyhow::Result;
use tokio::time::{sleep, timeout};

use super::{Recorder, file, on_disk};
use crate::store::AuditEntry;

/// Between two looks at the disk, and between two rounds while recordings are ending.
const LOOK: Duration = Duration::from_secs(2);
/// Between two rounds otherwise.
const ROUND: Duration = Duration::from_secs(60);
/// How long the alarm stays after a file has failed. A file is tried again sooner.
const ALARM: Duration = Duration::from_secs(15);
/// Bytes that have to be free beyond the minimum before recording starts again.
const HEADROOM: u64 = 1_000_000;

impl Recorder {
    /// Runs until it is dropped.
    pub async fn keep_house(self: Arc<Self>) {
        tokio::join!(self.watch_disk(), self.make_rounds());
    }

    async fn watch_disk(&self) {
        while self.settings.is_on() {
            let folder = self.folder.clone();
            let mut look = std::pin::pin!(on_disk(move || folder.free_bytes()));
            let free = loop {
                match timeout(ALARM / 3, &mut look).await {
                    Ok(free) => break free,
                    Err(_) => self.fail("The disk does not answer.".into()),
                }
            };
            self.change_fault(|state| {
                let headroom = if state.unusable.is_some() { HEADROOM } else { 0 };
                state.unusable = match free {
                    Ok(free) if free >= self.settings.min_free_bytes + headroom => None,
                    Ok(_) => Some("The disk is full.".into()),
                    Err(error) => Some(format!("The folder of recordings is unusable: {error}.")),
                };
                state.failure.take_if(|it| it.1.elapsed() >= ALARM);
            });
            sleep(LOOK).await;
        }
    }

    async fn make_rounds(&self) {
        // Nothing is deleted before the holds are known.
        while let Err(error) = self.take_stock().await {
            tracing::warn!("the recordings cannot be listed: {error:#}");
            sleep(ALARM).await;
        }
        loop {
            let (ended, began) = (self.ended.load(Ordering::Relaxed), Instant::now());
            for outcome in [self.recover().await, self.expire().await] {
                if let Err(error) = outcome {
                    tracing::warn!("the recordings cannot be put in order: {error:#}");
                }
            }
            // A round reads every row, so many rows make for fewer rounds.
            sleep(LOOK.max(began.elapsed() * 10).min(ROUND)).await;
            while self.ended.load(Ordering::Relaxed) == ended && began.elapsed() < ROUND {
                sleep(LOOK).await;
            }
        }
    }

    /// Lists the files and holds that the store lacks, as it does after a restore.
    async fn take_stock(&self) -> Result<()> {
        let folder = self.folder.clone();
        for day in on_disk(move || Ok(folder.days())).await? {
            let (folder, known) = (self.folder.clone(), self.store.ended_recordings(&day).await?);
            let (unknown, held) = on_disk(move || Ok(folder.survey(&day, &known))).await?;
            for row in unknown {
                self.store.save_recording(&row).await?;
            }
            for id in held {
                self.store.hold_recording(&id, true).await?;
            }
        }
        Ok(())
    }

    async fn recover(&self) -> Result<()> {
        let (folder, mut outcome) = (self.folder.clone(), Ok(()));
        for note in on_disk(move || Ok(folder.unfinished())).await? {
            let folder = self.folder.clone();
            if let Some((file, row)) = on_disk(move || Ok(folder.adopt(note))).await? {
                tracing::info!(id = row.id, "ending a recording that was left unfinished");
                outcome = outcome.and(file::settle(self, Arc::new(file), row).await);
            }
        }
        outcome
    }

    async fn expire(&self) -> Result<()> {
        let oldest = UNIX_EPOCH.elapsed()?.saturating_sub(self.settings.keep).as_millis() as u64;
        loop {
            let expired = self.store.expire_recordings(oldest, self.settings.max_bytes).await?;
            let mut outcome: Result<()> = Ok(());
            for id in &expired {
                outcome = outcome.and(self.delete(id).await);
            }
            if outcome.is_err() || expired.is_empty() {
                return outcome;
            }
        }
    }

    async fn delete(&self, id: &str) -> Result<()> {
        let (folder, target) = (self.folder.clone(), id.to_owned());
        let target = on_disk(move || folder.delete(&target).map(|()| target)).await?;
        let entry = AuditEntry {
            at: SystemTime::now(),
            actor: "retention".into(),
            action: "delete-recording".into(),
            target,
            allowed: true,
            status: None,
            warning: None,
        };
        // Its receipt is the ID's random part, so a crash or another node adds no second entry.
        let receipt = id.rsplit('-').next().and_then(|it| i64::from_str_radix(it, 16).ok());
        self.store.record_once(&[(receipt.unwrap_or_else(rand::random), &entry)]).await?;
        Ok(self.store.forget_recording(id).await?)
    }
}
