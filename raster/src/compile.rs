//! Gives a pass its routines. Those that are not in the cache compile in parallel.

use crate::pipeline::Pipeline;
use crate::routines::{FetchError, HeldRoutines};
use crate::scheduler::{JobQueue, Spawned};
use crate::targets::TargetFormats;
use crate::{DrawState, PassError, Targets};
use farpixel_lanes::backend::Routine;
use std::sync::{Arc, OnceLock};

/// Compiling goes before its queue's drawing, so that it is done by the time that it is needed.
const RANK: u64 = 0;

pub(crate) struct PassRoutines {
    /// One for each state.
    pub pipelines: Vec<Pipeline>,
    /// One for each target that is resolved.
    pub resolvers: Vec<Arc<Routine>>,
}

struct Compiler<'a> {
    queue: &'a JobQueue,
    routines: &'a Arc<HeldRoutines>,
    /// Once one job has failed, those that have not begun compile nothing.
    failure: Arc<OnceLock<PassError>>,
}

enum PendingRoutine<T> {
    Found(T),
    Compiling(Spawned<Result<T, PassError>>),
    Failed(PassError),
}

impl Compiler<'_> {
    fn or_compile<T: Send + 'static, F>(
        &self,
        cached: Result<T, FetchError>,
        compile: impl FnOnce(Arc<HeldRoutines>, JobQueue) -> F,
    ) -> PendingRoutine<T>
    where
        F: Future<Output = Result<T, FetchError>> + Send + 'static,
    {
        match cached {
            Ok(found) => PendingRoutine::Found(found),
            Err(FetchError::Failed(error)) => {
                PendingRoutine::Failed(self.failure.get_or_init(|| error).clone())
            }
            Err(FetchError::NotCompiled) => {
                let (queue, failure) = (self.queue.clone(), self.failure.clone());
                let compile = compile(self.routines.clone(), queue.clone());
                PendingRoutine::Compiling(self.queue.work("compile", RANK, async move {
                    queue.check()?;
                    failure.get().cloned().map_or(Ok(()), Err)?;
                    compile.await.map_err(|error| failure.get_or_init(|| error.into()).clone())
                }))
            }
        }
    }
}

/// Waits for all, even after a failure, so that no job outlives its pass.
async fn all<T>(pending: Vec<PendingRoutine<T>>) -> Result<Vec<T>, PassError> {
    let mut results = Vec::with_capacity(pending.len());
    for one in pending {
        results.push(match one {
            PendingRoutine::Found(found) => Ok(found),
            PendingRoutine::Compiling(job) => job.await.unwrap_or(Err(PassError::Cancelled)),
            PendingRoutine::Failed(error) => Err(error),
        });
    }
    results.into_iter().collect()
}

pub(crate) async fn compile(
    queue: &JobQueue,
    routines: &Arc<HeldRoutines>,
    states: &[Arc<DrawState>],
    targets: &Targets,
) -> Result<PassRoutines, PassError> {
    let compiler = Compiler { queue, routines, failure: Arc::default() };
    let formats @ TargetFormats { samples, .. } = targets.formats();
    let (mut pipelines, mut resolvers) = (Vec::with_capacity(states.len()), Vec::new());
    for state in states {
        let cached = Pipeline::new(state, &formats, routines.cached()).await;
        pipelines.push(compiler.or_compile(cached, |routines, queue| {
            let state = state.clone();
            async move { Pipeline::new(&state, &formats, routines.compiling(&queue)).await }
        }));
    }
    for resolved in targets.colors.iter().flatten().filter_map(|target| target.resolve.as_ref()) {
        let format = resolved.format;
        let cached = routines.cached().resolver(format, samples.count).await;
        resolvers.push(compiler.or_compile(cached, |routines, queue| async move {
            routines.compiling(&queue).resolver(format, samples.count).await
        }));
    }
    let (pipelines, resolvers) = (all(pipelines).await, all(resolvers).await);
    Ok(PassRoutines { pipelines: pipelines?, resolvers: resolvers? })
}
