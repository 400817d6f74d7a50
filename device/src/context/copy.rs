//! Updates, copies, resolves and mip generation: U1 to U10.

use super::state::Context;
use crate::argument::{member, not_null};
use crate::error::{Result, ensure, errors, refuse};
use crate::memory::SourceBytes;
use crate::pass::Write;
use crate::resource::{BoxExtent, Resource, ResourceKind, Window};
use crate::rules::formats;
use crate::rules::limits::Capabilities;
use crate::shaders::{self, ChargedShader};
use crate::view::{ShaderView, TargetImage};
use farpixel_proto::{self as pb, CopyFlag, FeatureLevel, Region, Usage, bind, misc};
use farpixel_raster::{Format, Samples, SharedBlock, TextureLayout};
use std::sync::Arc;

const DESTINATION: &str = "dst_resource";
const SOURCE: &str = "src_resource";

fn covering(resource: &Resource, extent: BoxExtent) -> Write {
    if extent.bytes() as u64 == resource.layout.byte_size() { Write::Whole } else { Write::Partial }
}

impl Context {
    fn resource(&self, field: &'static str, id: u64) -> Result<Arc<Resource>> {
        not_null(field, self.optional(field, id)?)
    }

    pub(super) fn update_subresource(&mut self, call: &pb::UpdateSubresource) -> Result {
        let resource = self.resource("resource", call.resource)?;
        let at = resource.subresource("T5", "subresource", call.subresource)?;
        let updatable = matches!(resource.usage, Usage::Default | Usage::Staging);
        ensure!(updatable, UpdateError::NotUpdatable { usage: resource.usage });
        let plain = !resource.binds(bind::DEPTH_STENCIL) && resource.layout.samples == 1;
        ensure!(plain, UpdateError::DepthOrMultisampled);
        self.check_unmapped("subresource", &resource, Some(call.subresource))?;
        let flag: CopyFlag = member("copy_flags", call.copy_flags)?;
        let flagged = flag != CopyFlag::Unspecified;
        ensure!(
            !flagged || self.factory.limits.has_runtime_11_1(),
            UpdateError::FlagsOnRuntime110 { flag }
        );
        let Some((place, extent)) = resource.locate(at, call.r#box, "box")? else { return Ok(()) };
        if let Some(Region { left, right, .. }) = call.r#box
            && resource.binds(bind::CONSTANT_BUFFER)
        {
            ensure!(flagged, UpdateError::PartOfConstants);
            ensure!(
                left % 16 == 0 && right % 16 == 0,
                UpdateError::UnalignedConstants { left, right }
            );
        }
        let data = not_null("data", call.data.as_ref())?;
        let (source, window) = self.factory.source("data".into(), data, extent)?;
        let how = match (covering(&resource, extent), flag) {
            (Write::Partial, CopyFlag::Discard) if resource.subresource_count() == 1 => {
                Write::Discard
            }
            (Write::Partial, CopyFlag::NoOverwrite) if resource.kind == ResourceKind::Buffer => {
                Write::NoOverwrite
            }
            (how, _) => how,
        };
        self.recorder.write(&resource, how, source, move |bytes, data| {
            extent.copy(bytes, place, data, window)
        })
    }

    pub(super) fn update_constants(&mut self, call: &pb::UpdateConstants) -> Result {
        let buffer: Arc<Resource> = self.get("buffer", call.buffer)?;
        let compiled: Arc<ChargedShader> = self.get("shader", call.shader)?;
        let writable = buffer.binds(bind::CONSTANT_BUFFER) && buffer.usage != Usage::Immutable;
        ensure!(writable, UpdateError::NotWritableConstants { buffer: call.buffer });
        self.check_unmapped("buffer", &buffer, None)?;
        let words = shaders::place_constants(&compiled.shader, &call.constants)?;
        let (size, end) =
            (buffer.layout.size[0], words.iter().map(|word| word.0 + 4).max().unwrap_or(0));
        ensure!(end <= size as usize, UpdateError::BufferTooShort { size, end });
        self.recorder.write(&buffer, Write::Partial, SourceBytes::Inline(&[]), move |block, _| {
            words.iter().for_each(|(offset, word)| {
                block[*offset..][..4].copy_from_slice(&word.to_le_bytes())
            });
        })
    }

    /// The two sides of a copy, checked against what U4 to U8 ask of any copy.
    fn copy_pair(&self, destination: u64, source: u64) -> Result<(Arc<Resource>, Arc<Resource>)> {
        let (to, from) = (self.resource(DESTINATION, destination)?, self.resource(SOURCE, source)?);
        let level_10_1 = self.factory.limits.reaches(FeatureLevel::FeatureLevel101);
        ensure!(to.kind == from.kind, CopyError::OtherKind { to: to.kind, from: from.kind });
        ensure!(to.usage != Usage::Immutable, CopyError::Immutable);
        ensure!(
            to.samples() == from.samples(),
            CopyError::OtherSamples { to: to.samples(), from: from.samples() }
        );
        ensure!(level_10_1 || !to.binds(bind::DEPTH_STENCIL), CopyError::DepthBelowLevel101);
        let strides_agree = to.stride == from.stride || to.stride == 0 || from.stride == 0;
        ensure!(strides_agree, CopyError::OtherStride { to: to.stride, from: from.stride });
        let [a, b] = [&to, &from].map(|resource| resource.layout.format);
        let compatible = a.info().family == b.info().family
            || trades(a, b, level_10_1)
            || trades(b, a, level_10_1);
        ensure!(compatible, CopyError::OtherFamily { to: a, from: b });
        Ok((to, from))
    }

    pub(super) fn copy_resource(&mut self, call: &pb::CopyResource) -> Result {
        let (to, from) = self.copy_pair(call.dst_resource, call.src_resource)?;
        ensure!(to.key() != from.key(), CopyError::SameResource);
        self.check_unmapped(DESTINATION, &to, None)?;
        self.check_unmapped(SOURCE, &from, None)?;
        let (a, b) = (&to.layout, &from.layout);
        let stored = |layout: &TextureLayout, level| {
            (layout.row_pitch(level), layout.depth_pitch(level), layout.level_size(level)[2])
        };
        let same = (a.levels, a.slices) == (b.levels, b.slices)
            && (0..a.levels).all(|level| stored(a, level) == stored(b, level));
        ensure!(same, CopyError::OtherLayout { to: *a, from: *b });
        let source = self.recorder.version(&from)?;
        self.recorder.copy(&to, Write::Whole, &source, <[u8]>::copy_from_slice)
    }

    pub(super) fn copy_subresource_region(&mut self, call: &pb::CopySubresourceRegion) -> Result {
        let (to, from) = self.copy_pair(call.dst_resource, call.src_resource)?;
        let to_at = to.subresource("U7", "dst_subresource", call.dst_subresource)?;
        let from_at = from.subresource("U7", "src_subresource", call.src_subresource)?;
        self.check_unmapped("dst_subresource", &to, Some(call.dst_subresource))?;
        self.check_unmapped("src_subresource", &from, Some(call.src_subresource))?;
        let distinct =
            to.key() != from.key() || to_at != from_at || self.factory.limits.has_runtime_11_1();
        ensure!(distinct, CopyError::SameSubresource);
        let Some((window, extent)) = from.locate(from_at, call.src_box, "src_box")? else {
            return Ok(());
        };

        let (left, top, front) = (call.dst_x, call.dst_y, call.dst_z);
        let place = if (to.bind | from.bind) & bind::DEPTH_STENCIL != 0 || to.layout.samples > 1 {
            let (place, whole) = to.whole(to_at);
            let is_whole =
                call.src_box.is_none() && [left, top, front] == [0; 3] && whole == extent;
            ensure!(is_whole, CopyError::PartOfDepthOrMultisampled);
            place
        } else {
            let end = |start: u32, units: usize, unit: u32| {
                start.saturating_add((units as u32).saturating_mul(unit))
            };
            let columns = extent.row_bytes / to.layout.format.bytes() as usize;
            let (right, bottom, back) = (
                end(left, columns, to.unit()),
                end(top, extent.rows, to.unit()),
                end(front, extent.slices, 1),
            );
            match to.locate(
                to_at,
                Some(Region { left, top, front, right, bottom, back }),
                "the destination box",
            )? {
                Some((place, _)) => place,
                None => refuse!(CopyError::OutsideDestination { left, top, front }),
            }
        };
        self.copy_box(&to, place, &from, window, extent)
    }

    fn copy_box(
        &mut self,
        to: &Resource,
        place: Window,
        from: &Resource,
        mut window: Window,
        extent: BoxExtent,
    ) -> Result {
        let mut source = self.recorder.version(from)?;
        if to.key() == from.key() {
            // Going through a copy of the box allows overlap, and spares a copy of the whole.
            let part = SharedBlock::new(self.factory.memory.block(extent.bytes() as u64)?);
            let cut_out =
                move |part: &mut [u8], all: &[u8]| extent.copy(part, extent.tight(), all, window);
            self.recorder.transfer(&part, &source, cut_out);
            (source, window) = (part, extent.tight());
        }
        self.recorder.copy(to, covering(to, extent), &source, move |bytes, source| {
            extent.copy(bytes, place, source, window)
        })
    }

    pub(super) fn resolve_subresource(&mut self, call: &pb::ResolveSubresource) -> Result {
        let format = formats::known(&self.factory.limits, "format", call.format)?;
        ensure!(formats::can_average(format), ResolveError::Unresolvable { format });
        let image = |field, id, index_field, index| -> Result<TargetImage> {
            let resource = self.resource(field, id)?;
            ensure!(
                resource.kind == ResourceKind::Texture2D,
                ResolveError::NotTexture2D { field, kind: resource.kind }
            );
            let (at, own) =
                (resource.subresource("U10", index_field, index)?, resource.layout.format);
            ensure!(
                own == format || own == format.info().family,
                ResolveError::OtherFormat { format, field, own }
            );
            Ok(TargetImage { resource, format, level: at.level, slice: at.slice })
        };
        let to = image(DESTINATION, call.dst_resource, "dst_subresource", call.dst_subresource)?;
        let from = image(SOURCE, call.src_resource, "src_subresource", call.src_subresource)?;
        ensure!(from.resource.layout.samples > 1, ResolveError::SingleSampledSource);
        ensure!(to.resource.layout.samples == 1, ResolveError::MultisampledDestination);
        ensure!(
            to.resource.usage == Usage::Default,
            ResolveError::DestinationUsage { usage: to.resource.usage }
        );
        ensure!(
            to.size() == from.size(),
            ResolveError::OtherSize { to: to.size(), from: from.size() }
        );
        self.recorder.resolve(from, to)
    }

    pub(super) fn generate_mips(&mut self, call: &pb::GenerateMips) -> Result {
        let view: Arc<ShaderView> = not_null("view", self.optional("view", call.view)?)?;
        let flags = view.resource.misc;
        ensure!(flags & misc::GENERATE_MIPS != 0, ResolveError::WithoutGenerateMips { flags });
        self.recorder.generate_mips(&view)
    }
}

/// U6: whether a texel or block of `packed` may be copied to and from a texel of `plain`.
fn trades(packed: Format, plain: Format, level_10_1: bool) -> bool {
    use Format::*;
    let family = plain.info().family;
    if packed == R9G9B9E5_SHAREDEXP {
        return family == R32_TYPELESS;
    }
    let carrier = matches!(family, R16G16B16A16_TYPELESS | R32G32_TYPELESS | R32G32B32A32_TYPELESS);
    level_10_1 && packed.is_block_compressed() && carrier && packed.bytes() == plain.bytes()
}

errors! {
    /// Why UpdateSubresource or UpdateConstants is refused.
    enum UpdateError {
        NotUpdatable { usage: Usage } => EInvalidarg["U2"]:
            "resource" is "{usage}" but "only DEFAULT and STAGING resources are updated";
        DepthOrMultisampled => EInvalidarg["U2"]:
            "resource" is "depth-stencil or multisampled" but "those cannot be updated";
        FlagsOnRuntime110 { flag: CopyFlag } => EInvalidarg["U3"]:
            "copy_flags" is "{flag}" but "that needs runtime 11.1";
        PartOfConstants => EInvalidarg["U3"]:
            "box" is "set" but "without copy_flags a constant buffer is updated whole";
        UnalignedConstants { left: u32, right: u32 } => EInvalidarg["U3"]:
            "box" is "{left}..{right}" but "constants have 16 bytes";
        NotWritableConstants { buffer: u64 } => EInvalidarg["U2"]:
            "buffer" is "{buffer}" but "that is not a DEFAULT or DYNAMIC constant buffer";
        BufferTooShort { size: u32, end: usize } => EInvalidarg:
            "buffer" is "{size} bytes long" but "the constants need {end}";
    }

    /// Why a copy between resources is refused.
    enum CopyError {
        OtherKind { to: ResourceKind, from: ResourceKind } => EInvalidarg["U5"]:
            "dst_resource" is "a {to:?}" but "the source is a {from:?}";
        Immutable => EInvalidarg["U5"]: "dst_resource" is "IMMUTABLE" but "that cannot be written";
        OtherSamples { to: Samples, from: Samples } => EInvalidarg["U5"]:
            "dst_resource" is "{to:?}" but "the source has {from:?}";
        DepthBelowLevel101 => EInvalidarg["U5"]:
            "dst_resource" is "depth-stencil" but "copying into one needs feature level 10_1";
        OtherStride { to: u32, from: u32 } => EInvalidarg["U4"]:
            "dst_resource" is "of stride {to}" but "the source's is {from}";
        OtherFamily { to: Format, from: Format } => EInvalidarg["U6"]:
            "dst_resource" is "{to}" but "the source is {from}, of another family";
        SameResource => EInvalidarg["U5"]: "dst_resource" is "the source" but "they must differ";
        OtherLayout { to: TextureLayout, from: TextureLayout } => EInvalidarg["U5"]:
            "dst_resource" is "{to}" but "the source is {from}";
        SameSubresource => EInvalidarg["U7"]:
            "dst_subresource" is "the source" but "on runtime 11.0 they must differ";
        PartOfDepthOrMultisampled => EInvalidarg["U8"]:
            "src_box" is "a part"
            but "depth-stencil and multisampled subresources are copied whole, with no box or \
                offset";
        OutsideDestination { left: u32, top: u32, front: u32 } => EInvalidarg["U7"]:
            "the destination box" is "at ({left}, {top}, {front})"
            but "that is outside the subresource";
    }

    /// Why ResolveSubresource or GenerateMips is refused.
    enum ResolveError {
        Unresolvable { format: Format } => EInvalidarg["U10"]:
            "format" is "{format}" but "typeless, integer and depth formats do not resolve";
        NotTexture2D { field: &'static str, kind: ResourceKind } => EInvalidarg["U10"]:
            "{field}" is "a {kind:?}" but "only 2D textures resolve";
        OtherFormat { format: Format, field: &'static str, own: Format } => EInvalidarg["U10"]:
            "format" is "{format}" but "{field} is {own}";
        SingleSampledSource => EInvalidarg["U10"]:
            "src_resource" is "single-sampled" but "it must be multisampled";
        MultisampledDestination => EInvalidarg["U10"]:
            "dst_resource" is "multisampled" but "it must be single-sampled";
        DestinationUsage { usage: Usage } => EInvalidarg["U10"]:
            "dst_resource" is "{usage}" but "it must be DEFAULT";
        OtherSize { to: [u32; 2], from: [u32; 2] } => EInvalidarg["U10"]:
            "dst_resource" is "{to:?}" but "the source is {from:?}";
        WithoutGenerateMips { flags: u32 } => EInvalidarg["U9"]:
            "view" is "of a resource with misc flags {flags:#x}" but "it needs GENERATE_MIPS";
    }
}
