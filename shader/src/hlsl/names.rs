//! The names that HLSL gives a meaning before any declaration: keywords and built-in types.

use super::types::{Base, NumericShape, Object, RESOURCE_NAMES, Type};
use crate::Dimension;
use crate::features::{GEOMETRY, TESSELLATION, UNORDERED_ACCESS};
use std::rc::Rc;

const EFFECT_TYPES: [&str; 14] = [
    "string",
    "texture",
    "VertexShader",
    "PixelShader",
    "GeometryShader",
    "HullShader",
    "DomainShader",
    "ComputeShader",
    "BlendState",
    "DepthStencilState",
    "RasterizerState",
    "RenderTargetView",
    "DepthStencilView",
    "vertexfragment",
];

/// Whether a word can never name a variable, function or type of the user's.
#[rustfmt::skip]
pub fn is_reserved(word: &str) -> bool {
    matches!(
        word,
        "break" | "case" | "cbuffer" | "centroid" | "class" | "column_major" | "compile" | "const"
            | "continue" | "default" | "discard" | "do" | "else" | "extern" | "false" | "for"
            | "fxgroup" | "groupshared" | "if" | "in" | "inline" | "inout" | "interface" | "linear"
            | "matrix" | "namespace" | "nointerpolation" | "noperspective" | "NULL" | "out"
            | "packoffset" | "register" | "return" | "row_major" | "sampler" | "sampler_state"
            | "shared" | "snorm" | "static" | "string" | "String" | "struct" | "switch" | "tbuffer"
            | "texture" | "true" | "typedef" | "uniform" | "unorm" | "unsigned" | "vector" | "void"
            | "volatile" | "while" | "float" | "int" | "uint" | "bool" | "half" | "double" | "dword"
            | "vertexshader" | "VertexShader" | "pixelshader" | "PixelShader" | "SamplerState"
    ) || is_technique(word)
}

pub fn is_technique(word: &str) -> bool {
    word.eq_ignore_ascii_case("technique") || matches!(word, "technique10" | "technique11")
}

/// The kind of resource that a type name stands for.
pub fn resource(name: &str) -> Option<Dimension> {
    let name = match name {
        "texture1D" => "Texture1D",
        "texture2D" => "Texture2D",
        "texture3D" => "Texture3D",
        "textureCUBE" | "textureCube" => "TextureCube",
        other => other,
    };
    RESOURCE_NAMES.iter().find(|(it, _)| *it == name).map(|&(_, dimension)| dimension)
}

/// The missing feature that a type name belongs to.
pub fn missing_feature(name: &str) -> Option<&'static str> {
    let writable = ["RW", "RasterizerOrdered", "Append", "Consume"];
    match name {
        "PointStream" | "LineStream" | "TriangleStream" => Some(GEOMETRY),
        "InputPatch" | "OutputPatch" => Some(TESSELLATION),
        _ => {
            let rest = writable.iter().find_map(|prefix| name.strip_prefix(prefix))?;
            resource(rest).map(|_| UNORDERED_ACCESS)
        }
    }
}

/// Whether a type name may be followed by arguments in angle brackets.
pub fn is_template(name: &str) -> bool {
    matches!(name, "vector" | "matrix")
        || resource(name).is_some()
        || missing_feature(name).is_some()
}

/// The built-in type of a name that has no arguments.
pub fn built_in_type(name: &str) -> Option<Type> {
    if let Some(numeric) = Type::numeric_named(name) {
        return Some(numeric);
    }
    let sampler = |dimension| Object::Sampler { comparison: false, dimension };
    let is = |other: &str| name.eq_ignore_ascii_case(other);
    let object = match name {
        "void" => return Some(Type::Void),
        "sampler" | "SamplerState" => sampler(None),
        "sampler1D" => sampler(Some(Dimension::Texture1D)),
        "sampler2D" => sampler(Some(Dimension::Texture2D)),
        "sampler3D" => sampler(Some(Dimension::Texture3D)),
        "samplerCUBE" => sampler(Some(Dimension::TextureCube)),
        "SamplerComparisonState" => Object::Sampler { comparison: true, dimension: None },
        // Direct3D 9 took these in any case.
        _ if is("float") => return Some(Type::FLOAT),
        _ if is("dword") => return Some(Type::UINT),
        _ if is("vector") => return Some(Type::vector(Base::Float, 4)),
        _ if is("matrix") => return Some(Type::Numeric(Base::Float, NumericShape::Matrix(4, 4))),
        _ => {
            if let Some(dimension) = resource(name) {
                let raw = dimension == Dimension::ByteAddressBuffer;
                let element = if raw { Type::UINT } else { Type::vector(Base::Float, 4) };
                Object::Resource { dimension, element, row_major: false }
            } else if let Some(feature) = missing_feature(name) {
                Object::Unsupported { name: name.to_owned(), feature }
            } else {
                let any_case = EFFECT_TYPES[..4].iter().find(|it| is(it));
                Object::Inert(any_case.or_else(|| EFFECT_TYPES.iter().find(|&&it| it == name))?)
            }
        }
    };
    Some(Type::Object(Rc::new(object)))
}
