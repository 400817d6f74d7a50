//! The files that jobs share.
//!
//! Invariant: a submitter stores its plan, then renews an asset's *claim*, and only then trusts
//! the chunks that are there. A sweep reads the claims, then the plans, and deletes an asset only
//! by replacing the very claim that it read. So no asset goes while a job needs it.

use std::{collections::BTreeSet, io::Read};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, future, stream};
use sha2::{Digest, Sha256};

use super::{
    Farm,
    blob::{CHUNKS_IN_FLIGHT, Chunks, read_chunk},
    layout::{self, ASSETS, FarmStream},
    store::StoredMessage,
};
use crate::error::{Error, Result};

/// The payload of a claim whose asset is being deleted.
const GOING: Bytes = Bytes::from_static(b"going");

impl Farm {
    /// Sends the chunks that the farm lacks, and tells `advance` of every chunk's length.
    pub(crate) async fn upload_asset(
        &self,
        chunks: &Chunks,
        mut content: impl Read,
        advance: &impl Fn(u64),
    ) -> Result<()> {
        let name = chunks.blob().name();
        let stored = match self.claim(&name).await? {
            true => self.subjects(&format!("{ASSETS}.{name}.*")).await?,
            false => BTreeSet::new(),
        };
        let subject = |index: usize| format!("{ASSETS}.{name}.{index}");
        if (0..chunks.digests.len()).all(|index| stored.contains(&subject(index))) {
            advance(chunks.blob().length);
            return Ok(());
        }
        let send = |(index, digest): (usize, &[u8; 32])| {
            let (subject, chunk, digest) = (subject(index), read_chunk(&mut content), *digest);
            let stored = stored.contains(&subject);
            async move {
                let (chunk, changed) = (chunk?, "a file changed while it was being sent");
                let length = chunk.len() as u64;
                if Sha256::digest(&chunk)[..] != digest {
                    return Err(Error::Invalid(changed.into()));
                } else if !stored {
                    self.put(&subject, chunk.into()).await?;
                }
                Ok(length)
            }
        };
        let sends = stream::iter(chunks.digests.iter().enumerate()).map(send);
        let sent = sends.buffer_unordered(CHUNKS_IN_FLIGHT);
        sent.map_ok(advance).try_for_each(future::ok).await
    }

    /// Returns whether someone had claimed it before.
    async fn claim(&self, name: &str) -> Result<bool> {
        let subject = format!("{ASSETS}.{name}.claim");
        loop {
            match self.get(&subject).await? {
                Some(claim) if claim.payload == GOING => self.delete_asset(&claim).await?,
                claim => {
                    let sequence = claim.map_or(0, |claim| claim.sequence);
                    if self.put_if(&subject, sequence, Bytes::new()).await?.is_some() {
                        return Ok(sequence != 0);
                    }
                }
            }
        }
    }

    pub(crate) async fn claims(&self) -> Result<Vec<StoredMessage>> {
        self.scan(&format!("{ASSETS}.*.claim"), 0).await
    }

    /// Deletes an asset, unless it has been claimed again since `claim` was read.
    pub(crate) async fn delete_asset(&self, claim: &StoredMessage) -> Result<()> {
        let going = match claim.payload == GOING {
            true => Some(claim.sequence),
            false => match self.put_if(&claim.subject, claim.sequence, GOING).await {
                // A full broker takes no mark. Removing the very claim that was read serves too,
                // but leaves the chunks for good if this process dies before the next step.
                Err(error) if error.is_no_room() => {
                    let last = self.last_sequence(FarmStream::Assets).await?;
                    (self.purge(&claim.subject, Some(claim.sequence)).await? > 0).then_some(last)
                }
                marked => marked?,
            },
        };
        if going.is_some() {
            self.purge(&format!("{ASSETS}.{}.*", layout::word(&claim.subject, 2)), going).await?;
        }
        Ok(())
    }
}
