//! Buffers, their views and accessors, each loaded when first used.

use std::collections::BTreeMap;

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use bytes::Bytes;

use super::{
    array::Array,
    compressed,
    schema::{Document, Sparse, item},
};
use crate::{
    Source,
    budget::{self, Loan},
    error::{Result, damaged},
    limits,
    scalar::NumberType,
    source::read_beside,
    text::quote,
};

/// What is noted of a view with its buffer, or of an accessor, and of an image that it holds.
const ENTRY_BYTES: usize = 512;

pub(super) struct GltfData<'a> {
    pub document: &'a Document,
    source: &'a dyn Source,
    /// A GLB's own buffer.
    embedded: Option<Bytes>,
    buffers: BTreeMap<usize, Bytes>,
    views: BTreeMap<usize, Bytes>,
    sparse: BTreeMap<usize, Array>,
    /// Bytes read from files, and bytes of data made from them.
    stored: u64,
    produced: u64,
}

impl<'a> GltfData<'a> {
    pub fn new(document: &'a Document, source: &'a dyn Source, embedded: Option<Bytes>) -> Self {
        let stored = embedded.as_ref().map_or(0, |bytes| bytes.len() as u64);
        let (buffers, views, sparse) = Default::default();
        Self { document, source, embedded, buffers, views, sparse, stored, produced: 0 }
    }

    /// Counts data about to be made against the limit. A small file can name the same bytes without end.
    pub fn charge(&mut self, bytes: u64) -> Result<()> {
        self.produced = self.produced.saturating_add(bytes);
        limits::check_expansion(self.stored, self.produced, 1 << 27, 1000)?;
        budget::check()
    }

    /// The content of a data URI or of a side file.
    pub fn resolve(&self, uri: &str) -> Result<Bytes> {
        const BASE64: GeneralPurpose = GeneralPurpose::new(
            &alphabet::STANDARD,
            GeneralPurposeConfig::new()
                .with_decode_padding_mode(DecodePaddingMode::Indifferent)
                .with_decode_allow_trailing_bits(true),
        );
        let decoded = |text| percent_encoding::percent_decode_str(text);
        if let Some((kind, content)) = uri.strip_prefix("data:").and_then(|s| s.split_once(',')) {
            budget::keep(content.len())?;
            let _unescaped = Loan::of(if content.contains('%') { 2 * content.len() } else { 0 })?;
            let content: std::borrow::Cow<[u8]> = decoded(content).into();
            return match kind.ends_with("base64") {
                true => {
                    BASE64.decode(content).map_err(|e| damaged!("its data URI is damaged: {e}"))
                }
                false => Ok(content.into_owned()),
            }
            .map(Bytes::from);
        }
        // Some exporters do not encode the path, so that a % in it stands for itself.
        budget::keep(8 * uri.len())?;
        let path = uri.strip_prefix("file://").unwrap_or(uri);
        let found = read_beside(self.source, "", &decoded(path).decode_utf8_lossy());
        Ok(found.or_else(|error| read_beside(self.source, "", path).or(Err(error)))?.1.into())
    }

    fn buffer_range(&mut self, index: usize, offset: u64, length: u64) -> Result<Bytes> {
        if !self.buffers.contains_key(&index) {
            let bytes = match &item(&self.document.buffers, index, "buffer")?.uri {
                Some(uri) => {
                    self.resolve(uri).inspect(|bytes| self.stored += bytes.len() as u64)?
                }
                None => self.embedded.clone().ok_or(damaged!("buffer {index} has no data"))?,
            };
            self.buffers.insert(index, bytes);
        }
        let (bytes, end) = (&self.buffers[&index], offset.saturating_add(length));
        if end > bytes.len() as u64 {
            return Err(damaged!(
                "it ends at byte {end}, but buffer {index} holds {}",
                bytes.len()
            ));
        }
        Ok(bytes.slice(offset as usize..end as usize))
    }

    pub fn view(&mut self, index: usize) -> Result<Bytes> {
        if let Some(bytes) = self.views.get(&index) {
            return Ok(bytes.clone());
        }
        let view = item(&self.document.buffer_views, index, "buffer view")?;
        budget::keep(ENTRY_BYTES)?;
        let mut load = || {
            let Some(packed) = &view.extensions.meshopt else {
                return self.buffer_range(view.buffer, view.byte_offset, view.byte_length);
            };
            let bytes = self.buffer_range(packed.buffer, packed.byte_offset, packed.byte_length)?;
            self.charge(packed.count.saturating_mul(packed.byte_stride))?;
            budget::keep((packed.count * packed.byte_stride) as usize)?;
            compressed::decode_meshopt(&bytes, packed).map(Bytes::from)
        };
        let bytes = load().map_err(|error| error.within(format_args!("buffer view {index}")))?;
        self.views.insert(index, bytes.clone());
        Ok(bytes)
    }

    fn view_from(&mut self, index: usize, offset: u64) -> Result<Bytes> {
        let bytes = self.view(index)?;
        Ok(bytes.slice(offset.min(bytes.len() as u64) as usize..))
    }

    pub fn accessor(&mut self, index: usize) -> Result<Array> {
        if let Some(array) = self.sparse.get(&index) {
            return Ok(array.clone());
        }
        let accessor = item(&self.document.accessors, index, "accessor")?;
        let mut load = || {
            let (scalar, count) = (component_type(accessor.component_type)?, accessor.count);
            let width = match accessor.shape.as_str() {
                "SCALAR" => 1,
                "VEC2" => 2,
                "VEC3" => 3,
                "VEC4" => 4,
                "MAT4" => 16,
                other => return Err(damaged!("its type {} is of no use here", quote(other))),
            };
            let mut array = if let Some(view) = accessor.buffer_view {
                let bytes = self.view_from(view, accessor.byte_offset)?;
                let stride = self.document.buffer_views[view].byte_stride;
                Array::new(bytes, stride, scalar, width, count)?
            } else {
                let size = limits::IMPLIED_ELEMENTS.check(count)? * width * scalar.size();
                self.charge(size as u64)?;
                Array::new(budget::zeroed(size)?.into(), 0, scalar, width, count)?
            };
            if let Some(sparse) = &accessor.sparse {
                array = self.substitute(&array, sparse)?;
            }
            array.normalized = accessor.normalized && scalar.full_scale() > 1.0;
            Ok(array)
        };
        let array = load().map_err(|error| error.within(format_args!("accessor {index}")))?;
        if accessor.sparse.is_some() {
            budget::keep(ENTRY_BYTES)?;
            self.sparse.insert(index, array.clone());
        }
        Ok(array)
    }

    fn substitute(&mut self, base: &Array, sparse: &Sparse) -> Result<Array> {
        let Sparse { count, indices, values } = sparse;
        let bytes = self.view_from(indices.buffer_view, indices.byte_offset)?;
        let indices = Array::new(bytes, 0, component_type(indices.component_type)?, 1, *count)?;
        let bytes = self.view_from(values.buffer_view, values.byte_offset)?;
        let values = Array::new(bytes, 0, base.scalar, base.width, *count)?;

        let size = base.scalar.size() * base.width;
        self.charge(((base.count + values.count) * size) as u64)?;
        let mut dense = budget::reserve(base.count * size)?;
        (0..base.count).for_each(|index| dense.extend_from_slice(base.element(index)));
        for entry in 0..indices.count {
            let index = indices.component(entry, 0) as usize;
            let element = dense.chunks_mut(size).nth(index);
            element
                .ok_or_else(|| damaged!("its sparse index {index} is past {}", base.count))?
                .copy_from_slice(values.element(entry));
        }
        Array::new(dense.into(), 0, base.scalar, base.width, base.count as u64)
    }
}

fn component_type(code: u32) -> Result<NumberType> {
    Ok(match code {
        5120 => NumberType::I8,
        5121 => NumberType::U8,
        5122 => NumberType::I16,
        5123 => NumberType::U16,
        5124 => NumberType::I32,
        5125 => NumberType::U32,
        5126 => NumberType::F32,
        5130 => NumberType::F64,
        _ => return Err(damaged!("{code} is not a component type")),
    })
}
