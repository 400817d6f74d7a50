//! A device's shaders: reporting their interface, and placing constants by name.

use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::memory::{Budget, Charge};
use crate::shader_cache::shader_bytes;
use crate::unsupported::Unsupported;
use farpixel_proto::{self as pb, ShaderStage};
use farpixel_shader::{ConstantBuffer, Dimension, Element, Scalar, Shader, Stage, Variable};
use std::sync::Arc;

/// A shader, and what it costs its device.
#[derive(Debug)]
pub(crate) struct ChargedShader {
    pub shader: Arc<Shader>,
    _charge: Charge,
}

impl ChargedShader {
    pub fn new(shader: Arc<Shader>, budget: &Arc<Budget>) -> Result<Arc<Self>> {
        let charge = budget.charge(shader_bytes(&shader))?;
        Ok(Arc::new(Self { shader, _charge: charge }))
    }
}

/// The stage with this number, if farpixel has it.
pub(crate) fn stage(number: i32) -> Result<Stage> {
    match member("stage", number)? {
        ShaderStage::Vertex => Ok(Stage::Vertex),
        ShaderStage::Pixel => Ok(Stage::Pixel),
        ShaderStage::Unspecified => Err(ShaderError::UnsetStage.into()),
        other => Err(Unsupported::Stage { stage: other }.into()),
    }
}

pub(crate) fn reflect(shader: &Shader) -> pb::ShaderReflection {
    let element = |element: &Element| pb::SignatureElement {
        semantic_name: element.semantic.clone(),
        semantic_index: element.index,
        system_value: element.system_value.is_some(),
        components: element.components.into(),
        scalar_type: scalar_type(element.scalar),
    };
    let variable = |variable: &Variable| pb::VariableReflection {
        name: variable.name.clone(),
        byte_offset: variable.byte_offset,
        byte_size: variable.byte_size,
        scalar_type: scalar_type(variable.scalar),
        rows: variable.rows.into(),
        columns: variable.columns.into(),
        column_major: variable.column_major,
        elements: variable.elements,
        default_value: variable.default_value.clone().unwrap_or_default().into(),
    };
    let interface = &shader.interface;
    let constant_buffers =
        interface.constant_buffers.iter().map(|buffer| pb::ConstantBufferReflection {
            name: buffer.name.clone(),
            slot: buffer.slot,
            byte_size: buffer.byte_size,
            variables: buffer.variables.iter().map(variable).collect(),
        });
    let resources = interface.resources.iter().map(|resource| pb::ResourceReflection {
        name: resource.name.clone(),
        slot: resource.slot,
        dimension: view_dimension(resource.dimension).into(),
        scalar_type: scalar_type(resource.scalar),
        structure_byte_stride: resource.stride,
    });
    let samplers = interface.samplers.iter().map(|sampler| pb::SamplerReflection {
        name: sampler.name.clone(),
        slot: sampler.slot,
        comparison: sampler.comparison,
    });
    let stage =
        if shader.stage == Stage::Vertex { ShaderStage::Vertex } else { ShaderStage::Pixel };
    pb::ShaderReflection {
        stage: stage.into(),
        inputs: interface.inputs.iter().map(element).collect(),
        outputs: interface.outputs.iter().map(element).collect(),
        constant_buffers: constant_buffers.collect(),
        resources: resources.collect(),
        samplers: samplers.collect(),
    }
}

fn scalar_type(scalar: Scalar) -> i32 {
    i32::from(match scalar {
        Scalar::Float => pb::ScalarType::Float,
        Scalar::Int => pb::ScalarType::Int,
        Scalar::Uint => pb::ScalarType::Uint,
        Scalar::Bool => pb::ScalarType::Bool,
    })
}

fn view_dimension(dimension: Dimension) -> pb::ViewDimension {
    use {Dimension as D, pb::ViewDimension as V};
    match dimension {
        D::Buffer | D::StructuredBuffer => V::Buffer,
        D::ByteAddressBuffer => V::Bufferex,
        D::Texture1D => V::Texture1d,
        D::Texture1DArray => V::Texture1darray,
        D::Texture2D => V::Texture2d,
        D::Texture2DArray => V::Texture2darray,
        D::Texture2DMs => V::Texture2dms,
        D::Texture2DMsArray => V::Texture2dmsarray,
        D::Texture3D => V::Texture3d,
        D::TextureCube => V::Texturecube,
        D::TextureCubeArray => V::Texturecubearray,
    }
}

/// The words that set these constants, each with its byte offset in their constant buffer.
pub(crate) fn place_constants(
    shader: &Shader,
    constants: &[pb::NamedConstant],
) -> Result<Vec<(usize, u32)>> {
    let (mut words, mut slot) = (Vec::new(), None);
    for pb::NamedConstant { name, values } in constants {
        let Some((buffer, variable, first)) = find_variable(shader, name) else {
            let variables =
                shader.interface.constant_buffers.iter().flat_map(|buffer| &buffer.variables);
            let known = variables.take(32).map(|variable| variable.name.clone()).collect();
            refuse!(ConstantsError::UnknownName { name: name.to_owned(), known });
        };
        ensure!(
            *slot.get_or_insert(buffer.slot) == buffer.slot,
            ConstantsError::OtherBuffer { name: name.to_owned(), buffer: buffer.name.to_owned() }
        );

        let (rows, columns) = (usize::from(variable.rows), usize::from(variable.columns));
        let (each, room) = (rows * columns, variable.elements.max(1) as usize - first);
        let fits = values.len() % each == 0 && (1..=room).contains(&(values.len() / each));
        ensure!(
            fits || variable.elements != 0,
            ConstantsError::ValueCount { given: values.len(), name: name.to_owned(), each }
        );
        ensure!(
            fits,
            ConstantsError::ArrayValueCount {
                given: values.len(),
                name: name.to_owned(),
                each,
                room
            }
        );
        let registers = if variable.column_major { columns } else { rows };
        for (position, &value) in values.iter().enumerate() {
            let (element, row, column) =
                (first + position / each, position % each / columns, position % columns);
            let (register, component) =
                if variable.column_major { (column, row) } else { (row, column) };
            let offset = variable.byte_offset as usize
                + (element * registers + register) * 16
                + component * 4;
            words.push((offset, word(name, variable.scalar, value)?));
        }
    }
    Ok(words)
}

/// The variable that `name` or `name[element]` names, with its buffer and that element.
fn find_variable<'a>(
    shader: &'a Shader,
    name: &str,
) -> Option<(&'a ConstantBuffer, &'a Variable, usize)> {
    let find = |name: &str| {
        let mut buffers = shader.interface.constant_buffers.iter();
        buffers.find_map(|buffer| Some((buffer, buffer.variables.iter().find(|v| v.name == name)?)))
    };
    if let Some((buffer, variable)) = find(name) {
        return Some((buffer, variable, 0));
    }
    let (array, element) = name.strip_suffix(']')?.rsplit_once('[')?;
    let ((buffer, variable), element) = (find(array)?, element.parse::<u32>().ok()?);
    (element < variable.elements).then_some((buffer, variable, element as usize))
}

fn word(name: &str, scalar: Scalar, value: f64) -> Result<u32> {
    let (word, exact) = match scalar {
        Scalar::Float => ((value as f32).to_bits(), true),
        Scalar::Bool => (u32::from(value != 0.0), true),
        Scalar::Int => (value as i32 as u32, f64::from(value as i32) == value),
        Scalar::Uint => (value as u32, f64::from(value as u32) == value),
    };
    ensure!(exact, ConstantsError::Inexact { value, name: name.to_owned(), scalar });
    Ok(word)
}

errors! {
    /// Why the stage that a call names is refused.
    enum ShaderError {
        UnsetStage => EInvalidarg as Other: "stage" is "unset" but "the call needs one";
    }

    /// Why constants cannot be set by name.
    enum ConstantsError {
        UnknownName { name: String, known: Vec<String> } => EInvalidarg:
            "constants.name" is "{name:?}" but "the shader's constants are [{known}]";
        OtherBuffer { name: String, buffer: String } => EInvalidarg:
            "constants.name" is "{name:?}" but "that is in another constant buffer, {buffer}";
        ValueCount { given: usize, name: String, each: usize } => EInvalidarg:
            "constants.values" is "{given} long" but "{name} takes {each}";
        ArrayValueCount { given: usize, name: String, each: usize, room: usize } => EInvalidarg:
            "constants.values" is "{given} long"
            but "{name} takes {each} for each of up to {room} element(s)";
        Inexact { value: f64, name: String, scalar: Scalar } => EInvalidarg:
            "constants.values" is "{value}"
            but "{name} is of type {scalar:?}, which cannot hold that";
    }
}
