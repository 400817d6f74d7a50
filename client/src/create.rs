//! The creation calls of `ID3D11Device`.

use crate::device::ask;
use crate::handle::*;
use crate::proto::*;
use crate::{Data, Device, Error, ShaderCode};
use bytemuck::NoUninit;
use std::sync::Arc;

/// Records a creation request with these fields and a new id, and gives the id's handle.
macro_rules! create {
    ($device:ident, $call:ident, $request:ident { $($fields:tt)* }) => {{
        let owned = $device.new_id();
        let request = $request { id: owned.id, $($fields)*, ..Default::default() };
        $device.record($crate::proto::command::Call::$call(Box::new(request)));
        owned.into()
    }};
}

impl Device {
    /// Makes a buffer, of zeros if there is no data.
    pub fn create_buffer(&self, desc: BufferDesc, data: Option<&[u8]>) -> Buffer {
        let (mut records, _uploads) = self.stage(data.map(Data::new).as_slice());
        create!(
            self,
            CreateBuffer,
            CreateBufferRequest { desc: Some(desc), initial_data: records.pop() }
        )
    }

    /// Makes a `DEFAULT` buffer that holds exactly `contents`.
    pub fn create_buffer_with<T: NoUninit>(&self, bind_flags: u32, contents: &[T]) -> Buffer {
        let byte_width = u32::try_from(size_of_val(contents)).unwrap_or(u32::MAX);
        self.create_buffer(
            BufferDesc::new(byte_width, bind_flags),
            Some(bytemuck::cast_slice(contents)),
        )
    }

    /// Makes a buffer for one of a shader's constant buffers, holding its initializers.
    pub fn create_constant_buffer(&self, layout: &ConstantBufferReflection) -> Buffer {
        self.create_buffer_with(bind::CONSTANT_BUFFER, &layout.default_contents())
    }

    /// Makes a 1D texture from one record for each subresource, or of zeros from none.
    pub fn create_texture1d(&self, desc: Texture1DDesc, data: &[Data]) -> Texture {
        let (initial_data, _uploads) = self.stage(data);
        create!(self, CreateTexture1d, CreateTexture1DRequest { desc: Some(desc), initial_data })
    }

    /// Makes a 2D texture from one record for each subresource, or of zeros from none.
    pub fn create_texture2d(&self, desc: Texture2DDesc, data: &[Data]) -> Texture {
        let (initial_data, _uploads) = self.stage(data);
        create!(self, CreateTexture2d, CreateTexture2DRequest { desc: Some(desc), initial_data })
    }

    /// Makes a 3D texture from one record for each subresource, or of zeros from none.
    pub fn create_texture3d(&self, desc: Texture3DDesc, data: &[Data]) -> Texture {
        let (initial_data, _uploads) = self.stage(data);
        create!(self, CreateTexture3d, CreateTexture3DRequest { desc: Some(desc), initial_data })
    }

    /// Makes a view of a resource for shaders to read; with no description, of all of it.
    pub fn create_shader_resource_view(
        &self,
        resource: &impl Resource,
        desc: Option<ShaderResourceViewDesc>,
    ) -> ShaderResourceView {
        create!(
            self,
            CreateShaderResourceView,
            CreateShaderResourceViewRequest { resource: resource.id(), desc }
        )
    }

    /// Makes a view of a texture to draw into; with no description, of all of it.
    pub fn create_render_target_view(
        &self,
        resource: &Texture,
        desc: Option<RenderTargetViewDesc>,
    ) -> RenderTargetView {
        create!(
            self,
            CreateRenderTargetView,
            CreateRenderTargetViewRequest { resource: resource.id(), desc }
        )
    }

    /// Makes a view of a texture for the depth and stencil tests; with no description, of all of it.
    pub fn create_depth_stencil_view(
        &self,
        resource: &Texture,
        desc: Option<DepthStencilViewDesc>,
    ) -> DepthStencilView {
        create!(
            self,
            CreateDepthStencilView,
            CreateDepthStencilViewRequest { resource: resource.id(), desc }
        )
    }

    /// Makes a sampler state. Fields left unset have Direct3D's defaults.
    pub fn create_sampler_state(&self, desc: SamplerDesc) -> SamplerState {
        create!(self, CreateSamplerState, CreateSamplerStateRequest { desc: Some(desc) })
    }

    /// Makes a rasterizer state. Fields left unset have Direct3D's defaults.
    pub fn create_rasterizer_state(&self, desc: RasterizerDesc) -> RasterizerState {
        create!(self, CreateRasterizerState, CreateRasterizerStateRequest { desc: Some(desc) })
    }

    /// Makes a depth-stencil state. Fields left unset have Direct3D's defaults.
    pub fn create_depth_stencil_state(&self, desc: DepthStencilDesc) -> DepthStencilState {
        create!(self, CreateDepthStencilState, CreateDepthStencilStateRequest { desc: Some(desc) })
    }

    /// Makes a blend state. Fields left unset have Direct3D's defaults.
    pub fn create_blend_state(&self, desc: BlendDesc) -> BlendState {
        create!(self, CreateBlendState, CreateBlendStateRequest { desc: Some(desc) })
    }

    /// Makes an input layout, checked against a shader's inputs if one is given. It serves any
    /// vertex shader whose inputs it supplies.
    pub fn create_input_layout<'a>(
        &self,
        elements: &[InputElementDesc],
        shader: impl Into<Option<&'a VertexShader>>,
    ) -> InputLayout {
        let shader = shader.into().map_or(0, |shader| shader.id());
        create!(
            self,
            CreateInputLayout,
            CreateInputLayoutRequest { elements: elements.to_vec(), shader }
        )
    }

    /// Makes a query.
    pub fn create_query(&self, query: QueryType) -> Query {
        create!(self, CreateQuery, CreateQueryRequest { query: query.into() })
    }

    /// Compiles a vertex shader from an [`HlslSource`], or loads a [`ShaderCode::Dxbc`].
    /// Several may compile at once.
    pub async fn create_vertex_shader(
        &self,
        code: impl Into<ShaderCode>,
    ) -> Result<VertexShader, Error> {
        Ok(VertexShader(self.create_shader(ShaderStage::Vertex, code.into()).await?))
    }

    /// As [`Self::create_vertex_shader`], for a pixel shader.
    pub async fn create_pixel_shader(
        &self,
        code: impl Into<ShaderCode>,
    ) -> Result<PixelShader, Error> {
        Ok(PixelShader(self.create_shader(ShaderStage::Pixel, code.into()).await?))
    }

    /// Compiles a shader and reports its interface, but keeps nothing. Bytecode needs no stage.
    pub async fn reflect_shader(
        &self,
        stage: ShaderStage,
        code: impl Into<ShaderCode>,
    ) -> Result<ShaderReflection, Error> {
        self.compile(stage, code.into(), None).await
    }

    async fn create_shader(
        &self,
        stage: ShaderStage,
        code: ShaderCode,
    ) -> Result<Arc<Shader>, Error> {
        let owned = self.new_id();
        let reflection = self.compile(stage, code, Some(owned.id)).await?;
        Ok(Arc::new(Shader { owned, reflection }))
    }

    async fn compile(
        &self,
        stage: ShaderStage,
        code: ShaderCode,
        id: Option<u64>,
    ) -> Result<ShaderReflection, Error> {
        let request = CreateShaderRequest {
            device: self.token(),
            id: id.unwrap_or(0),
            validate_only: id.is_none(),
            stage: stage.into(),
            code: Some(code),
        };
        Ok(ask!(self, create_shader, request).await?.into_inner().reflection.unwrap_or_default())
    }
}
