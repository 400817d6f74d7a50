//! The resource definitions: names for the slots that the code declares, and the layout of each
//! constant buffer. A blob stripped of them still runs.

use super::container::Bytes;
use super::fault::{BlobFault, Result};
use crate::{Interface, Scalar, Variable};
use farpixel_lanes::meter;

const TYPE_DEPTH: usize = 64;
/// Bytes of names and initial values, for all constant buffers together.
const DESCRIPTION_BYTES: usize = 8 << 20;

pub fn name(chunk: Bytes, interface: &mut Interface) -> Result<()> {
    let [buffer_count, buffers, binding_count, bindings, version] = chunk.fields(0)?;
    let mut flattener =
        Flattener { chunk, defaults: None, variables: Vec::new(), described_bytes: 0 };
    for record in chunk.records(bindings, binding_count, 32)? {
        meter::step(8)?;
        let [name, kind, _, _, _, first, count] = record.fields(0)?;
        let mut rename = |slot: u32, into: &mut String| {
            if let Some(position) = slot.checked_sub(first).filter(|&position| position < count) {
                let name = chunk.name(name)?;
                flattener.charge(name.len() + 16)?;
                *into = if count > 1 { format!("{name}[{position}]") } else { name };
            }
            Result::Ok(())
        };
        match kind {
            0 => interface
                .constant_buffers
                .iter_mut()
                .try_for_each(|it| rename(it.slot, &mut it.name))?,
            3 => interface.samplers.iter_mut().try_for_each(|it| rename(it.slot, &mut it.name))?,
            1 | 2 | 5 | 7 => {
                interface.resources.iter_mut().try_for_each(|it| rename(it.slot, &mut it.name))?
            }
            _ => {}
        }
    }
    let variable_size = if (version >> 8) as u8 >= 5 { 40 } else { 24 };
    for record in chunk.records(buffers, buffer_count, 24)? {
        let [name, count, variables, size, _, kind] = record.fields(0)?;
        let name = chunk.name(name)?;
        let Some(buffer) =
            interface.constant_buffers.iter_mut().find(|it| kind == 0 && it.name == name)
        else {
            continue;
        };
        for record in chunk.records(variables, count, variable_size)? {
            let [name, offset, size, _, ty, default_value] = record.fields(0)?;
            flattener.defaults = if default_value == 0 {
                None
            } else {
                Some((offset, chunk.slice(default_value, size)?))
            };
            flattener.add(chunk.name(name)?, ty, offset, 0)?;
        }
        buffer.byte_size = size
            .min(super::declarations::CONSTANT_REGISTERS * 16)
            .next_multiple_of(16)
            .max(buffer.byte_size);
        buffer.variables = std::mem::take(&mut flattener.variables);
        buffer
            .variables
            .retain(|it| it.byte_offset.saturating_add(it.byte_size) <= buffer.byte_size);
    }
    Ok(())
}

/// Lists the scalars, vectors and matrices inside variables.
struct Flattener<'a> {
    chunk: Bytes<'a>,
    /// The offset and the initial value of the variable being listed.
    defaults: Option<(u32, Bytes<'a>)>,
    variables: Vec<Variable>,
    described_bytes: usize,
}

impl Flattener<'_> {
    fn charge(&mut self, bytes: usize) -> Result<()> {
        self.described_bytes += bytes;
        if self.described_bytes > DESCRIPTION_BYTES {
            return Err(BlobFault::PastLimit(
                DESCRIPTION_BYTES,
                "bytes that describe its constants",
            ));
        }
        Ok(meter::keep(2 * bytes)?)
    }

    /// Gives the offset of the value's end.
    fn add(&mut self, name: String, ty: u32, offset: u32, depth: usize) -> Result<u32> {
        if depth > TYPE_DEPTH {
            return Err(BlobFault::PastLimit(TYPE_DEPTH, "levels of structs"));
        }
        self.charge(name.len() + 16)?;
        let [kinds, shape, counts, members] = self.chunk.fields(ty)?;
        let [(class, base), (rows, columns), (elements, member_count)] =
            [kinds, shape, counts].map(|it| (it & 0xFFFF, it >> 16));
        if class == 5 {
            let mut end = offset;
            for index in 0..elements.max(1) {
                let start = end.checked_next_multiple_of(16).unwrap_or(end);
                let name = if elements > 0 { format!("{name}[{index}]") } else { name.clone() };
                self.charge(name.len())?;
                for record in self.chunk.records(members, member_count, 12)? {
                    let [member, ty, offset] = record.fields(0)?;
                    let name = format!("{name}.{}", self.chunk.name(member)?);
                    end = end.max(self.add(name, ty, start.saturating_add(offset), depth + 1)?);
                }
            }
            return Ok(end);
        }
        if class > 3 || !(1..=4).contains(&rows) || !(1..=4).contains(&columns) {
            return Ok(offset);
        }
        let column_major = class == 3;
        let (registers, last) = if column_major { (columns, rows) } else { (rows, columns) };
        let byte_size = (elements.max(1) * registers - 1) * 16 + last * 4;
        let scalar = match base {
            1 => Scalar::Bool,
            2 | 59 | 60 => Scalar::Int,
            19 | 61 => Scalar::Uint,
            _ => Scalar::Float,
        };
        let default_value =
            self.defaults.and_then(|(start, bytes)| bytes.slice(offset - start, byte_size).ok());
        self.charge(if default_value.is_some() { byte_size as usize } else { 0 })?;
        let (rows, columns, default_value) =
            (rows as u8, columns as u8, default_value.map(Bytes::to_vec));
        meter::keep(2 * size_of::<Variable>())?;
        self.variables.push(Variable {
            name,
            byte_offset: offset,
            byte_size,
            scalar,
            rows,
            columns,
            column_major,
            elements,
            default_value,
        });
        Ok(offset.saturating_add(byte_size))
    }
}
