//! Direct3D 9's creation calls: N1 to N9, and the two kinds of memory.

use super::{declaration, formats};
use crate::argument::member;
use crate::error::{Error, Result, ensure, errors, refuse};
use crate::factory::Factory;
use crate::feed::Presenter;
use crate::memory::Budget;
use crate::resource::{Resource, ResourceKind, ResourceShape};
use farpixel_proto::command9::Call;
use farpixel_proto::get_desc_response::Desc;
use farpixel_proto::usage9::*;
use farpixel_proto::{
    self as pb, Format9, Hresult, Pool9, ResourceDesc9, ResourceType9, Usage, VertexProcessing9,
    bind,
};
use farpixel_raster::{Format, TextureLayout};
use std::sync::Arc;

/// What a Direct3D 9 device has beyond a [`Factory`], whose memory is its system memory.
#[derive(Clone, Debug)]
pub(crate) struct Adapter {
    pub factory: Arc<Factory>,
    pub video: Arc<Budget>,
    pub presenter: Arc<Presenter>,
    pub vertex_processing: VertexProcessing9,
}

/// Every resource of a Direct3D 9 device has such a description.
pub(super) fn desc_of(resource: &Resource) -> ResourceDesc9 {
    if let Desc::Direct3d9(desc) = resource.desc { desc } else { ResourceDesc9::default() }
}

fn reserved(handle: Option<u64>) -> Result {
    ensure!(handle.is_none(), CreateError9::SharedHandle);
    Ok(())
}

impl Adapter {
    pub fn create(&self, call: &Call) -> Result {
        let store = &self.factory.store;
        match call {
            Call::CreateVertexBuffer(r) => {
                reserved(r.shared_handle)?;
                let (_, vertex) = declaration::from_fvf("fvf", r.fvf)?;
                ensure!(
                    r.length >= vertex,
                    CreateBufferError9::ShorterThanVertex { length: r.length, vertex }
                );
                let (kind, format) =
                    (ResourceType9::Vertexbuffer.into(), Format9::Vertexdata.into());
                let desc = ResourceDesc9 {
                    r#type: kind,
                    format,
                    usage: r.usage,
                    pool: r.pool,
                    size: r.length,
                    fvf: r.fvf,
                    ..Default::default()
                };
                store.insert(r.id, 0, || self.buffer(r.id, desc))
            }
            Call::CreateIndexBuffer(r) => {
                reserved(r.shared_handle)?;
                index_size("format", r.format)?;
                let kind = ResourceType9::Indexbuffer.into();
                let desc = ResourceDesc9 {
                    r#type: kind,
                    format: r.format,
                    usage: r.usage,
                    pool: r.pool,
                    size: r.length,
                    ..Default::default()
                };
                store.insert(r.id, 0, || self.buffer(r.id, desc))
            }
            Call::CreateTexture(r) => {
                reserved(r.shared_handle)?;
                let desc = texture_desc(r)?;
                store.insert(r.id, 0, || self.texture(r.id, desc, 1))
            }
            Call::CreateVertexDeclaration(r) => {
                let layout = declaration::from_elements(&r.elements)?;
                store.insert(r.id, 2 * size_of_val(&*layout.elements) as u64, || {
                    Ok(Arc::new(layout))
                })
            }
            _ => {
                refuse!(CreateError9::NotCreation)
            }
        }
    }

    fn buffer(&self, id: u64, desc: ResourceDesc9) -> Result<Arc<Resource>> {
        let (usage, pool) = (desc.usage, member::<Pool9>("pool", desc.pool)?);
        ensure!(pool != Pool9::Scratch, CreateBufferError9::Scratch);
        ensure!(usage & DYNAMIC == 0 || pool != Pool9::Managed, CreateBufferError9::DynamicManaged);
        let foreign = usage
            & !(WRITEONLY
                | SOFTWAREPROCESSING
                | DONOTCLIP
                | POINTS
                | RTPATCHES
                | NPATCHES
                | DYNAMIC);
        ensure!(foreign == 0, CreateBufferError9::ForeignUsage { usage, foreign });
        let software = usage & SOFTWAREPROCESSING != 0;
        ensure!(
            !software || self.vertex_processing != VertexProcessing9::Hardware,
            CreateBufferError9::SoftwareOnHardware { usage }
        );
        ensure!(desc.size != 0, CreateBufferError9::Empty);
        let in_video = pool == Pool9::Default
            && !software
            && self.vertex_processing != VertexProcessing9::Software;
        let layout = TextureLayout {
            format: Format::R8_TYPELESS,
            size: [desc.size, 1, 1],
            levels: 1,
            slices: 1,
            samples: 1,
        };
        self.allocate(id, ResourceKind::Buffer, layout, 0, desc, in_video)
    }

    /// A texture, or a surface of the swap chain.
    pub(super) fn texture(
        &self,
        id: u64,
        mut desc: ResourceDesc9,
        samples: u32,
    ) -> Result<Arc<Resource>> {
        let limits = &self.factory.limits;
        let (format, _) = formats::texture_format("format", desc.format)?;
        let (usage, size) = (desc.usage, [desc.width, desc.height, desc.depth]);
        let (kind, largest, slices) = match desc.r#type() {
            ResourceType9::Volumetexture => (ResourceKind::Texture3D, limits.max_texture3d_size, 1),
            ResourceType9::Cubetexture => {
                (ResourceKind::Texture2D, limits.max_texture_cube_size, 6)
            }
            _ => (ResourceKind::Texture2D, limits.max_texture2d_size, 1),
        };
        for (field, extent) in ["width", "height", "depth"].into_iter().zip(size) {
            ensure!(
                (1..=largest).contains(&extent),
                CreateTextureError9::Size { field, extent, largest }
            );
            ensure!(
                field == "depth" || extent % 4 == 0 || !format.is_block_compressed(),
                CreateTextureError9::PartialBlock { field, extent, format: desc.format() }
            );
        }
        ensure!(
            format.is_depth() == (usage & DEPTHSTENCIL != 0),
            CreateTextureError9::DepthMismatch { format: desc.format() }
        );
        ensure!(
            usage & RENDERTARGET == 0 || formats::can_render(desc.format()),
            CreateTextureError9::NotTargetFormat { format: desc.format() }
        );
        let full = size.into_iter().max().unwrap_or(1).ilog2() + 1;
        ensure!(
            desc.levels <= full,
            CreateTextureError9::TooManyLevels { levels: desc.levels, full }
        );
        let automatic = usage & AUTOGENMIPMAP != 0;
        ensure!(
            !automatic || crate::rules::formats::can_average(format),
            CreateTextureError9::Unfilterable { format: desc.format() }
        );
        let levels = if desc.levels == 0 || automatic { full } else { desc.levels };
        desc.levels = if automatic { 1 } else { levels };
        let drawn_into =
            if usage & (RENDERTARGET | DEPTHSTENCIL) != 0 { bind::RENDER_TARGET } else { 0 };
        let layout = TextureLayout { format, size, levels, slices, samples };
        self.allocate(
            id,
            kind,
            layout,
            bind::SHADER_RESOURCE | drawn_into,
            desc,
            desc.pool() == Pool9::Default,
        )
    }

    fn allocate(
        &self,
        id: u64,
        kind: ResourceKind,
        layout: TextureLayout,
        bind: u32,
        desc: ResourceDesc9,
        in_video: bool,
    ) -> Result<Arc<Resource>> {
        let (budget, short) = match in_video {
            true => (&self.video, Hresult::D3derrOutofvideomemory),
            false => (&self.factory.memory, Hresult::EOutofmemory),
        };
        let (bytes, limit) = (layout.byte_size(), self.factory.limits.max_resource_bytes);
        if bytes > limit {
            return Err(Error::from(CreateError9::TooLarge { bytes, limit }).with_hresult(short));
        }
        let block = budget.block(bytes)?;
        let shape = ResourceShape {
            kind,
            layout,
            usage: Usage::Default,
            bind,
            cpu_access: 0,
            misc: 0,
            stride: 0,
            centered: false,
            desc: Desc::Direct3d9(desc),
        };
        Ok(Arc::new(Resource::new(id, shape, budget, Arc::new(block))))
    }
}

pub(super) fn index_size(field: &'static str, format: i32) -> Result<u32> {
    match member(field, format)? {
        Format9::Index16 => Ok(2),
        Format9::Index32 => Ok(4),
        other => refuse!(CreateBufferError9::NotIndexFormat { field, format: other }),
    }
}

/// The rules that tie a texture's type, usage and pool together.
fn texture_desc(request: &pb::CreateTexture9Request) -> Result<ResourceDesc9> {
    use ResourceType9::*;
    let pb::CreateTexture9Request { width, levels, usage, format, .. } = *request;
    let (kind, height, depth) = match member("type", request.r#type)? {
        Unspecified | Texture => (Texture, request.height, 1),
        Cubetexture => (Cubetexture, width, 1),
        Volumetexture => (Volumetexture, request.height, request.depth),
        other => refuse!(CreateTextureError9::NotTexture { kind: other }),
    };
    let pool: Pool9 = member("pool", request.pool)?;
    let flat_only =
        if kind == Volumetexture { 0 } else { RENDERTARGET | DEPTHSTENCIL | AUTOGENMIPMAP };
    let foreign = usage & !(DYNAMIC | flat_only);
    ensure!(foreign == 0, CreateTextureError9::ForeignUsage { usage, foreign });
    ensure!(
        (usage & (RENDERTARGET | DEPTHSTENCIL | DYNAMIC)).count_ones() <= 1,
        CreateTextureError9::ExclusiveUsages { usage }
    );
    let excluded = match pool {
        Pool9::Default => 0,
        Pool9::Managed => RENDERTARGET | DEPTHSTENCIL | DYNAMIC,
        Pool9::Systemmem | Pool9::Scratch => RENDERTARGET | DEPTHSTENCIL | AUTOGENMIPMAP,
    };
    ensure!(
        usage & excluded == 0,
        CreateTextureError9::UsageInPool { pool, excluded: usage & excluded }
    );
    ensure!(
        usage & AUTOGENMIPMAP == 0 || levels <= 1,
        CreateTextureError9::AutomaticLevels { levels }
    );
    Ok(ResourceDesc9 {
        r#type: kind.into(),
        format,
        usage,
        pool: pool.into(),
        width,
        height,
        depth,
        levels,
        ..Default::default()
    })
}

errors! {
    /// Why any Direct3D 9 creation call is refused.
    enum CreateError9 {
        SharedHandle => EInvalidarg: "shared_handle" is "set" but "it is reserved";
        NotCreation => EInvalidarg:
            "call" is "a command of the device" but "only creation runs outside a batch";
        TooLarge { bytes: u64, limit: u64 } => EOutofmemory["A9"]:
            "{bytes} bytes are needed, but one resource holds at most {limit}";
    }

    /// Why a vertex or index buffer is refused.
    enum CreateBufferError9 {
        ShorterThanVertex { length: u32, vertex: u32 } => EInvalidarg["N6"]:
            "length" is "{length}" but "one vertex of this FVF has {vertex} bytes";
        Scratch => EInvalidarg["N1"]: "pool" is "SCRATCH" but "a buffer cannot live there";
        DynamicManaged => EInvalidarg["N2"]:
            "pool" is "MANAGED" but "a DYNAMIC buffer cannot live there";
        ForeignUsage { usage: u32, foreign: u32 } => EInvalidarg["N3"]:
            "usage" is "{usage:#x}" but "{foreign:#x} is not for buffers";
        SoftwareOnHardware { usage: u32 } => EInvalidarg["N4"]:
            "usage" is "{usage:#x}" but "SOFTWAREPROCESSING needs a SOFTWARE or MIXED device";
        Empty => EInvalidarg["N5"]: "length" is "0" but "a buffer holds at least one byte";
        NotIndexFormat { field: &'static str, format: Format9 } => EInvalidarg["N8"]:
            "{field}" is "{format}" but "indices are INDEX16 or INDEX32";
    }

    /// Why a texture or a surface is refused.
    enum CreateTextureError9 {
        Size { field: &'static str, extent: u32, largest: u32 } => EInvalidarg["T1"]:
            "{field}" is "{extent}" but "it must be from 1 to {largest}";
        PartialBlock { field: &'static str, extent: u32, format: Format9 } => EInvalidarg["T14"]:
            "{field}" is "{extent}" but "{format} needs a multiple of 4";
        DepthMismatch { format: Format9 } => EInvalidarg["T8"]:
            "format" is "{format}" but "depth formats and DEPTHSTENCIL go together";
        NotTargetFormat { format: Format9 } => EInvalidarg["T10"]:
            "format" is "{format}" but "that cannot be a render target";
        TooManyLevels { levels: u32, full: u32 } => EInvalidarg["T3"]:
            "levels" is "{levels}" but "the full chain has {full}";
        Unfilterable { format: Format9 } => EInvalidarg["U9"]:
            "format" is "{format}" but "AUTOGENMIPMAP cannot filter that";
        NotTexture { kind: ResourceType9 } => EInvalidarg:
            "type" is "{kind}" but "that is not a texture";
        ForeignUsage { usage: u32, foreign: u32 } => EInvalidarg["N3"]:
            "usage" is "{usage:#x}" but "{foreign:#x} is not for this type of texture";
        ExclusiveUsages { usage: u32 } => EInvalidarg["N3"]:
            "usage" is "{usage:#x}" but "RENDERTARGET, DEPTHSTENCIL and DYNAMIC exclude each other";
        UsageInPool { pool: Pool9, excluded: u32 } => EInvalidarg["N2"]:
            "pool" is "{pool}" but "usage {excluded:#x} cannot live there";
        AutomaticLevels { levels: u32 } => EInvalidarg["T3"]:
            "levels" is "{levels}" but "AUTOGENMIPMAP needs 0 or 1";
    }
}
