//! The handlers of `DeviceService`. Each finds its device, delegates and encodes.

use crate::caller::Caller;
use crate::messages::Inbox;
use crate::state::ServerState;
use crate::{batches, frames, messages};
use bytes::Bytes;
use farpixel_device::Device;
use farpixel_proto::command::Call;
use farpixel_proto::device_service_server::{DeviceService, DeviceServiceServer};
use farpixel_proto::*;
use std::sync::Arc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::codegen::BoxStream;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

type Reply<T> = Result<Response<T>, Status>;

#[derive(Debug)]
pub(crate) struct Service(pub Arc<ServerState>);

pub(crate) fn device_routes(state: &Arc<ServerState>) -> Routes {
    Routes::new(DeviceServiceServer::new(Service(state.clone())))
}

impl Service {
    /// The caller, their device, and the request's message.
    fn open<T>(
        request: Request<T>,
        token: fn(&T) -> &str,
    ) -> Result<(Caller, Arc<Device>, T), Status> {
        let caller = Caller::of(&request)?;
        let device = caller.device(token(request.get_ref()))?;
        Ok((caller, device, request.into_inner()))
    }

    /// Runs a creation request as the command that it also is, and gives the HRESULT.
    async fn create<T>(
        request: Request<T>,
        token: fn(&T) -> &str,
        call: fn(Box<T>) -> Call,
    ) -> Result<i32, Status> {
        let (caller, device, request) = Self::open(request, token)?;
        let call = call(Box::new(request));
        Ok(caller.run(device.create(call)).await?.into())
    }
}

fn direct3d9(call: command9::Call) -> Call {
    Call::Direct3d9(Box::new(Command9 { call: Some(call) }))
}

/// A subresource as a stream of messages, the first with its layout.
async fn pieces<T: Send + 'static>(
    caller: Caller,
    (layout, bytes): (SubresourceLayout, Bytes),
    piece: fn(Option<SubresourceLayout>, Bytes) -> T,
) -> Reply<BoxStream<T>> {
    // tonic encodes one piece while another is being sent.
    let room = caller.message_room(bytes.len().min(2 * CHUNK_BYTES) as u64).await?;
    let pieces = (0..bytes.len().max(1)).step_by(CHUNK_BYTES).map(move |start| {
        let _room = &room;
        Ok(piece(
            (start == 0).then_some(layout),
            bytes.slice(start..bytes.len().min(start + CHUNK_BYTES)),
        ))
    });
    Ok(Response::new(Box::pin(tokio_stream::iter(pieces))))
}

#[tonic::async_trait]
impl DeviceService for Service {
    async fn get_server_info(
        &self,
        _: Request<GetServerInfoRequest>,
    ) -> Reply<GetServerInfoResponse> {
        Ok(Response::new(self.0.info()))
    }

    async fn create_device(
        &self,
        request: Request<CreateDeviceRequest>,
    ) -> Reply<CreateDeviceResponse> {
        let caller = Caller::of(&request)?;
        let created = self.0.devices.create(caller.tenant, request.get_ref());
        let created = created.map_err(|error| self.0.refuse(error))?;
        caller.adopt(&created.device)?;
        Ok(Response::new(created))
    }

    async fn destroy_device(
        &self,
        request: Request<DestroyDeviceRequest>,
    ) -> Reply<DestroyDeviceResponse> {
        self.0
            .devices
            .destroy(Caller::of(&request)?.tenant, &request.get_ref().device)
            .map_err(|error| self.0.refuse(error))?;
        tracing::info!(devices = self.0.devices.count(), "destroyed a device");
        Ok(Response::new(DestroyDeviceResponse {}))
    }

    async fn get_device_info(
        &self,
        request: Request<GetDeviceInfoRequest>,
    ) -> Reply<GetDeviceInfoResponse> {
        Ok(Response::new(Self::open(request, |r| &r.device)?.1.info()))
    }

    async fn check_format_support(
        &self,
        request: Request<CheckFormatSupportRequest>,
    ) -> Reply<CheckFormatSupportResponse> {
        let (_, device, request) = Self::open(request, |r| &r.device)?;
        let support =
            device.check_format_support(request.format).map_err(|error| self.0.refuse(error))?;
        Ok(Response::new(CheckFormatSupportResponse { support }))
    }

    async fn check_multisample_quality_levels(
        &self,
        request: Request<CheckMultisampleQualityLevelsRequest>,
    ) -> Reply<CheckMultisampleQualityLevelsResponse> {
        let (_, device, request) = Self::open(request, |r| &r.device)?;
        let levels = device.check_multisample_quality_levels(request.format, request.sample_count);
        Ok(Response::new(CheckMultisampleQualityLevelsResponse {
            num_quality_levels: levels.map_err(|error| self.0.refuse(error))?,
        }))
    }

    async fn create_shader(
        &self,
        request: Request<CreateShaderRequest>,
    ) -> Reply<CreateShaderResponse> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        caller.run(device.create_shader(request)).await.map(Response::new)
    }

    async fn get_desc(&self, request: Request<GetDescRequest>) -> Reply<GetDescResponse> {
        let (_, device, request) = Self::open(request, |r| &r.device)?;
        let desc = device.get_desc(request.resource).map_err(|error| self.0.refuse(error))?;
        Ok(Response::new(GetDescResponse { desc: Some(desc) }))
    }

    async fn execute(&self, request: Request<ExecuteRequest>) -> Reply<ExecuteResponse> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        let charge = messages::charge_batch(&caller, &request.commands);
        let _charge = charge.map_err(|error| self.0.refuse(error))?;
        let outcome = caller.timed(device.execute(request.commands)).await;
        outcome.failure.map_or(Ok(()), Err).map_err(|error| self.0.refuse(error))?;
        Ok(Response::new(ExecuteResponse { dropped: outcome.dropped }))
    }

    type ExecuteStreamStream = ReceiverStream<Result<ExecuteStreamResponse, Status>>;

    async fn execute_stream(
        &self,
        request: Request<Streaming<ExecuteStreamRequest>>,
    ) -> Reply<Self::ExecuteStreamStream> {
        Ok(Response::new(batches::start(Caller::of(&request)?, Inbox::of(&request)?).into()))
    }

    type StreamFramesStream = ReceiverStream<Result<StreamFramesResponse, Status>>;

    async fn stream_frames(
        &self,
        request: Request<StreamFramesRequest>,
    ) -> Reply<Self::StreamFramesStream> {
        Ok(Response::new(frames::start(Caller::of(&request)?, request.get_ref())?.into()))
    }

    async fn grant_frames(
        &self,
        request: Request<GrantFramesRequest>,
    ) -> Reply<GrantFramesResponse> {
        self.0.credits.grant(&request.get_ref().watcher, request.get_ref().credits);
        Ok(Response::new(GrantFramesResponse {}))
    }

    async fn get_watch_token(
        &self,
        request: Request<GetWatchTokenRequest>,
    ) -> Reply<GetWatchTokenResponse> {
        let (_, device, request) = Self::open(request, |r| &r.device)?;
        let token =
            device.feed(request.swap_chain).and_then(|feed| self.0.devices.watch_token(&feed));
        Ok(Response::new(GetWatchTokenResponse {
            watch_token: token.map_err(|error| self.0.refuse(error))?,
        }))
    }

    type MapStream = BoxStream<MapResponse>;

    async fn map(&self, request: Request<MapRequest>) -> Reply<Self::MapStream> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        let mapped = caller.run(device.map(request)).await?;
        pieces(caller, mapped, |layout, data| MapResponse { layout, data }).await
    }

    type ReadSubresourceStream = BoxStream<ReadSubresourceResponse>;

    async fn read_subresource(
        &self,
        request: Request<ReadSubresourceRequest>,
    ) -> Reply<Self::ReadSubresourceStream> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        let read =
            caller.run(device.read_subresource(request.resource, request.subresource)).await?;
        pieces(caller, read, |layout, data| ReadSubresourceResponse { layout, data }).await
    }

    async fn get_constant_buffers(
        &self,
        request: Request<GetConstantBuffersRequest>,
    ) -> Reply<GetConstantBuffersResponse> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        caller.run(device.constant_buffers(request.stage)).await.map(Response::new)
    }

    async fn get_query_data(
        &self,
        request: Request<GetQueryDataRequest>,
    ) -> Reply<GetQueryDataResponse> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        let value = caller.run(device.query_data(request.query)).await?;
        Ok(Response::new(GetQueryDataResponse { value }))
    }

    async fn create_device9(
        &self,
        request: Request<CreateDevice9Request>,
    ) -> Reply<CreateDevice9Response> {
        let caller = Caller::of(&request)?;
        let created = self.0.devices.create9(caller.tenant, request.get_ref());
        let created = created.map_err(|error| self.0.refuse(error))?;
        caller.adopt(&created.device)?;
        Ok(Response::new(created))
    }

    type Lock9Stream = BoxStream<Lock9Response>;

    async fn lock9(&self, request: Request<Lock9Request>) -> Reply<Self::Lock9Stream> {
        let (caller, device, request) = Self::open(request, |r| &r.device)?;
        let locked = caller.run(device.lock9(request)).await?;
        pieces(caller, locked, |layout, data| Lock9Response { layout, data }).await
    }

    async fn get_state9(&self, request: Request<GetState9Request>) -> Reply<GetState9Response> {
        let (caller, device, _) = Self::open(request, |r| &r.device)?;
        caller.run(device.state9()).await.map(Response::new)
    }

    async fn create_buffer(
        &self,
        request: Request<CreateBufferRequest>,
    ) -> Reply<CreateBufferResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateBuffer).await?;
        Ok(Response::new(CreateBufferResponse { hresult }))
    }

    async fn create_texture1_d(
        &self,
        request: Request<CreateTexture1DRequest>,
    ) -> Reply<CreateTexture1DResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateTexture1d).await?;
        Ok(Response::new(CreateTexture1DResponse { hresult }))
    }

    async fn create_texture2_d(
        &self,
        request: Request<CreateTexture2DRequest>,
    ) -> Reply<CreateTexture2DResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateTexture2d).await?;
        Ok(Response::new(CreateTexture2DResponse { hresult }))
    }

    async fn create_texture3_d(
        &self,
        request: Request<CreateTexture3DRequest>,
    ) -> Reply<CreateTexture3DResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateTexture3d).await?;
        Ok(Response::new(CreateTexture3DResponse { hresult }))
    }

    async fn create_shader_resource_view(
        &self,
        request: Request<CreateShaderResourceViewRequest>,
    ) -> Reply<CreateShaderResourceViewResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateShaderResourceView).await?;
        Ok(Response::new(CreateShaderResourceViewResponse { hresult }))
    }

    async fn create_render_target_view(
        &self,
        request: Request<CreateRenderTargetViewRequest>,
    ) -> Reply<CreateRenderTargetViewResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateRenderTargetView).await?;
        Ok(Response::new(CreateRenderTargetViewResponse { hresult }))
    }

    async fn create_depth_stencil_view(
        &self,
        request: Request<CreateDepthStencilViewRequest>,
    ) -> Reply<CreateDepthStencilViewResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateDepthStencilView).await?;
        Ok(Response::new(CreateDepthStencilViewResponse { hresult }))
    }

    async fn create_unordered_access_view(
        &self,
        request: Request<CreateUnorderedAccessViewRequest>,
    ) -> Reply<CreateUnorderedAccessViewResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateUnorderedAccessView).await?;
        Ok(Response::new(CreateUnorderedAccessViewResponse { hresult }))
    }

    async fn create_sampler_state(
        &self,
        request: Request<CreateSamplerStateRequest>,
    ) -> Reply<CreateSamplerStateResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateSamplerState).await?;
        Ok(Response::new(CreateSamplerStateResponse { hresult }))
    }

    async fn create_rasterizer_state(
        &self,
        request: Request<CreateRasterizerStateRequest>,
    ) -> Reply<CreateRasterizerStateResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateRasterizerState).await?;
        Ok(Response::new(CreateRasterizerStateResponse { hresult }))
    }

    async fn create_depth_stencil_state(
        &self,
        request: Request<CreateDepthStencilStateRequest>,
    ) -> Reply<CreateDepthStencilStateResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateDepthStencilState).await?;
        Ok(Response::new(CreateDepthStencilStateResponse { hresult }))
    }

    async fn create_blend_state(
        &self,
        request: Request<CreateBlendStateRequest>,
    ) -> Reply<CreateBlendStateResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateBlendState).await?;
        Ok(Response::new(CreateBlendStateResponse { hresult }))
    }

    async fn create_input_layout(
        &self,
        request: Request<CreateInputLayoutRequest>,
    ) -> Reply<CreateInputLayoutResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateInputLayout).await?;
        Ok(Response::new(CreateInputLayoutResponse { hresult }))
    }

    async fn create_query(
        &self,
        request: Request<CreateQueryRequest>,
    ) -> Reply<CreateQueryResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateQuery).await?;
        Ok(Response::new(CreateQueryResponse { hresult }))
    }

    async fn create_swap_chain(
        &self,
        request: Request<CreateSwapChainRequest>,
    ) -> Reply<CreateSwapChainResponse> {
        let hresult = Self::create(request, |r| &r.device, Call::CreateSwapChain).await?;
        Ok(Response::new(CreateSwapChainResponse { hresult }))
    }

    async fn create_vertex_buffer9(
        &self,
        request: Request<CreateVertexBuffer9Request>,
    ) -> Reply<CreateVertexBuffer9Response> {
        Self::create(request, |r| &r.device, |r| direct3d9(command9::Call::CreateVertexBuffer(*r)))
            .await?;
        Ok(Response::new(CreateVertexBuffer9Response {}))
    }

    async fn create_index_buffer9(
        &self,
        request: Request<CreateIndexBuffer9Request>,
    ) -> Reply<CreateIndexBuffer9Response> {
        Self::create(request, |r| &r.device, |r| direct3d9(command9::Call::CreateIndexBuffer(*r)))
            .await?;
        Ok(Response::new(CreateIndexBuffer9Response {}))
    }

    async fn create_texture9(
        &self,
        request: Request<CreateTexture9Request>,
    ) -> Reply<CreateTexture9Response> {
        Self::create(request, |r| &r.device, |r| direct3d9(command9::Call::CreateTexture(*r)))
            .await?;
        Ok(Response::new(CreateTexture9Response {}))
    }

    async fn create_vertex_declaration9(
        &self,
        request: Request<CreateVertexDeclaration9Request>,
    ) -> Reply<CreateVertexDeclaration9Response> {
        Self::create(
            request,
            |r| &r.device,
            |r| direct3d9(command9::Call::CreateVertexDeclaration(*r)),
        )
        .await?;
        Ok(Response::new(CreateVertexDeclaration9Response {}))
    }
}
