//! Slow cryptography, kept off the threads of signalling and media.

use std::{future::pending, panic::resume_unwind, sync::LazyLock, thread::available_parallelism};

use tokio::{sync::Semaphore, task::spawn_blocking};

/// All cores but one.
static CORES: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(available_parallelism().map_or(1, |it| it.get().max(2) - 1)));
static UNHURRIED: Semaphore = Semaphore::const_new(1);

/// Runs `work` on a blocking thread, first come first served. Dropping the future gives up its
/// place in the queue, whose length is for the callers to bound.
pub async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let core = CORES.acquire().await;
    let outcome = spawn_blocking(move || {
        let _core = core;
        work()
    });
    match outcome.await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => resume_unwind(panic),
        // The runtime is shutting down.
        Err(Err(_)) => pending().await,
    }
}

/// [`compute`] for work that no call waits for. A call's work finds at most one such ahead of it.
pub async fn compute_unhurried<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let _turn = UNHURRIED.acquire().await;
    compute(work).await
}
