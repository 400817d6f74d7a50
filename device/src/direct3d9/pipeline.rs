//! Direct3D 9's render and sampler states, as the rasterizer's.

use super::create::desc_of;
use super::formats::{gamma, unpack};
use super::state::{DeviceState9, TextureStage};
use crate::error::{Result, ensure, errors, refuse};
use crate::pass::Attachments;
use crate::resource::Resource;
use crate::rules::states;
use crate::unsupported::Unsupported;
use crate::view::{ShaderView, Shown, TargetImage};
use farpixel_proto::{Format9, RenderState9, ResourceType9, SamplerState9};
use farpixel_raster as raster;
use farpixel_shader::{Dimension, Stage};
use std::sync::Arc;

const BOTH_SRC_ALPHA: u32 = 12;
const BOTH_INV_SRC_ALPHA: u32 = 13;

impl DeviceState9 {
    pub fn has_stencil(&self) -> bool {
        self.depth.as_ref().is_some_and(|depth| desc_of(&depth.resource).format() == Format9::D24s8)
    }

    pub fn attachments(&self) -> Result<Attachments> {
        let format = gamma(self.target.format, self.is(RenderState9::Srgbwriteenable));
        let mut attachments = Attachments { depth: self.depth.clone(), ..Attachments::default() };
        attachments.colors[0] = Some(TargetImage { format, ..self.target.clone() });
        if let Some(depth) = &self.depth {
            let shape = |image: &TargetImage| (image.size(), image.resource.layout.samples);
            let ((size, samples), (needed, needed_samples)) = (shape(depth), shape(&self.target));
            let fits = size[0] >= needed[0] && size[1] >= needed[1] && samples == needed_samples;
            let in_use = self.is(RenderState9::Zenable) || self.is(RenderState9::Stencilenable);
            ensure!(
                fits || !in_use,
                AttachmentError9::DepthMismatch { size, samples, needed, needed_samples }
            );
            attachments.depth.take_if(|_| !fits);
        }
        Ok(attachments)
    }

    /// The state of a draw whose shaders and views `vertex` and `pixel` give.
    pub fn pipeline(
        &self,
        topology: raster::Topology,
        pretransformed: bool,
        vertex: raster::StageState,
        pixel: Option<raster::StageState>,
    ) -> Result<raster::DrawState> {
        use RenderState9::*;
        let single_pixel = self.real(Pointsize).max(self.real(PointsizeMin)) <= 1.0;
        let plain_points =
            single_pixel && !self.is(Pointspriteenable) && !self.is(Pointscaleenable);
        if topology == raster::Topology::PointList && !plain_points {
            refuse!(Unsupported::PointSprites);
        }
        let rasterizer = raster::Rasterizer {
            wireframe: self.get(Fillmode) == 2,
            cull: [raster::Cull::None, raster::Cull::Front, raster::Cull::Back]
                [self.get(Cullmode) as usize - 1],
            depth_offset: self.real(Depthbias),
            slope_scaled_depth_bias: self.real(Slopescaledepthbias),
            depth_clip: self.is(Clipping) && (!pretransformed || self.is(Zenable)),
            antialiased_lines: self.is(Antialiasedlineenable),
            half_pixel_offset: true,
            ..raster::Rasterizer::default()
        };
        // A transformed vertex already has its final depth.
        let unscaled = raster::Viewport { min_depth: 0.0, max_depth: 1.0, ..self.viewport };
        let multisampled = self.target.resource.layout.samples > 1;
        Ok(raster::DrawState {
            input_layout: Vec::new(),
            topology,
            stages: raster::ByStage::of([(Stage::Vertex, Some(vertex)), (Stage::Pixel, pixel)]),
            rasterizer,
            viewport: if pretransformed { unscaled } else { self.viewport },
            scissor: self.is(Scissortestenable).then_some(self.scissor),
            depth_stencil: self.depth_stencil()?,
            blend: self.blend()?,
            blend_constant: unpack(self.get(Blendfactor)),
            sample_mask: if multisampled { self.get(Multisamplemask) } else { u32::MAX },
            occlusion_counter: None,
        })
    }

    fn depth_stencil(&self) -> Result<raster::DepthStencil> {
        use RenderState9::*;
        let comparison =
            |state| states::comparison("", self.get(state) as i32, raster::Comparison::Always);
        let op = |state| states::stencil_op("", self.get(state) as i32);
        let face = |[fail, depth_fail, pass, test]: [RenderState9; 4]| -> Result<_> {
            Ok(raster::StencilFace {
                fail: op(fail)?,
                depth_fail: op(depth_fail)?,
                pass: op(pass)?,
                comparison: comparison(test)?,
            })
        };
        let front = face([Stencilfail, Stencilzfail, Stencilpass, Stencilfunc])?;
        let back = face([CcwStencilfail, CcwStencilzfail, CcwStencilpass, CcwStencilfunc])?;
        let stencil = raster::Stencil {
            reference: self.get(Stencilref) as u8,
            read_mask: self.get(Stencilmask) as u8,
            write_mask: self.get(Stencilwritemask) as u8,
            front,
            back: if self.is(Twosidedstencilmode) { back } else { front },
        };
        Ok(raster::DepthStencil {
            depth_comparison: if self.is(Zenable) {
                comparison(Zfunc)?
            } else {
                raster::Comparison::Always
            },
            depth_write: self.is(Zenable) && self.is(Zwriteenable),
            stencil: (self.is(Stencilenable) && self.has_stencil()).then_some(stencil),
        })
    }

    fn blend(&self) -> Result<raster::Blend> {
        use {RenderState9::*, raster::BlendFactor::*};
        let factor = |state| match self.get(state) {
            BOTH_SRC_ALPHA => Ok(SrcAlpha),
            BOTH_INV_SRC_ALPHA => Ok(InvSrcAlpha),
            number => states::blend_factor("", number as i32, One),
        };
        let equation = |[source, destination, op]: [RenderState9; 3]| -> Result<_> {
            let destination = match self.get(source) {
                BOTH_SRC_ALPHA => InvSrcAlpha,
                BOTH_INV_SRC_ALPHA => SrcAlpha,
                _ => factor(destination)?,
            };
            Ok(raster::BlendEquation {
                source: factor(source)?,
                destination,
                op: states::blend_op("", self.get(op) as i32)?,
            })
        };
        let color = equation([Srcblend, Destblend, Blendop])?;
        let alpha = if self.is(Separatealphablendenable) {
            equation([Srcblendalpha, Destblendalpha, Blendopalpha])?
        } else {
            color
        };
        let of_alpha = |factor| match factor {
            SrcColor => SrcAlpha,
            InvSrcColor => InvSrcAlpha,
            DestColor => DestAlpha,
            InvDestColor => InvDestAlpha,
            other => other,
        };
        let alpha = raster::BlendEquation {
            source: of_alpha(alpha.source),
            destination: of_alpha(alpha.destination),
            ..alpha
        };
        let mut blend = raster::Blend::default();
        blend.targets[0] = raster::TargetBlend {
            equations: self.is(Alphablendenable).then_some([color, alpha]),
            write_mask: self.get(Colorwriteenable) as u8 & 0xF,
        };
        Ok(blend)
    }
}

/// A view of some levels of a texture.
pub(super) fn texture_view(
    texture: &Arc<Resource>,
    srgb: bool,
    levels: std::ops::Range<u32>,
) -> ShaderView {
    let dimension = match desc_of(texture).r#type() {
        ResourceType9::Cubetexture => Dimension::TextureCube,
        ResourceType9::Volumetexture => Dimension::Texture3D,
        _ => Dimension::Texture2D,
    };
    let (format, slices) = (gamma(texture.layout.format, srgb), 0..texture.layout.slices);
    ShaderView {
        resource: texture.clone(),
        shown: Shown::Texture { format, dimension, levels, slices },
    }
}

impl TextureStage {
    pub fn view(&self) -> Option<ShaderView> {
        let texture = self.texture.as_ref()?;
        let count = texture.layout.levels;
        let levels = match self.sampler(SamplerState9::Mipfilter) {
            0 => 0..1,
            _ => self.sampler(SamplerState9::Maxmiplevel).min(count - 1)..count,
        };
        Some(texture_view(texture, self.sampler(SamplerState9::Srgbtexture) & 1 != 0, levels))
    }

    pub fn filter(&self) -> Result<raster::Sampler> {
        use SamplerState9::*;
        const ANISOTROPIC: u32 = 3;
        let filter = |state| {
            if self.sampler(state) > 1 { raster::Filter::Linear } else { raster::Filter::Point }
        };
        let address = |state| states::address("", self.sampler(state) as i32);
        let anisotropy =
            if self.sampler(Minfilter) == ANISOTROPIC { self.sampler(Maxanisotropy) } else { 1 };
        let bias = f32::from_bits(self.sampler(Mipmaplodbias));
        Ok(raster::Sampler {
            min_filter: filter(Minfilter),
            mag_filter: filter(Magfilter),
            mip_filter: filter(Mipfilter),
            max_anisotropy: anisotropy.clamp(1, 16) as u8,
            address: [address(Addressu)?, address(Addressv)?, address(Addressw)?],
            mip_lod_bias: if bias.is_nan() { 0.0 } else { bias.clamp(-16.0, 15.99) },
            border_color: unpack(self.sampler(Bordercolor)),
            ..raster::Sampler::default()
        })
    }
}

errors! {
    /// Why the bound surfaces cannot be drawn into together.
    enum AttachmentError9 {
        DepthMismatch { size: [u32; 2], samples: u32, needed: [u32; 2], needed_samples: u32 } =>
            EInvalidarg:
            "the depth-stencil surface" is "{size:?} with {samples} sample(s)"
            but "the render target is {needed:?} with {needed_samples}";
    }
}
