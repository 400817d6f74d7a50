//! Runs a pass as jobs: waves of geometry, each followed by the tiles that it touches.
//!
//! ```text
//! geometry 1 ─> tiles 1 ─> tiles 2 ─> …     A tile waits for its wave's geometry and for its own
//!               geometry 2 ─┘               last visit, never for other tiles.
//! ```
//!
//! Invariant: at most two waves hold bins at once, which bounds the memory of a pass.

use crate::PassError;
use crate::geometry::{self, Planner, Segment};
use crate::pass::RunningPass;
use crate::rent::RentLedger;
use crate::scheduler::{JobQueue, Promise, Spawned, Ticket, yield_if_due};
use crate::spares::LentChunk;
use crate::tile::{self, TargetCanvas, Visit};
use std::ops::Range;
use std::sync::Arc;

/// The most tiles in a job that only clears or resolves.
const PLAIN_TILES: usize = 16;
/// The most in a job that draws. Neighbours share texels and vertices, so one core should have
/// them. Runs shorten so that this many jobs are always left to even out the wave's end.
const DRAWN_TILES: usize = 8;
const JOBS_LEFT: usize = 128;
/// What a drawn tile costs besides its primitives, counted in those.
const TILE_COST: usize = 256;

type GeometryJob = Spawned<Result<LentChunk, PassError>>;

/// A wave whose geometry has started.
struct Binning {
    jobs: Vec<GeometryJob>,
    is_last: bool,
    paid: Promise,
    drawn: Promise,
}

#[derive(Clone, Debug, Default)]
struct TileProgress {
    /// How many primitives of this wave may touch it.
    primitives: usize,
    was_visited: bool,
    last_visit: Ticket,
}

impl TileProgress {
    fn cost(&self) -> usize {
        if self.primitives == 0 { 0 } else { TILE_COST + self.primitives }
    }
}

/// What the tile jobs of one wave read. Its fields drop in order, so all is let go before `drawn`.
struct Wave {
    queue: JobQueue,
    pass: Arc<RunningPass>,
    canvas: Arc<TargetCanvas>,
    chunks: Vec<LentChunk>,
    drawn: Promise,
}

pub(crate) struct Waves<'a> {
    queue: &'a JobQueue,
    rank: u64,
    ledger: &'a RentLedger,
    pass: &'a Arc<RunningPass>,
    planner: Planner<'a>,
    tiles: Vec<TileProgress>,
}

impl<'a> Waves<'a> {
    pub fn new(
        queue: &'a JobQueue,
        rank: u64,
        ledger: &'a RentLedger,
        pass: &'a Arc<RunningPass>,
    ) -> Self {
        let tiles = vec![TileProgress::default(); pass.tiles[0] * pass.tiles[1]];
        Self { queue, rank, ledger, pass, planner: Planner::new(queue, pass), tiles }
    }

    /// `canvas` resolves once the targets, and all that pixel shaders read, are granted. The first
    /// wave's geometry does not wait for it. No job of the pass is left when this returns.
    pub async fn draw(
        mut self,
        canvas: impl Future<Output = TargetCanvas>,
    ) -> Result<(), PassError> {
        let (opened, mut earlier) = (Promise::default(), Ticket::default());
        let mut wave = self.start_geometry(opened.ticket(), Ticket::default()).await;
        // The second starts at once too, but pays after the first, which then always fits if it can.
        let mut next = None;
        if !wave.is_last {
            next = Some(self.start_geometry(wave.paid.ticket(), wave.drawn.ticket()).await);
        }
        let canvas = Arc::new(canvas.await);
        drop(opened);
        let result = loop {
            let Binning { jobs, is_last, paid, drawn } = wave;
            let chunks = self.all_binned(jobs).await;
            drop(paid);
            let (chunks, ticket) = match chunks {
                Ok(chunks) => (chunks, drawn.ticket()),
                Err(error) => break Err(error),
            };
            self.start_tiles(&canvas, chunks, drawn, is_last);
            std::mem::replace(&mut earlier, ticket).await;
            if is_last {
                break Ok(());
            }
            wave = match next.take() {
                Some(started) => started,
                None => self.start_geometry(Ticket::default(), earlier.clone()).await,
            };
        };
        if let Some(unwanted) = next {
            drop(self.all_binned(unwanted.jobs).await);
        }
        earlier.await;
        self.queue.check()?;
        result
    }

    async fn start_geometry(&mut self, opened: Ticket, earlier: Ticket) -> Binning {
        let mut jobs = Vec::new();
        while jobs.len() < self.planner.jobs_in_a_wave() && !self.planner.is_done() {
            if !jobs.is_empty() {
                self.queue.hand_out();
            }
            let segments = self.planner.next_job().await;
            let job = self.bin(segments, opened.clone(), earlier.clone());
            jobs.push(self.queue.work("geometry", self.rank, job));
        }
        let (paid, drawn) = Default::default();
        Binning { jobs, is_last: self.planner.is_done(), paid, drawn }
    }

    fn bin(
        &self,
        segments: Vec<Segment>,
        opened: Ticket,
        earlier: Ticket,
    ) -> impl Future<Output = Result<LentChunk, PassError>> + use<> {
        let (queue, rent, pass) = (self.queue.clone(), self.ledger.rent(), self.pass.clone());
        async move {
            let mut lent = LentChunk::new(rent);
            let chunk = &mut lent.chunk;
            queue.interruptible(|stop| geometry::bin(&pass, &segments, chunk, stop)).await?;
            opened.await;
            queue.interruptible(|stop| geometry::prepare_pixels(&pass, chunk, stop)).await?;
            // Where memory is short, one wave at a time may still fit.
            if lent.pay().is_err() {
                earlier.await;
                lent.pay()?;
            }
            Ok(lent)
        }
    }

    async fn all_binned(&self, jobs: Vec<GeometryJob>) -> Result<Vec<LentChunk>, PassError> {
        let mut results = Vec::with_capacity(jobs.len());
        for job in jobs {
            results.push(job.await.unwrap_or(Err(PassError::Cancelled)));
        }
        self.queue.check()?;
        results.into_iter().collect()
    }

    /// Starts jobs for the tiles that a wave touches, in runs along their rows. The last wave also
    /// visits those that only need a clear or a resolve.
    fn start_tiles(
        &mut self,
        canvas: &Arc<TargetCanvas>,
        chunks: Vec<LentChunk>,
        drawn: Promise,
        is_last: bool,
    ) {
        let [across, down] = self.pass.tiles;
        for chunk in &chunks {
            chunk.tiles(across).for_each(|(tile, count)| self.tiles[tile].primitives += count);
        }
        let (queue, pass) = (self.queue.clone(), self.pass.clone());
        let wave = Arc::new(Wave { queue, pass, canvas: canvas.clone(), chunks, drawn });
        let (mut jobs, mut left) = (0, self.tiles.iter().map(TileProgress::cost).sum::<usize>());
        for y in 0..down {
            let mut x = 0;
            while x < across {
                let rest = &self.tiles[y * across..][x..across];
                let (first, is_plain) = (&rest[0], rest[0].primitives == 0);
                let visit = Visit { is_first: !first.was_visited, is_last };
                let (share, mut cost) = (first.cost().max(left / JOBS_LEFT), 0);
                let joins = |tile: &&TileProgress| {
                    cost += tile.cost();
                    cost <= share
                        && (tile.primitives == 0, tile.was_visited) == (is_plain, first.was_visited)
                };
                let longest = if is_plain { PLAIN_TILES } else { DRAWN_TILES };
                let run = rest.iter().take(longest).take_while(joins).count();
                left -= rest[..run].iter().map(TileProgress::cost).sum::<usize>();
                if !is_plain || is_last && canvas.layout.has_chores(visit) {
                    self.start_visit(&wave, x..x + run, y, visit);
                    jobs += 1;
                    if usize::is_power_of_two(jobs) && jobs > 1 {
                        self.queue.hand_out();
                    }
                }
                x += run;
            }
        }
    }

    fn start_visit(&mut self, wave: &Arc<Wave>, columns: Range<usize>, y: usize, visit: Visit) {
        let visited = (!visit.is_last).then(Promise::default);
        let mut before = Vec::new();
        for tile in &mut self.tiles[y * self.pass.tiles[0]..][columns.clone()] {
            let last_visit = visited.as_ref().map(Promise::ticket).unwrap_or_default();
            let old = std::mem::replace(
                tile,
                TileProgress { primitives: 0, was_visited: true, last_visit },
            );
            before.extend(old.was_visited.then_some(old.last_visit));
        }
        let wave = wave.clone();
        let job = async move {
            // A share of the wave's promise, so that the trace has every job among its causes.
            let (drawn, wave, _visited) = (wave.drawn.clone(), wave, visited);
            for earlier in before {
                earlier.await;
            }
            let Wave { queue, pass, canvas, chunks, .. } = &*wave;
            for x in columns.clone() {
                if x > columns.start {
                    yield_if_due().await;
                }
                let draw = |stop: &_| tile::draw(pass, canvas, chunks, [x, y], visit, stop);
                let _halted = queue.interruptible(draw).await;
            }
            drop(wave);
            drop(drawn);
        };
        self.queue.work("tile", self.rank, job).detach();
    }
}
