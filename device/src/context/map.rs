//! Map, Unmap and read-back: M1 to M3.

use super::state::Context;
use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::memory::SourceBytes;
use crate::pass::Write;
use crate::resource::{Resource, ResourceKind};
use crate::rules::limits::Capabilities;
use bytes::Bytes;
use farpixel_proto::{self as pb, MapFlag, MapType, SubresourceLayout, Usage, bind, cpu_access};
use std::sync::Arc;

impl Context {
    /// M2, for one subresource or for all.
    pub(super) fn check_unmapped(
        &self,
        field: &'static str,
        resource: &Resource,
        index: Option<u32>,
    ) -> Result {
        let mapped = self.mapped.get(&resource.key());
        let free =
            mapped.is_none_or(|mapped| index.is_some_and(|index| !mapped.contains_key(&index)));
        ensure!(free, MapError::Mapped { field });
        Ok(())
    }

    /// The subresource's layout, and its bytes if the map type reads.
    pub fn map(&mut self, call: &pb::MapRequest) -> Result<(SubresourceLayout, Bytes)> {
        use MapType::*;
        let resource: Arc<Resource> = self.get("resource", call.resource)?;
        let at = resource.subresource("M1", "subresource", call.subresource)?;
        let map_type: MapType = member("map_type", call.map_type)?;
        let needed = match map_type {
            Unspecified => refuse!(MapError::UnsetType),
            Read => cpu_access::READ,
            ReadWrite => cpu_access::READ | cpu_access::WRITE,
            Write | WriteDiscard | WriteNoOverwrite => cpu_access::WRITE,
        };
        let renames = matches!(map_type, WriteDiscard | WriteNoOverwrite);
        let usage = if renames { Usage::Dynamic } else { Usage::Staging };
        ensure!(
            resource.usage == usage,
            MapError::OtherUsage { map_type, needed: usage, usage: resource.usage }
        );
        ensure!(
            resource.cpu_access & needed == needed,
            MapError::NoCpuAccess { map_type, cpu_access: resource.cpu_access }
        );
        if map_type == WriteNoOverwrite {
            ensure!(
                resource.kind == ResourceKind::Buffer,
                MapError::NoOverwriteOfTexture { map_type }
            );
            let allowed = self.factory.limits.has_runtime_11_1()
                || !resource.binds(bind::CONSTANT_BUFFER | bind::SHADER_RESOURCE);
            ensure!(allowed, MapError::NoOverwriteOnRuntime110 { map_type });
        }
        let flags = call.map_flags;
        ensure!(flags & !(MapFlag::DoNotWait as u32) == 0, MapError::UnknownFlags { flags });
        ensure!(flags == 0 || !renames, MapError::NeedlessDoNotWait { map_type });
        self.check_unmapped("subresource", &resource, Some(call.subresource))?;

        let reads = needed & cpu_access::READ != 0;
        let bytes = if reads { self.recorder.bytes_of(&resource, at)? } else { Bytes::new() };
        if map_type == WriteDiscard {
            self.recorder.discard(&resource)?;
        }
        self.mapped.entry(resource.key()).or_default().insert(call.subresource, map_type);
        Ok((resource.pitches(at), bytes))
    }

    pub(super) fn write_mapped(&mut self, call: &pb::WriteMapped) -> Result {
        let resource: Arc<Resource> = self.get("resource", call.resource)?;
        let range = resource.range(resource.subresource("M1", "subresource", call.subresource)?);
        let map_type =
            self.mapped.get(&resource.key()).and_then(|mapped| mapped.get(&call.subresource));
        ensure!(
            map_type.is_some_and(|&map_type| map_type != MapType::Read),
            MapError::NotMappedForWriting { subresource: call.subresource }
        );
        let (offset, length) = (call.byte_offset as usize, call.data.len());
        ensure!(
            offset + length <= range.len(),
            MapError::PastEnd { length, offset, size: range.len() }
        );
        // Whatever the map type, no issued draw reads these bytes of this version.
        self.recorder.write(
            &resource,
            Write::NoOverwrite,
            SourceBytes::Inline(&call.data),
            move |bytes, data| {
                bytes[range][offset..][..length].copy_from_slice(data);
            },
        )
    }

    pub(super) fn unmap(&mut self, call: &pb::Unmap) -> Result {
        let key = self.get::<Arc<Resource>>("resource", call.resource)?.key();
        let unmapped =
            self.mapped.get_mut(&key).and_then(|mapped| mapped.remove(&call.subresource));
        ensure!(unmapped.is_some(), MapError::NotMapped { subresource: call.subresource });
        if self.mapped[&key].is_empty() {
            self.mapped.remove(&key);
        }
        Ok(())
    }
}

errors! {
    /// Why a subresource cannot be mapped, written, unmapped, or used while it is mapped.
    enum MapError {
        Mapped { field: &'static str } => EInvalidarg["M2"]:
            "{field}" is "mapped" but "this call needs it unmapped";
        UnsetType => EInvalidarg["M1"]: "map_type" is "unset" but "Map needs one";
        OtherUsage { map_type: MapType, needed: Usage, usage: Usage } => EInvalidarg["M1"]:
            "map_type" is "{map_type}" but "that is for {needed}, and the resource has {usage}";
        NoCpuAccess { map_type: MapType, cpu_access: u32 } => EInvalidarg["M1"]:
            "map_type" is "{map_type}" but "the resource's CPU access is {cpu_access:#x}";
        NoOverwriteOfTexture { map_type: MapType } => EInvalidarg["M1"]:
            "map_type" is "{map_type}" but "that is for buffers";
        NoOverwriteOnRuntime110 { map_type: MapType } => EInvalidarg["M1"]:
            "map_type" is "{map_type}" but "on runtime 11.0 that is for vertex and index buffers";
        UnknownFlags { flags: u32 } => EInvalidarg["M3"]:
            "map_flags" is "{flags:#x}" but "the only flag is DO_NOT_WAIT";
        NeedlessDoNotWait { map_type: MapType } => EInvalidarg["M3"]:
            "map_flags" is "DO_NOT_WAIT" but "{map_type} never waits";
        NotMappedForWriting { subresource: u32 } => EInvalidarg["M2"]:
            "subresource" is "{subresource}" but "that is not mapped for writing";
        PastEnd { length: usize, offset: usize, size: usize } => EInvalidarg["M1"]:
            "data" is "{length} bytes at {offset}" but "the subresource has {size}";
        NotMapped { subresource: u32 } => EInvalidarg["M2"]:
            "subresource" is "{subresource}" but "that is not mapped";
    }
}
