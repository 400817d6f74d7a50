//! `IDXGISwapChain`: a back buffer, and the feed that Present gives it to.

use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::feed::Presenter;
use crate::memory::Budget;
use crate::pass::Recorder;
use crate::resource::{Resource, ResourceShape};
use crate::rules::resources;
use crate::sync::lock;
use farpixel_proto::{Format, Limits, SwapChainDesc, Texture2DDesc, bind};
use std::sync::{Arc, Mutex};

#[derive(Debug)]
pub(crate) struct SwapChain {
    back: Mutex<Arc<Resource>>,
    pub presenter: Arc<Presenter>,
}

pub(crate) fn back_buffer_shape(limits: &Limits, desc: SwapChainDesc) -> Result<ResourceShape> {
    use Format::*;
    let format = match member("desc.format", desc.format)? {
        Unknown => R8g8b8a8Unorm,
        format => format,
    };
    let shown =
        matches!(format, R8g8b8a8Unorm | R8g8b8a8UnormSrgb | B8g8r8a8Unorm | B8g8r8a8UnormSrgb);
    ensure!(shown, SwapChainError::NotDisplayFormat { format });
    resources::texture_2d(
        limits,
        Texture2DDesc::new(
            desc.width,
            desc.height,
            format,
            bind::RENDER_TARGET | bind::SHADER_RESOURCE,
        ),
    )
}

fn back_buffer(budget: &Arc<Budget>, shape: ResourceShape) -> Result<Arc<Resource>> {
    let block = budget.block(shape.layout.byte_size())?;
    Ok(Arc::new(Resource::new(0, shape, budget, Arc::new(block))))
}

impl SwapChain {
    pub fn new(budget: &Arc<Budget>, shape: ResourceShape) -> Result<Self> {
        Ok(Self { back: back_buffer(budget, shape)?.into(), presenter: Arc::default() })
    }

    pub fn back(&self) -> Arc<Resource> {
        lock(&self.back).clone()
    }

    pub fn resize(
        &self,
        limits: &Limits,
        budget: &Arc<Budget>,
        recorder: &mut Recorder,
        desc: SwapChainDesc,
    ) -> Result {
        let mut back = lock(&self.back);
        let ([width, height, _], format) = (back.layout.size, back.layout.format as u32);
        let or = |given: u32, kept| if given == 0 { kept } else { given };
        let desc = SwapChainDesc {
            width: or(desc.width, width),
            height: or(desc.height, height),
            format: or(desc.format as u32, format) as i32,
        };
        let shape = back_buffer_shape(limits, desc)?;
        recorder.finish()?;
        if Arc::strong_count(&back) > 1 {
            refuse!(SwapChainError::BackBufferInUse);
        }
        *back = back_buffer(budget, shape)?;
        Ok(())
    }
}

errors! {
    /// Why a swap chain cannot be made or resized.
    enum SwapChainError {
        NotDisplayFormat { format: Format } => EInvalidarg:
            "desc.format" is "{format}"
            but "a swap chain is R8G8B8A8 or B8G8R8A8, UNORM or UNORM_SRGB";
        BackBufferInUse => DxgiErrorInvalidCall:
            "the back buffer" is "in use"
            but "its ids and views must be released and unbound first";
    }
}
