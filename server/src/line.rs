//! A fair line for something that calls share.
//!
//! The token that holds the least goes first, then its connection that does, and then that one's
//! oldest call. Each request brings the rule that says whether it fits.
//!
//! Invariant: a call that holds some and asks for more goes before its connection's new calls, and
//! rules let the oldest holder through. So holders never all wait for each other.

use farpixel_device::{Charge, Error, Tenant};
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// How often waiting requests are tried again, for memory that was freed outside the line.
const TICK: Duration = Duration::from_millis(20);
/// How long a token's requests wait while they run into a limit. What fills it may wait for them.
const PATIENCE_WHEN_FULL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Party {
    pub tenant: Tenant,
    pub connection: u64,
    pub call: u64,
}

/// What is held already, as one request sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    pub of_all: u64,
    pub of_token: u64,
    pub of_connection: u64,
    pub of_call: u64,
    /// Nobody holds any, or this call is the oldest that does.
    pub is_first: bool,
    /// The same, among the token's calls.
    pub is_first_of_token: bool,
}

pub(crate) enum Ruling {
    Go(Option<Charge>),
    /// It has had its share for now.
    Wait,
    /// It is due, but a limit refuses it.
    Full(Error),
    /// It can never fit.
    Never(Error),
}

#[derive(Debug)]
pub(crate) enum LineDenial {
    StaysFull(Error),
    Never(Error),
}

type Answer = Result<Grant, LineDenial>;

struct Waiter {
    party: Party,
    amount: u64,
    rule: Box<dyn Fn(Standing) -> Ruling + Send>,
    answer: oneshot::Sender<Answer>,
}

/// Whether the call held nothing when it asked, its number, and the request's.
type PlaceInLine = (bool, u64, u64);

#[derive(Default)]
struct Holdings {
    total: u64,
    by_call: BTreeMap<u64, u64>,
}

impl Holdings {
    fn add(&mut self, call: u64, amount: u64) {
        self.total += amount;
        *self.by_call.entry(call).or_default() += amount;
    }

    fn remove(&mut self, call: u64, amount: u64) {
        self.total -= amount;
        if self
            .by_call
            .get_mut(&call)
            .is_some_and(|held| std::mem::replace(held, *held - amount) == amount)
        {
            self.by_call.remove(&call);
        }
    }

    fn is_first(&self, call: u64) -> bool {
        self.by_call.first_key_value().is_none_or(|(&first, _)| first == call)
    }
}

#[derive(Default)]
struct LineState {
    all: Holdings,
    by_token: HashMap<Tenant, Holdings>,
    by_connection: HashMap<(Tenant, u64), u64>,
    waiting: HashMap<(Tenant, u64), BTreeMap<PlaceInLine, Waiter>>,
    requests: u64,
    full_since: HashMap<Tenant, Instant>,
    /// The tokens that wait for others to give something back.
    held_back: Vec<Tenant>,
    /// The last token that waited in vain at a limit, and when.
    last_starved: Option<(Tenant, Instant)>,
    is_ticking: bool,
}

impl LineState {
    fn standing(&self, Party { tenant, connection, call }: Party) -> Standing {
        let token = self.by_token.get(&tenant);
        Standing {
            of_all: self.all.total,
            of_token: token.map_or(0, |token| token.total),
            of_connection: self.by_connection.get(&(tenant, connection)).copied().unwrap_or(0),
            of_call: self.all.by_call.get(&call).copied().unwrap_or(0),
            is_first: self.all.is_first(call),
            is_first_of_token: token.is_none_or(|token| token.is_first(call)),
        }
    }

    fn hold(&mut self, Party { tenant, connection, call }: Party, amount: u64) {
        self.all.add(call, amount);
        self.by_token.entry(tenant).or_default().add(call, amount);
        *self.by_connection.entry((tenant, connection)).or_default() += amount;
        self.full_since.remove(&tenant);
    }

    fn release(&mut self, party @ Party { tenant, connection, call }: Party, amount: u64) {
        let before = self.standing(party);
        self.all.remove(call, amount);
        self.by_token.entry(tenant).or_default().remove(call, amount);
        if before.of_token == amount {
            self.by_token.remove(&tenant);
        }
        match before.of_connection - amount {
            0 => self.by_connection.remove(&(tenant, connection)),
            left => self.by_connection.insert((tenant, connection), left),
        };
    }

    fn leave(&mut self, party: Party, place: PlaceInLine) -> Option<Waiter> {
        let key = (party.tenant, party.connection);
        let waiter = self.waiting.get_mut(&key)?.remove(&place);
        if self.waiting[&key].is_empty() {
            self.waiting.remove(&key);
        }
        waiter
    }

    /// Takes out the first request, in fair order, that has an answer now.
    fn decide(&mut self, now: Instant) -> Option<(Waiter, Result<Option<Charge>, LineDenial>)> {
        let heads = self.waiting.values().filter_map(BTreeMap::first_key_value);
        let mut heads: Vec<_> =
            heads.map(|(&place, waiter)| (place, waiter, self.standing(waiter.party))).collect();
        heads.sort_by_key(|&(place, _, held)| (held.of_token, held.of_connection, place));
        self.held_back.clear();
        let mut full_since = HashMap::new();
        let decided = heads.into_iter().find_map(|(place, waiter, standing)| {
            let tenant = waiter.party.tenant;
            let outcome = match (waiter.rule)(standing) {
                Ruling::Go(charge) => Some(Ok(charge)),
                Ruling::Never(error) => Some(Err(LineDenial::Never(error))),
                Ruling::Wait => {
                    self.held_back.push(tenant);
                    None
                }
                Ruling::Full(error) => {
                    let since = self.full_since.get(&tenant).copied().unwrap_or(now);
                    full_since.insert(tenant, since);
                    (now - since >= PATIENCE_WHEN_FULL).then_some(Err(LineDenial::StaysFull(error)))
                }
            };
            Some((waiter.party, place, outcome?))
        });
        let Some((party, place, outcome)) = decided else {
            self.full_since = full_since;
            return None;
        };
        if let Err(LineDenial::StaysFull(_)) = outcome {
            self.last_starved = Some((party.tenant, now));
        }
        Some((self.leave(party, place)?, outcome))
    }
}

#[derive(Clone, Default)]
pub(crate) struct FairLine(Arc<Mutex<LineState>>);

impl std::fmt::Debug for FairLine {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "FairLine({} held)", self.0.lock().all.total)
    }
}

impl FairLine {
    /// Waits until `rule` lets the party have `amount`. Dropping the future leaves the line.
    pub async fn take(
        &self,
        party: Party,
        amount: u64,
        rule: impl Fn(Standing) -> Ruling + Send + 'static,
    ) -> Answer {
        let (answer, answered) = oneshot::channel();
        let place = {
            let mut state = self.0.lock();
            state.requests += 1;
            let place = (state.standing(party).of_call == 0, party.call, state.requests);
            let waiter = Waiter { party, amount: amount.max(1), rule: Box::new(rule), answer };
            state
                .waiting
                .entry((party.tenant, party.connection))
                .or_default()
                .insert(place, waiter);
            place
        };
        let _leaves = Leaving { line: self, party, place };
        self.serve();
        answered.await.expect("a waiter is answered unless it leaves")
    }

    /// Whether this call holds any.
    pub fn is_held_by(&self, party: Party) -> bool {
        self.0.lock().standing(party).of_call > 0
    }

    /// Whether a call of this token, or of any, waits for others to give something back.
    pub fn holds_back(&self, tenant: Option<Tenant>) -> bool {
        self.0.lock().held_back.iter().any(|&waiting| tenant.is_none_or(|tenant| tenant == waiting))
    }

    /// Whether a call of this token has just been refused for what its others hold.
    pub fn has_starved(&self, tenant: Tenant) -> bool {
        self.0
            .lock()
            .last_starved
            .is_some_and(|(who, at)| who == tenant && at.elapsed() < PATIENCE_WHEN_FULL)
    }

    fn serve(&self) {
        let (mut state, mut answers, now) = (self.0.lock(), Vec::new(), Instant::now());
        while let Some((Waiter { party, amount, answer, .. }, outcome)) = state.decide(now) {
            let grant = |charge| {
                state.hold(party, amount);
                Grant { line: self.clone(), party, amount, charge }
            };
            answers.push((answer, outcome.map(grant)));
        }
        // A grant may be dropped on any thread, but a request is made inside the runtime.
        if !state.waiting.is_empty()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
            && !std::mem::replace(&mut state.is_ticking, true)
        {
            runtime.spawn(self.clone().tick());
        }
        // An answer that nobody takes is dropped, which locks the line.
        drop(state);
        answers.into_iter().for_each(|(answer, outcome)| _ = answer.send(outcome));
    }

    async fn tick(self) {
        loop {
            tokio::time::sleep(TICK).await;
            self.serve();
            let mut state = self.0.lock();
            if state.waiting.is_empty() {
                state.is_ticking = false;
                return;
            }
        }
    }
}

struct Leaving<'a> {
    line: &'a FairLine,
    party: Party,
    place: PlaceInLine,
}

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        let waiter = self.line.0.lock().leave(self.party, self.place);
        drop(waiter);
    }
}

/// What a call has from a line, until this drops.
#[derive(Debug)]
pub(crate) struct Grant {
    line: FairLine,
    party: Party,
    amount: u64,
    charge: Option<Charge>,
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.charge = None;
        self.line.0.lock().release(self.party, self.amount);
        self.line.serve();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    fn up_to(most: u64) -> impl Fn(Standing) -> Ruling + Send {
        move |held| {
            if held.of_all < most || held.is_first { Ruling::Go(None) } else { Ruling::Wait }
        }
    }

    fn party((tenant, connection, call): (Tenant, u64, u64)) -> Party {
        Party { tenant, connection, call }
    }

    #[tokio::test]
    async fn the_token_and_then_the_connection_that_holds_least_goes_first() {
        let line = FairLine::default();
        let mut held = Vec::new();
        for call in 0..4 {
            held.push(line.take(party((1, 1, call)), 1, up_to(4)).await.unwrap());
        }
        let asking = [(1, 1, 4), (1, 1, 5), (1, 2, 6), (2, 3, 7)];
        let mut waiting = asking.map(|who| Some(Box::pin(line.take(party(who), 1, up_to(4)))));
        let mut granted = || {
            waiting.iter_mut().find_map(|waiter| {
                let grant = waiter.as_mut()?.now_or_never()?.unwrap();
                *waiter = None;
                Some(grant)
            })
        };
        assert!(granted().is_none() && line.holds_back(Some(2)) && !line.holds_back(Some(3)));
        for expected in [7, 6, 4, 5] {
            held.remove(0);
            held.push(granted().unwrap());
            assert_eq!(held[3].party.call, expected);
        }
        drop(held);
        let state = line.0.lock();
        assert!(state.all.by_call.is_empty() && state.by_token.is_empty());
        assert!(state.by_connection.is_empty() && state.waiting.is_empty());
    }

    #[tokio::test]
    async fn the_oldest_holder_grows_past_an_older_call_that_holds_nothing() {
        let line = FairLine::default();
        let take = |call| line.take(party((1, 1, call)), 1, up_to(2));
        let _held = [take(1).await, take(2).await];
        let mut waiting = [Box::pin(take(0)), Box::pin(take(2))];
        assert!(waiting.iter_mut().all(|waiter| waiter.now_or_never().is_none()));
        assert!(take(1).now_or_never().is_some());
        drop(waiting);
        assert!(line.0.lock().waiting.is_empty());
    }
}
