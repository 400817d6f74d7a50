//! `ID3D11Device`: the creation calls. They take no lock that a draw holds.

use crate::error::{Error, Fault, Result, ensure, member, refuse};
use crate::lock;
use crate::memory::{Block, Budget};
use crate::query::Query;
use crate::resource::{Extent, Kind, Resource, Shape, Window};
use crate::rules::input_layout::InputLayout;
use crate::rules::{resources, states, views};
use crate::shaders::{self, Compiled};
use crate::store::{ColorView, DepthView, Store, Stored};
use crate::swap_chain::SwapChain;
use crate::turns::Turns;
use farpixel_proto::command::Call;
use farpixel_proto::{self as pb, Hresult, Limits, SubresourceData};
use farpixel_shader::Stage;
use std::sync::{Arc, Mutex};

/// A blob that arrives in pieces.
#[derive(Debug)]
pub(crate) struct Upload(Mutex<Arrived>);

#[derive(Debug)]
struct Arrived {
    block: Arc<Block>,
    bytes: usize,
}

/// The bytes of a [`SubresourceData`], wherever they came.
pub(crate) enum Source<'a> {
    Inline(&'a [u8]),
    Upload(Arc<Block>),
}

impl std::ops::Deref for Source<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(bytes) => bytes,
            Self::Upload(block) => block,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Factory {
    pub limits: Limits,
    pub memory: Arc<Budget>,
    pub store: Store,
    /// Shared by the tenant's devices.
    compilers: Arc<Turns>,
}

impl Factory {
    pub fn new(limits: Limits, memory: Arc<Budget>, compilers: Arc<Turns>) -> Self {
        Self { limits, store: Store::new(memory.clone(), limits.max_objects), memory, compilers }
    }

    /// Runs a creation command.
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
            Call::CreateUnorderedAccessView(_) => {
                Err(Error::not_implemented("unordered-access views"))
            }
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
            Call::CreateSwapChain(r) => SwapChain::create(self, r),
            Call::CreateInputLayout(r) => self.create_input_layout(r),
            Call::CreateShader(r) => self.create_shader(r).map(|response| response.hresult()),
            Call::CreateQuery(r) => keep!(r, Arc::new(Query::new(member("query", r.query)?)?)),
            _ => refuse!(
                "",
                "call",
                "a command of the context",
                "only creation runs outside a batch"
            ),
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
        shape: Shape,
        data: &[SubresourceData],
    ) -> Result<Hresult> {
        resources::initial_data(&shape, data.len())?;
        let mut copies = Vec::new();
        for (index, record) in (0..).zip(data) {
            let (at, extent) = shape.whole(shape.subresource("T5", "initial_data", index)?);
            let field = if shape.kind == Kind::Buffer {
                "initial_data".to_owned()
            } else {
                format!("initial_data[{index}]")
            };
            let (source, window) = self.source(&field, record, extent)?;
            copies.push((at, extent, source, window));
        }
        if validate_only {
            return Ok(Hresult::SFalse);
        }
        self.store.insert(id, 0, || {
            // A tight upload already is the resource's first version.
            if let [(_, extent, Source::Upload(block), window)] = &copies[..]
                && extent.is_contiguous(*window)
                && block.len() == extent.bytes()
            {
                return Ok(Arc::new(Resource::new(id, shape, block.clone())));
            }
            let mut block = Block::zeroed(&self.memory, shape.layout.byte_size())?;
            for (at, extent, source, window) in &copies {
                extent.copy(&mut block, *at, source, *window);
            }
            Ok(Arc::new(Resource::new(id, shape, Arc::new(block))))
        })?;
        Ok(Hresult::SOk)
    }

    /// A record's bytes and where its rows lie, checked to cover `extent`.
    pub fn source<'a>(
        &self,
        field: &str,
        record: &'a SubresourceData,
        extent: Extent,
    ) -> Result<(Source<'a>, Window)> {
        let source = self.bytes(field, record)?;
        ensure!(!source.is_empty(), "A8", field, "empty", "that stands for a null pointer");
        let row_pitch = record.sys_mem_pitch.map_or(extent.row_bytes, |pitch| pitch as usize);
        let slice_pitch =
            record.sys_mem_slice_pitch.map_or(row_pitch * extent.rows, |pitch| pitch as usize);
        let window = Window { offset: 0, row_pitch, slice_pitch };
        let (given, needed) = (source.len(), extent.reach(window));
        ensure!(
            given >= needed,
            "P1",
            field,
            format_args!("{given} bytes long"),
            "{needed} are needed"
        );
        Ok((source, window))
    }

    pub fn bytes<'a>(&self, field: &str, record: &'a SubresourceData) -> Result<Source<'a>> {
        let Some(upload) = self.store.optional::<Arc<Upload>>(field, record.upload)? else {
            return Ok(Source::Inline(&record.sys_mem));
        };
        ensure!(
            record.sys_mem.is_empty(),
            "",
            field,
            "both inline and an upload",
            "it can be only one"
        );
        let Arrived { block, bytes } = &*lock(&upload.0);
        ensure!(
            *bytes == block.len(),
            "",
            field,
            format_args!("an upload with {bytes} of {} bytes", block.len()),
            "it must be whole"
        );
        Ok(Source::Upload(block.clone()))
    }

    pub fn upload(&self, piece: &pb::Upload) -> Result {
        let pb::Upload { id, byte_size, byte_offset, data } = piece;
        let fits = !data.is_empty() && data.len() as u64 <= byte_size.saturating_sub(*byte_offset);
        ensure!(
            fits,
            "",
            "data",
            format_args!("{} bytes at {byte_offset}", data.len()),
            "a piece is part of the upload's {byte_size}"
        );
        if *byte_offset == 0 {
            self.store.insert(*id, 0, || {
                let block = Arc::new(Block::zeroed(&self.memory, *byte_size)?);
                Ok(Arc::new(Upload(Mutex::new(Arrived { block, bytes: 0 }))))
            })?;
        }
        let upload = self.store.get::<Arc<Upload>>("id", *id)?;
        let Arrived { block, bytes } = &mut *lock(&upload.0);
        ensure!(
            *byte_size == block.len() as u64,
            "",
            "byte_size",
            byte_size,
            "the first piece said {}",
            block.len()
        );
        ensure!(
            *byte_offset == *bytes as u64,
            "",
            "byte_offset",
            byte_offset,
            "{bytes} bytes have arrived"
        );
        let block = Arc::get_mut(block).expect("only a whole upload is shared");
        block[*bytes..][..data.len()].copy_from_slice(data);
        *bytes += data.len();
        Ok(())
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

    pub fn create_shader(
        &self,
        request: &pb::CreateShaderRequest,
    ) -> Result<pb::CreateShaderResponse> {
        let _turn = self.compilers.wait();
        let compiled = Compiled::new(shaders::compile(request)?, &self.memory)?;
        let reflection = Some(shaders::reflect(&compiled.shader));
        let hresult = self.keep(request.id, request.validate_only, 0, compiled)?.into();
        Ok(pb::CreateShaderResponse { hresult, reflection })
    }

    /// The shader with this id, which must be of this stage; none for 0.
    pub fn shader(&self, field: &str, id: u64, stage: Stage) -> Result<Option<Arc<Compiled>>> {
        let compiled = self.store.optional::<Arc<Compiled>>(field, id)?;
        if compiled.as_ref().is_some_and(|compiled| compiled.shader.stage != stage) {
            return Err(Error::rule("", field, id, format_args!("that is not a {stage:?} shader"))
                .of_kind(Fault::Other));
        }
        Ok(compiled)
    }
}
