//! A Direct3D 9 device, with the fixed-function pipeline. As on [`Device`], calls that are not
//! `async` are recorded, and their errors come from the next call that waits.

use crate::connection::Stub;
use crate::device::ask;
use crate::handle::{Owned, handles};
use crate::proto::command9::Call;
use crate::proto::*;
use crate::transfer::gather;
use crate::{Client, Data, Device, Error, Frames, ResourceDesc, SwapChain, Watch};
use bytemuck::NoUninit;
use std::ops::Range;
use tonic::Status;

pub use crate::proto::{
    Clear9, CreateDevice9Request, CreateTexture9Request, DeclType9, DeclUsage9, Format9,
    LightType9, Pool9, PresentParameters9, PrimitiveType9, RenderState9, ResourceDesc9,
    ResourceType9, SamplerState9, SetLight9, SetMaterial9, StageState9, TextureArg9, TextureOp9,
    Transform9, VertexElement9, VertexProcessing9, fvf, lock9, texcoord_size, usage9,
};

handles! {
    /// Vertices, with or without an FVF.
    VertexBuffer9,
    /// 16-bit or 32-bit indices.
    IndexBuffer9,
    /// A 2D, cube or volume texture, or a surface.
    Texture9,
    /// Where the parts of a vertex lie in the streams.
    VertexDeclaration9,
}

/// What can be locked: a buffer, a texture's top level, or a [`Level9`].
pub trait Lockable: Sync {
    /// The resource's id, the level and the cube face.
    fn place(&self) -> (u64, u32, u32);
}

/// One level of one face of a texture.
#[derive(Clone, Copy, Debug)]
pub struct Level9<'a>(&'a Texture9, u32, u32);

impl Texture9 {
    /// One level of one face; any but a cube has only face 0.
    pub fn level(&self, level: u32, face: u32) -> Level9<'_> {
        Level9(self, level, face)
    }
}

impl Lockable for Level9<'_> {
    fn place(&self) -> (u64, u32, u32) {
        (self.0.id(), self.1, self.2)
    }
}

macro_rules! lockable {
    ($($handle:ty),+) => {$(
        impl Lockable for $handle {
            fn place(&self) -> (u64, u32, u32) {
                (self.id(), 0, 0)
            }
        }
    )+};
}

lockable!(VertexBuffer9, IndexBuffer9, Texture9);

/// `IDirect3DDevice9`. Clones share it; dropping the last one destroys it on the server.
#[derive(Clone, Debug)]
pub struct Device9(Device);

impl Client {
    /// Makes a Direct3D 9 device.
    pub async fn create_device9(&self, request: CreateDevice9Request) -> Result<Device9, Error> {
        let create = |mut stub: Stub| async move {
            let created = stub.create_device9(request).await?.into_inner();
            Ok((created.device, created.limits))
        };
        self.open_device(create).await.map(Device9)
    }
}

impl Device9 {
    /// Records any Direct3D 9 command, for the few that have no method here.
    pub fn record(&self, call: Call) {
        self.0.record(command::Call::Direct3d9(Box::new(Command9 { call: Some(call) })));
    }

    fn create<T: From<Owned>>(&self, call: impl FnOnce(u64) -> Call) -> T {
        let owned = self.0.new_id();
        self.record(call(owned.id));
        owned.into()
    }

    /// Waits until the server has accepted every call so far.
    pub async fn sync(&self) -> Result<(), Error> {
        self.0.sync().await
    }

    /// As [`Device::wait_for_room`].
    pub async fn wait_for_room(&self) -> Result<(), Error> {
        self.0.wait_for_room().await
    }

    /// What it holds in each kind of memory.
    pub async fn info(&self) -> Result<GetDeviceInfoResponse, Error> {
        self.0.info().await
    }

    /// Its render states, streams and viewport.
    pub async fn state(&self) -> Result<GetState9Response, Error> {
        self.sync().await?;
        let request = GetState9Request { device: self.0.token() };
        Ok(ask!(self.0, get_state9, request).await?.into_inner())
    }

    /// `CreateVertexBuffer`, from [`usage9`] bits and [`fvf`] parts.
    pub fn create_vertex_buffer(
        &self,
        length: u32,
        usage: u32,
        fvf: u32,
        pool: Pool9,
    ) -> VertexBuffer9 {
        let request = CreateVertexBuffer9Request {
            length,
            usage,
            fvf,
            pool: pool.into(),
            ..Default::default()
        };
        self.create(|id| Call::CreateVertexBuffer(CreateVertexBuffer9Request { id, ..request }))
    }

    /// `CreateIndexBuffer`.
    pub fn create_index_buffer(
        &self,
        length: u32,
        usage: u32,
        format: Format9,
        pool: Pool9,
    ) -> IndexBuffer9 {
        let request = CreateIndexBuffer9Request {
            length,
            usage,
            format: format.into(),
            pool: pool.into(),
            ..Default::default()
        };
        self.create(|id| Call::CreateIndexBuffer(CreateIndexBuffer9Request { id, ..request }))
    }

    /// `CreateTexture`.
    pub fn create_texture(
        &self,
        [width, height]: [u32; 2],
        levels: u32,
        usage: u32,
        format: Format9,
        pool: Pool9,
    ) -> Texture9 {
        let (format, pool) = (format.into(), pool.into());
        self.create_texture_with(CreateTexture9Request {
            width,
            height,
            levels,
            usage,
            format,
            pool,
            ..Default::default()
        })
    }

    /// Makes a texture of any type, such as a cube or a volume. The request's id is ignored.
    pub fn create_texture_with(&self, request: CreateTexture9Request) -> Texture9 {
        self.create(|id| Call::CreateTexture(CreateTexture9Request { id, ..request }))
    }

    /// `CreateVertexDeclaration`, with no end marker.
    pub fn create_vertex_declaration(&self, elements: &[VertexElement9]) -> VertexDeclaration9 {
        let request =
            CreateVertexDeclaration9Request { elements: elements.to_vec(), ..Default::default() };
        self.create(|id| {
            Call::CreateVertexDeclaration(CreateVertexDeclaration9Request { id, ..request })
        })
    }

    /// `GetDesc`.
    pub async fn get_desc(&self, resource: &impl Lockable) -> Result<ResourceDesc9, Error> {
        match self.0.describe(resource.place().0).await? {
            ResourceDesc::Direct3d9(desc) => Ok(desc),
            _ => Err(Status::internal("the server described a Direct3D 11 resource").into()),
        }
    }

    fn lock_request(&self, target: &impl Lockable, bytes: Range<u32>, flags: u32) -> Lock9Request {
        let (resource, level, face) = target.place();
        Lock9Request {
            device: String::new(),
            resource,
            level,
            face,
            offset_to_lock: bytes.start,
            size_to_lock: bytes.len() as u32,
            flags,
        }
    }

    /// Locks these bytes for [`Self::write_locked`], with [`lock9`] flags. `0..0` means all.
    pub fn lock(&self, target: &impl Lockable, bytes: Range<u32>, flags: u32) {
        self.record(Call::Lock(self.lock_request(target, bytes, flags)));
    }

    /// As [`Self::lock`], and gives the bytes.
    pub async fn lock_read(
        &self,
        target: &impl Lockable,
        bytes: Range<u32>,
        flags: u32,
    ) -> Result<Vec<u8>, Error> {
        self.sync().await?;
        let request =
            Lock9Request { device: self.0.token(), ..self.lock_request(target, bytes, flags) };
        let read = self.0.call(request, |mut stub, it| async move {
            gather(stub.lock9(it).await?.into_inner(), |piece| (piece.layout, piece.data)).await
        });
        Ok(read.await?.1)
    }

    /// Writes inside a lock. The offset counts from the start of the buffer or level.
    pub fn write_locked<T: NoUninit>(
        &self,
        target: &impl Lockable,
        byte_offset: u32,
        contents: &[T],
    ) {
        let (resource, level, face) = target.place();
        for (byte_offset, data) in
            crate::transfer::pieces(byte_offset, bytemuck::cast_slice(contents))
        {
            let data = data.to_vec().into();
            self.record(Call::WriteLocked(WriteLocked9 {
                resource,
                level,
                face,
                byte_offset,
                data,
            }));
        }
    }

    /// Ends the latest lock.
    pub fn unlock(&self, target: &impl Lockable) {
        let (resource, level, face) = target.place();
        self.record(Call::Unlock(Unlock9 { resource, level, face }));
    }

    /// Locks, writes `contents` from the start, and unlocks.
    pub fn fill<T: NoUninit>(&self, target: &impl Lockable, contents: &[T]) {
        self.lock(target, 0..0, 0);
        self.write_locked(target, 0, contents);
        self.unlock(target);
    }

    /// `UpdateTexture`.
    pub fn update_texture(&self, source: &Texture9, destination: &Texture9) {
        self.record(Call::UpdateTexture(UpdateTexture9 {
            source_texture: source.id(),
            destination_texture: destination.id(),
        }));
    }

    /// `SetFVF`.
    pub fn set_fvf(&self, fvf: u32) {
        self.record(Call::SetFvf(SetFvf9 { fvf }));
    }

    /// `SetVertexDeclaration`.
    pub fn set_vertex_declaration(&self, declaration: &VertexDeclaration9) {
        self.record(Call::SetVertexDeclaration(SetVertexDeclaration9 {
            declaration: declaration.id(),
        }));
    }

    /// `SetStreamSource`.
    pub fn set_stream_source(
        &self,
        stream_number: u32,
        buffer: &VertexBuffer9,
        offset_in_bytes: u32,
        stride: u32,
    ) {
        self.record(Call::SetStreamSource(SetStreamSource9 {
            stream_number,
            buffer: buffer.id(),
            offset_in_bytes,
            stride,
        }));
    }

    /// `SetIndices`.
    pub fn set_indices(&self, buffer: &IndexBuffer9) {
        self.record(Call::SetIndices(SetIndices9 { buffer: buffer.id() }));
    }

    /// `SetTexture`.
    pub fn set_texture(&self, stage: u32, texture: &Texture9) {
        self.record(Call::SetTexture(SetTexture9 { stage, texture: texture.id() }));
    }

    /// `SetRenderState`, with a `u32`, `f32`, `bool` or enum.
    pub fn set_render_state(&self, state: RenderState9, value: impl Into<StateValue9>) {
        self.record(Call::SetRenderState(SetRenderState9 {
            state: state.into(),
            value: Some(value.into()),
        }));
    }

    /// `SetTextureStageState`.
    pub fn set_texture_stage_state(
        &self,
        stage: u32,
        state: StageState9,
        value: impl Into<StateValue9>,
    ) {
        self.record(Call::SetTextureStageState(SetTextureStageState9 {
            stage,
            r#type: state.into(),
            value: Some(value.into()),
        }));
    }

    /// `SetSamplerState`.
    pub fn set_sampler_state(
        &self,
        sampler: u32,
        state: SamplerState9,
        value: impl Into<StateValue9>,
    ) {
        self.record(Call::SetSamplerState(SetSamplerState9 {
            sampler,
            r#type: state.into(),
            value: Some(value.into()),
        }));
    }

    /// `SetTransform`, with the rows of a `D3DMATRIX`.
    pub fn set_transform(&self, state: Transform9, rows: [[f32; 4]; 4]) {
        self.record(Call::SetTransform(SetTransform9 {
            state: state.into(),
            matrix: rows.concat(),
        }));
    }

    /// `SetMaterial`.
    pub fn set_material(&self, material: SetMaterial9) {
        self.record(Call::SetMaterial(material));
    }

    /// `SetLight`.
    pub fn set_light(&self, light: SetLight9) {
        self.record(Call::SetLight(light));
    }

    /// `LightEnable`.
    pub fn light_enable(&self, index: u32, enable: bool) {
        self.record(Call::LightEnable(LightEnable9 { index, enable }));
    }

    /// `SetClipPlane`.
    pub fn set_clip_plane(&self, index: u32, plane: [f32; 4]) {
        self.record(Call::SetClipPlane(SetClipPlane9 { index, plane: plane.to_vec() }));
    }

    /// `SetViewport`.
    pub fn set_viewport(&self, viewport: Viewport) {
        self.record(Call::SetViewport(SetViewport9 { viewport: Some(viewport) }));
    }

    /// `SetScissorRect`.
    pub fn set_scissor_rect(&self, rect: Rect) {
        self.record(Call::SetScissorRect(SetScissorRect9 { rect: Some(rect) }));
    }

    /// `SetRenderTarget`; none means the back buffer.
    pub fn set_render_target(&self, target: Option<Level9>) {
        let (texture, level, face) = target.map(|target| target.place()).unwrap_or_default();
        self.record(Call::SetRenderTarget(SetRenderTarget9 { texture, level, face }));
    }

    /// `SetDepthStencilSurface`; none means the automatic buffer, and [`Texture9::null`] no buffer.
    pub fn set_depth_stencil_surface(&self, texture: Option<&Texture9>) {
        self.record(Call::SetDepthStencilSurface(SetDepthStencilSurface9 {
            texture: texture.map(Texture9::id),
        }));
    }

    /// `SetSoftwareVertexProcessing`.
    pub fn set_software_vertex_processing(&self, software: bool) {
        self.record(Call::SetSoftwareVertexProcessing(SetSoftwareVertexProcessing9 { software }));
    }

    /// `BeginScene`.
    pub fn begin_scene(&self) {
        self.record(Call::BeginScene(BeginScene9 {}));
    }

    /// `EndScene`.
    pub fn end_scene(&self) {
        self.record(Call::EndScene(EndScene9 {}));
    }

    /// `Clear`.
    pub fn clear(&self, clear: Clear9) {
        self.record(Call::Clear(clear));
    }

    /// `DrawPrimitive`.
    pub fn draw_primitive(&self, kind: PrimitiveType9, start_vertex: u32, primitive_count: u32) {
        self.record(Call::DrawPrimitive(DrawPrimitive9 {
            primitive_type: kind.into(),
            start_vertex,
            primitive_count,
        }));
    }

    /// `DrawIndexedPrimitive`.
    pub fn draw_indexed_primitive(
        &self,
        kind: PrimitiveType9,
        base_vertex_index: i32,
        start_index: u32,
        primitive_count: u32,
    ) {
        self.record(Call::DrawIndexedPrimitive(DrawIndexedPrimitive9 {
            primitive_type: kind.into(),
            base_vertex_index,
            start_index,
            primitive_count,
        }));
    }

    /// `DrawPrimitiveUP`. The stride is the size of `V`.
    pub fn draw_primitive_up<V: NoUninit>(
        &self,
        kind: PrimitiveType9,
        primitive_count: u32,
        vertices: &[V],
    ) {
        self.draw_user(kind, primitive_count, &[Data::new(vertices)], size_of::<V>(), 0);
    }

    /// `DrawIndexedPrimitiveUP`, with `u16` or `u32` indices.
    pub fn draw_indexed_primitive_up<I: NoUninit, V: NoUninit>(
        &self,
        kind: PrimitiveType9,
        primitive_count: u32,
        indices: &[I],
        vertices: &[V],
    ) {
        self.draw_user(
            kind,
            primitive_count,
            &[Data::new(vertices), Data::new(indices)],
            size_of::<V>(),
            size_of::<I>(),
        );
    }

    fn draw_user(
        &self,
        kind: PrimitiveType9,
        primitive_count: u32,
        data: &[Data],
        stride: usize,
        index_size: usize,
    ) {
        let (records, _uploads) = self.0.stage(data);
        let mut records = records.into_iter();
        let index_format = match index_size {
            2 => Format9::Index16,
            4 => Format9::Index32,
            _ => Format9::Unspecified,
        };
        self.record(Call::DrawPrimitiveUp(DrawPrimitiveUp9 {
            primitive_type: kind.into(),
            primitive_count,
            vertex_data: records.next(),
            vertex_stride: stride as u32,
            index_data: records.next(),
            index_format: index_format.into(),
        }));
    }

    /// `ProcessVertices` of these vertices of the current streams.
    pub fn process_vertices(
        &self,
        source: Range<u32>,
        dest_index: u32,
        destination: &VertexBuffer9,
        do_not_copy_data: bool,
    ) {
        self.record(Call::ProcessVertices(ProcessVertices9 {
            src_start_index: source.start,
            dest_index,
            vertex_count: source.len() as u32,
            dest_buffer: destination.id(),
            do_not_copy_data,
        }));
    }

    /// `Present`. Watchers see `tag` in the frame's header.
    pub fn present(&self, tag: u64) {
        self.record(Call::Present(Present9 { tag }));
        self.0.queue.send_frame();
    }

    /// Watches its frames, from the last one presented.
    pub async fn watch(&self, watch: Watch) -> Result<Frames, Error> {
        self.0.watch(&SwapChain::null(), watch).await
    }

    /// As [`Device::watch_token`].
    pub async fn watch_token(&self) -> Result<String, Error> {
        self.0.watch_token(&SwapChain::null()).await
    }

    /// `GetBackBuffer`. Drop it before a [`Self::reset`].
    pub fn get_back_buffer(&self) -> Texture9 {
        self.create(|id| Call::GetBackBuffer(GetBackBuffer9 { id }))
    }

    /// `GetFrontBufferData`: the last frame presented, in tight rows of the back buffer's format.
    pub async fn get_front_buffer_data(&self) -> Result<Vec<u8>, Error> {
        self.read(&self.create(|id| Call::GetFrontBufferData(GetFrontBufferData9 { id }))).await
    }

    /// `GetRenderTargetData`: the top level of any single-sampled texture, in tight rows.
    pub async fn read(&self, texture: &Texture9) -> Result<Vec<u8>, Error> {
        self.0.read_id(texture.id(), 0).await
    }

    /// `Reset`.
    pub async fn reset(&self, parameters: PresentParameters9) -> Result<(), Error> {
        self.record(Call::Reset(Reset9 { present_parameters: Some(parameters) }));
        self.sync().await
    }

    /// `TestCooperativeLevel`.
    pub async fn test_cooperative_level(&self) -> Result<(), Error> {
        self.record(Call::TestCooperativeLevel(TestCooperativeLevel9 {}));
        self.sync().await
    }
}
