//! Moves bytes to, from and between resources, in pieces that each fit a message.

use crate::handle::*;
use crate::proto::command::Call;
use crate::proto::*;
use crate::{Device, Error};
use bytemuck::NoUninit;
use bytes::Bytes;
use tonic::Streaming;

/// The contents of one subresource, or of a box in one.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    bytes: &'a [u8],
    pitches: Option<(u32, u32)>,
}

impl<'a> Data<'a> {
    /// Tight rows and slices.
    pub fn new<T: NoUninit>(contents: &'a [T]) -> Self {
        Self { bytes: bytemuck::cast_slice(contents), pitches: None }
    }

    /// The same bytes, with these distances from row to row and from depth slice to depth slice.
    pub fn pitched(self, row_pitch: u32, slice_pitch: u32) -> Self {
        Self { pitches: Some((row_pitch, slice_pitch)), ..self }
    }
}

impl Device {
    /// Turns one call's data into records. What does not fit the call's message goes ahead as
    /// uploads, which must outlive the recording of the call.
    pub(crate) fn stage(&self, data: &[Data]) -> (Vec<SubresourceData>, Vec<Owned>) {
        let (mut room, mut uploads) = (CHUNK_BYTES, Vec::new());
        let records = data.iter().map(|data| self.stage_one(data, &mut room, &mut uploads));
        (records.collect(), uploads)
    }

    fn stage_one(
        &self,
        data: &Data,
        room: &mut usize,
        uploads: &mut Vec<Owned>,
    ) -> SubresourceData {
        let (sys_mem_pitch, sys_mem_slice_pitch) = data.pitches.unzip();
        let record = SubresourceData { sys_mem_pitch, sys_mem_slice_pitch, ..Default::default() };
        if let Some(left) = room.checked_sub(data.bytes.len()) {
            *room = left;
            return SubresourceData { sys_mem: Bytes::copy_from_slice(data.bytes), ..record };
        }
        let owned = self.new_id();
        let (id, byte_size) = (owned.id, data.bytes.len() as u64);
        uploads.push(owned);
        for (byte_offset, piece) in (0..).step_by(CHUNK_BYTES).zip(data.bytes.chunks(CHUNK_BYTES)) {
            self.queue
                .record_with(&Upload { id, byte_size, byte_offset, data: Bytes::new() }, piece);
        }
        SubresourceData { upload: id, ..record }
    }

    /// Replaces all of a `DEFAULT` buffer. Draws already issued keep what they saw.
    pub fn update_buffer<T: NoUninit>(&self, buffer: &Buffer, contents: &[T]) {
        self.update_subresource(buffer, 0, None, Data::new(contents));
    }

    /// Replaces a subresource, or a box in it.
    pub fn update_subresource(
        &self,
        resource: &impl Resource,
        subresource: u32,
        region: Option<Region>,
        data: Data,
    ) {
        self.update_subresource1(resource, subresource, region, data, CopyFlag::Unspecified);
    }

    /// `UpdateSubresource1`: with a flag, it can replace part of a constant buffer.
    pub fn update_subresource1(
        &self,
        resource: &impl Resource,
        subresource: u32,
        region: Option<Region>,
        data: Data,
        copy_flags: CopyFlag,
    ) {
        let (resource, copy_flags) = (resource.id(), copy_flags.into());
        let call =
            UpdateSubresource { resource, subresource, r#box: region, data: None, copy_flags };
        if data.pitches.is_none() && data.bytes.len() <= CHUNK_BYTES {
            return self.queue.record_with(&call, data.bytes);
        }
        let (mut records, _uploads) = self.stage(&[data]);
        self.record(Call::UpdateSubresource(UpdateSubresource { data: records.pop(), ..call }));
    }

    /// Sets one variable of `shader` in the buffer that serves its constant buffer. The values are
    /// converted to the variable's type; a matrix goes row by row, however it is stored.
    pub fn set_constant<T: Copy + Into<f64>>(
        &self,
        buffer: &Buffer,
        shader: &Shader,
        name: &str,
        values: &[T],
    ) {
        let values = values.iter().map(|&value| value.into()).collect();
        let constants = vec![NamedConstant { name: name.to_owned(), values }];
        let (buffer, shader) = (buffer.id(), shader.id());
        self.record(Call::UpdateConstants(UpdateConstants { buffer, shader, constants }));
    }

    /// Maps a subresource for [`Self::write_mapped`], until [`Self::unmap`].
    pub fn map(&self, resource: &impl Resource, subresource: u32, map_type: MapType) {
        let (resource, map_type) = (resource.id(), map_type.into());
        self.record(Call::Map(MapRequest {
            resource,
            subresource,
            map_type,
            ..Default::default()
        }));
    }

    /// As [`Self::map`], and gives the bytes if the map type reads.
    pub async fn map_read(
        &self,
        resource: &impl Resource,
        subresource: u32,
        map_type: MapType,
    ) -> Result<(SubresourceLayout, Vec<u8>), Error> {
        self.sync().await?;
        let (device, resource, map_type) = (self.token(), resource.id(), map_type.into());
        let request = MapRequest { device, resource, subresource, map_type, map_flags: 0 };
        let read = self.call(request, |mut stub, it| async move {
            gather(stub.map(it).await?.into_inner(), |piece| (piece.layout, piece.data)).await
        });
        read.await
    }

    /// Writes into a mapped subresource, whose rows and slices are tight.
    pub fn write_mapped<T: NoUninit>(
        &self,
        resource: &impl Resource,
        subresource: u32,
        byte_offset: u32,
        contents: &[T],
    ) {
        let resource = resource.id();
        for (byte_offset, data) in pieces(byte_offset, bytemuck::cast_slice(contents)) {
            self.queue.record_with(
                &WriteMapped { resource, subresource, byte_offset, data: Bytes::new() },
                data,
            );
        }
    }

    /// Ends a mapping.
    pub fn unmap(&self, resource: &impl Resource, subresource: u32) {
        self.record(Call::Unmap(Unmap { resource: resource.id(), subresource }));
    }

    /// Reads a single-sampled subresource, in tight rows, after every call so far. Unlike
    /// Direct3D, it needs no staging copy.
    pub async fn read(&self, resource: &impl Resource, subresource: u32) -> Result<Vec<u8>, Error> {
        self.read_id(resource.id(), subresource).await
    }

    pub(crate) async fn read_id(&self, resource: u64, subresource: u32) -> Result<Vec<u8>, Error> {
        self.sync().await?;
        let request = ReadSubresourceRequest { device: self.token(), resource, subresource };
        let read = self.call(request, |mut stub, it| async move {
            gather(stub.read_subresource(it).await?.into_inner(), |piece| {
                (piece.layout, piece.data)
            })
            .await
        });
        Ok(read.await?.1)
    }

    /// `CopyResource`.
    pub fn copy_resource<R: Resource>(&self, destination: &R, source: &R) {
        let (dst_resource, src_resource) = (destination.id(), source.id());
        self.record(Call::CopyResource(CopyResource { dst_resource, src_resource }));
    }

    /// `CopySubresourceRegion`. Each side is a resource and one of its subresources.
    pub fn copy_subresource_region<R: Resource>(
        &self,
        destination: (&R, u32),
        at: [u32; 3],
        source: (&R, u32),
        src_box: Option<Region>,
    ) {
        self.record(Call::CopySubresourceRegion(CopySubresourceRegion {
            dst_resource: destination.0.id(),
            dst_subresource: destination.1,
            dst_x: at[0],
            dst_y: at[1],
            dst_z: at[2],
            src_resource: source.0.id(),
            src_subresource: source.1,
            src_box,
        }));
    }

    /// `ResolveSubresource`. Right after the draws, it costs almost nothing.
    pub fn resolve_subresource(
        &self,
        destination: (&Texture, u32),
        source: (&Texture, u32),
        format: Format,
    ) {
        self.record(Call::ResolveSubresource(ResolveSubresource {
            dst_resource: destination.0.id(),
            dst_subresource: destination.1,
            src_resource: source.0.id(),
            src_subresource: source.1,
            format: format.into(),
        }));
    }

    /// Rebuilds a view's levels from its first. The texture needs [`misc::GENERATE_MIPS`].
    pub fn generate_mips(&self, view: &ShaderResourceView) {
        self.record(Call::GenerateMips(GenerateMips { view: view.id() }));
    }
}

/// Cuts bytes into pieces that fit a message, each with its offset.
pub(crate) fn pieces(start: u32, bytes: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    let offsets =
        (0..).map(move |index: u32| start.saturating_add(index.saturating_mul(CHUNK_BYTES as u32)));
    offsets.zip(bytes.chunks(CHUNK_BYTES))
}

/// Joins the pieces of a subresource.
pub(crate) async fn gather<T>(
    mut pieces: Streaming<T>,
    split: fn(T) -> (Option<SubresourceLayout>, Bytes),
) -> Result<(SubresourceLayout, Vec<u8>), Error> {
    let (mut layout, mut bytes) = (SubresourceLayout::default(), Vec::new());
    while let Some((first, data)) = pieces.message().await?.map(split) {
        layout = first.unwrap_or(layout);
        if bytes.is_empty() && !data.is_empty() {
            // Only a hint: the size is the server's word.
            let _ = bytes.try_reserve_exact(layout.byte_size as usize);
        }
        bytes.extend_from_slice(&data);
    }
    Ok((layout, bytes))
}
