//! The connections that have not yet shown a token.
//!
//! Invariant: they hold no seat. When there are too many connections it is one of these that is
//! closed, so no number of them keeps out a caller who has a token.

use crate::link::CallerLink;
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

#[derive(Debug, Default)]
struct StrangerTable {
    /// Oldest first.
    by_address: HashMap<IpAddr, BTreeMap<u64, Arc<CallerLink>>>,
    addresses: HashMap<u64, IpAddr>,
}

impl StrangerTable {
    fn remove(&mut self, number: u64) -> Option<Arc<CallerLink>> {
        let address = self.addresses.remove(&number)?;
        let links = self.by_address.get_mut(&address)?;
        let link = links.remove(&number);
        if links.is_empty() {
            self.by_address.remove(&address);
        }
        link
    }
}

#[derive(Debug, Default)]
pub(crate) struct Strangers(Mutex<StrangerTable>);

impl Strangers {
    pub fn count(&self) -> usize {
        self.0.lock().addresses.len()
    }

    pub fn add(&self, link: &Arc<CallerLink>, address: IpAddr) {
        let mut table = self.0.lock();
        table.addresses.insert(link.number, address);
        table.by_address.entry(address).or_default().insert(link.number, link.clone());
    }

    /// It has shown a token, or has closed.
    pub fn remove(&self, link: &CallerLink) {
        self.0.lock().remove(link.number);
    }

    /// Closes the oldest one of the address that has the most, if there is any.
    pub fn evict(&self) -> bool {
        let mut table = self.0.lock();
        let oldest = |links: &BTreeMap<u64, _>| links.keys().next().copied();
        let crowded = table.by_address.values();
        let crowded = crowded.max_by_key(|links| (links.len(), std::cmp::Reverse(oldest(links))));
        let evicted = crowded.and_then(oldest).and_then(|number| table.remove(number));
        evicted.inspect(|link| link.evict.notify_one()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::LinkKind;
    use futures_util::FutureExt;

    #[test]
    fn the_address_with_the_most_loses_its_oldest() {
        let strangers = Strangers::default();
        let links = [1, 2, 2, 2].map(|host| {
            let link = CallerLink::new(LinkKind::Socket, Default::default());
            strangers.add(&link, [127, 0, 0, host].into());
            link
        });
        for expected in [1, 2, 0, 3] {
            assert!(strangers.evict());
            let is_evicted =
                |link: &Arc<CallerLink>| link.evict.notified().now_or_never().is_some();
            assert_eq!(links.iter().position(is_evicted), Some(expected));
        }
        assert!(!strangers.evict());
    }
}
