//! Draco and meshopt, each by its library.

use draco_core::{
    DataType, DecodeLimits, DecoderBuffer, ErrorKind, MeshDecoder, PointAttribute, PointIndex,
};
use meshoptimizer_rs::{
    Workspace,
    codec::{self, Mode},
};

use super::{
    array::{Array, Streams},
    schema::{Draco, Meshopt},
};
use crate::{
    budget::Loan,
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

/// What the Draco decoder takes: for its tables, for a face, for a face in each attribute, and
/// how often it holds the attributes' values.
const TABLE_BYTES: usize = 8 << 20;
const FACE_BYTES: usize = 160;
const SEAM_BYTES: usize = 64;
const VALUE_COPIES: usize = 4;

/// The decoder can only be given ceilings. They start at the faces or points that the document
/// promises, and rise while the data needs more. The loan is for the mesh.
fn decode_paid(bytes: &[u8], attributes: usize, promised: u64) -> Result<(draco_core::Mesh, Loan)> {
    // Regular grids reach a few bits a triangle; nothing real gets near this.
    let most = (bytes.len() as u64 * 64).max(1 << 21);
    let (mut count, mut value_bytes) =
        (promised.clamp(1024, most), 12 * attributes.clamp(1, 5) as u64);
    loop {
        let limits = DecodeLimits::default()
            .with_max_points(count.min(limits::VERTICES.most))
            .with_max_faces(count.min(limits::PRIMITIVES.most))
            .with_max_decoded_bytes(count * value_bytes);
        let each = FACE_BYTES + SEAM_BYTES * attributes + VALUE_COPIES * value_bytes as usize;
        let paid = Loan::of(TABLE_BYTES + (count as usize).saturating_mul(each))?;
        let mut mesh = draco_core::Mesh::new();
        match MeshDecoder::new()
            .decode(&mut DecoderBuffer::new(bytes).with_limits(limits), &mut mesh)
        {
            Ok(()) => return Ok((mesh, paid)),
            Err(error)
                if error.kind() == ErrorKind::LimitExceeded
                    && (count, value_bytes) != (most, 64) =>
            {
                (count, value_bytes) = ((2 * count).min(most), 64);
            }
            Err(error) => return Err(damaged!("its Draco data is damaged: {error}")),
        }
    }
}

pub(super) fn decode_draco(bytes: &[u8], draco: &Draco, promised: u64) -> Result<Streams> {
    let (mesh, _paid) = decode_paid(bytes, draco.attributes.len(), promised)?;
    let mut streams = Streams::default();
    for (name, &id) in draco.attributes.iter() {
        let attribute = u32::try_from(id).ok().and_then(|id| mesh.attribute_by_unique_id(id));
        let attribute = attribute.ok_or(damaged!("its Draco data has no attribute {id}"))?;
        streams.paid.add(256 + 8 * name.len())?;
        streams
            .attributes
            .insert(name.clone(), expand(attribute, mesh.num_points(), &mut streams.paid)?);
    }
    streams.paid.add(2 * mesh.num_faces() * size_of::<[u32; 3]>())?;
    let corners = mesh.faces().iter().flatten().map(|corner| corner.0);
    streams.indices = (mesh.num_faces() > 0).then(|| corners.collect());
    Ok(streams)
}

/// Gives each point its own copy of the value that it shares.
fn expand(attribute: &PointAttribute, points: usize, paid: &mut Loan) -> Result<Array> {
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
    let mut bytes = paid.reserve(points * size)?;
    for point in 0..points as u32 {
        let start = (attribute.mapped_index(PointIndex(point)).0 as usize).saturating_mul(stride);
        let value = attribute.buffer().data().get(start..).and_then(|rest| rest.get(..size));
        bytes.extend_from_slice(value.ok_or_else(|| damaged!("its Draco data lacks a value"))?);
    }
    Array::new(bytes.into(), 0, scalar, width, points as u64)
}
