//! One device: its objects, and the lock under which its commands run.

use crate::context::{CommandError, Context};
use crate::direct3d9::{self, Adapter, Context9};
use crate::error::{Error, Fault, Result, ensure, errors, refuse};
use crate::factory::Factory;
use crate::feed::Feed;
use crate::names::call_name;
use crate::pass::{Cancel, Recorder, Vitals};
use crate::resource::Resource;
use crate::rules::formats;
use crate::swap_chain::SwapChain;
use crate::sync::lock;
use crate::unsupported::Unsupported;
use bytes::Bytes;
use farpixel_proto::command::Call;
use farpixel_proto::{self as pb, Command, Hresult, Refusal, SubresourceLayout};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, TryLockError};

const MAX_REPORTED_DROPS: usize = 64;

/// What became of a batch.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The first commands that were dropped.
    pub dropped: Vec<Refusal>,
    /// The command that failed. Those after it did not run.
    pub failure: Option<Error>,
}

/// A Direct3D device. Methods that take a [`Cancel`] block while it draws.
#[derive(Debug)]
pub struct Device {
    factory: Arc<Factory>,
    /// Only a Direct3D 9 device has one.
    adapter: Option<Adapter>,
    vitals: Arc<Vitals>,
    context: Mutex<Api>,
}

#[derive(Debug)]
pub(crate) enum Api {
    Direct3d11(Box<Context>),
    Direct3d9(Box<Context9>),
}

impl Api {
    fn recorder(&mut self) -> &mut Recorder {
        match self {
            Self::Direct3d11(context) => &mut context.recorder,
            Self::Direct3d9(context) => &mut context.recorder,
        }
    }

    /// Waiting draws may hold memory that the caller has released, so a command that finds none
    /// is tried again after them.
    fn run(&mut self, call: &Call) -> Result {
        use Hresult::{D3derrOutofvideomemory, EOutofmemory};
        match self.attempt(call) {
            Err(error)
                if matches!(error.hresult(), EOutofmemory | D3derrOutofvideomemory)
                    && error.fault() != Fault::LostDraws =>
            {
                self.recorder().trim()?;
                self.attempt(call)
            }
            result => result,
        }
    }

    fn attempt(&mut self, call: &Call) -> Result {
        match self {
            Self::Direct3d11(context) => context.run(call),
            Self::Direct3d9(context) => context.run(call).map_err(Error::in_direct3d9),
        }
    }

    fn direct3d11(&mut self) -> Result<&mut Context> {
        if let Self::Direct3d11(context) = self {
            Ok(context)
        } else {
            Err(direct3d9::foreign(None))
        }
    }

    fn direct3d9(&mut self) -> Result<&mut Context9> {
        if let Self::Direct3d9(context) = self {
            Ok(context)
        } else {
            Err(CommandError::Direct3d9Call.into())
        }
    }
}

impl Device {
    pub(crate) fn direct3d11(factory: Factory, recorder: Recorder) -> Self {
        let (factory, vitals) = (Arc::new(factory), recorder.runner.vitals.clone());
        let context = Api::Direct3d11(Box::new(Context::new(factory.clone(), recorder)));
        Self { factory, adapter: None, vitals, context: Mutex::new(context) }
    }

    pub(crate) fn direct3d9(
        adapter: Adapter,
        recorder: Recorder,
        parameters: pb::PresentParameters9,
    ) -> Result<Self> {
        let (factory, vitals) = (adapter.factory.clone(), recorder.runner.vitals.clone());
        let context =
            Api::Direct3d9(Box::new(Context9::new(adapter.clone(), recorder, parameters)?));
        Ok(Self { factory, adapter: Some(adapter), vitals, context: Mutex::new(context) })
    }

    pub(crate) fn remove(&self, reason: &str) {
        self.vitals.remove(reason);
    }

    /// Runs a call unless the device is removed. A panic removes it, and spares the process.
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.vitals.check()?;
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            Err(self
                .vitals
                .remove(format_args!("a bug in farpixel ({})", text.unwrap_or("no message"))))
        })
    }

    fn call<T>(&self, name: &'static str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let own_terms =
            |error: Error| if self.adapter.is_some() { error.in_direct3d9() } else { error };
        self.guarded(work).map_err(|error| own_terms(error).in_call(name))
    }

    pub(crate) fn with_context<T>(
        &self,
        cancel: &Cancel,
        work: impl FnOnce(&mut Api) -> Result<T>,
    ) -> Result<T> {
        let mut context = lock(&self.context);
        // Checked again: the call that held the lock may have removed the device.
        self.guarded(|| {
            context.recorder().runner.cancel = cancel.clone();
            work(&mut context)
        })
    }

    /// Its limits, and what it holds.
    pub fn info(&self) -> pb::GetDeviceInfoResponse {
        pb::GetDeviceInfoResponse {
            limits: Some(self.factory.limits),
            memory_bytes: self.factory.memory.used(),
            objects: self.factory.store.len() as u64,
            removed_reason: self.vitals.removed.get().cloned().unwrap_or_default(),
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

    /// Runs a creation command, without waiting for any draw.
    pub fn create(&self, call: &Call) -> Result<Hresult> {
        self.call(call_name(call), || match (&self.adapter, call) {
            (None, Call::Direct3d9(_)) => Err(CommandError::Direct3d9Call.into()),
            (None, _) => self.factory.create(call),
            (Some(adapter), Call::Direct3d9(command)) => {
                command.call.iter().try_for_each(|call| adapter.create(call)).map(|()| Hresult::SOk)
            }
            (Some(_), _) => Err(direct3d9::foreign(Some(call))),
        })
    }

    /// As [`Self::create`], with the shader's reflection.
    pub fn create_shader(
        &self,
        request: &pb::CreateShaderRequest,
    ) -> Result<pb::CreateShaderResponse> {
        self.call("CreateShader", || match self.adapter {
            None => self.factory.create_shader(request),
            Some(_) => Err(direct3d9::foreign(Some(&Call::CreateShader(Box::default())))),
        })
    }

    /// A resource's description.
    pub fn get_desc(&self, id: u64) -> Result<pb::get_desc_response::Desc> {
        self.call("GetDesc", || Ok(self.factory.store.get::<Arc<Resource>>("resource", id)?.desc))
    }

    /// Runs a batch, up to its first failure.
    pub fn execute(&self, commands: &[Command], cancel: &Cancel) -> Outcome {
        let (mut dropped, mut index) = (Vec::new(), 0);
        let placed = |error: Error, index: usize| {
            let command = commands.get(index);
            let call = command.and_then(|command| command.call.as_ref()).map_or("", call_name);
            error.in_call(call).at_command(command.map(|_| index as u32))
        };
        let result = self.with_context(cancel, |context| {
            let (count, limit) = (commands.len(), self.factory.limits.max_batch_commands);
            ensure!(count <= limit as usize, CallError::TooManyCommands { count, limit });
            while let Some(command) = commands.get(index) {
                context.recorder().runner.check()?;
                let call = command.call.as_ref().ok_or(Unsupported::Command)?;
                match context.run(call) {
                    Err(error) if error.fault() != Fault::Rule => return Err(error),
                    Err(error) if dropped.len() < MAX_REPORTED_DROPS => {
                        dropped.push(placed(error, index).refusal())
                    }
                    _ => {}
                }
                index += 1;
            }
            Ok(())
        });
        Outcome { dropped, failure: result.err().map(|error| placed(error, index)) }
    }

    /// Maps a subresource, and gives its bytes if the map type reads.
    pub fn map(
        &self,
        request: &pb::MapRequest,
        cancel: &Cancel,
    ) -> Result<(SubresourceLayout, Bytes)> {
        self.call("Map", || {
            let busy = || matches!(self.context.try_lock(), Err(TryLockError::WouldBlock));
            if request.map_flags == pb::MapFlag::DoNotWait as u32 && busy() {
                refuse!(CallError::StillDrawing);
            }
            self.with_context(cancel, |context| context.direct3d11()?.map(request))
        })
    }

    /// A subresource's bytes after every command so far. They never change.
    pub fn read_subresource(
        &self,
        id: u64,
        subresource: u32,
        cancel: &Cancel,
    ) -> Result<(SubresourceLayout, Bytes)> {
        self.call("ReadSubresource", || {
            let resource: Arc<Resource> = self.factory.store.get("resource", id)?;
            self.with_context(cancel, |context| {
                context.recorder().read_subresource(&resource, subresource)
            })
        })
    }

    /// The constant buffers bound to a stage, with their ranges.
    pub fn constant_buffers(
        &self,
        stage: i32,
        cancel: &Cancel,
    ) -> Result<pb::GetConstantBuffersResponse> {
        self.call("GetConstantBuffers", || {
            self.with_context(cancel, |context| context.direct3d11()?.constant_buffers(stage))
        })
    }

    /// The result of a query that has ended.
    pub fn query_data(&self, id: u64, cancel: &Cancel) -> Result<u64> {
        self.call("GetQueryData", || {
            self.with_context(cancel, |context| context.direct3d11()?.query_result(id))
        })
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
    pub fn lock9(
        &self,
        request: &pb::Lock9Request,
        cancel: &Cancel,
    ) -> Result<(SubresourceLayout, Bytes)> {
        self.call("Lock", || {
            self.with_context(cancel, |context| context.direct3d9()?.lock(request))
        })
    }

    /// A Direct3D 9 device's state.
    pub fn state9(&self, cancel: &Cancel) -> Result<pb::GetState9Response> {
        self.call("GetState", || {
            self.with_context(cancel, |context| Ok(context.direct3d9()?.report()))
        })
    }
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
