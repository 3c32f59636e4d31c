//! Who is signed in. Sessions live in memory, so a restart signs everyone out, except in a cluster.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use axum::http::{HeaderMap, header};
use sha2::{Digest, Sha256};
use sightline_wire::McVideoId;
use tokio::sync::watch;

use crate::{cluster::IDLE_LIMIT, identity::Account};

const COOKIE: &str = "sightline_session";

/// Sessions of one user. A further one ends the one that has been unused longest.
const MAX_PER_USER: usize = 16;

/// Names a session. It is the hash of the cookie, so the time that a lookup takes tells nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key(pub [u8; 32]);

impl Key {
    pub fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    /// The key of the request's cookie.
    pub fn from_request(headers: &HeaderMap) -> Option<Self> {
        cookie_value(headers, COOKIE).map(Self::of)
    }
}

/// The value of the request's cookie with this name.
pub fn cookie_value<'a>(headers: &'a HeaderMap, wanted: &str) -> Option<&'a str> {
    let lines = headers.get_all(header::COOKIE).iter().map(|line| line.as_bytes());
    let pairs = lines.flat_map(|line| line.split(|&byte| byte == b';'));
    pairs
        .filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
        .find_map(|(name, value)| (name == wanted).then_some(value))
}

/// The `Set-Cookie` value that stores `token`, or removes the cookie.
pub fn cookie(token: Option<&str>, secure: bool) -> String {
    let (token, age) = token.map_or(("", "; Max-Age=0"), |token| (token, ""));
    let secure = if secure { "; Secure" } else { "" };
    format!("{COOKIE}={token}; Path=/; HttpOnly; SameSite=Strict{secure}{age}")
}

struct Session {
    account: Account,
    last_used: Instant,
    /// Each open socket holds a receiver, and learns of the session's end when this is dropped.
    sockets: watch::Sender<()>,
}

impl Session {
    fn has_socket(&self) -> bool {
        !self.sockets.is_closed()
    }

    fn is_live(&self, now: Instant) -> bool {
        self.has_socket() || now < self.last_used + IDLE_LIMIT
    }
}

/// Every session.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<Key, Session>>);

impl Sessions {
    fn lock(&self) -> MutexGuard<'_, HashMap<Key, Session>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Begins a session, and gives its cookie's token.
    pub fn begin(&self, account: Account, now: Instant) -> String {
        let token = hex::encode(rand::random::<[u8; 32]>());
        self.adopt(Key::of(&token), account, now);
        token
    }

    /// Takes a session on, unless it is here already.
    pub fn adopt(&self, key: Key, account: Account, now: Instant) {
        self.forget_idle(now);
        let mut sessions = self.lock();
        if sessions.contains_key(&key) {
            return;
        }
        let own = || sessions.iter().filter(|(_, session)| session.account.id == account.id);
        if own().count() >= MAX_PER_USER
            && let Some((&key, _)) = own().min_by_key(|(_, it)| (it.has_socket(), it.last_used))
        {
            sessions.remove(&key);
        }
        sessions.insert(key, Session { account, last_used: now, sockets: watch::Sender::new(()) });
    }

    /// Notes a use of the session, and gives its account and a receiver that closes when it ends.
    pub fn touch(&self, key: Key, now: Instant) -> Option<(Account, watch::Receiver<()>)> {
        let mut sessions = self.lock();
        let session = sessions.get_mut(&key).filter(|session| session.is_live(now))?;
        session.last_used = now;
        Some((session.account.clone(), session.sockets.subscribe()))
    }

    /// Ends a session and its sockets. Gives its user, unless they have another console open.
    pub fn end(&self, key: Key) -> Option<McVideoId> {
        let mut sessions = self.lock();
        let user = sessions.remove(&key)?.account.id;
        sessions
            .values()
            .all(|other| other.account.id != user || !other.has_socket())
            .then_some(user)
    }

    /// Ends the sessions and sockets whose accounts are not `current`, and gives their users.
    pub fn end_lapsed(&self, current: impl Fn(&Account) -> bool) -> Vec<McVideoId> {
        self.lock().extract_if(|_, it| !current(&it.account)).map(|it| it.1.account.id).collect()
    }

    /// Forgets the sessions that have been idle too long, and whatever their accounts hold.
    pub fn forget_idle(&self, now: Instant) {
        self.lock().retain(|_, session| session.is_live(now));
    }

    /// The sessions that have a socket.
    pub fn in_use(&self) -> Vec<(Key, Account)> {
        let sessions = self.lock();
        sessions
            .iter()
            .filter(|it| it.1.has_socket())
            .map(|it| (*it.0, it.1.account.clone()))
            .collect()
    }

    /// How many sockets are open.
    pub fn sockets(&self) -> usize {
        self.lock().values().map(|session| session.sockets.receiver_count()).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn begin(sessions: &Sessions, now: Instant) -> Key {
        let account =
            Account { id: "sip:a@demo.example".parse().unwrap(), revoked_ms: 0, outside: None };
        Key::of(&sessions.begin(account, now))
    }

    #[test]
    fn a_session_expires_only_while_it_has_no_socket() {
        let (sessions, now) = (Sessions::default(), Instant::now());
        let (idle, watched) = (begin(&sessions, now), begin(&sessions, now));
        let _socket = sessions.touch(watched, now);
        assert!(sessions.touch(idle, now + IDLE_LIMIT).is_none());
        assert!(sessions.touch(watched, now + IDLE_LIMIT * 24).is_some());
    }

    #[test]
    fn one_session_too_many_ends_the_oldest_that_has_no_socket() {
        let (sessions, now) = (Sessions::default(), Instant::now());
        let at = |second: usize| now + Duration::from_secs(second as u64);
        let keys: Vec<_> = (0..MAX_PER_USER).map(|second| begin(&sessions, at(second))).collect();
        let _socket = sessions.touch(keys[0], now);
        begin(&sessions, at(60));
        let live = |index: usize| sessions.touch(keys[index], at(60)).is_some();
        assert_eq!([live(0), live(1), live(2)], [true, false, true]);
    }

    #[test]
    fn signing_out_spares_the_calls_of_a_console_that_is_open_elsewhere() {
        let (sessions, now) = (Sessions::default(), Instant::now());
        let (here, elsewhere) = (begin(&sessions, now), begin(&sessions, now));
        let (user, socket) = sessions.touch(elsewhere, now).unwrap();
        assert_eq!(sessions.end(here), None);
        assert_eq!(sessions.end(elsewhere), Some(user.id));
        assert!(socket.has_changed().is_err());
    }
}
