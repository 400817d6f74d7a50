//! The output merger's arithmetic: from a shader's colour and a stored texel to the new texel.

use super::texel::{self, Words};
use crate::{BlendEquation, BlendFactor, BlendOp, Format, Numeric, TargetBlend};
use farpixel_lanes::ir::{Builder, Value};

pub(super) type Rgba = [Value; 4];

/// What the factors of a blend are made of.
pub(super) struct Operands {
    pub source: Rgba,
    pub second_source: Rgba,
    pub constant: Rgba,
}

/// `value` times a factor. Zero gives zero, whatever the value.
fn weighted(
    b: &Builder,
    value: Value,
    factor: BlendFactor,
    index: usize,
    operands: &Operands,
    stored: &Rgba,
) -> Value {
    use BlendFactor::*;
    let Operands { source, second_source, constant } = operands;
    let plain = match factor {
        Zero => return b.value(0.0),
        One => return value,
        SrcAlphaSaturate if index == 3 => return value,
        SrcAlphaSaturate => b.min(source[3], b.sub(1.0, stored[3])),
        SrcColor | InvSrcColor => source[index],
        SrcAlpha | InvSrcAlpha => source[3],
        DestColor | InvDestColor => stored[index],
        DestAlpha | InvDestAlpha => stored[3],
        Constant | InvConstant => constant[index],
        Src1Color | InvSrc1Color => second_source[index],
        Src1Alpha | InvSrc1Alpha => second_source[3],
    };
    let inverted = matches!(
        factor,
        InvSrcColor
            | InvSrcAlpha
            | InvDestColor
            | InvDestAlpha
            | InvConstant
            | InvSrc1Color
            | InvSrc1Alpha
    );
    b.mul(value, if inverted { b.sub(1.0, plain) } else { plain })
}

/// The sum of two weighted colours, without the part of its clamp that could change nothing.
fn sum(b: &Builder, format: Format, equation: BlendEquation, new: Value, old: Value) -> Value {
    let sum = b.add(new, old);
    match (format.info().numeric, equation.source, equation.destination) {
        // A mean passes 1 only by its rounding, which is far less than half a step.
        (Numeric::Unorm, BlendFactor::SrcAlpha, BlendFactor::InvSrcAlpha) => b.assume_unit(sum),
        (Numeric::Unorm | Numeric::Srgb, ..) => b.assume_unit(b.min(sum, 1.0)),
        _ => sum,
    }
}

/// The texel that replaces `stored`.
pub(super) fn merge(
    b: &Builder,
    format: Format,
    blend: TargetBlend,
    operands: &Operands,
    stored: &Words,
) -> Words {
    let mut color = operands.source;
    if let Some(equations) = blend.equations.filter(|_| !format.is_integer()) {
        let clamp = |color: Rgba| color.map(|x| texel::clamp_to_range(b, format, x));
        let operands = Operands {
            source: clamp(operands.source),
            second_source: clamp(operands.second_source),
            constant: clamp(operands.constant),
        };
        let old = texel::unpack(b, format, stored);
        color = std::array::from_fn(|index| {
            let (equation, new) = (equations[index / 3], operands.source[index]);
            let source = weighted(b, new, equation.source, index, &operands, &old);
            let destination = weighted(b, old[index], equation.destination, index, &operands, &old);
            match equation.op {
                BlendOp::Add => sum(b, format, equation, source, destination),
                BlendOp::Subtract => b.sub(source, destination),
                BlendOp::ReverseSubtract => b.sub(destination, source),
                BlendOp::Min => b.min(new, old[index]),
                BlendOp::Max => b.max(new, old[index]),
            }
        });
    }
    let (packed, kept) =
        (texel::pack(b, format, color), texel::bits_of_channels(format, !blend.write_mask));
    std::array::from_fn(|word| {
        b.or(b.and(packed[word], !kept[word]), b.and(stored[word], kept[word]))
    })
}
