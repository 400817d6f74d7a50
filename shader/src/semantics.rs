//! What each semantic means at each end of each stage, for both front ends.

use crate::{Dimension, Element, Interpolation, Location, Scalar, Stage, SystemValue};
use farpixel_lanes::ir::{Access, AccessKind, Builder, Value};

/// The most elements in a signature: Direct3D's 32 registers, each packed with four scalars.
pub(crate) const ELEMENTS: usize = 128;
const RENDER_TARGETS: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Input,
    Output,
}

pub(crate) enum Refusal {
    Invalid(String),
    Unsupported(&'static str),
}

/// Sets an element's system value from its semantic, Direct3D 9's included.
pub(crate) fn classify(
    element: &mut Element,
    stage: Stage,
    direction: Direction,
) -> Result<(), Refusal> {
    use Direction::{Input, Output};
    use Stage::{Pixel, Vertex};
    use SystemValue::*;
    let name = element.semantic.to_ascii_lowercase();
    let invalid =
        |rule: &str| Err(Refusal::Invalid(format!("{}{} {rule}", element.semantic, element.index)));
    let value = match (name.as_str(), stage, direction) {
        ("sv_vertexid", Vertex, Input) => VertexId,
        ("sv_instanceid", Vertex, Input) => InstanceId,
        (_, Vertex, Input) => return Ok(()),
        ("sv_target" | "color", Pixel, Output) => Target,
        ("sv_depth" | "depth" | "sv_depthgreaterequal" | "sv_depthlessequal", Pixel, Output) => {
            Depth
        }
        ("sv_coverage", Pixel, _) => Coverage,
        ("sv_stencilref", Pixel, Output) => {
            return Err(Refusal::Unsupported("SV_StencilRef (Direct3D 11.3)"));
        }
        (_, Pixel, Output) => {
            return invalid("is not an output of a pixel shader, such as SV_Target");
        }
        ("sv_position", ..) | ("vpos", Pixel, Input) => Position,
        ("sv_clipdistance", ..) => ClipDistance,
        ("sv_culldistance", ..) => CullDistance,
        ("sv_rendertargetarrayindex", ..) => RenderTargetArrayIndex,
        ("sv_viewportarrayindex", ..) => ViewportArrayIndex,
        ("sv_primitiveid", Pixel, Input) => PrimitiveId,
        ("sv_isfrontface" | "vface", Pixel, Input) => IsFrontFace,
        ("sv_sampleindex", Pixel, Input) => SampleIndex,
        ("sv_innercoverage", Pixel, Input) => {
            return Err(Refusal::Unsupported("SV_InnerCoverage (Direct3D 11.3)"));
        }
        ("sv_vertexid" | "sv_instanceid", ..) => return Ok(()),
        ("sv_dispatchthreadid" | "sv_groupid" | "sv_groupindex" | "sv_groupthreadid", ..) => {
            return Err(Refusal::Unsupported(crate::features::COMPUTE));
        }
        ("sv_tessfactor" | "sv_insidetessfactor" | "sv_domainlocation", ..) => {
            return Err(Refusal::Unsupported(crate::features::TESSELLATION));
        }
        _ if name.starts_with("sv_") => return invalid("is not a system value of this stage"),
        _ => return Ok(()),
    };
    let is_float = element.scalar == Scalar::Float;
    match value {
        Target if element.index >= RENDER_TARGETS => {
            return invalid("is past the last of 8 render targets");
        }
        Position if direction == Output && element.components != 4 => {
            return invalid("needs four components");
        }
        Position | ClipDistance | CullDistance | Depth if !is_float => {
            return invalid("must be a float");
        }
        Depth if element.components != 1 => return invalid("must be a scalar"),
        Position if element.index > 0 => return Ok(()),
        Position if stage == Pixel => element.interpolation = Interpolation::NoPerspective,
        Position | ClipDistance | CullDistance | Depth | Target => {}
        _ if name == "vface" => {}
        _ if is_float || element.components != 1 => return invalid("must be an integer scalar"),
        _ => {}
    }
    element.system_value = Some(value);
    Ok(())
}

/// Where a vertex shader has no `SV_Position`, Direct3D 9's `POSITION` stands for it.
pub(crate) fn adopt_legacy_position(outputs: &mut [Element]) {
    let is_legacy = |it: &&mut Element| {
        it.semantic.eq_ignore_ascii_case("position")
            && (it.index, it.components, it.scalar) == (0, 4, Scalar::Float)
    };
    if outputs.iter().all(|element| element.system_value != Some(SystemValue::Position))
        && let Some(element) = outputs.iter_mut().find(is_legacy)
    {
        element.system_value = Some(SystemValue::Position);
    }
}

/// Where a sample of the render targets lies, as x and y from the centre; then their sample count.
pub(crate) fn target_samples(b: &Builder, sample: Value) -> [Value; 4] {
    let kind = AccessKind::TargetSamplePosition(sample);
    b.access(Access { resource: 0, dimension: Dimension::Texture2D, kind })
}

/// An offset in pixels, from one in sixteenths of which the low four bits count.
pub(crate) fn snapped(b: &Builder, sixteenths: Value) -> Value {
    b.mul(b.int_to_float(b.sar(b.shl(sixteenths, 28), 28)), 1.0 / 16.0)
}

/// Evaluates a pixel shader's inputs at other places in the pixel. It adds the elements it needs.
pub(crate) struct InputEvaluator<'a> {
    pub b: &'a Builder,
    pub inputs: &'a mut Vec<Element>,
}

impl InputEvaluator<'_> {
    fn read(&mut self, element: Element, component: u32) -> Value {
        let position =
            self.inputs.iter().position(|known| *known == element).unwrap_or_else(|| {
                self.inputs.push(element);
                self.inputs.len() - 1
            });
        self.b.input(position as u32 * 4 + component)
    }

    /// An input at an offset in pixels from the centre, or with no offset at the centroid.
    pub fn evaluate(&mut self, input: u32, offset: Option<[Value; 2]>) -> Value {
        let (b, element) = (self.b, self.inputs[input as usize / 4].clone());
        let interpolation = element.interpolation;
        if interpolation == Interpolation::Flat {
            return b.input(input);
        }
        let location = if offset.is_some() { Location::Center } else { Location::Centroid };
        let value = self.read(Element { location, ..element }, input % 4);
        let Some([x, y]) = offset else { return value };
        let moved =
            |linear: Value| b.mad(b.ddy(linear, true), y, b.mad(b.ddx(linear, true), x, linear));
        if interpolation == Interpolation::NoPerspective {
            return moved(value);
        }
        let position = Element {
            semantic: "SV_Position".to_owned(),
            index: 0,
            system_value: Some(SystemValue::Position),
            components: 4,
            scalar: Scalar::Float,
            interpolation: Interpolation::NoPerspective,
            location,
        };
        // Divided by w, a perspective input is linear on the screen.
        let inverse_w = b.rcp(self.read(position, 3));
        b.div(moved(b.mul(value, inverse_w)), moved(inverse_w))
    }
}
