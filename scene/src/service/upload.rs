//! Gathers a call's options and files.

use std::collections::BTreeMap;

use farpixel_asset::check_file_bytes;
use farpixel_client::proto::{FilePiece, RenderFileRequest};
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::{
    account::{Account, Held},
    status,
};
use crate::{ImageFormat, MemorySource, Options};

const FILES: usize = 1 << 16;
const PATH_BYTES: usize = 4096;
/// What a file costs besides its path and its content.
const FILE_OVERHEAD: usize = 128;
/// Memory is reserved in such steps, so that tiny pieces do not each cost a reservation.
const RESERVATION_STEP: u64 = 256 << 10;

pub(super) struct FileUpload {
    pub options: Options,
    pub format: ImageFormat,
    pub source: MemorySource,
    /// What the files take, and what pays for that.
    pub bytes: u64,
    paid: Vec<Held>,
}

#[derive(Default)]
struct UploadedFiles {
    contents: BTreeMap<String, Vec<u8>>,
    main: String,
    current: String,
    /// Bytes that are reserved, and not yet used.
    credit: u64,
    bytes: u64,
    paid: Vec<Held>,
}

impl UploadedFiles {
    async fn add(&mut self, piece: FilePiece, account: &impl Account) -> Result<(), Status> {
        let FilePiece { path, data } = piece;
        let invalid = |message: String| Err(status::invalid("pieces.path", message));
        if path.len() > PATH_BYTES {
            return invalid(format!(
                "a path has {} bytes, but the limit is {PATH_BYTES}",
                path.len()
            ));
        } else if !path.is_empty() {
            self.current = path;
        } else if self.current.is_empty() {
            return invalid("the first piece has no path, but it must name the file".into());
        }
        let mut cost = data.len();
        if !self.contents.contains_key(&self.current) {
            if self.contents.len() == FILES {
                return invalid(format!("there are more than {FILES} files, which is the limit"));
            }
            cost += self.current.len() + FILE_OVERHEAD;
        }
        if let Some(short) = (cost as u64).checked_sub(self.credit) {
            let more = short.next_multiple_of(RESERVATION_STEP);
            self.paid.push(account.reserve_for_upload(more).await?);
            self.credit += more;
        }
        (self.credit, self.bytes) = (self.credit - cost as u64, self.bytes + cost as u64);
        if self.main.is_empty() {
            self.main = self.current.clone();
        }
        let content = self.contents.entry(self.current.clone()).or_default();
        let unreadable = |error| status::of_reading(&self.current, error);
        check_file_bytes((content.len() + data.len()) as u64).map_err(unreadable)?;
        content.extend_from_slice(&data);
        Ok(())
    }

    fn into_source(mut self) -> Result<MemorySource, Status> {
        let (name, content) = self.contents.remove_entry(&self.main).ok_or_else(no_file)?;
        let add = |source: MemorySource, (path, content)| source.with_file(path, content);
        Ok(self.contents.into_iter().fold(MemorySource::new(name, content), add))
    }
}

fn no_file() -> Status {
    status::invalid("pieces", "no file was sent")
}

impl FileUpload {
    /// Bad options are refused before any more of the files is read.
    pub async fn receive(
        mut messages: impl Stream<Item = Result<RenderFileRequest, Status>> + Unpin,
        account: &impl Account,
    ) -> Result<Self, Status> {
        let mut first = messages.try_next().await?.ok_or_else(no_file)?;
        let options = first.options.take().unwrap_or_default();
        let options = Options::try_from(&options).map_err(status::of_option)?;
        let format = ImageFormat::from_wire(first.format).map_err(status::of_option)?;
        let format = format.unwrap_or(ImageFormat::Png);
        if options.size.iter().any(|&side| side > format.largest_side()) {
            let message =
                format!("the format holds at most {} pixels a side", format.largest_side());
            return Err(status::invalid("format", message));
        }
        let (mut files, mut next) = (UploadedFiles::default(), Some(first));
        while let Some(message) = next {
            for piece in message.pieces {
                files.add(piece, account).await?;
            }
            next = messages.try_next().await?;
        }
        let (bytes, paid) = (files.bytes, std::mem::take(&mut files.paid));
        Ok(Self { options, format, source: files.into_source()?, bytes, paid })
    }

    /// Lets the files go.
    pub fn discard(&mut self) {
        (self.source, self.paid) = (MemorySource::new("", Vec::new()), Vec::new());
    }
}
