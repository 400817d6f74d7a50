//! Draco and meshopt, each by its library.

use draco_core::{DataType, DecodeLimits, DecoderBuffer, MeshDecoder, PointAttribute, PointIndex};
use meshoptimizer_rs::{
    Workspace,
    codec::{self, Mode},
};

use super::{
    array::{Array, Streams},
    schema::{Draco, Meshopt},
};
use crate::{
    error::{Result, damaged},
    limits,
    scalar::NumberType,
};

pub(super) fn decode_meshopt(bytes: &[u8], packed: &Meshopt) -> Result<Vec<u8>> {
    let (count, stride) = (packed.count as usize, packed.byte_stride as usize);
    // Not by `decode_buffer_view`, which refuses what the KHR extension adds to the EXT one.
    let decode = || {
        let workspace = &mut Workspace::default();
        let mut data = match Mode::parse(&packed.mode)? {
            Mode::Attributes => codec::decode_vertex_buffer(count, stride, bytes, workspace)?,
            Mode::Triangles => codec::decode_index_buffer(count, stride, bytes, workspace)?,
            Mode::Indices => codec::decode_index_sequence(count, stride, bytes, workspace)?,
        };
        let filter = match packed.filter.as_deref().unwrap_or("NONE") {
            "NONE" => return Ok(data),
            "OCTAHEDRAL" => codec::decode_filter_oct,
            "QUATERNION" => codec::decode_filter_quat,
            "EXPONENTIAL" => codec::decode_filter_exp,
            "COLOR" => codec::decode_filter_color,
            _ => return Err(meshoptimizer_rs::Error::InvalidParameter),
        };
        filter(&mut data, count, stride, workspace).map(|()| data)
    };
    decode().map_err(|error| damaged!("its meshopt data is damaged: {error}"))
}

pub(super) fn decode_draco(bytes: &[u8], draco: &Draco) -> Result<Streams> {
    // Regular grids reach a few bits a triangle; nothing real gets near this.
    let most = (bytes.len() as u64 * 64).max(1 << 21);
    let limits = DecodeLimits::default()
        .with_max_points(most.min(limits::VERTICES.most))
        .with_max_faces(most.min(limits::PRIMITIVES.most))
        .with_max_decoded_bytes(most * 64);
    let mut mesh = draco_core::Mesh::new();
    MeshDecoder::new()
        .decode(&mut DecoderBuffer::new(bytes).with_limits(limits), &mut mesh)
        .map_err(|error| damaged!("its Draco data is damaged: {error}"))?;

    let mut streams = Streams::default();
    for (name, &id) in &draco.attributes {
        let attribute = u32::try_from(id).ok().and_then(|id| mesh.attribute_by_unique_id(id));
        let attribute = attribute.ok_or(damaged!("its Draco data has no attribute {id}"))?;
        streams.attributes.insert(name.clone(), expand(attribute, mesh.num_points())?);
    }
    let corners = mesh.faces().iter().flatten().map(|corner| corner.0);
    streams.indices = (mesh.num_faces() > 0).then(|| corners.collect());
    Ok(streams)
}

/// Gives each point its own copy of the value that it shares.
fn expand(attribute: &PointAttribute, points: usize) -> Result<Array> {
    let scalar = match attribute.data_type() {
        DataType::Int8 => NumberType::I8,
        DataType::Uint8 => NumberType::U8,
        DataType::Int16 => NumberType::I16,
        DataType::Uint16 => NumberType::U16,
        DataType::Int32 => NumberType::I32,
        DataType::Uint32 => NumberType::U32,
        DataType::Float32 => NumberType::F32,
        other => return Err(damaged!("its Draco data has an attribute of type {other:?}")),
    };
    let width = usize::from(attribute.num_components());
    let (size, stride) = (width * scalar.size(), attribute.byte_stride() as usize);
    let mut bytes = limits::reserve(points * size)?;
    for point in 0..points as u32 {
        let start = (attribute.mapped_index(PointIndex(point)).0 as usize).saturating_mul(stride);
        let value = attribute.buffer().data().get(start..).and_then(|rest| rest.get(..size));
        bytes.extend_from_slice(value.ok_or_else(|| damaged!("its Draco data lacks a value"))?);
    }
    Array::new(bytes.into(), 0, scalar, width, points as u64)
}
