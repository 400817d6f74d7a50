//! Textures to draw into.

use farpixel_client::{
    DepthStencilView, DepthStencilViewDesc, Device, Format, RenderTargetView, ShaderResourceView,
    ShaderResourceViewDesc, Texture, Texture2DDesc, ViewDimension, Viewport, bind, misc,
};

/// What the pixels of a pass hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum DrawnLayer {
    /// Tone-mapped and premultiplied, as sRGB bytes.
    Display,
    /// Premultiplied light, as floats.
    Linear,
    /// A normal and a depth, as floats.
    Geometry,
}

impl DrawnLayer {
    pub fn format(self) -> Format {
        if self == Self::Display { Format::R8g8b8a8UnormSrgb } else { Format::R32g32b32a32Float }
    }
}

/// A colour texture that is drawn and then read.
pub(super) struct Canvas {
    pub texture: Texture,
    pub target: RenderTargetView,
    pub resource: ShaderResourceView,
    pub size: [u32; 2],
}

impl Canvas {
    pub fn new(device: &Device, size: [u32; 2], format: Format, mip_levels: u32) -> Self {
        let flags = bind::RENDER_TARGET | bind::SHADER_RESOURCE;
        let misc_flags = if mip_levels == 1 { 0 } else { misc::GENERATE_MIPS };
        let desc = Texture2DDesc::new(size[0], size[1], format, flags);
        let texture =
            device.create_texture2d(Texture2DDesc { mip_levels, misc_flags, ..desc }, &[]);
        Self::of(device, texture, size)
    }

    pub fn of(device: &Device, texture: Texture, size: [u32; 2]) -> Self {
        let target = device.create_render_target_view(&texture, None);
        Self { resource: device.create_shader_resource_view(&texture, None), target, texture, size }
    }

    /// Makes it the only target, on a device with nothing else bound.
    pub fn begin(&self, device: &Device) {
        begin(device, &[&self.target], None, self.size);
    }
}

/// Unbinds everything, and then binds these targets.
pub(super) fn begin(
    device: &Device,
    colors: &[&RenderTargetView],
    depth: Option<&DepthStencilView>,
    [width, height]: [u32; 2],
) {
    device.clear_state();
    device.set_render_targets(colors, depth);
    device.set_viewport(Viewport::new(width, height));
    if let Some(depth) = depth {
        device.clear_depth_stencil_view(depth, Some(1.0), None);
    }
}

/// A square depth texture that shaders can read.
pub(super) struct DepthMap {
    target: DepthStencilView,
    pub resource: ShaderResourceView,
    pub side: u32,
}

impl DepthMap {
    pub fn new(device: &Device, side: u32) -> Self {
        let flags = bind::DEPTH_STENCIL | bind::SHADER_RESOURCE;
        let texture = device
            .create_texture2d(Texture2DDesc::new(side, side, Format::R32Typeless, flags), &[]);
        let view_dimension = ViewDimension::Texture2d.into();
        let written = DepthStencilViewDesc {
            format: Format::D32Float.into(),
            view_dimension,
            ..Default::default()
        };
        let read = ShaderResourceViewDesc {
            format: Format::R32Float.into(),
            view_dimension,
            ..Default::default()
        };
        Self {
            target: device.create_depth_stencil_view(&texture, Some(written)),
            resource: device.create_shader_resource_view(&texture, Some(read)),
            side,
        }
    }

    pub fn begin(&self, device: &Device) {
        begin(device, &[], Some(&self.target), [self.side; 2]);
    }
}

/// What a model is drawn into: a depth buffer, and samples that resolve to a canvas.
pub(super) struct SampleTargets {
    depth: DepthStencilView,
    multisampled: Option<(Texture, RenderTargetView)>,
    size: [u32; 2],
    format: Format,
    samples: u32,
}

impl SampleTargets {
    /// Uses the last one again if it suits, as fresh pages cost a sixth of a turntable's time.
    pub fn reusing(
        last: Option<Self>,
        device: &Device,
        size: [u32; 2],
        format: Format,
        samples: u32,
    ) -> Self {
        last.filter(|last| (last.size, last.format, last.samples) == (size, format, samples))
            .unwrap_or_else(|| Self::new(device, size, format, samples))
    }

    fn new(
        device: &Device,
        size @ [width, height]: [u32; 2],
        format: Format,
        samples: u32,
    ) -> Self {
        let texture = |format, flags| {
            device.create_texture2d(
                Texture2DDesc::new(width, height, format, flags).with_samples(samples),
                &[],
            )
        };
        let depth =
            device.create_depth_stencil_view(&texture(Format::D32Float, bind::DEPTH_STENCIL), None);
        let multisampled = (samples > 1).then(|| {
            let colors = texture(format, bind::RENDER_TARGET);
            let view = device.create_render_target_view(&colors, None);
            (colors, view)
        });
        Self { depth, multisampled, size, format, samples }
    }

    pub fn begin(&self, device: &Device, canvas: &Canvas, background: [f32; 4]) {
        let target = self.multisampled.as_ref().map_or(&canvas.target, |(_, view)| view);
        begin(device, &[target], Some(&self.depth), canvas.size);
        device.clear_render_target_view(target, background);
    }

    pub fn end(&self, device: &Device, canvas: &Canvas) {
        if let Some((colors, _)) = &self.multisampled {
            device.resolve_subresource((&canvas.texture, 0), (colors, 0), self.format);
        }
        device.clear_state();
    }
}
