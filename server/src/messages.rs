//! Charges a caller for its messages: for a large one as soon as its length is known, which is
//! before tonic makes room for it, and for a batch's commands once they are decoded.

use crate::caller::Caller;
use farpixel_device::{Charge, Error};
use farpixel_proto::{Command, MAX_MESSAGE_BYTES};
use http_body_util::{BodyStream, StreamBody};
use std::sync::{Arc, Mutex, PoisonError};
use tokio_stream::StreamExt;
use tonic::Status;
use tonic::body::Body;

/// The limit on open calls bounds what smaller messages hold.
const FREE_BYTES: usize = 64 << 10;
/// A decoded command, and what it usually keeps behind a pointer.
const COMMAND_BYTES: usize = 2 * size_of::<Command>();
/// A flag, and the length of the message as four big-endian bytes.
const PREFIX_BYTES: usize = 5;

/// Pays for a call's last two messages: a stream runs one while the next arrives.
pub(crate) type MessageAccount = Arc<Mutex<[Option<Charge>; 2]>>;

/// Finds the messages in a body, however it is cut into frames.
#[derive(Default)]
struct Framing {
    prefix: Vec<u8>,
    unread: usize,
}

impl Framing {
    fn scan<E>(
        &mut self,
        mut data: &[u8],
        mut begin: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let skipped = self.unread.min(data.len());
            (self.unread, data) = (self.unread - skipped, &data[skipped..]);
            let (part, rest) = data.split_at(data.len().min(PREFIX_BYTES - self.prefix.len()));
            self.prefix.extend(part);
            let [_, a, b, c, d] = self.prefix[..] else { return Ok(()) };
            self.prefix.clear();
            (self.unread, data) = (u32::from_be_bytes([a, b, c, d]) as usize, rest);
            begin(self.unread)?;
        }
    }
}

/// The same body, failing at a message that its caller cannot pay for.
pub(crate) fn metered(body: Body, caller: Caller, account: MessageAccount) -> Body {
    let begin = move |length: usize| -> Result<(), Status> {
        let mut charges = account.lock().unwrap_or_else(PoisonError::into_inner);
        charges[0] = charges[1].take();
        // tonic refuses a longer one by itself, and says why.
        if (FREE_BYTES..=MAX_MESSAGE_BYTES).contains(&length) {
            let charge = caller.state.devices.charge_messages(caller.tenant, length as u64);
            charges[1] = Some(charge.map_err(|error| caller.state.refuse(error))?);
        }
        Ok(())
    };
    let mut framing = Framing::default();
    Body::new(StreamBody::new(BodyStream::new(body).map(move |frame| {
        let frame = frame?;
        frame.data_ref().map_or(Ok(()), |data| framing.scan(data, &begin)).map(|()| frame)
    })))
}

/// Pays for a batch while it waits and runs. Decoding makes a command up to fifty times larger.
pub(crate) fn charge_batch(caller: &Caller, commands: &[Command]) -> Result<Option<Charge>, Error> {
    let bytes = commands.len() * COMMAND_BYTES;
    let charge = || caller.state.devices.charge_messages(caller.tenant, bytes as u64);
    (bytes >= FREE_BYTES).then(charge).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_wherever_the_frames_are_cut() {
        let lengths = [3, 0, 0, 300, 1];
        let framed = |&length: &usize| {
            [vec![0], (length as u32).to_be_bytes().into(), vec![0xFF; length]].concat()
        };
        let body: Vec<u8> = lengths.iter().flat_map(framed).collect();
        for frame_bytes in 1..=body.len() {
            let (mut framing, mut found) = (Framing::default(), Vec::new());
            for frame in body.chunks(frame_bytes) {
                let note = |length| {
                    found.push(length);
                    Ok::<_, ()>(())
                };
                framing.scan(frame, note).unwrap();
            }
            assert_eq!(found, lengths, "in frames of {frame_bytes}");
        }
    }
}
