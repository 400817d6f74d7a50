//! A device's way into the rasterizer.
//!
//! Each method claims what it reads and writes at once, and gives a future that does the rest.
//! Spawn that with [`JobQueue::call`]. Work takes effect in the order of the calls, and overlaps
//! wherever nobody can tell.

use crate::claim::{ReadClaim, SharedBlock, WriteClaim};
use crate::codegen::vertex::Passed;
use crate::compile::{PassRoutines, compile};
use crate::pass::{PassInputs, RunningPass};
use crate::pipeline::Pipeline;
use crate::rent::{Allowance, RentLedger};
use crate::routines::HeldRoutines;
use crate::scheduler::JobQueue;
use crate::spares::Spares;
use crate::tile::{PlaneLayout, TargetCanvas, written_blocks};
use crate::waves::Waves;
use crate::{CodePath, DrawList, PassError, PassReport, Targets, TextureLayout, View};
use crate::{decompress, geometry, mips};
use farpixel_shader::Stage;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

/// Draws passes as jobs of one queue, and keeps the working memory that they need.
#[derive(Debug)]
pub struct PassRenderer {
    queue: JobQueue,
    path: CodePath,
    spares: Arc<Spares>,
    submitted: u64,
}

/// What one call's future needs of its renderer.
struct Errand {
    queue: JobQueue,
    path: CodePath,
    spares: Arc<Spares>,
    /// Earlier calls' jobs go first, so that later ones only fill the gaps.
    rank: u64,
    routines: Arc<HeldRoutines>,
}

impl PassRenderer {
    /// A renderer that runs on this code path.
    pub fn new(queue: JobQueue, path: CodePath) -> Self {
        Self { queue, path, spares: Spares::new(RentLedger::unlimited()), submitted: 0 }
    }

    /// The same renderer, whose passes fail if this does not cover them.
    #[must_use]
    pub fn with_allowance(self, allowance: impl Allowance + 'static) -> Self {
        Self { spares: Spares::new(RentLedger::within(allowance)), ..self }
    }

    /// Frees the working memory that no pass is using.
    pub fn trim(&self) {
        self.spares.trim();
    }

    /// An empty list, in the memory of one that has been drawn if there is one.
    pub fn list(&self) -> DrawList {
        self.spares.list()
    }

    /// Keeps the memory of a list that will not be drawn.
    pub fn keep_list(&self, list: DrawList) {
        self.spares.keep_list(list);
    }

    fn errand(&mut self) -> Errand {
        self.submitted += 1;
        Errand {
            queue: self.queue.clone(),
            path: self.path,
            spares: self.spares.clone(),
            rank: self.submitted,
            routines: Arc::new(HeldRoutines::new(self.path, self.spares.ledger.rent())),
        }
    }

    /// Clears, draws and resolves. `inputs` are the blocks that `list` names, and hold no target.
    /// `ended` is told the result before any later job can see the targets.
    pub fn draw<T, F: FnOnce(Result<PassReport, PassError>) -> T>(
        &mut self,
        targets: Targets,
        list: DrawList,
        inputs: &[SharedBlock],
        ended: F,
    ) -> impl Future<Output = T> + use<T, F> {
        let written = written_blocks(&targets);
        assert!(!written.iter().any(|block| inputs.contains(block)), "a pass would await itself");
        let reads = inputs.iter().map(SharedBlock::read).collect();
        let writes: Vec<_> = written.into_iter().map(SharedBlock::write).collect();
        let holds: Vec<_> = writes.iter().map(WriteClaim::hold).collect();
        let pass = Box::pin(self.errand().draw(targets, list, reads, writes));
        async move {
            let _holds = holds;
            ended(pass.await)
        }
    }

    /// Runs only the vertex stage of the list's last draw, over its vertices in order and with no
    /// indices. Gives four words for each element of the shader's output signature, vertex after
    /// vertex.
    pub fn process_vertices(
        &mut self,
        list: DrawList,
        inputs: &[SharedBlock],
    ) -> impl Future<Output = Result<Vec<u32>, PassError>> + use<> {
        let reads: Vec<_> = inputs.iter().map(SharedBlock::read).collect();
        let Errand { queue, rank, routines, .. } = self.errand();
        let job = queue.clone().work("vertices", rank, async move {
            let mut inputs = PassInputs { list, blocks: Vec::new() };
            for claim in reads {
                inputs.blocks.push(claim.granted().await.into());
            }
            let Some(recorded) = inputs.list.draws.last() else { return Ok(Vec::new()) };
            let state = &inputs.list.states[recorded.state as usize];
            let words = (0..4 * state.vertex().shader.interface.outputs.len() as u32)
                .map(|index| Passed { output: Some(index), is_exact: true })
                .collect();
            let pipeline = Pipeline::without_pixels(state, words, routines.compiling()).await?;
            let shade = |stop: &_| {
                let sources =
                    pipeline.sources(Stage::Vertex, &inputs, inputs.list.buffers(recorded));
                geometry::varyings_of(&pipeline, sources, recorded.draw, stop)
            };
            Ok(queue.interruptible(shade).await?)
        });
        async { job.await? }
    }

    /// Rebuilds each of `levels` after the first from the one before it, in each of `slices`.
    /// `layout.format` is the view's.
    pub fn generate_mips(
        &mut self,
        layout: TextureLayout,
        texture: &SharedBlock,
        levels: Range<u32>,
        slices: Range<u32>,
    ) -> impl Future<Output = Result<(), PassError>> + use<> {
        let (claim, Errand { queue, rank, path, .. }) = (texture.write(), self.errand());
        // One small routine, which is not worth failing for.
        let routines = HeldRoutines::new(path, RentLedger::unlimited().rent());
        async move {
            let mut texture = claim.granted().await;
            for slice in slices {
                for level in levels.clone().skip(1) {
                    let (fetch, at) = (routines.compiling(), [level, slice]);
                    texture = mips::shrink(&queue, rank, fetch, layout, texture, at).await?;
                }
            }
            Ok(())
        }
    }

    /// Decodes a whole block-compressed texture into `texels`, which
    /// [`crate::decompressed_layout`] lays out.
    pub fn decompress(
        &mut self,
        layout: TextureLayout,
        blocks: &SharedBlock,
        texels: &SharedBlock,
    ) -> impl Future<Output = Result<(), PassError>> + use<> {
        let (blocks, texels, Errand { queue, rank, .. }) =
            (blocks.read(), texels.write(), self.errand());
        async move {
            let (blocks, texels) = (blocks.granted().await, texels.granted().await);
            Ok(decompress::decompress(&queue, rank, layout, blocks, texels).await?)
        }
    }
}

/// For each input, whether only pixel shaders read it. Geometry need not wait for those.
fn only_pixels_read(list: &DrawList, inputs: usize) -> Vec<bool> {
    let mut is_late = vec![false; inputs + 1];
    // The pixel stage goes first, so that any other has the last word.
    for stage in Stage::ALL.into_iter().rev() {
        let stages = list.states.iter().filter_map(|state| state.stages[stage].as_ref());
        for view in stages.flat_map(|stage| stage.views.iter().flatten()) {
            if let View::Texture { memory, .. } = view
                && let Some(is_late) = is_late.get_mut(*memory as usize)
            {
                *is_late = stage == Stage::Pixel;
            }
        }
    }
    is_late.split_off(1)
}

impl Errand {
    async fn draw(
        self,
        targets: Targets,
        list: DrawList,
        reads: Vec<ReadClaim>,
        writes: Vec<WriteClaim>,
    ) -> Result<PassReport, PassError> {
        let Self { queue, path, spares, rank, routines } = self;
        let granted_writes = async {
            let mut granted = Vec::with_capacity(writes.len());
            for claim in writes {
                granted.push(claim.granted().await);
            }
            granted
        };
        let PassRoutines { pipelines, resolvers } =
            match compile(&queue, &routines, &list.states, &targets).await {
                Ok(compiled) => compiled,
                Err(error) => {
                    granted_writes.await;
                    return Err(error);
                }
            };

        let (mut blocks, mut late_reads) = (Vec::with_capacity(reads.len()), Vec::new());
        for (is_late, claim) in only_pixels_read(&list, reads.len()).into_iter().zip(reads) {
            if is_late {
                late_reads.push((blocks.len(), claim));
                blocks.push(OnceLock::new());
            } else {
                blocks.push(claim.granted().await.into());
            }
        }
        let highest = list.states.iter().filter_map(|state| state.occlusion_counter).max();
        let pass = Arc::new(RunningPass {
            inputs: PassInputs { list, blocks },
            pipelines,
            samples: targets.samples,
            reach: targets.samples.reach(),
            tiles: targets.tiles(),
            counters: (0..highest.map_or(0, |last| last + 1)).map(|_| AtomicU64::new(0)).collect(),
            level: path.level(),
        });
        let canvas = async {
            for (index, claim) in late_reads {
                let _ = pass.inputs.blocks[index].set(claim.granted().await);
            }
            let layout = PlaneLayout::new(&pass, &targets, resolvers);
            TargetCanvas::new(layout, &targets, granted_writes.await)
        };
        let drawn = Waves::new(&queue, rank, &spares, &pass).draw(canvas).await;

        let counts = pass.counters.iter().map(|count| count.load(Ordering::Relaxed));
        let report = PassReport { samples_passed: counts.collect() };
        if let Some(ended) = Arc::into_inner(pass) {
            spares.keep_list(ended.inputs.list);
        }
        if drawn == Err(PassError::OutOfMemory) {
            spares.trim();
        }
        drawn.map(|()| report)
    }
}
