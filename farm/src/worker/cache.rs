//! Keeps what was used last, within a budget.

use std::{
    collections::HashMap,
    hash::Hash,
    time::{Duration, Instant},
};

struct Kept<V> {
    value: V,
    bytes: u64,
    used: Instant,
}

pub(super) struct WorkerCache<K, V> {
    entries: HashMap<K, Kept<V>>,
    bytes: u64,
}

impl<K: Clone + Eq + Hash, V> WorkerCache<K, V> {
    pub fn new() -> Self {
        Self { entries: HashMap::new(), bytes: 0 }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Whoever takes a value puts it back when it is done, if it is still good.
    pub fn take(&mut self, key: &K) -> Option<(V, u64)> {
        let Kept { value, bytes, .. } = self.entries.remove(key)?;
        self.bytes -= bytes;
        Some((value, bytes))
    }

    pub fn put(&mut self, key: K, value: V, bytes: u64) {
        self.take(&key);
        self.bytes += bytes;
        self.entries.insert(key, Kept { value, bytes, used: Instant::now() });
    }

    /// Drops the oldest values until the rest fit.
    pub fn shrink(&mut self, budget: u64, most: usize) {
        let fits = |cache: &Self| cache.bytes <= budget && cache.entries.len() <= most;
        if fits(self) {
            return;
        }
        let mut keys: Vec<_> =
            self.entries.iter().map(|(key, it)| (it.used, key.clone())).collect();
        keys.sort_by_key(|(used, _)| std::cmp::Reverse(*used));
        while let Some((_, oldest)) = keys.pop().filter(|_| !fits(self)) {
            self.take(&oldest);
        }
    }

    pub fn drop_unused(&mut self, time: Duration) {
        self.entries.retain(|_, kept| kept.used.elapsed() < time);
        self.bytes = self.entries.values().map(|kept| kept.bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_longest_ago_goes_first() {
        let mut cache = WorkerCache::new();
        for key in ['a', 'b', 'c', 'a'] {
            let put = Instant::now();
            cache.put(key, (), 10);
            while put.elapsed() < Duration::from_micros(50) {}
        }
        assert_eq!(cache.bytes(), 30);
        cache.shrink(29, 9);
        assert!(cache.bytes() == 20 && cache.take(&'b').is_none());
        cache.shrink(29, 1);
        assert!(cache.take(&'c').is_none() && cache.take(&'a').is_some());
    }
}
