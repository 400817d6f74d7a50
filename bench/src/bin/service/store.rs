//! One device's store against a map behind a single lock, with no server around either.

use crate::rounds::{ROUNDS, median};
use farpixel_device::BareStore;
use rustc_hash::FxHashMap;
use serde_json::json;
use std::hint::black_box;
use std::sync::{Arc, Mutex};
use std::time::Instant;

const OBJECTS: u64 = 256_000;
/// How often an object is looked up between its creation and its release.
const LOOKUPS: u64 = 8;

/// Millions of operations a second, when `threads` share out the lives of all the objects.
fn rate(threads: u64, life: impl Fn(u64) + Sync) -> f64 {
    let (start, life) = (Instant::now(), &life);
    std::thread::scope(|scope| {
        for first in 1..=threads {
            scope.spawn(move || (first..=OBJECTS).step_by(threads as usize).for_each(life));
        }
    });
    (OBJECTS * (LOOKUPS + 2)) as f64 / 1e6 / start.elapsed().as_secs_f64()
}

pub fn run() {
    let (store, map) = (BareStore::default(), Mutex::new(FxHashMap::default()));
    let locked = || map.lock().expect("nothing panics");
    // An object is dropped outside the lock, as in the store.
    let (get, remove) = (|id| locked().get(&id).cloned(), |id| locked().remove(&id));
    let in_store = |id| {
        assert!(store.insert(id));
        (0..LOOKUPS).for_each(|_| assert!(store.get(id)));
        assert!(store.remove(id));
    };
    let in_map = |id| {
        let object = Arc::new([id; 4]);
        locked().insert(id, object);
        (0..LOOKUPS).for_each(|_| assert!(black_box(get(id)).is_some()));
        assert!(remove(id).is_some());
    };
    for threads in [1, 2, 8, 64] {
        let pairs = [(); ROUNDS].map(|()| (rate(threads, in_store), rate(threads, in_map)));
        let line = json!({
            "threads": threads,
            "store_million_s": median(pairs.map(|pair| pair.0)),
            "one_lock_million_s": median(pairs.map(|pair| pair.1)),
            "ratio": median(pairs.map(|(store, map)| store / map)),
        });
        println!("{line}");
    }
}
