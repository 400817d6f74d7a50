//! The device, and the calls that wait for the server.

use crate::connection::Stub;
use crate::handle::Owned;
use crate::proto::command::Call;
use crate::proto::{self, GetDeviceInfoResponse};
use crate::queue::Queue;
use crate::{
    Client, CreateDeviceRequest, Error, Format, Limits, Query, Resource, ResourceDesc, ShaderStage,
};
use std::sync::Arc;
use std::time::Instant;
use tonic::Status;

/// Calls a method that has one answer, through [`Device::call`].
macro_rules! ask {
    ($device:expr, $method:ident, $request:expr) => {
        $device.call($request, |mut stub, request| async move { stub.$method(request).await })
    };
}

pub(crate) use ask;

/// A Direct3D 11 device with its immediate context. Clones share it; dropping the last one
/// destroys it on the server, with everything in it.
#[derive(Clone, Debug)]
pub struct Device {
    client: Client,
    token: String,
    limits: Limits,
    stub: Stub,
    pub(crate) queue: Arc<Queue>,
}

impl Client {
    /// Makes a Direct3D 11 device. The default request gives feature level 11_1.
    pub async fn create_device(&self, request: CreateDeviceRequest) -> Result<Device, Error> {
        self.open_device(|mut stub| async move {
            let created = stub.create_device(request).await?.into_inner();
            Ok((created.device, created.limits))
        })
        .await
    }

    /// `create` gives a new device's token and limits.
    pub(crate) async fn open_device<
        F: Future<Output = Result<(String, Option<Limits>), Status>>,
    >(
        &self,
        create: impl Fn(Stub) -> F,
    ) -> Result<Device, Error> {
        let mut asked = Instant::now();
        let attempt = || {
            asked = Instant::now();
            create(self.stub())
        };
        let (token, limits) = self.retrying(attempt).await?;
        let check = self.server_check();
        let queue = Arc::new(Queue::open(check.clone(), token.clone(), asked.elapsed()));
        let stub = Stub::new(self.transport_with(check, true));
        Ok(Device { client: self.clone(), token, limits: limits.unwrap_or_default(), stub, queue })
    }
}

impl Device {
    /// Makes a call with a stub, and again while a busy server turns it away.
    pub(crate) async fn call<R: Clone, T, E: Into<Error>, F: Future<Output = Result<T, E>>>(
        &self,
        request: R,
        send: impl Fn(Stub, R) -> F,
    ) -> Result<T, Error> {
        match self.client.retrying(|| send(self.stub.clone(), request.clone())).await {
            // The device ends with its stream, and only that knows why.
            Err(error) if error.is_removal() => Err(self.queue.end().await.unwrap_or(error)),
            other => other,
        }
    }

    pub(crate) fn new_id(&self) -> Owned {
        Owned::new(&self.queue)
    }

    /// Its name on the wire. Whoever has it can use the device.
    pub fn token(&self) -> String {
        self.token.clone()
    }

    /// What it allows.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Records any command of the API, for the few that have no method here.
    pub fn record(&self, call: Call) {
        self.queue.record(call);
    }

    /// Waits until the server has accepted every call so far. Draws may still be undrawn.
    pub async fn sync(&self) -> Result<(), Error> {
        self.queue.flush().await
    }

    /// Waits until the server is not far behind: by at most 2 MiB of calls if it is near, 32 MiB if
    /// it is not, and eight presented frames. Recording never blocks, so await this in any loop
    /// that could record faster than the server works. Unlike [`Self::sync`], it leaves the link
    /// and the server busy, and reports only the errors that are known by then.
    pub async fn wait_for_room(&self) -> Result<(), Error> {
        self.queue.wait_for_room().await
    }

    /// Waits until everything so far is drawn.
    pub async fn finish(&self) -> Result<(), Error> {
        self.record(Call::Flush(proto::Flush {}));
        self.sync().await
    }

    /// What it holds and has done, after every call so far.
    pub async fn info(&self) -> Result<GetDeviceInfoResponse, Error> {
        self.sync().await?;
        let request = proto::GetDeviceInfoRequest { device: self.token() };
        Ok(ask!(self, get_device_info, request).await?.into_inner())
    }

    /// A resource's description, with its real number of mip levels.
    pub async fn get_desc(&self, resource: &impl Resource) -> Result<ResourceDesc, Error> {
        self.describe(resource.id()).await
    }

    pub(crate) async fn describe(&self, resource: u64) -> Result<ResourceDesc, Error> {
        self.sync().await?;
        let request = proto::GetDescRequest { device: self.token(), resource };
        let desc = ask!(self, get_desc, request).await?.into_inner().desc;
        Ok(desc.ok_or_else(|| {
            Status::unimplemented("this client does not know the resource's kind")
        })?)
    }

    /// The [`proto::FormatSupport`] bits of a format.
    pub async fn check_format_support(&self, format: Format) -> Result<u32, Error> {
        let request =
            proto::CheckFormatSupportRequest { device: self.token(), format: format.into() };
        Ok(ask!(self, check_format_support, request).await?.into_inner().support)
    }

    /// 1 if the format supports this many samples, else 0.
    pub async fn check_multisample_quality_levels(
        &self,
        format: Format,
        sample_count: u32,
    ) -> Result<u32, Error> {
        let (device, format) = (self.token(), format.into());
        let request = proto::CheckMultisampleQualityLevelsRequest { device, format, sample_count };
        let response = ask!(self, check_multisample_quality_levels, request).await?;
        Ok(response.into_inner().num_quality_levels)
    }

    /// `*GetConstantBuffers1`: the slots of a stage that are not empty.
    pub async fn get_constant_buffers(
        &self,
        stage: ShaderStage,
    ) -> Result<Vec<proto::ConstantBufferBinding>, Error> {
        self.sync().await?;
        let request =
            proto::GetConstantBuffersRequest { device: self.token(), stage: stage.into() };
        Ok(ask!(self, get_constant_buffers, request).await?.into_inner().bindings)
    }

    /// The result of a query that has ended: for occlusion, the samples that passed.
    pub async fn get_data(&self, query: &Query) -> Result<u64, Error> {
        self.sync().await?;
        let request = proto::GetQueryDataRequest { device: self.token(), query: query.id() };
        Ok(ask!(self, get_query_data, request).await?.into_inner().value)
    }
}
