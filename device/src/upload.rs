//! Blobs that are too large for one message.
//!
//! Invariant: only a whole blob is shared, so a piece is always written in place.

use crate::error::{FieldPath, Result, ensure, errors};
use crate::memory::Budget;
use crate::sync::lock;
use farpixel_proto as pb;
use farpixel_raster::MemoryBlock;
use std::sync::{Arc, Mutex};

/// A blob that arrives in pieces.
#[derive(Debug)]
pub(crate) struct UploadBlob(Mutex<Arrived>);

#[derive(Debug)]
struct Arrived {
    block: Arc<MemoryBlock>,
    bytes: usize,
}

impl UploadBlob {
    pub fn new(budget: &Arc<Budget>, byte_size: u64) -> Result<Self> {
        let block = Arc::new(budget.block(byte_size)?);
        Ok(Self(Mutex::new(Arrived { block, bytes: 0 })))
    }

    /// Takes the next piece, which must not be empty or end past its own `byte_size`.
    pub fn append(&self, piece: &pb::Upload) -> Result {
        let pb::Upload { byte_size, byte_offset, ref data, .. } = *piece;
        let Arrived { block, bytes } = &mut *lock(&self.0);
        let first = block.len();
        ensure!(byte_size == first as u64, UploadError::OtherSize { byte_size, first });
        ensure!(
            byte_offset == *bytes as u64,
            UploadError::OutOfOrder { byte_offset, bytes: *bytes }
        );
        let block = Arc::get_mut(block).expect("only a whole upload is shared");
        block[*bytes..][..data.len()].copy_from_slice(data);
        *bytes += data.len();
        Ok(())
    }

    /// Its bytes, for the call's `field`, once they have all arrived.
    pub fn whole(&self, field: FieldPath) -> Result<Arc<MemoryBlock>> {
        let Arrived { ref block, bytes } = *lock(&self.0);
        ensure!(bytes == block.len(), UploadError::Partial { field, bytes, size: block.len() });
        Ok(block.clone())
    }
}

errors! {
    /// Why an upload takes no piece, or cannot be used yet.
    enum UploadError {
        OutsideUpload { length: usize, byte_offset: u64, byte_size: u64 } => EInvalidarg:
            "data" is "{length} bytes at {byte_offset}"
            but "a piece is part of the upload's {byte_size}";
        OtherSize { byte_size: u64, first: usize } => EInvalidarg:
            "byte_size" is "{byte_size}" but "the first piece said {first}";
        OutOfOrder { byte_offset: u64, bytes: usize } => EInvalidarg:
            "byte_offset" is "{byte_offset}" but "{bytes} bytes have arrived";
        Partial { field: FieldPath, bytes: usize, size: usize } => EInvalidarg:
            "{field}" is "an upload with {bytes} of {size} bytes" but "it must be whole";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_come_in_order_and_only_the_whole_is_used() {
        let blob = UploadBlob::new(&Budget::counting("the test", "bytes", 4, None), 4).unwrap();
        let append = |byte_size, byte_offset| {
            blob.append(&pb::Upload { id: 1, byte_size, byte_offset, data: vec![1, 2].into() })
        };
        append(4, 0).unwrap();
        let partial = blob.whole("data".into()).unwrap_err();
        assert!(matches!(partial.cause(), Some(UploadError::Partial { bytes: 2, size: 4, .. })));
        let early = append(4, 1).unwrap_err();
        assert!(matches!(
            early.cause(),
            Some(UploadError::OutOfOrder { byte_offset: 1, bytes: 2 })
        ));
        let longer = append(5, 2).unwrap_err();
        assert!(matches!(longer.cause(), Some(UploadError::OtherSize { byte_size: 5, first: 4 })));
        append(4, 2).unwrap();
        assert_eq!(blob.whole("data".into()).unwrap()[..], [1, 2, 1, 2]);
    }
}
