//! The implicit swap chain's surfaces.

use super::create::Adapter;
use super::state::DeviceState9;
use crate::error::{Result, ensure, errors};
use crate::resource::Resource;
use crate::view::TargetImage;
use farpixel_proto::{Format9, PresentParameters9, ResourceDesc9, ResourceType9, usage9};
use std::sync::Arc;

#[derive(Debug)]
pub(super) struct SwapChain9 {
    pub back: TargetImage,
    pub front: TargetImage,
    pub depth: Option<TargetImage>,
}

pub(super) fn image(resource: Arc<Resource>, level: u32, slice: u32) -> TargetImage {
    TargetImage { format: resource.layout.format, resource, level, slice }
}

impl SwapChain9 {
    pub fn new(adapter: &Adapter, parameters: PresentParameters9) -> Result<Self> {
        let or = |given: u32, default| if given == 0 { default } else { given };
        let samples = or(parameters.multi_sample_type, 1);
        ensure!(matches!(samples, 1 | 2 | 4 | 8), SwapChainError9::SampleCount { samples });
        let surface = |format, usage, samples| -> Result<TargetImage> {
            let (width, height) =
                (or(parameters.back_buffer_width, 640), or(parameters.back_buffer_height, 480));
            let desc = ResourceDesc9 {
                r#type: ResourceType9::Surface.into(),
                format,
                usage,
                width,
                height,
                depth: 1,
                levels: 1,
                ..Default::default()
            };
            Ok(image(adapter.texture(0, desc, samples)?, 0, 0))
        };
        let format = or(parameters.back_buffer_format as u32, Format9::X8r8g8b8 as u32) as i32;
        let depth = parameters.auto_depth_stencil_format;
        Ok(Self {
            back: surface(format, usage9::RENDERTARGET, samples)?,
            front: surface(format, usage9::RENDERTARGET, 1)?,
            depth: (depth != 0)
                .then(|| surface(depth, usage9::DEPTHSTENCIL, samples))
                .transpose()?,
        })
    }

    pub fn default_state(&self) -> DeviceState9 {
        DeviceState9::new(self.back.clone(), self.depth.clone())
    }
}

errors! {
    /// Why the swap chain cannot be made or reset, or is lost.
    enum SwapChainError9 {
        SampleCount { samples: u32 } => EInvalidarg["T16"]:
            "present_parameters.multi_sample_type" is "{samples}" but "it must be 0, 2, 4 or 8";
        ResourceHeld { id: u64 } => EInvalidarg:
            "the id" is "{id}"
            but "that names the back buffer or a DEFAULT-pool resource, which must be released \
                first";
        Lost => D3derrDevicelost: "a Reset failed, and none has succeeded since";
        NotReset => D3derrDevicenotreset: "a Reset failed, and none has succeeded since";
    }
}
