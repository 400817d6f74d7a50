//! Buffers, their views and accessors, each loaded when first used.
//!
//! Invariant: an [`Array`] holds the bytes of all its elements, so reading one cannot fail.

use std::collections::BTreeMap;

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use bytes::Bytes;
use glam::DVec4;

use super::{
    compressed,
    schema::{Document, Sparse, item},
};
use crate::{
    Source,
    error::{Result, damaged},
    limits,
    scalar::{Endian, Scalar},
    source::read_beside,
    text::quote,
};

/// The elements of an accessor.
#[derive(Clone)]
pub(super) struct Array {
    bytes: Bytes,
    stride: usize,
    pub scalar: Scalar,
    pub normalized: bool,
    /// Components in an element.
    pub width: usize,
    pub count: usize,
}

impl Array {
    /// A `stride` of 0 means packed tightly.
    pub fn new(
        bytes: Bytes,
        stride: u64,
        scalar: Scalar,
        width: usize,
        count: u64,
    ) -> Result<Self> {
        let size = (scalar.size() * width) as u64;
        let stride = if stride == 0 { size } else { stride };
        if stride < size {
            return Err(damaged!("its stride of {stride} is less than its elements' {size} bytes"));
        }
        let needed =
            count.checked_sub(1).map_or(0, |n| n.saturating_mul(stride).saturating_add(size));
        if needed > bytes.len() as u64 {
            let held = bytes.len();
            return Err(damaged!("its {count} elements need {needed} bytes, but there are {held}"));
        }
        Ok(Self {
            bytes,
            stride: stride as usize,
            scalar,
            normalized: false,
            width,
            count: count as usize,
        })
    }

    fn element(&self, index: usize) -> &[u8] {
        &self.bytes[index * self.stride..][..self.scalar.size() * self.width]
    }

    #[inline]
    pub fn component(&self, index: usize, component: usize) -> f64 {
        let at = index * self.stride + component * self.scalar.size();
        let value = self.scalar.read(&self.bytes[at..], Endian::Little);
        if self.normalized { (value / self.scalar.full_scale()).max(-1.0) } else { value }
    }

    /// An element, with (0, 0, 0, 1) for the components that it lacks.
    #[inline]
    pub fn vector(&self, index: usize) -> DVec4 {
        let mut vector = DVec4::W;
        (0..self.width.min(4)).for_each(|axis| vector[axis] = self.component(index, axis));
        vector
    }
}

pub(super) struct Data<'a> {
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

impl<'a> Data<'a> {
    pub fn new(document: &'a Document, source: &'a dyn Source, embedded: Option<Bytes>) -> Self {
        let stored = embedded.as_ref().map_or(0, |bytes| bytes.len() as u64);
        let (buffers, views, sparse) = Default::default();
        Self { document, source, embedded, buffers, views, sparse, stored, produced: 0 }
    }

    /// Accounts for data about to be made. A small file can name the same bytes without end.
    pub fn charge(&mut self, bytes: u64) -> Result<()> {
        self.produced = self.produced.saturating_add(bytes);
        limits::check_expansion(self.stored, self.produced, 1 << 27, 1000)?;
        limits::claim(bytes)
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
        let mut load = || {
            let Some(packed) = &view.extensions.meshopt else {
                return self.buffer_range(view.buffer, view.byte_offset, view.byte_length);
            };
            let bytes = self.buffer_range(packed.buffer, packed.byte_offset, packed.byte_length)?;
            self.charge(packed.count.saturating_mul(packed.byte_stride))?;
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
                Array::new(limits::zeroed(size)?.into(), 0, scalar, width, count)?
            };
            if let Some(sparse) = &accessor.sparse {
                array = self.substitute(&array, sparse)?;
            }
            array.normalized = accessor.normalized && scalar.full_scale() > 1.0;
            Ok(array)
        };
        let array = load().map_err(|error| error.within(format_args!("accessor {index}")))?;
        if accessor.sparse.is_some() {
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
        let mut dense = limits::reserve(base.count * size)?;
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

fn component_type(code: u32) -> Result<Scalar> {
    Ok(match code {
        5120 => Scalar::I8,
        5121 => Scalar::U8,
        5122 => Scalar::I16,
        5123 => Scalar::U16,
        5124 => Scalar::I32,
        5125 => Scalar::U32,
        5126 => Scalar::F32,
        5130 => Scalar::F64,
        _ => return Err(damaged!("{code} is not a component type")),
    })
}
