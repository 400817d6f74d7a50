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
use crate::tile::{PlaneLayout, TargetCanvas, written_blocks};
use crate::waves::Waves;
use crate::{CodePath, DrawList, PassError, PassReport, Targets, TextureLayout, View};
use crate::{decompress, geometry, mips};
use farpixel_shader::Stage;
use parking_lot::Mutex;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

/// A renderer that has used more routines lets go of them. A frame rarely needs a tenth of this.
const MAX_HELD_ROUTINES: usize = 2048;
/// A list that has grown larger than this is freed rather than kept for the next pass.
const MAX_LIST_BYTES: usize = 4 << 20;

/// Draws passes as jobs of one queue. Each call's future has a clone of it.
#[derive(Clone, Debug)]
pub struct PassRenderer {
    queue: JobQueue,
    path: CodePath,
    ledger: RentLedger,
    routines: Arc<HeldRoutines>,
    spare_list: Arc<Mutex<DrawList>>,
    /// Counts calls. Earlier ones' jobs go first, so that later ones only fill the gaps.
    rank: u64,
}

impl PassRenderer {
    /// A renderer that runs on this code path. Its passes fail if `allowance` does not cover them.
    pub fn new(queue: JobQueue, path: CodePath, allowance: Option<Box<dyn Allowance>>) -> Self {
        let ledger = RentLedger::new(allowance);
        let routines = Arc::new(HeldRoutines::new(path, ledger.rent()));
        Self { queue, path, ledger, routines, spare_list: Arc::default(), rank: 0 }
    }

    /// Lets go of its routines, once no pass is using them.
    pub fn trim(&mut self) {
        self.routines = Arc::new(HeldRoutines::new(self.path, self.ledger.rent()));
    }

    /// An empty list, in the memory of an earlier one if there is one.
    pub fn list(&self) -> DrawList {
        std::mem::take(&mut self.spare_list.lock())
    }

    /// Keeps the memory of a list that is done with.
    pub fn keep_list(&self, mut list: DrawList) {
        if (1..=MAX_LIST_BYTES).contains(&list.clear()) {
            *self.spare_list.lock() = list;
        }
    }

    fn next_call(&mut self) -> Self {
        if self.routines.len() > MAX_HELD_ROUTINES {
            self.trim();
        }
        self.rank += 1;
        self.clone()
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
        let pass = Box::pin(self.next_call().run_pass(targets, list, reads, writes));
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
        let Self { queue, rank, routines, .. } = self.next_call();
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
            let pipeline =
                Pipeline::without_pixels(state, words, routines.compiling(&queue)).await?;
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
        let (claim, Self { queue, rank, path, .. }) = (texture.write(), self.next_call());
        // One small routine, which is not worth failing for.
        let routines = HeldRoutines::new(path, RentLedger::new(None).rent());
        async move {
            let mut texture = claim.granted().await;
            for slice in slices {
                for level in levels.clone().skip(1) {
                    let (fetch, at) = (routines.compiling(&queue), [level, slice]);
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
        let (blocks, texels, Self { queue, rank, .. }) =
            (blocks.read(), texels.write(), self.next_call());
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

impl PassRenderer {
    async fn run_pass(
        self,
        targets: Targets,
        list: DrawList,
        reads: Vec<ReadClaim>,
        writes: Vec<WriteClaim>,
    ) -> Result<PassReport, PassError> {
        let Self { queue, path, ledger, routines, rank, .. } = &self;
        let granted_writes = async {
            let mut granted = Vec::with_capacity(writes.len());
            for claim in writes {
                granted.push(claim.granted().await);
            }
            granted
        };
        let PassRoutines { pipelines, resolvers } =
            match compile(queue, routines, &list.states, &targets).await {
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
        let drawn = Waves::new(queue, *rank, ledger, &pass).draw(canvas).await;

        let counts = pass.counters.iter().map(|count| count.load(Ordering::Relaxed));
        let report = PassReport { samples_passed: counts.collect() };
        if let Some(ended) = Arc::into_inner(pass) {
            self.keep_list(ended.inputs.list);
        }
        drawn.map(|()| report)
    }
}
