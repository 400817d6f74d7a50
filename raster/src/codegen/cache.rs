//! A bounded cache of compiled routines.

use super::{image::Shrinker, pixel::PixelRoutine, vertex::VertexRoutine};
use farpixel_shader::backend::Routine;
use farpixel_shader::ir::TooLarge;
use rustc_hash::FxHashMap;
use std::hash::Hash;
use std::sync::Arc;

/// The routines in one generation. A frame rarely needs a tenth of this.
const CAPACITY: usize = 512;

/// A routine, with what the rasterizer knows of it.
pub(crate) trait Cached {
    fn routine(&self) -> &Routine;
}

impl Cached for Routine {
    fn routine(&self) -> &Routine {
        self
    }
}

macro_rules! cached {
    ($($type:ty),+) => {$(
        impl Cached for $type {
            fn routine(&self) -> &Routine {
                &self.routine
            }
        }
    )+};
}

cached!(PixelRoutine, VertexRoutine, Shrinker);

/// Keeps two generations: when the new one fills, what only the old one holds is retired.
#[derive(Debug)]
pub(crate) struct Cache<K, V> {
    new: FxHashMap<K, Arc<V>>,
    old: FxHashMap<K, Arc<V>>,
    bytes: usize,
    /// The part of `bytes` that is retired, but that the running pass may still hold.
    retired_bytes: usize,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self { new: FxHashMap::default(), old: FxHashMap::default(), bytes: 0, retired_bytes: 0 }
    }
}

impl<K: Hash + Eq, V: Cached> Cache<K, V> {
    pub fn get(
        &mut self,
        key: K,
        compile: impl FnOnce(&K) -> Result<V, TooLarge>,
    ) -> Result<Arc<V>, TooLarge> {
        if let Some(known) = self.new.get(&key) {
            return Ok(Arc::clone(known));
        }
        let routine = match self.old.remove(&key) {
            Some(known) => known,
            None => Arc::new(compile(&key).inspect(|new| self.bytes += new.routine().byte_size())?),
        };
        if self.new.len() == CAPACITY {
            let retired = std::mem::replace(&mut self.old, std::mem::take(&mut self.new));
            let sizes = retired.values().map(|old| old.routine().byte_size());
            self.retired_bytes += sizes.sum::<usize>();
        }
        self.new.insert(key, Arc::clone(&routine));
        Ok(routine)
    }

    pub fn byte_size(&self) -> usize {
        self.bytes
    }

    /// Call it when no pass holds a routine.
    pub fn forget_retired(&mut self) {
        self.bytes -= std::mem::take(&mut self.retired_bytes);
    }
}
