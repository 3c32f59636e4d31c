//! Argon2id hashes of the console's passwords.

use argon2::{Argon2, Params, PasswordHasher, PasswordVerifier};
use rand::RngExt;
use tokio::sync::Semaphore;

use super::{Result, StoreError};

/// The longest password.
pub const MAX_PASSWORD_BYTES: usize = 1024;
/// 46 MiB in one pass. Above 32 MiB, glibc always maps an allocation by itself and returns it to
/// the system when it is freed; Argon2's default of 19 MiB would stay in every thread's heap.
const MEMORY_KIB: u32 = 46 * 1024;
const PASSES: u32 = 1;

/// Hashes at one time. The rest wait, so a flood of sign-ins costs two threads and 92 MiB.
static TURNS: Semaphore = Semaphore::const_new(2);

/// A salted hash, in the PHC string format. Accounts with one throw-away password may share one.
#[derive(Clone)]
pub struct PasswordHash(pub(super) String);

impl PasswordHash {
    /// Hashes `password` under a new salt.
    pub async fn new(password: &str) -> Result<Self> {
        let password = password.to_owned();
        off_thread(move |argon2| Ok(Self(argon2.hash_password(password.as_bytes())?.to_string())))
            .await
    }
}

/// Whether `password` is the one behind `hash`. Having no hash takes just as long.
pub async fn verify(hash: Option<PasswordHash>, password: &str) -> Result<bool> {
    if password.len() > MAX_PASSWORD_BYTES {
        return Ok(false);
    }
    let password = password.to_owned();
    off_thread(move |argon2| match hash {
        Some(hash) => Ok(argon2.verify_password(password.as_bytes(), hash.0.as_str()).is_ok()),
        None => argon2.hash_password(password.as_bytes()).map(|_| false),
    })
    .await
}

async fn off_thread<T: Send + 'static>(
    work: impl FnOnce(Argon2<'static>) -> argon2::password_hash::Result<T> + Send + 'static,
) -> Result<T> {
    let params = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(failed)?;
    let turn = TURNS.acquire().await.map_err(failed)?;
    let task = tokio::task::spawn_blocking(move || {
        // The turn lasts as long as the work, even if the caller stops waiting.
        let _turn = turn;
        work(params.into())
    });
    task.await.map_err(failed)?.map_err(failed)
}

fn failed(error: impl ToString) -> StoreError {
    StoreError::Hashing(error.to_string())
}

/// About 99 random bits, in characters that cannot be mistaken for each other.
pub fn random_password() -> String {
    const ALPHABET: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";
    let mut random = rand::rng();
    (0..20).map(|_| char::from(ALPHABET[random.random_range(0..ALPHABET.len())])).collect()
}
