//! The process's cache of compiled routines, and a device's way to it.
//!
//! A key names its shader by a digest, so devices that load the same shader share its routines.
//! While one job compiles a routine, others that want it wait without a thread.

use crate::codegen::image::{Shrinker, resolver};
use crate::codegen::pixel::{PixelKey, PixelRoutine};
use crate::codegen::resources::ViewKey;
use crate::codegen::vertex::{VertexKey, VertexRoutine};
use crate::rent::Rent;
use crate::scheduler::JobQueue;
use crate::{Format, PassError};
use farpixel_lanes::CodePath;
use farpixel_lanes::backend::Routine;
use farpixel_lanes::ir::TooLarge;
use farpixel_lanes::meter;
use farpixel_shader::Shader;
use parking_lot::Mutex;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::any::Any;
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

const CACHE_BYTES: u64 = 64 << 20;
/// What a routine costs besides its plan and its code: its key, and the rest of its last page.
const OVERHEAD_BYTES: usize = 4 << 10;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum RoutineKind {
    Vertex(VertexKey),
    Pixel(PixelKey),
    Resolver(Format, u32),
    Shrinker(ViewKey, Format),
}

/// A routine, of the type that its kind has.
#[derive(Clone, Debug)]
struct CachedRoutine {
    routine: Arc<dyn Any + Send + Sync>,
    bytes: usize,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<(RoutineKind, CodePath), CachedRoutine> for ByBytes {
    fn weight(&self, _: &(RoutineKind, CodePath), cached: &CachedRoutine) -> u64 {
        cached.bytes as u64
    }
}

type RoutineCache = Cache<(RoutineKind, CodePath), CachedRoutine, ByBytes, FxBuildHasher>;

static CACHE: LazyLock<RoutineCache> = LazyLock::new(|| new_cache(CACHE_BYTES));

/// Drops the routines that no device holds.
pub fn release_routines() {
    CACHE.clear();
}

fn new_cache(bytes: u64) -> RoutineCache {
    // One shard, as no routine larger than a shard is kept.
    let mut options = OptionsBuilder::new();
    let options = options.shards(1).weight_capacity(bytes).estimated_items_capacity(4096).build();
    let options = options.expect("both capacities are set");
    Cache::with_options(options, ByBytes, FxBuildHasher, DefaultLifecycle::default())
}

/// The routines that one device has used. It pays for them, and no other device's can push them out.
#[derive(Debug)]
pub(crate) struct HeldRoutines {
    path: CodePath,
    held: Mutex<(FxHashMap<RoutineKind, CachedRoutine>, Rent)>,
}

impl HeldRoutines {
    pub fn new(path: CodePath, rent: Rent) -> Self {
        Self { path, held: Mutex::new((FxHashMap::default(), rent)) }
    }

    pub fn len(&self) -> usize {
        self.held.lock().0.len()
    }

    /// Finds only what is compiled already, and so takes no time.
    pub fn cached(&self) -> RoutineFetch<'_> {
        RoutineFetch { routines: self, cache: &CACHE, compiling_in: None }
    }

    /// For a job of this queue.
    pub fn compiling<'a>(&'a self, queue: &'a JobQueue) -> RoutineFetch<'a> {
        RoutineFetch { compiling_in: Some(queue), ..self.cached() }
    }

    /// Pays for what `compile` takes while it runs. Gives nothing once `stop` is raised.
    fn metered<R>(
        &self,
        stop: &AtomicBool,
        compile: impl FnOnce() -> Result<R, TooLarge>,
    ) -> Option<Result<R, PassError>> {
        let working = RefCell::new(self.held.lock().1.another());
        let is_stopped = || stop.load(Ordering::Relaxed);
        let allows = |bytes| !is_stopped() && working.borrow_mut().resize(bytes as usize).is_ok();
        match meter::within(&allows, compile) {
            Ok(compiled) => Some(compiled.map_err(PassError::from)),
            Err(_) if is_stopped() => None,
            Err(_) => Some(Err(PassError::OutOfMemory)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FetchError {
    /// Only from [`HeldRoutines::cached`].
    NotCompiled,
    Failed(PassError),
}

impl From<FetchError> for PassError {
    fn from(error: FetchError) -> Self {
        match error {
            FetchError::NotCompiled => unreachable!("a miss is answered by compiling"),
            FetchError::Failed(error) => error,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct RoutineFetch<'a> {
    routines: &'a HeldRoutines,
    cache: &'a RoutineCache,
    compiling_in: Option<&'a JobQueue>,
}

type Fetched<R> = Result<Arc<R>, FetchError>;

impl RoutineFetch<'_> {
    pub async fn vertex(self, shader: &Shader, key: VertexKey) -> Fetched<VertexRoutine> {
        let compile = |path| VertexRoutine::new(shader, &key, path);
        let bytes = |new: &VertexRoutine| new.routine.byte_size() + new.bindings.byte_size();
        self.get(RoutineKind::Vertex(key.clone()), compile, bytes).await
    }

    pub async fn pixel(self, shader: &Shader, key: PixelKey) -> Fetched<PixelRoutine> {
        let compile = |path| PixelRoutine::new(shader, &key, path);
        let bytes = |new: &PixelRoutine| new.routine.byte_size() + new.bindings.byte_size();
        self.get(RoutineKind::Pixel(key.clone()), compile, bytes).await
    }

    pub async fn resolver(self, format: Format, samples: u32) -> Fetched<Routine> {
        let compile = |path| resolver(format, samples, path);
        self.get(RoutineKind::Resolver(format, samples), compile, Routine::byte_size).await
    }

    pub async fn shrinker(self, view: ViewKey, format: Format) -> Fetched<Shrinker> {
        let compile = |path| Shrinker::new(view, format, path);
        self.get(RoutineKind::Shrinker(view, format), compile, |new| new.routine.byte_size()).await
    }

    async fn get<R: Any + Send + Sync>(
        self,
        kind: RoutineKind,
        compile: impl Fn(CodePath) -> Result<R, TooLarge>,
        bytes: impl FnOnce(&R) -> usize,
    ) -> Fetched<R> {
        let typed =
            |cached: CachedRoutine| cached.routine.downcast().expect("each kind has one type");
        if let Some(own) = self.routines.held.lock().0.get(&kind) {
            return Ok(typed(own.clone()));
        }
        let key = (kind, self.routines.path);
        let cached = if let Some(queue) = self.compiling_in {
            let compiled = async {
                let new =
                    queue.interruptible(|stop| self.routines.metered(stop, || compile(key.1)));
                let new =
                    new.await.unwrap_or(Err(PassError::Cancelled)).map_err(FetchError::Failed)?;
                Ok(CachedRoutine { bytes: bytes(&new) + OVERHEAD_BYTES, routine: Arc::new(new) })
            };
            self.cache.get_or_insert_async(&key, compiled).await?
        } else {
            self.cache.get(&key).ok_or(FetchError::NotCompiled)?
        };
        let (held, rent) = &mut *self.routines.held.lock();
        if !held.contains_key(&key.0) {
            rent.resize(rent.bytes() + cached.bytes).map_err(FetchError::Failed)?;
        }
        Ok(typed(held.entry(key.0).or_insert(cached).clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rent::RentLedger;
    use crate::scheduler::QueueGroup;
    use pollster::block_on;

    #[test]
    fn devices_share_what_is_compiled_and_the_cache_stays_within_its_bound() {
        const BOUND: u64 = 100 << 10;
        let device = || HeldRoutines::new(CodePath::best(), RentLedger::new(None).rent());
        let (first, second, cache) = (device(), device(), &new_cache(BOUND));
        let resolver = |fetch: RoutineFetch, format| {
            block_on(RoutineFetch { cache, ..fetch }.resolver(format, 4))
        };
        let (format, queue) = (Format::R8_UNORM, &QueueGroup::new(1).unwrap().queue());
        assert_eq!(resolver(second.cached(), format).err(), Some(FetchError::NotCompiled));
        let compiled = resolver(first.compiling(queue), format).unwrap();
        assert!(Arc::ptr_eq(&compiled, &resolver(second.cached(), format).unwrap()));

        let formats = [format, Format::R8G8_UNORM, Format::R16_FLOAT, Format::R8G8B8A8_UNORM_SRGB];
        let mut kept = Vec::new();
        for (format, samples) in formats.into_iter().flat_map(|f| (1..=8).map(move |n| (f, n))) {
            kept.push(block_on(
                RoutineFetch { cache, ..first.compiling(queue) }.resolver(format, samples),
            ));
            assert!(cache.weight() <= BOUND);
        }
        assert!(first.held.lock().1.bytes() as u64 > BOUND && !cache.is_empty());
    }
}
