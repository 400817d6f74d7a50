//! `ID3D11Device`: the creation calls. They take no lock that a draw holds.

use crate::argument::member;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use crate::memory::{Budget, SourceBytes};
use crate::query::Query;
use crate::resource::{BoxExtent, Resource, ResourceKind, ResourceShape, Window};
use crate::rules::input_layout::InputLayout;
use crate::rules::{resources, states, views};
use crate::shaders::ChargedShader;
use crate::store::{ColorView, DepthView, Store, Stored};
use crate::swap_chain::{SwapChain, back_buffer_shape};
use crate::unsupported::Unsupported;
use crate::upload::{UploadBlob, UploadError};
use farpixel_proto::command::Call;
use farpixel_proto::{self as pb, Hresult, Limits, SubresourceData};
use farpixel_shader::{Shader, Stage};
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct Factory {
    pub limits: Limits,
    pub memory: Arc<Budget>,
    pub store: Store,
}

impl Factory {
    pub fn new(limits: Limits, memory: Arc<Budget>) -> Self {
        Self { limits, store: Store::new(memory.clone(), limits.max_objects), memory }
    }

    /// Runs any creation command but that of a shader, which is a job.
    pub fn create(&self, call: &Call) -> Result<Hresult> {
        let limits = &self.limits;
        let resource = |id| self.store.get::<Arc<Resource>>("resource", id);
        macro_rules! keep {
            ($request:ident, $object:expr) => {
                self.keep($request.id, $request.validate_only, 0, $object)
            };
        }
        macro_rules! resource {
            ($request:ident, $rules:path) => {{
                let shape = $rules(limits, $request.desc.unwrap_or_default())?;
                self.create_resource(
                    $request.id,
                    $request.validate_only,
                    shape,
                    $request.initial_data.as_slice(),
                )
            }};
        }
        match call {
            Call::CreateBuffer(r) => resource!(r, resources::buffer),
            Call::CreateTexture1d(r) => resource!(r, resources::texture_1d),
            Call::CreateTexture2d(r) => resource!(r, resources::texture_2d),
            Call::CreateTexture3d(r) => resource!(r, resources::texture_3d),
            Call::CreateShaderResourceView(r) => {
                keep!(r, Arc::new(views::shader_resource(limits, resource(r.resource)?, r.desc)?))
            }
            Call::CreateRenderTargetView(r) => {
                let view = views::render_target(
                    limits,
                    resource(r.resource)?,
                    r.desc.unwrap_or_default(),
                )?;
                keep!(r, ColorView(Arc::new(view)))
            }
            Call::CreateDepthStencilView(r) => {
                let view = views::depth_stencil(
                    limits,
                    resource(r.resource)?,
                    r.desc.unwrap_or_default(),
                )?;
                keep!(r, DepthView(Arc::new(view)))
            }
            Call::CreateUnorderedAccessView(_) => Err(Unsupported::UnorderedAccessViews.into()),
            Call::CreateSamplerState(r) => {
                keep!(r, states::sampler(limits, r.desc.unwrap_or_default())?)
            }
            Call::CreateRasterizerState(r) => {
                keep!(r, states::rasterizer(r.desc.unwrap_or_default())?)
            }
            Call::CreateDepthStencilState(r) => {
                keep!(r, states::depth_stencil(r.desc.unwrap_or_default())?)
            }
            Call::CreateBlendState(r) => {
                keep!(r, states::blend(&r.desc.clone().unwrap_or_default())?)
            }
            Call::CreateSwapChain(r) => self.create_swap_chain(r),
            Call::CreateInputLayout(r) => self.create_input_layout(r),
            Call::CreateQuery(r) => keep!(r, Arc::new(Query::new(member("query", r.query)?)?)),
            _ => refuse!(FactoryError::NotCreation),
        }
    }

    /// Stores an object that has passed its rules, unless the call only validates.
    pub fn keep<T: Stored>(
        &self,
        id: u64,
        validate_only: bool,
        extra_bytes: u64,
        object: T,
    ) -> Result<Hresult> {
        if validate_only {
            return Ok(Hresult::SFalse);
        }
        self.store.insert(id, extra_bytes, || Ok(object)).map(|()| Hresult::SOk)
    }

    fn create_resource(
        &self,
        id: u64,
        validate_only: bool,
        shape: ResourceShape,
        data: &[SubresourceData],
    ) -> Result<Hresult> {
        resources::initial_data(&shape, data.len())?;
        let mut copies = Vec::new();
        for (index, record) in (0..).zip(data) {
            let (at, extent) = shape.whole(shape.subresource("T5", "initial_data", index)?);
            let field = if shape.kind == ResourceKind::Buffer {
                "initial_data".into()
            } else {
                FieldPath::element("initial_data", index as usize)
            };
            let (source, window) = self.source(field, record, extent)?;
            copies.push((at, extent, source, window));
        }
        if validate_only {
            return Ok(Hresult::SFalse);
        }
        self.store.insert(id, 0, || {
            // A tight upload already is the resource's first version.
            if let [(_, extent, SourceBytes::Upload(block), window)] = &copies[..]
                && extent.is_contiguous(*window)
                && block.len() == extent.bytes()
            {
                return Ok(Arc::new(Resource::new(id, shape, &self.memory, block.clone())));
            }
            let mut block = self.memory.block(shape.layout.byte_size())?;
            for (at, extent, source, window) in &copies {
                extent.copy(&mut block, *at, source, *window);
            }
            Ok(Arc::new(Resource::new(id, shape, &self.memory, Arc::new(block))))
        })?;
        Ok(Hresult::SOk)
    }

    /// A record's bytes and where its rows lie, checked to cover `extent`.
    pub fn source<'a>(
        &self,
        field: FieldPath,
        record: &'a SubresourceData,
        extent: BoxExtent,
    ) -> Result<(SourceBytes<'a>, Window)> {
        let source = self.bytes(field, record)?;
        ensure!(!source.is_empty(), SourceError::Empty { field });
        let row_pitch = record.sys_mem_pitch.map_or(extent.row_bytes, |pitch| pitch as usize);
        let slice_pitch =
            record.sys_mem_slice_pitch.map_or(row_pitch * extent.rows, |pitch| pitch as usize);
        let window = Window { offset: 0, row_pitch, slice_pitch };
        let (given, needed) = (source.len(), extent.reach(window));
        ensure!(given >= needed, SourceError::TooShort { field, given, needed });
        Ok((source, window))
    }

    pub fn bytes<'a>(
        &self,
        field: FieldPath,
        record: &'a SubresourceData,
    ) -> Result<SourceBytes<'a>> {
        let Some(upload) = self.store.optional::<Arc<UploadBlob>>(field, record.upload)? else {
            return Ok(SourceBytes::Inline(&record.sys_mem));
        };
        ensure!(record.sys_mem.is_empty(), SourceError::InlineAndUpload { field });
        upload.whole(field).map(SourceBytes::Upload)
    }

    pub fn upload(&self, piece: &pb::Upload) -> Result {
        let pb::Upload { id, byte_size, byte_offset, data } = piece;
        let fits = !data.is_empty() && data.len() as u64 <= byte_size.saturating_sub(*byte_offset);
        ensure!(
            fits,
            UploadError::OutsideUpload {
                length: data.len(),
                byte_offset: *byte_offset,
                byte_size: *byte_size
            }
        );
        if *byte_offset == 0 {
            self.store
                .insert(*id, 0, || UploadBlob::new(&self.memory, *byte_size).map(Arc::new))?;
        }
        self.store.get::<Arc<UploadBlob>>("id", *id)?.append(piece)
    }

    fn create_swap_chain(&self, request: &pb::CreateSwapChainRequest) -> Result<Hresult> {
        let shape = back_buffer_shape(&self.limits, request.desc.unwrap_or_default())?;
        if request.validate_only {
            return Ok(Hresult::SFalse);
        }
        self.store.insert(request.id, 0, || SwapChain::new(&self.memory, shape).map(Arc::new))?;
        Ok(Hresult::SOk)
    }

    fn create_input_layout(&self, request: &pb::CreateInputLayoutRequest) -> Result<Hresult> {
        let layout = InputLayout::new(&self.limits, &request.elements)?;
        if let Some(compiled) = self.shader("shader", request.shader, Stage::Vertex)? {
            layout.link("elements", &compiled.shader)?;
        }
        let bytes =
            layout.elements.iter().map(|element| size_of_val(element) + element.semantic.len());
        self.keep(request.id, request.validate_only, bytes.sum::<usize>() as u64, Arc::new(layout))
    }

    pub fn keep_shader(
        &self,
        request: &pb::CreateShaderRequest,
        shader: &Arc<Shader>,
    ) -> Result<Hresult> {
        let charged = ChargedShader::new(shader.clone(), &self.memory)?;
        self.keep(request.id, request.validate_only, 0, charged)
    }

    /// The shader with this id, which must be of this stage; none for 0.
    pub fn shader(
        &self,
        field: &'static str,
        id: u64,
        stage: Stage,
    ) -> Result<Option<Arc<ChargedShader>>> {
        let compiled = self.store.optional::<Arc<ChargedShader>>(field, id)?;
        if compiled.as_ref().is_some_and(|compiled| compiled.shader.stage != stage) {
            refuse!(FactoryError::OtherStage { field, id, stage });
        }
        Ok(compiled)
    }
}

errors! {
    /// Why a creation call, or a shader that a call names, is refused.
    enum FactoryError {
        NotCreation => EInvalidarg:
            "call" is "a command of the context" but "only creation runs outside a batch";
        OtherStage { field: &'static str, id: u64, stage: Stage } => EInvalidarg as Other:
            "{field}" is "{id}" but "that is not a {stage:?} shader";
    }

    /// Why the bytes that a call brings are refused.
    enum SourceError {
        Empty { field: FieldPath } => EInvalidarg["A8"]:
            "{field}" is "empty" but "that stands for a null pointer";
        TooShort { field: FieldPath, given: usize, needed: usize } => EInvalidarg["P1"]:
            "{field}" is "{given} bytes long" but "{needed} are needed";
        InlineAndUpload { field: FieldPath } => EInvalidarg:
            "{field}" is "both inline and an upload" but "it can be only one";
    }
}
