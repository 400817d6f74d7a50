//! Input layouts, and how a layout and two shaders fit together.

use super::formats;
use super::limits::Capabilities;
use crate::argument::member;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use farpixel_proto::{FeatureLevel, InputClassification, InputElementDesc, Limits};
use farpixel_raster::{Format, VertexElement};
use farpixel_shader::{Element, Shader, SystemValue};

pub(crate) const MAX_STRIDE: u32 = 2048;
const MAX_ELEMENTS: usize = 32;
const MAX_NAME_BYTES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct InputLayout {
    pub elements: Vec<LayoutElement>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LayoutElement {
    pub semantic: String,
    pub index: u32,
    pub source: VertexElement,
}

impl InputLayout {
    pub fn new(limits: &Limits, descs: &[InputElementDesc]) -> Result<Self> {
        ensure!(
            descs.len() <= MAX_ELEMENTS,
            InputLayoutError::TooManyElements { count: descs.len() }
        );
        let mut layout = Self::default();
        for (position, desc) in descs.iter().enumerate() {
            let attribute = layout.next(limits, position, desc)?;
            layout.elements.push(attribute);
        }
        Ok(layout)
    }

    fn next(
        &self,
        limits: &Limits,
        position: usize,
        desc: &InputElementDesc,
    ) -> Result<LayoutElement> {
        let field = |name| FieldPath::of_element("elements", position, name);
        let (semantic, index, stream) = (&desc.semantic_name, desc.semantic_index, desc.input_slot);
        ensure!(
            (1..=MAX_NAME_BYTES).contains(&semantic.len()),
            InputLayoutError::NameLength { position, semantic: semantic.to_owned() }
        );
        ensure!(
            self.find(semantic, index).is_none(),
            InputLayoutError::DuplicateSemantic { position, semantic: semantic.to_owned() }
        );
        let format = formats::known(limits, field("format"), desc.format)?;
        ensure!(
            formats::is_element(format),
            InputLayoutError::NotVertexFormat { position, format }
        );
        let slots = limits.max_vertex_buffers;
        ensure!(stream < slots, InputLayoutError::NoSuchSlot { position, stream, slots });

        let rate = desc.instance_data_step_rate;
        let instanced =
            member::<InputClassification>(field("input_slot_class"), desc.input_slot_class)?
                == InputClassification::PerInstanceData;
        ensure!(instanced || rate == 0, InputLayoutError::StepRatePerVertex { position, rate });
        ensure!(
            !instanced || limits.reaches(FeatureLevel::FeatureLevel93),
            InputLayoutError::InstancingBelowLevel93 { position }
        );
        let previous = self
            .elements
            .iter()
            .map(|element| element.source)
            .rfind(|source| source.stream == stream);
        let agrees = previous.is_none_or(|previous| previous.instance_step.is_some() == instanced);
        ensure!(agrees, InputLayoutError::MixedClasses { position, class: desc.input_slot_class });

        let alignment = format.bytes().next_power_of_two().min(4);
        let after = previous.map_or(0, |previous| previous.offset + previous.format.bytes());
        let offset = desc
            .aligned_byte_offset
            .filter(|&offset| offset != u32::MAX)
            .unwrap_or(after.next_multiple_of(alignment));
        ensure!(
            offset <= MAX_STRIDE - format.bytes(),
            InputLayoutError::PastVertex { position, offset }
        );
        let source =
            VertexElement { stream, offset, format, instance_step: instanced.then_some(rate) };
        Ok(LayoutElement { semantic: semantic.clone(), index, source })
    }

    pub fn find(&self, semantic: &str, index: u32) -> Option<VertexElement> {
        let named = |element: &&LayoutElement| {
            element.index == index && element.semantic.eq_ignore_ascii_case(semantic)
        };
        self.elements.iter().find(named).map(|element| element.source)
    }

    /// Where each of a vertex shader's inputs comes from.
    pub fn link(&self, field: &'static str, shader: &Shader) -> Result<Vec<Option<VertexElement>>> {
        let source = |input: &Element| {
            if matches!(input.system_value, Some(SystemValue::VertexId | SystemValue::InstanceId)) {
                return Ok(None);
            }
            match self.find(&input.semantic, input.index) {
                None => refuse!(LinkError::MissingElement {
                    field,
                    semantic: input.semantic.to_owned(),
                    index: input.index
                }),
                found => Ok(found),
            }
        };
        shader.interface.inputs.iter().map(source).collect()
    }
}

/// Checks that the vertex shader writes all that the pixel shader reads.
pub(crate) fn link_stages(vertex: &Shader, pixel: &Shader) -> Result {
    for input in pixel.interface.inputs.iter().filter(|input| input.system_value.is_none()) {
        let feeds = |output: &Element| {
            output.index == input.index && output.semantic.eq_ignore_ascii_case(&input.semantic)
        };
        ensure!(
            vertex.interface.outputs.iter().any(feeds),
            LinkError::MissingOutput { semantic: input.semantic.to_owned(), index: input.index }
        );
    }
    Ok(())
}

errors! {
    /// Why an input layout is refused.
    enum InputLayoutError {
        TooManyElements { count: usize } => EInvalidarg:
            "elements" is "{count} long" but "a layout has at most {MAX_ELEMENTS}";
        NameLength { position: usize, semantic: String } => EInvalidarg:
            "elements[{position}].semantic_name" is "{semantic:?}"
            but "it takes 1 to {MAX_NAME_BYTES} bytes";
        DuplicateSemantic { position: usize, semantic: String } => EInvalidarg:
            "elements[{position}].semantic_name" is "{semantic:?}"
            but "an earlier element has that name and index";
        NotVertexFormat { position: usize, format: Format } => EInvalidarg:
            "elements[{position}].format" is "{format}" but "that is not a vertex format";
        NoSuchSlot { position: usize, stream: u32, slots: u32 } => EInvalidarg:
            "elements[{position}].input_slot" is "{stream}" but "the device has {slots} slots";
        StepRatePerVertex { position: usize, rate: u32 } => EInvalidarg:
            "elements[{position}].instance_data_step_rate" is "{rate}"
            but "per-vertex data needs 0";
        InstancingBelowLevel93 { position: usize } => EInvalidarg:
            "elements[{position}].input_slot_class" is "PER_INSTANCE_DATA"
            but "that needs feature level 9_3";
        MixedClasses { position: usize, class: i32 } => EInvalidarg:
            "elements[{position}].input_slot_class" is "{class}"
            but "the slot's earlier elements have the other class";
        PastVertex { position: usize, offset: u32 } => EInvalidarg:
            "elements[{position}].aligned_byte_offset" is "{offset}"
            but "a vertex has at most {MAX_STRIDE} bytes";
    }

    /// Why a layout and shaders do not fit together.
    enum LinkError {
        MissingElement { field: &'static str, semantic: String, index: u32 } => EInvalidarg:
            "{field}" is "without {semantic}{index}" but "the vertex shader reads that";
        MissingOutput { semantic: String, index: u32 } => EInvalidarg:
            "the vertex shader" is "one without the output {semantic}{index}"
            but "the pixel shader reads that";
    }
}
