//! The pass that draws are being added to.

use crate::query::Tally;
use crate::resource::Resource;
use crate::view::TargetImage;
use farpixel_raster::{
    ColorTarget, DepthTarget, DrawList, MAX_TARGETS, SharedBlock, Span, Surface, Targets,
};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// What a pass draws into. The images have one sample count and do not overlap.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attachments {
    pub colors: [Option<TargetImage>; MAX_TARGETS],
    pub depth: Option<TargetImage>,
    /// Whether shaders may be reading the depth image.
    pub depth_is_read: bool,
}

impl Attachments {
    pub fn images(&self) -> impl Iterator<Item = &TargetImage> {
        self.colors.iter().chain([&self.depth]).flatten()
    }

    pub fn only(image: TargetImage) -> Self {
        let mut attachments = Self::default();
        let slot = if image.format.is_depth() {
            &mut attachments.depth
        } else {
            &mut attachments.colors[0]
        };
        *slot = Some(image);
        attachments
    }
}

/// What a clear stores; the parts that are none stay as they are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fill {
    pub color: Option<[f32; 4]>,
    pub depth: Option<f32>,
    pub stencil: Option<u8>,
}

#[derive(Debug)]
pub(super) enum PassInput {
    /// Whichever version is current when the pass is submitted.
    Live(Arc<Resource>),
    Frozen(SharedBlock),
}

#[derive(Debug, Default)]
pub(super) struct OpenPass {
    pub attachments: Attachments,
    /// The clears folded into it.
    pub clears: Vec<(TargetImage, Fill)>,
    pub list: DrawList,
    /// The blocks that the list names, from 1.
    pub inputs: Vec<PassInput>,
    /// The numbers of live inputs by resource, and of decoded textures by block.
    pub indices: FxHashMap<usize, u32>,
    /// The list's up-to-date copies by resource. Holding the resource keeps its key unique.
    pub copies: FxHashMap<usize, (Arc<Resource>, Option<Span>)>,
    /// For each occlusion counter, the queries that it adds to.
    pub counters: Vec<Vec<Tally>>,
    pub record_bytes: u64,
    pub frozen_bytes: u64,
}

impl OpenPass {
    pub fn input(&mut self, key: usize, input: impl FnOnce() -> PassInput) -> u32 {
        *self.indices.entry(key).or_insert_with(|| {
            self.inputs.push(input());
            self.inputs.len() as u32
        })
    }

    pub fn reads(&self, resource: &Resource) -> bool {
        self.indices.contains_key(&resource.key())
    }

    pub fn writes(&self, resource: &Resource) -> bool {
        self.attachments.images().any(|image| image.is_in(resource))
    }

    /// The version of each input that the draws saw.
    pub fn versions(&self) -> Vec<SharedBlock> {
        let version = |input: &PassInput| match input {
            PassInput::Live(resource) => resource.contents().version.clone(),
            PassInput::Frozen(block) => block.clone(),
        };
        self.inputs.iter().map(version).collect()
    }

    /// `resolve` is one of its attachments, and the image that gets the mean of that one's samples.
    pub fn targets(&self, resolve: Option<[&TargetImage; 2]>) -> Targets {
        let surface = |image: &TargetImage| {
            let (block, [width, height]) =
                (image.resource.contents().version.clone(), image.size());
            Surface { block, offset: image.range().start, format: image.format, width, height }
        };
        let fill = |image: &TargetImage| {
            let clear = self.clears.iter().find(|(cleared, _)| cleared == image);
            clear.map_or(Fill::default(), |clear| clear.1)
        };
        let colors = self.attachments.colors.each_ref().map(|image| {
            let image = image.as_ref()?;
            let resolve = resolve.filter(|[from, _]| *from == image).map(|[_, to]| surface(to));
            Some(ColorTarget { surface: surface(image), clear: fill(image).color, resolve })
        });
        let depth = self.attachments.depth.as_ref().map(|image| {
            let Fill { depth, stencil, .. } = fill(image);
            DepthTarget { surface: surface(image), clear_depth: depth, clear_stencil: stencil }
        });
        let samples = self.attachments.images().next().map(|image| image.resource.samples());
        Targets { colors, depth, samples: samples.unwrap_or_default() }
    }
}
