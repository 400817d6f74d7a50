//! Lock and Unlock (L1 to L4), and UpdateTexture.

use super::context::{Context9, Lock, TEXTURES};
use super::create::desc_of;
use super::pipeline::texture_view;
use crate::error::{Result, ensure, errors, refuse};
use crate::memory::{SourceBytes, share};
use crate::pass::Write;
use crate::resource::{Resource, ResourceKind, Subresource};
use bytes::Bytes;
use farpixel_proto::{self as pb, Pool9, SubresourceLayout, VertexProcessing9, lock9, usage9};
use std::sync::Arc;

const MAX_NESTED_LOCKS: usize = 256;

pub(super) fn place(resource: &Resource, level: u32, face: u32) -> Result<Subresource> {
    let (levels, faces) = (desc_of(resource).levels.max(1), resource.layout.slices);
    ensure!(level < levels, LockError::NoSuchLevel { level, levels });
    ensure!(face < faces, LockError::NoSuchFace { face, faces });
    Ok(Subresource { level, slice: face })
}

impl Context9 {
    fn locked(
        &self,
        id: u64,
        level: u32,
        face: u32,
    ) -> Result<(Arc<Resource>, Subresource, &[Lock])> {
        let resource: Arc<Resource> = self.adapter.factory.store.get("resource", id)?;
        let locks = self.locks.get(&resource.key()).map_or(&[][..], Vec::as_slice);
        let at = place(&resource, level, face)?;
        Ok((resource, at, locks))
    }

    pub fn lock(&mut self, call: &pb::Lock9Request) -> Result<(SubresourceLayout, Bytes)> {
        let (resource, at, locks) = self.locked(call.resource, call.level, call.face)?;
        let desc = desc_of(&resource);
        let (dynamic, in_default) =
            (desc.usage & usage9::DYNAMIC != 0, desc.pool() == Pool9::Default);
        if resource.kind != ResourceKind::Buffer {
            ensure!(dynamic || !in_default, LockError::StaticTexture);
            ensure!(
                locks.iter().all(|lock| lock.at != at),
                LockError::NestedTextureLock { level: call.level }
            );
        }
        ensure!(locks.len() < MAX_NESTED_LOCKS, LockError::TooManyLocks);
        let (whole, start) = (resource.range(at), call.offset_to_lock as usize);
        ensure!(start <= whole.len(), LockError::PastEnd { start, size: whole.len() });
        let end = if call.size_to_lock == 0 {
            whole.len()
        } else {
            whole.len().min(start + call.size_to_lock as usize)
        };

        let flags = call.flags & (lock9::READONLY | lock9::NOOVERWRITE | lock9::DISCARD);
        let renames =
            dynamic && in_default && self.adapter.vertex_processing != VertexProcessing9::Software;
        if flags == lock9::DISCARD
            && renames
            && locks.is_empty()
            && at == (Subresource { level: 0, slice: 0 })
            && resource.layout.slices == 1
        {
            self.recorder.discard(&resource)?;
        }
        let promised =
            dynamic && resource.kind == ResourceKind::Buffer && flags & lock9::NOOVERWRITE != 0;
        let write = (flags & lock9::READONLY == 0).then_some(if promised {
            Write::NoOverwrite
        } else {
            Write::Partial
        });
        let bytes = share(self.recorder.read(&resource)?).slice(whole).slice(start..end);
        self.locks.entry(resource.key()).or_default().push(Lock { at, bytes: start..end, write });
        Ok((SubresourceLayout { byte_size: bytes.len() as u64, ..resource.pitches(at) }, bytes))
    }

    pub(super) fn write_locked(&mut self, call: &pb::WriteLocked9) -> Result {
        let (resource, at, locks) = self.locked(call.resource, call.level, call.face)?;
        let (start, length) = (call.byte_offset as usize, call.data.len());
        let holds = |lock: &&Lock| {
            lock.at == at && lock.bytes.start <= start && start + length <= lock.bytes.end
        };
        let Some(how) = locks.iter().rev().filter(holds).find_map(|lock| lock.write) else {
            refuse!(LockError::NotLockedForWriting { length, start });
        };
        let offset = resource.range(at).start + start;
        self.recorder.write(&resource, how, SourceBytes::Inline(&call.data), move |bytes, data| {
            bytes[offset..][..length].copy_from_slice(data)
        })
    }

    pub(super) fn unlock(&mut self, call: &pb::Unlock9) -> Result {
        let (resource, at, locks) = self.locked(call.resource, call.level, call.face)?;
        let Some(latest) = locks.iter().rposition(|lock| lock.at == at) else {
            // Windows lets a buffer be unlocked too often.
            ensure!(
                resource.kind == ResourceKind::Buffer,
                LockError::NotLocked { level: call.level }
            );
            return Ok(());
        };
        self.refresh_mips(&resource)?;
        let locks = self.locks.entry(resource.key()).or_default();
        locks.remove(latest);
        if locks.is_empty() {
            self.locks.remove(&resource.key());
        }
        Ok(())
    }

    /// Call it when the top level of a texture has changed.
    pub(super) fn refresh_mips(&mut self, texture: &Arc<Resource>) -> Result {
        if desc_of(texture).usage & usage9::AUTOGENMIPMAP == 0 {
            return Ok(());
        }
        self.recorder.generate_mips(&texture_view(texture, false, 0..texture.layout.levels))
    }

    pub(super) fn update_texture(&mut self, call: &pb::UpdateTexture9) -> Result {
        const SOURCE: &str = "source_texture";
        let from = self.required(SOURCE, call.source_texture, TEXTURES)?;
        let to = self.required("destination_texture", call.destination_texture, TEXTURES)?;
        let (source, destination) = (desc_of(&from), desc_of(&to));
        ensure!(
            source.pool() == Pool9::Systemmem,
            UpdateTextureError::SourcePool { pool: source.pool() }
        );
        ensure!(
            destination.pool() == Pool9::Default,
            UpdateTextureError::DestinationPool { pool: destination.pool() }
        );
        let alike = (source.r#type, source.format) == (destination.r#type, destination.format);
        ensure!(alike, UpdateTextureError::OtherTypeOrFormat);
        let top = (0..source.levels).find(|&level| from.layout.level_size(level) == to.layout.size);
        let Some(skipped) = top.filter(|top| source.levels - top >= destination.levels) else {
            refuse!(UpdateTextureError::MissingLevels);
        };
        let (texels, [target, source]) = (self.recorder.version(&from)?, [to.layout, from.layout]);
        self.recorder.copy(&to, Write::Partial, &texels, move |bytes, texels| {
            for (level, face) in (0..destination.levels)
                .flat_map(|level| (0..target.slices).map(move |face| (level, face)))
            {
                bytes[target.subresource(level, face)]
                    .copy_from_slice(&texels[source.subresource(level + skipped, face)]);
            }
        })?;
        self.refresh_mips(&to)
    }
}

errors! {
    /// Why part of a resource cannot be named, locked, written or unlocked.
    enum LockError {
        NoSuchLevel { level: u32, levels: u32 } => EInvalidarg:
            "level" is "{level}" but "the resource has {levels}";
        NoSuchFace { face: u32, faces: u32 } => EInvalidarg:
            "face" is "{face}" but "the resource has {faces}";
        StaticTexture => EInvalidarg["L1"]:
            "resource" is "a texture in the DEFAULT pool" but "only a DYNAMIC one can be locked";
        NestedTextureLock { level: u32 } => EInvalidarg["L1"]:
            "level" is "{level}" but "that is locked, and a texture's locks do not nest";
        TooManyLocks => EInvalidarg["L1"]:
            "resource" is "locked {MAX_NESTED_LOCKS} times" but "that is the limit";
        PastEnd { start: usize, size: usize } => EInvalidarg["L1"]:
            "offset_to_lock" is "{start}" but "there are {size} bytes";
        NotLockedForWriting { length: usize, start: usize } => EInvalidarg["L1"]:
            "data" is "{length} bytes at {start}" but "those are not locked for writing";
        NotLocked { level: u32 } => EInvalidarg["L1"]:
            "level" is "{level}" but "that is not locked";
    }

    /// Why UpdateTexture is refused.
    enum UpdateTextureError {
        SourcePool { pool: Pool9 } => EInvalidarg:
            "source_texture" is "{pool}" but "it must be in SYSTEMMEM";
        DestinationPool { pool: Pool9 } => EInvalidarg:
            "destination_texture" is "{pool}" but "it must be in DEFAULT";
        OtherTypeOrFormat => EInvalidarg:
            "source_texture" is "of another type or format" but "it must match the destination";
        MissingLevels => EInvalidarg:
            "source_texture" is "without some level of the destination" but "it needs them all";
    }
}
