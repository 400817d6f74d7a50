//! One device: its objects, and the lock under which its commands run.
//!
//! Every call that may take long is a job of the device's queue. Dropping its future cancels it at
//! its next wait, which is always between commands.

use crate::api::Api;
use crate::compile::ShaderCompiler;
use crate::context::{CommandError, Context};
use crate::direct3d9::{self, Adapter, Context9};
use crate::error::{Error, Fault, Result, ensure, errors};
use crate::factory::Factory;
use crate::feed::Feed;
use crate::jobs::{StartedJobs, Vitals};
use crate::names::call_name;
use crate::pass::Recorder;
use crate::resource::Resource;
use crate::rules::formats;
use crate::shaders::reflect;
use crate::swap_chain::SwapChain;
use crate::unsupported::Unsupported;
use bytes::Bytes;
use farpixel_proto::command::Call;
use farpixel_proto::{self as pb, Command, Hresult, Refusal, SubresourceLayout};
use farpixel_raster::scheduler::{Appetite, yield_if_due};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::sync::{Mutex, MutexGuard};
use tracing::Instrument;

const MAX_REPORTED_DROPS: usize = 64;
/// Looking whether other jobs are due a turn costs about as much as a command.
const COMMANDS_BETWEEN_LOOKS: usize = 64;

/// What became of a batch.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The first commands that were dropped.
    pub dropped: Vec<Refusal>,
    /// The command that failed. Those after it did not run.
    pub failure: Option<Error>,
}

/// A Direct3D device. Its futures need no runtime, and hold no thread while they wait.
#[derive(Debug)]
pub struct Device {
    factory: Arc<Factory>,
    /// Only a Direct3D 9 device has one.
    adapter: Option<Adapter>,
    vitals: Arc<Vitals>,
    /// A Direct3D 9 device has none.
    compiler: Option<ShaderCompiler>,
    context: Mutex<Api>,
}

/// The context, for the length of one call.
struct HeldContext<'a>(MutexGuard<'a, Api>);

impl<'a> HeldContext<'a> {
    /// Begins a call, and gives the jobs that it will start.
    fn begin(locked: MutexGuard<'a, Api>) -> (Self, StartedJobs) {
        let mut context = Self(locked);
        let drawing = context.0.recorder().jobs.begin_call();
        (context, drawing)
    }

    /// Runs one call, lets the context go, and waits for what the call started.
    async fn run<T>(
        locked: MutexGuard<'a, Api>,
        work: impl FnMut(&mut Api) -> Result<T>,
    ) -> Result<T> {
        let (mut context, drawing) = Self::begin(locked);
        let result = context.0.when_ready(work).await;
        drop(context);
        drawing.end().await.and(result)
    }
}

impl Drop for HeldContext<'_> {
    fn drop(&mut self) {
        self.0.recorder().jobs.end_call();
    }
}

impl Device {
    pub(crate) fn direct3d11(
        factory: Factory,
        recorder: Recorder,
        compiler: ShaderCompiler,
    ) -> Self {
        let (factory, vitals) = (Arc::new(factory), recorder.jobs.vitals.clone());
        let context = Api::Direct3d11(Box::new(Context::new(factory.clone(), recorder)));
        Self {
            factory,
            adapter: None,
            vitals,
            compiler: Some(compiler),
            context: Mutex::new(context),
        }
    }

    pub(crate) fn direct3d9(
        adapter: Adapter,
        recorder: Recorder,
        parameters: pb::PresentParameters9,
    ) -> Result<Self> {
        let (factory, vitals) = (adapter.factory.clone(), recorder.jobs.vitals.clone());
        let context =
            Api::Direct3d9(Box::new(Context9::new(adapter.clone(), recorder, parameters)?));
        Ok(Self {
            factory,
            adapter: Some(adapter),
            vitals,
            compiler: None,
            context: Mutex::new(context),
        })
    }

    pub(crate) fn remove(&self, reason: &str) {
        self.vitals.remove(reason);
    }

    /// Counts its processor time from now on as this caller's.
    pub fn bill(&self, caller: &Appetite) {
        self.vitals.queue.bill(caller);
    }

    fn in_own_terms(&self, error: Error) -> Error {
        if self.adapter.is_some() { error.in_direct3d9() } else { error }
    }

    /// Runs a short call here, unless the device is removed. A panic removes it.
    fn call<T>(&self, name: &'static str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let guarded = || {
            catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
                Err(self.vitals.remove(self.vitals.queue.halt_for_panic(&*panic)))
            })
        };
        let result = self.vitals.check().and_then(|()| guarded());
        result.map_err(|error| self.in_own_terms(error).in_call(name))
    }

    /// Runs a call as a job. A panic removes the device.
    async fn job<T: Send + 'static, F>(
        self: &Arc<Self>,
        name: &'static str,
        work: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let job = self.vitals.queue.call(name, work(self.clone()).in_current_span());
        let result = job.await.unwrap_or_else(|halted| Err(self.vitals.remove(halted)));
        result.map_err(|error| self.in_own_terms(error).in_call(name))
    }

    /// Runs a call of the context, after every command so far, and waits for what it started.
    pub(crate) async fn with_context<T: Send + 'static>(
        self: &Arc<Self>,
        name: &'static str,
        work: impl FnMut(&mut Api) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.job(
            name,
            |device| async move { HeldContext::run(device.context.lock().await, work).await },
        )
        .await
    }

    /// Its limits, and what it holds.
    pub fn info(&self) -> pb::GetDeviceInfoResponse {
        pb::GetDeviceInfoResponse {
            limits: Some(self.factory.limits),
            memory_bytes: self.factory.memory.used(),
            objects: self.factory.store.len() as u64,
            removed_reason: self.vitals.queue.halt_reason().unwrap_or_default().to_owned(),
            passes: self.vitals.passes.load(Relaxed),
            video_memory_bytes: self.adapter.as_ref().map_or(0, |adapter| adapter.video.used()),
            versioned_bytes: self.vitals.versioned_bytes.load(Relaxed),
        }
    }

    /// The `FormatSupport` bits of a format.
    pub fn check_format_support(&self, format: i32) -> Result<u32> {
        self.call("CheckFormatSupport", || formats::support(&self.factory.limits, format))
    }

    /// How many quality levels a format has with this many samples.
    pub fn check_multisample_quality_levels(&self, format: i32, samples: u32) -> Result<u32> {
        self.call("CheckMultisampleQualityLevels", || formats::quality_levels(format, samples))
    }

    /// Runs a creation command other than a shader's, without waiting for any draw.
    pub async fn create(self: &Arc<Self>, call: Call) -> Result<Hresult> {
        self.job(call_name(&call), |device| async move {
            device.vitals.check()?;
            match (&device.adapter, &call) {
                (None, Call::Direct3d9(_)) => Err(CommandError::Direct3d9Call.into()),
                (None, _) => device.factory.create(&call),
                (Some(adapter), Call::Direct3d9(command)) => command
                    .call
                    .iter()
                    .try_for_each(|call| adapter.create(call))
                    .map(|()| Hresult::SOk),
                (Some(_), _) => Err(direct3d9::foreign(Some(&call))),
            }
        })
        .await
    }

    /// As [`Self::create`], with the shader's reflection.
    pub async fn create_shader(
        self: &Arc<Self>,
        request: pb::CreateShaderRequest,
    ) -> Result<pb::CreateShaderResponse> {
        self.job("CreateShader", |device| async move {
            let compiler = device.compiler.as_ref().ok_or(Unsupported::Direct3d9Shaders)?;
            let shader = compiler.compile(&request, &device.vitals).await?;
            let hresult = device.factory.keep_shader(&request, &shader)?.into();
            Ok(pb::CreateShaderResponse { hresult, reflection: Some(reflect(&shader)) })
        })
        .await
    }

    /// A resource's description.
    pub fn get_desc(&self, id: u64) -> Result<pb::get_desc_response::Desc> {
        self.call("GetDesc", || Ok(self.factory.store.get::<Arc<Resource>>("resource", id)?.desc))
    }

    /// Runs a batch, up to its first failure, and waits for the passes that it ended.
    pub async fn execute(self: &Arc<Self>, commands: impl Into<Arc<Vec<Command>>>) -> Outcome {
        let (outcome, drawing) = self.record(commands.into()).await;
        let ended = drawing.end().await;
        let failure = match outcome.failure.or(ended.err()) {
            None => self.take_lost_draws().await,
            failure => failure,
        };
        Outcome { failure, ..outcome }
    }

    /// Runs a batch, up to its first failure. The passes that it ended go on drawing. If one is
    /// given up, a later command fails for it, or [`Self::take_lost_draws`] tells.
    pub async fn record(self: &Arc<Self>, commands: Arc<Vec<Command>>) -> (Outcome, StartedJobs) {
        let recorded = self.job("Execute", |device| async move {
            let (mut context, drawing) = HeldContext::begin(device.context.lock().await);
            let (mut dropped, mut index) = (Vec::new(), 0);
            let result =
                device.run_commands(&mut context.0, &commands, &mut index, &mut dropped).await;
            let failure = result.err().map(|error| placed(error, &commands, index));
            Ok((Outcome { dropped, failure }, drawing))
        });
        recorded.await.unwrap_or_else(|error| {
            (
                Outcome { dropped: Vec::new(), failure: Some(error) },
                StartedJobs::nothing(&self.vitals),
            )
        })
    }

    /// Leaves `index` at the command that failed.
    async fn run_commands(
        &self,
        context: &mut Api,
        commands: &[Command],
        index: &mut usize,
        dropped: &mut Vec<Refusal>,
    ) -> Result {
        self.vitals.check()?;
        let (count, limit) = (commands.len(), self.factory.limits.max_batch_commands);
        ensure!(count <= limit as usize, CallError::TooManyCommands { count, limit });
        while let Some(command) = commands.get(*index) {
            let call = command.call.as_ref().ok_or(Unsupported::Command)?;
            let result = match (call, &self.compiler) {
                (Call::CreateShader(request), Some(compiler)) => {
                    self.create_shader_in_turn(context, compiler, request).await
                }
                _ => context.when_ready(|context| context.run(call)).await,
            };
            match result {
                Err(error) if error.fault() != Fault::Rule => return Err(error),
                Err(error) if dropped.len() < MAX_REPORTED_DROPS => {
                    dropped.push(placed(error, commands, *index).refusal())
                }
                _ => {}
            }
            *index += 1;
            if index.is_multiple_of(COMMANDS_BETWEEN_LOOKS) {
                yield_if_due().await;
            }
        }
        Ok(())
    }

    /// Creates a shader as one of a batch's commands, which fail for what went wrong before them.
    async fn create_shader_in_turn(
        &self,
        context: &mut Api,
        compiler: &ShaderCompiler,
        request: &pb::CreateShaderRequest,
    ) -> Result {
        let shader = compiler.compile(request, &self.vitals).await.map_err(Error::answered)?;
        let keep =
            |_: &mut Api| self.factory.keep_shader(request, &shader).map_err(Error::answered);
        context.when_ready(keep).await.map(drop)
    }

    /// Runs only the releases among some commands, from one on. Those cannot fail, and so leave
    /// draws that were given up for a later call to report.
    pub async fn release_only(self: &Arc<Self>, commands: Arc<Vec<Command>>, first: usize) {
        let released = self.job("Release", |device| async move {
            let mut context = device.context.lock().await;
            let calls = commands.iter().skip(first).filter_map(|command| command.call.as_ref());
            calls
                .filter(|call| matches!(call, Call::Release(_)))
                .try_for_each(|call| context.run(call))
        });
        let _only_a_panic_fails = released.await;
    }

    /// The error for draws that were given up, if no call has reported them yet.
    pub async fn take_lost_draws(self: &Arc<Self>) -> Option<Error> {
        if self.vitals.has_lost_draws() {
            self.with_context("Execute", |_| Ok(())).await.err()
        } else {
            None
        }
    }

    /// Maps a subresource, and gives its bytes if the map type reads.
    pub async fn map(
        self: &Arc<Self>,
        request: pb::MapRequest,
    ) -> Result<(SubresourceLayout, Bytes)> {
        self.job("Map", |device| async move {
            device.vitals.check()?;
            let context = if request.map_flags == pb::MapFlag::DoNotWait as u32 {
                // Asked with the context held, so that no draw can start before the map.
                let idle = device.context.try_lock().ok().filter(|_| !device.vitals.is_drawing());
                idle.ok_or(CallError::StillDrawing)?
            } else {
                device.context.lock().await
            };
            HeldContext::run(context, move |context| context.direct3d11()?.map(&request)).await
        })
        .await
    }

    /// A subresource's bytes after every command so far. They never change.
    pub async fn read_subresource(
        self: &Arc<Self>,
        id: u64,
        subresource: u32,
    ) -> Result<(SubresourceLayout, Bytes)> {
        const NAME: &str = "ReadSubresource";
        let resource: Arc<Resource> = self.call(NAME, || self.factory.store.get("resource", id))?;
        self.with_context(NAME, move |context| {
            context.recorder().read_subresource(&resource, subresource)
        })
        .await
    }

    /// The constant buffers bound to a stage, with their ranges.
    pub async fn constant_buffers(
        self: &Arc<Self>,
        stage: i32,
    ) -> Result<pb::GetConstantBuffersResponse> {
        self.with_context("GetConstantBuffers", move |context| {
            context.direct3d11()?.constant_buffers(stage)
        })
        .await
    }

    /// The result of a query that has ended.
    pub async fn query_data(self: &Arc<Self>, id: u64) -> Result<u64> {
        self.with_context("GetQueryData", move |context| context.direct3d11()?.query_result(id))
            .await
    }

    /// The frames of a swap chain; on Direct3D 9, of its only one.
    pub fn feed(&self, swap_chain: u64) -> Result<Arc<Feed>> {
        self.call("StreamFrames", || match &self.adapter {
            Some(adapter) => Ok(adapter.presenter.feed.clone()),
            None => Ok(self
                .factory
                .store
                .get::<Arc<SwapChain>>("swap_chain", swap_chain)?
                .presenter
                .feed
                .clone()),
        })
    }

    /// Locks part of a Direct3D 9 resource, and gives its bytes.
    pub async fn lock9(
        self: &Arc<Self>,
        request: pb::Lock9Request,
    ) -> Result<(SubresourceLayout, Bytes)> {
        self.with_context("Lock", move |context| context.direct3d9()?.lock(&request)).await
    }

    /// A Direct3D 9 device's state.
    pub async fn state9(self: &Arc<Self>) -> Result<pb::GetState9Response> {
        self.with_context("GetState", |context| Ok(context.direct3d9()?.report())).await
    }
}

/// An error as that of one of a batch's commands.
fn placed(error: Error, commands: &[Command], index: usize) -> Error {
    let command = commands.get(index);
    let call = command.and_then(|command| command.call.as_ref()).map_or("", call_name);
    error.in_call(call).at_command(command.map(|_| index as u32))
}

errors! {
    /// Why a device takes no part of a call.
    enum CallError {
        TooManyCommands { count: usize, limit: u32 } => EInvalidarg:
            "commands" is "{count} long" but "a batch has at most {limit}";
        StillDrawing => DxgiErrorWasStillDrawing["M3"]:
            "map_flags" is "DO_NOT_WAIT" but "the device is drawing";
    }
}
