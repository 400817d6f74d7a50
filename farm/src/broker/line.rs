//! One connection to the broker, and how long an answer is waited for on it.
//!
//! Invariant: no request is given up by the clock. A connection delivers in order, so a request is
//! lost only if the connection is, or if later requests have gone there and back without it.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use async_nats::connection::State;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{sync::watch, time::sleep};

use super::dial::{Broker, BrokerSession};
use crate::error::{Error, Result};

const POLL: Duration = Duration::from_millis(100);
const DIAL_PAUSE: Duration = Duration::from_secs(1);
const PROBE_PAUSE: Duration = Duration::from_secs(5);

pub(super) struct BrokerLine {
    broker: Broker,
    tls_first: bool,
    /// With no message for this long, the connection is dead.
    silence: Duration,
    /// A cheap request that travels as far as any other, which may be beyond a leaf node.
    probe: String,
    session: Mutex<Option<Arc<BrokerSession>>>,
    /// When dialling last failed, and why.
    dialing: tokio::sync::Mutex<Option<(Instant, String)>>,
}

impl BrokerSession {
    fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Returns once the connection that it has now is gone.
    pub async fn lost(&self) -> Error {
        let connects = || self.client.statistics().connects.load(Relaxed);
        let before = connects();
        while self.is_connected() && connects() == before {
            sleep(POLL).await;
        }
        Error::Unreachable("the connection is lost".into())
    }

    /// Take it before a request is sent: the broker may complain before anyone waits for that.
    pub fn violations(&self) -> watch::Receiver<String> {
        let mut violations = self.violation.clone();
        violations.mark_unchanged();
        violations
    }
}

/// Returns once the broker forbids publishing to `subject`, or any subscription.
async fn forbidden(violations: &mut watch::Receiver<String>, subject: &str) -> Error {
    while violations.changed().await.is_ok() {
        let text = violations.borrow_and_update();
        let lower = text.to_lowercase();
        if lower.contains("subscription") || lower.contains(&subject.to_lowercase()) {
            return Error::Refused(text.trim_matches('\'').into());
        }
    }
    std::future::pending().await
}

impl BrokerLine {
    /// It connects when it is first used, unless it is given a session.
    pub fn new(broker: &Broker, tls_first: bool, silence: Duration, probe: &str) -> Self {
        let (broker, probe) = (broker.clone(), probe.into());
        Self { broker, tls_first, silence, probe, session: None.into(), dialing: None.into() }
    }

    fn slot(&self) -> MutexGuard<'_, Option<Arc<BrokerSession>>> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn adopt(&self, session: BrokerSession) -> Arc<BrokerSession> {
        self.slot().insert(Arc::new(session)).clone()
    }

    pub fn hang_up(&self, session: &Arc<BrokerSession>) {
        self.slot().take_if(|current| Arc::ptr_eq(current, session));
    }

    pub fn connected(&self) -> Option<Arc<BrokerSession>> {
        self.slot().clone().filter(|session| session.is_connected())
    }

    /// The client reconnects without end, and does not say why it fails. So this dials beside it,
    /// which tells an outage from a refusal, and reads renewed credentials.
    pub async fn session(&self) -> Result<Arc<BrokerSession>> {
        let reconnected = async {
            loop {
                match self.connected() {
                    Some(session) => return session,
                    None => sleep(POLL).await,
                }
            }
        };
        tokio::select! {
            biased;
            session = reconnected => Ok(session),
            dialed = self.dial() => dialed,
        }
    }

    async fn dial(&self) -> Result<Arc<BrokerSession>> {
        let mut failure = self.dialing.lock().await;
        if let Some(session) = self.connected() {
            return Ok(session);
        } else if let Some((_, cause)) = failure.as_ref().filter(|it| it.0.elapsed() < DIAL_PAUSE) {
            return Err(Error::Unreachable(cause.clone()));
        }
        let dialed = self.broker.dial(self.tls_first, self.silence).await;
        if let Err(Error::Unreachable(cause)) = &dialed {
            *failure = Some((Instant::now(), cause.clone()));
        }
        dialed.map(|session| self.adopt(session))
    }

    /// Waits for `answer`, to a request on `subject`, unless it proves lost. The broker may think
    /// for `thought` once the request has reached it.
    pub async fn answer<T>(
        &self,
        session: &BrokerSession,
        subject: &str,
        violations: &mut watch::Receiver<String>,
        thought: Duration,
        answer: impl Future<Output = T>,
    ) -> Result<T> {
        let overtaken = async {
            // After the first round trip the broker has the request. After the second, whatever it
            // has sent meanwhile is here.
            for _ in 0..2 {
                sleep(thought).await;
                self.round_trip(session).await?;
            }
            Some(())
        };
        tokio::select! {
            biased;
            answer = answer => Ok(answer),
            error = forbidden(violations, subject) => Err(error),
            error = session.lost() => Err(error),
            _ = overtaken => Err(Error::Unreachable("timed out".into())),
        }
    }

    /// Gives `None` if no message at all comes for too long.
    async fn round_trip(&self, session: &BrokerSession) -> Option<()> {
        let received = || session.client.statistics().in_messages.load(Relaxed);
        let (mut probes, mut heard) = (FuturesUnordered::new(), (received(), Instant::now()));
        while heard.1.elapsed() < self.silence {
            // A cluster that is choosing a leader may drop one.
            probes.push(session.client.request(self.probe.clone(), "".into()));
            if tokio::time::timeout(PROBE_PAUSE, probes.next()).await.is_ok() {
                return Some(());
            } else if received() != heard.0 {
                heard = (received(), Instant::now());
            }
        }
        None
    }
}
