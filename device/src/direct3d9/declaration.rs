//! Vertex declarations, and the flexible vertex formats that stand for some of them.

use crate::argument::member;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use crate::rules::input_layout::{InputLayout, LayoutElement, MAX_STRIDE};
use crate::unsupported::Unsupported;
use farpixel_proto::{DeclType9, DeclUsage9, VertexElement9, fvf};
use farpixel_raster::{Format, VertexElement};

pub(super) const MAX_STREAMS: usize = 16;
const MAX_ELEMENTS: usize = 64;
pub(super) const POSITION_MASK: u32 = 0x400E;
const RESERVED: u32 = 0x2001;
const FLOATS: [Format; 4] =
    [Format::R32_FLOAT, Format::R32G32_FLOAT, Format::R32G32B32_FLOAT, Format::R32G32B32A32_FLOAT];
const COLOR: Format = Format::B8G8R8A8_UNORM;

/// The layout of an FVF's vertex, and its size. Semantics are the names of `D3DDECLUSAGE`.
pub(super) fn from_fvf(field: &'static str, code: u32) -> Result<(InputLayout, u32)> {
    ensure!(code & RESERVED == 0, FvfError::ReservedBits { field, code });
    let sets = code >> 8 & 0xF;
    ensure!(sets <= 8, FvfError::TooManySets { field, code });
    let (mut layout, mut offset) = (InputLayout::default(), 0);
    let mut add = |semantic: &str, index, format: Format| {
        let source = VertexElement { stream: 0, offset, format, instance_step: None };
        layout.elements.push(LayoutElement { semantic: semantic.to_owned(), index, source });
        offset += format.bytes();
    };
    match code & POSITION_MASK {
        0 => {}
        fvf::XYZ => add("POSITION", 0, FLOATS[2]),
        fvf::XYZW => add("POSITION", 0, FLOATS[3]),
        fvf::XYZRHW => {
            ensure!(code & fvf::NORMAL == 0, FvfError::TransformedNormal { field, code });
            add("POSITIONT", 0, FLOATS[3]);
        }
        blended @ fvf::XYZB1..=fvf::XYZB5 => {
            add("POSITION", 0, FLOATS[2]);
            let betas = (blended - fvf::XYZB1) as usize / 2 + 1;
            let indices = match code & (fvf::LASTBETA_UBYTE4 | fvf::LASTBETA_D3DCOLOR) {
                0 => (betas == 5).then_some(FLOATS[0]),
                fvf::LASTBETA_UBYTE4 => Some(Format::R8G8B8A8_UINT),
                fvf::LASTBETA_D3DCOLOR => Some(COLOR),
                _ => refuse!(FvfError::TwoLastBetas { field, code }),
            };
            if let Some(last) = (betas - usize::from(indices.is_some())).checked_sub(1) {
                add("BLENDWEIGHT", 0, FLOATS[last]);
            }
            indices.into_iter().for_each(|format| add("BLENDINDICES", 0, format));
        }
        _ => refuse!(FvfError::ReservedPosition { field, code }),
    }
    let optional = [
        (fvf::NORMAL, "NORMAL", 0, FLOATS[2]),
        (fvf::PSIZE, "PSIZE", 0, FLOATS[0]),
        (fvf::DIFFUSE, "COLOR", 0, COLOR),
        (fvf::SPECULAR, "COLOR", 1, COLOR),
    ];
    for (_, semantic, index, format) in optional.into_iter().filter(|part| code & part.0 != 0) {
        add(semantic, index, format);
    }
    for set in 0..sets {
        add("TEXCOORD", set, FLOATS[((code >> (16 + 2 * set)) as usize + 1) % 4]);
    }
    Ok((layout, offset))
}

pub(super) fn from_elements(elements: &[VertexElement9]) -> Result<InputLayout> {
    ensure!(
        elements.len() <= MAX_ELEMENTS,
        DeclarationError::TooManyElements { count: elements.len() }
    );
    let mut layout = InputLayout::default();
    for (position, element) in elements.iter().enumerate() {
        let field = |name| FieldPath::of_element("elements", position, name);
        let VertexElement9 { stream, offset, usage_index: index, .. } = *element;
        let format = element_format(member(field("type"), element.r#type)?)?;
        let usage: DeclUsage9 = member(field("usage"), element.usage)?;
        let semantic = usage.as_str_name().trim_start_matches("DECL_USAGE9_");
        ensure!(
            (stream as usize) < MAX_STREAMS,
            DeclarationError::NoSuchStream { position, stream }
        );
        ensure!(
            offset % 4 == 0 && offset <= MAX_STRIDE - format.bytes(),
            DeclarationError::Offset { position, offset }
        );
        ensure!(
            layout.find(semantic, index).is_none(),
            DeclarationError::DuplicateUsage { position, semantic }
        );
        let source = VertexElement { stream, offset, format, instance_step: None };
        layout.elements.push(LayoutElement { semantic: semantic.to_owned(), index, source });
    }
    Ok(layout)
}

fn element_format(kind: DeclType9) -> Result<Format> {
    use {DeclType9 as D, Format::*};
    Ok(match kind {
        D::Float1 | D::Float2 | D::Float3 | D::Float4 => FLOATS[kind as usize],
        D::D3dcolor => COLOR,
        D::Ubyte4 => R8G8B8A8_UINT,
        D::Short2 => R16G16_SINT,
        D::Short4 => R16G16B16A16_SINT,
        D::Ubyte4n => R8G8B8A8_UNORM,
        D::Short2n => R16G16_SNORM,
        D::Short4n => R16G16B16A16_SNORM,
        D::Ushort2n => R16G16_UNORM,
        D::Ushort4n => R16G16B16A16_UNORM,
        D::Udec3 => R10G10B10A2_UINT,
        D::Dec3n => refuse!(Unsupported::Dec3n),
        D::Float162 => R16G16_FLOAT,
        D::Float164 => R16G16B16A16_FLOAT,
    })
}

/// How many components an element of this format has.
pub(super) fn components(format: Format) -> u32 {
    let stored = format.info().channels.iter().filter(|channel| channel.bits > 0).count();
    if format == Format::R10G10B10A2_UINT { 3 } else { stored as u32 }
}

errors! {
    /// Why a flexible vertex format is refused.
    enum FvfError {
        ReservedBits { field: &'static str, code: u32 } => EInvalidarg["N7"]:
            "{field}" is "{code:#x}" but "bits {RESERVED:#x} are reserved";
        TooManySets { field: &'static str, code: u32 } => EInvalidarg["N7"]:
            "{field}" is "{code:#x}" but "there are at most 8 coordinate sets";
        TransformedNormal { field: &'static str, code: u32 } => EInvalidarg["N7"]:
            "{field}" is "{code:#x}" but "XYZRHW excludes NORMAL";
        TwoLastBetas { field: &'static str, code: u32 } => EInvalidarg["N7"]:
            "{field}" is "{code:#x}" but "the last blend value has one type";
        ReservedPosition { field: &'static str, code: u32 } => EInvalidarg["N7"]:
            "{field}" is "{code:#x}" but "bit 0x4000 is reserved outside XYZW";
    }

    /// Why a vertex declaration is refused.
    enum DeclarationError {
        TooManyElements { count: usize } => EInvalidarg:
            "elements" is "{count} long" but "a declaration has at most {MAX_ELEMENTS}";
        NoSuchStream { position: usize, stream: u32 } => EInvalidarg:
            "elements[{position}].stream" is "{stream}" but "there are {MAX_STREAMS} streams";
        Offset { position: usize, offset: u32 } => EInvalidarg:
            "elements[{position}].offset" is "{offset}"
            but "it must be a multiple of 4, within {MAX_STRIDE} bytes";
        DuplicateUsage { position: usize, semantic: &'static str } => EInvalidarg:
            "elements[{position}].usage" is "{semantic}"
            but "an earlier element has that usage and index";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_element_is_named_by_its_position() {
        let elements = [0, 16].map(|stream| VertexElement9 { stream, ..Default::default() });
        let error = from_elements(&elements).unwrap_err();
        assert!(matches!(
            error.cause(),
            Some(DeclarationError::NoSuchStream { position: 1, stream: 16 })
        ));
        assert_eq!(error.refusal().field, "elements[1].stream");
    }

    #[test]
    fn a_transformed_vertex_has_no_normal() {
        let error = from_fvf("fvf", fvf::XYZRHW | fvf::NORMAL).unwrap_err();
        assert!(matches!(error.cause(), Some(FvfError::TransformedNormal { code: 0x14, .. })));
    }
}
