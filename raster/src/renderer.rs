//! Runs a pass: in waves of geometry, each followed by the tiles that it touches.

use crate::codegen::cache::Cache;
use crate::codegen::image::{Shrinker, resolver};
use crate::codegen::resources::ViewKey;
use crate::codegen::vertex::Passed;
use crate::geometry::{self, Chunk, Planner};
use crate::pipeline::{Pipeline, Routines, TargetFormats};
use crate::tile::{self, TILE, Wave};
use crate::{CodePath, DrawList, Format, PassError, PassReport, Samples, Targets};
use farpixel_shader::backend::Routine;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

/// What one thread's workspace usually holds, for geometry or for tiles.
const WORKSPACE_BYTES: usize = 256 << 10;

/// Pays for a renderer's working memory: its routines, bins and workspaces.
pub trait Allowance: Send + std::fmt::Debug {
    /// Whether the renderer may hold this many bytes in all. It asks after each routine that it
    /// compiles and each wave that it bins, so it is never further ahead than one of those.
    fn covers(&mut self, bytes: u64) -> bool;
}

/// Everything that the workers of a pass share.
pub(crate) struct Pass<'a> {
    pub list: &'a DrawList,
    pub pipelines: &'a [Pipeline<'a>],
    pub blocks: &'a [&'a [u8]],
    pub samples: Samples,
    /// See [`Samples::reach`].
    pub reach: i32,
    /// Tiles across and down.
    pub tiles: [usize; 2],
    pub counters: &'a [AtomicU64],
    pub cancel: &'a AtomicBool,
    pub level: fearless_simd::Level,
}

impl Pass<'_> {
    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }
}

/// Working memory that threads borrow in turn, so that a frame allocates none.
#[derive(Debug, Default)]
pub(crate) struct Pool<T>(Mutex<Vec<(Option<usize>, Box<T>)>>);

impl<T: Default> Pool<T> {
    fn len(&mut self) -> usize {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner).len()
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let thread = rayon::current_thread_index();
        let taken = {
            // What a thread used last is still in its cache.
            let mut idle = lock();
            idle.iter().position(|(user, _)| *user == thread).map(|at| idle.swap_remove(at).1)
        };
        let mut item = taken.unwrap_or_default();
        let result = work(&mut item);
        lock().push((thread, item));
        result
    }
}

/// Draws passes, and keeps the routines and scratch memory that they need. One for each device.
/// Every method works on the rayon pool that it is called from.
#[derive(Debug)]
pub struct Renderer {
    pub(crate) path: CodePath,
    routines: Routines,
    resolvers: Cache<(Format, u32), Routine>,
    pub(crate) shrinkers: Cache<ViewKey, Shrinker>,
    chunks: Vec<Chunk>,
    geometry: Pool<geometry::Workspace>,
    tiles: Pool<tile::Workspace>,
    allowance: Option<Box<dyn Allowance>>,
}

/// The formats and shared size of some targets, and the size that holds them all.
fn measure(targets: &Targets) -> (TargetFormats, [u32; 2]) {
    let colors = targets.colors.iter().flatten().map(|target| &target.surface);
    let surfaces = colors.chain(targets.depth.as_ref().map(|target| &target.surface));
    let sizes = surfaces.map(|surface| [surface.width, surface.height]);
    let extreme = |pick: fn(u32, u32) -> u32| {
        sizes.clone().reduce(|a, b| [pick(a[0], b[0]), pick(a[1], b[1])])
    };
    let formats = TargetFormats {
        colors: targets.colors.each_ref().map(|target| Some(target.as_ref()?.surface.format)),
        depth: targets.depth.as_ref().map(|target| target.surface.format),
        samples: targets.samples,
        size: extreme(u32::min).unwrap_or_default(),
    };
    (formats, extreme(u32::max).unwrap_or_default())
}

impl Renderer {
    /// A renderer that runs on this code path.
    pub fn new(path: CodePath) -> Self {
        Self {
            path,
            routines: Routines::default(),
            resolvers: Cache::default(),
            shrinkers: Cache::default(),
            chunks: Vec::new(),
            geometry: Pool::default(),
            tiles: Pool::default(),
            allowance: None,
        }
    }

    /// The same renderer, whose passes fail if this does not cover them.
    #[must_use]
    pub fn with_allowance(self, allowance: impl Allowance + 'static) -> Self {
        Self { allowance: Some(Box::new(allowance)), ..self }
    }

    /// Frees all its working memory.
    pub fn trim(&mut self) {
        *self = Self { allowance: self.allowance.take(), ..Self::new(self.path) };
        let _nothing_is_owed = self.pay();
    }

    fn pay(&mut self) -> Result<(), PassError> {
        let bytes = self.routines.byte_size()
            + self.resolvers.byte_size()
            + self.shrinkers.byte_size()
            + self.chunks.iter().map(Chunk::byte_size).sum::<usize>()
            + (self.geometry.len() + self.tiles.len()) * WORKSPACE_BYTES;
        let covered = self.allowance.as_mut().is_none_or(|purse| purse.covers(bytes as u64));
        if covered { Ok(()) } else { Err(PassError::OutOfMemory) }
    }

    /// Compiling many states takes long and much memory, so it can be stopped between them.
    fn pipelines<'a>(
        &mut self,
        list: &'a DrawList,
        formats: &TargetFormats,
        cancel: &AtomicBool,
    ) -> Result<Vec<Pipeline<'a>>, PassError> {
        self.routines.forget_retired();
        self.resolvers.forget_retired();
        self.shrinkers.forget_retired();
        let mut pipelines = Vec::with_capacity(list.states.len());
        for state in &list.states {
            let before = self.routines.byte_size();
            pipelines.push(Pipeline::new(state, formats, &mut self.routines, self.path)?);
            if cancel.load(Ordering::Relaxed) {
                return Err(PassError::Cancelled);
            } else if self.routines.byte_size() > before {
                self.pay()?;
            }
        }
        Ok(pipelines)
    }

    /// Clears, draws and resolves. `memory` holds the blocks that `list` names, each followed by
    /// [`crate::SLACK`] bytes. Raising `cancel` ends the pass soon, even inside a shader's loop.
    pub fn draw(
        &mut self,
        mut targets: Targets,
        list: &DrawList,
        memory: &[&[u8]],
        cancel: &AtomicBool,
    ) -> Result<PassReport, PassError> {
        let ((formats, extent), path) = (measure(&targets), self.path);
        let pipelines = &self.pipelines(list, &formats, cancel)?;
        let mut resolvers = Vec::new();
        for target in targets.colors.iter().flatten().filter(|target| target.resolve.is_some()) {
            let key = (target.surface.format, formats.samples.count);
            resolvers.push(
                self.resolvers.get(key, |&(format, samples)| resolver(format, samples, path))?,
            );
        }
        let highest = list.states.iter().filter_map(|state| state.occlusion_counter).max();
        let counters: &Vec<_> =
            &(0..highest.map_or(0, |counter| counter + 1)).map(|_| AtomicU64::new(0)).collect();
        let tiles = extent.map(|pixels| (pixels as usize).div_ceil(TILE));
        let pass = &Pass {
            list,
            pipelines,
            blocks: memory,
            samples: formats.samples,
            reach: formats.samples.reach(),
            tiles,
            counters,
            cancel,
            level: path.level(),
        };

        let mut planner = Planner::new(pass);
        for index in 0.. {
            let jobs = planner.next_wave();
            if self.chunks.len() < jobs.len() {
                self.chunks.resize_with(jobs.len(), Chunk::default);
            }
            let chunks = &mut self.chunks[..jobs.len()];
            chunks.par_iter_mut().zip(&jobs).with_max_len(1).for_each(|(chunk, job)| {
                self.geometry.with(|workspace| geometry::process(pass, job, chunk, workspace));
            });
            self.pay()?;
            let wave = Wave {
                chunks: &self.chunks[..jobs.len()],
                is_first: index == 0,
                is_last: planner.is_done(),
                resolvers: &resolvers,
            };
            if !pass.is_cancelled() {
                tile::draw_wave(pass, &wave, &mut targets, &self.tiles);
            }
            if pass.is_cancelled() {
                return Err(PassError::Cancelled);
            } else if wave.is_last {
                break;
            }
        }
        Ok(PassReport {
            samples_passed: counters.iter().map(|count| count.load(Ordering::Relaxed)).collect(),
        })
    }

    /// Runs only the vertex stage of the list's last draw, over its vertices in order and with no
    /// indices. Gives four words for each element of the shader's output signature, vertex after
    /// vertex.
    pub fn process_vertices(
        &mut self,
        list: &DrawList,
        memory: &[&[u8]],
        cancel: &AtomicBool,
    ) -> Result<Vec<u32>, PassError> {
        let Some(recorded) = list.draws.last() else { return Ok(Vec::new()) };
        let state = &list.states[recorded.state as usize];
        let words = (0..4 * state.vertex.shader.interface.outputs.len() as u32)
            .map(|index| Passed { output: Some(index), is_exact: true })
            .collect();
        let pipeline = Pipeline::without_pixels(state, words, &mut self.routines, self.path)?;
        self.pay()?;
        let sources = pipeline.vertex_sources(memory, list.buffers(recorded));
        let words = geometry::varyings_of(&pipeline, sources, recorded.draw, cancel);
        if cancel.load(Ordering::Relaxed) { Err(PassError::Cancelled) } else { Ok(words) }
    }
}
