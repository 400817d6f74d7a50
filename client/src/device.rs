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
use std::time::{Duration, Instant};
use tonic::Status;

/// A Direct3D 11 device with its immediate context. Clones share it; dropping the last one
/// destroys it on the server, with everything in it.
#[derive(Clone, Debug)]
pub struct Device {
    client: Client,
    token: String,
    limits: Limits,
    round_trip: Duration,
    pub(crate) queue: Arc<Queue>,
}

impl Client {
    /// Makes a Direct3D 11 device. The default request gives feature level 11_1.
    pub async fn create_device(&self, request: CreateDeviceRequest) -> Result<Device, Error> {
        let asked = Instant::now();
        let created = self.stub().create_device(request).await?.into_inner();
        Ok(Device::open(self.clone(), created.device, created.limits.unwrap_or_default(), asked))
    }
}

impl Device {
    pub(crate) fn open(client: Client, token: String, limits: Limits, asked: Instant) -> Self {
        let queue = Arc::new(Queue::open(client.transport(), token.clone()));
        Self { client, token, limits, round_trip: asked.elapsed(), queue }
    }

    pub(crate) fn stub(&self) -> Stub {
        self.client.stub()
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

    /// How long the server took to answer its creation: a measure of how far away it is.
    pub fn round_trip(&self) -> Duration {
        self.round_trip
    }

    /// Records any command of the API, for the few that have no method here.
    pub fn record(&self, call: Call) {
        self.queue.record(call);
    }

    /// Waits until the server has accepted every call so far. Draws may still be undrawn.
    pub async fn sync(&self) -> Result<(), Error> {
        self.queue.flush().await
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
        Ok(self.stub().get_device_info(request).await?.into_inner())
    }

    /// A resource's description, with its real number of mip levels.
    pub async fn get_desc(&self, resource: &impl Resource) -> Result<ResourceDesc, Error> {
        self.describe(resource.id()).await
    }

    pub(crate) async fn describe(&self, resource: u64) -> Result<ResourceDesc, Error> {
        self.sync().await?;
        let request = proto::GetDescRequest { device: self.token(), resource };
        let desc = self.stub().get_desc(request).await?.into_inner().desc;
        Ok(desc.ok_or_else(|| {
            Status::unimplemented("this client does not know the resource's kind")
        })?)
    }

    /// The [`proto::FormatSupport`] bits of a format.
    pub async fn check_format_support(&self, format: Format) -> Result<u32, Error> {
        let request =
            proto::CheckFormatSupportRequest { device: self.token(), format: format.into() };
        Ok(self.stub().check_format_support(request).await?.into_inner().support)
    }

    /// 1 if the format supports this many samples, else 0.
    pub async fn check_multisample_quality_levels(
        &self,
        format: Format,
        sample_count: u32,
    ) -> Result<u32, Error> {
        let (device, format) = (self.token(), format.into());
        let request = proto::CheckMultisampleQualityLevelsRequest { device, format, sample_count };
        let response = self.stub().check_multisample_quality_levels(request).await?;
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
        Ok(self.stub().get_constant_buffers(request).await?.into_inner().bindings)
    }

    /// The result of a query that has ended: for occlusion, the samples that passed.
    pub async fn get_data(&self, query: &Query) -> Result<u64, Error> {
        self.sync().await?;
        let request = proto::GetQueryDataRequest { device: self.token(), query: query.id() };
        Ok(self.stub().get_query_data(request).await?.into_inner().value)
    }
}
