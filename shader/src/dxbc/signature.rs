//! The input and output signatures, and the registers that their elements are packed into.

use super::container::Container;
use super::fault::{BlobFault, Result, damaged};
use crate::semantics::{self, Direction, Refusal};
use crate::{Element, Interpolation, Location, Scalar, Stage};

/// Where an element lies. Depth and coverage have registers of their own, and no number here.
#[derive(Clone, Copy)]
pub struct RegisterSpan {
    pub register: u32,
    pub first_component: u32,
}

pub fn read(
    container: &Container,
    stage: Stage,
    direction: Direction,
) -> Result<(Vec<Element>, Vec<RegisterSpan>)> {
    // Each form with the size of its records; the longer ones start with a stream number.
    let forms: &[_] = match direction {
        Direction::Input => &[(b"ISGN", 24), (b"ISG1", 32)],
        Direction::Output => &[(b"OSGN", 24), (b"OSG5", 28), (b"OSG1", 32)],
    };
    let Some((chunk, size)) =
        forms.iter().find_map(|&(tag, size)| Some((container.chunk(tag)?, size)))
    else {
        return damaged("a signature is missing");
    };
    let [count, offset] = chunk.fields(0)?;
    if count as usize > semantics::ELEMENTS {
        return Err(BlobFault::PastLimit(semantics::ELEMENTS, "elements in a signature"));
    }
    let (mut elements, mut places) = (Vec::new(), Vec::new());
    for record in chunk.records(offset, count, size)? {
        let [name, index, _system_value, scalar, register, masks] =
            record.fields(if size > 24 { 4 } else { 0 })?;
        let (mask, first_component) = (masks & 0xF, masks.trailing_zeros());
        if mask == 0 {
            return damaged("an element of a signature has no components");
        }
        let scalar = match scalar {
            1 => Scalar::Uint,
            2 => Scalar::Int,
            _ => Scalar::Float,
        };
        let mut element = Element {
            semantic: chunk.name(name)?,
            index,
            system_value: None,
            components: (mask.ilog2() + 1 - first_component) as u8,
            scalar,
            interpolation: if scalar == Scalar::Float {
                Interpolation::Perspective
            } else {
                Interpolation::Flat
            },
            location: Location::Center,
        };
        semantics::classify(&mut element, stage, direction).map_err(|refusal| match refusal {
            Refusal::Invalid(why) => BlobFault::Damaged(why),
            Refusal::Unsupported(feature) => BlobFault::Unsupported(feature),
        })?;
        elements.push(element);
        places.push(RegisterSpan { register, first_component });
    }
    if (stage, direction) == (Stage::Vertex, Direction::Output) {
        semantics::adopt_legacy_position(&mut elements);
    }
    Ok((elements, places))
}
