//! Gets a job's pictures, and says what a fetch must know to name them.
//!
//! Invariant: nothing stored is trusted. A name stays within its folder, and bytes match their
//! digest.

use std::{
    ffi::OsString,
    fs,
    path::{Component, Path, PathBuf},
};

use bytes::Bytes;
use farpixel_client::proto::RenderOptions;
use farpixel_scene::{ImageFormat, Picture};

use super::{
    Job,
    tiled::{SpooledTile, TiledPicture},
};
use crate::{
    Layer,
    broker::{blob::Chunks, layout},
    codec::Mosaic,
    error::{Error, Result},
    record::{Blob, TaskOutcome},
};

impl Job {
    /// What it was submitted with. A shader has only a size and frames.
    pub fn options(&self) -> &RenderOptions {
        &self.grid.plan.options
    }

    /// The format that it was submitted for.
    pub fn format(&self) -> ImageFormat {
        self.grid.format
    }

    /// As [`Submission::batch`](crate::Submission).
    pub fn is_batch(&self) -> bool {
        self.grid.plan.batch
    }

    /// Whether it holds the pixels that a local render would put in a file of this format.
    pub fn suits(&self, layer: Layer, format: ImageFormat) -> bool {
        // EXR is premultiplied and NumPy is not, which shows only where the background is clear.
        let opaque = self.grid.options.background.is_none_or(|color| color.0[3] == 255);
        match layer {
            Layer::Picture if format.is_float() && !opaque => format == self.format(),
            Layer::Picture => format.is_float() == self.format().is_float(),
            _ => format.is_float() && self.grid.layers().contains(&layer),
        }
    }

    /// For each input, a first and a second choice of name: relative paths that never go up.
    pub fn names(&self) -> Result<Vec<[PathBuf; 2]>> {
        let inputs = self.grid.plan.inputs.iter();
        inputs.map(|input| Ok([confined(&input.name)?, confined(&input.long_name)?])).collect()
    }

    /// Whether the file at `path` is a copy of one that the job reads.
    pub fn reads(&self, path: &Path) -> bool {
        holds_one_of(path, self.grid.plan.assets())
    }

    /// Whether the file at `path` is this frame, as far as can be told without a download.
    pub fn is_fetched(&self, input: usize, frame: u32, path: &Path) -> bool {
        let stored = self.find(self.grid.first_piece(input, frame), Layer::Picture);
        self.stores_files() && holds_one_of(path, stored.ok().map(|(_, _, blob)| blob).into_iter())
    }

    /// A frame as a PNG file, if that is how it is stored.
    pub async fn png(&mut self, input: usize, frame: u32) -> Result<Option<Bytes>> {
        match self.stores_files() {
            true => self
                .packed(self.grid.first_piece(input, frame), Layer::Picture, None)
                .await
                .map(Some),
            false => Ok(None),
        }
    }

    /// One of [`Self::frames`]. Downloads are kept in the folder `spool`, and sought there first.
    pub async fn picture(
        &mut self,
        input: usize,
        frame: u32,
        layer: Layer,
        spool: Option<&Path>,
    ) -> Result<Picture> {
        let mut mosaic = Mosaic::new(self.grid.options.size, layer, self.format())?;
        for (tile, piece) in
            self.grid.tiles.clone().into_iter().zip(self.grid.first_piece(input, frame)..)
        {
            mosaic.place(tile, &self.packed(piece, layer, spool).await?)?;
        }
        Ok(mosaic.finish())
    }

    /// As [`Self::picture`], for one that is too large for memory: its tiles stay in `spool`.
    pub async fn tiled_picture(
        &mut self,
        input: usize,
        frame: u32,
        layer: Layer,
        spool: &Path,
    ) -> Result<TiledPicture> {
        let mut tiles = Vec::new();
        for (tile, piece) in
            self.grid.tiles.clone().into_iter().zip(self.grid.first_piece(input, frame)..)
        {
            let (outcome, offset, content) = self.find(piece, layer)?;
            let (bundle, content) = (outcome.bundle.clone(), content.clone());
            let path = spool.join(bundle.name());
            if !holds_one_of(&path, [&bundle].into_iter()) {
                self.download(&bundle, Some(spool)).await?;
            }
            tiles.push(SpooledTile { tile, path, offset, content });
        }
        Ok(TiledPicture::new(self.grid.options.size, layer, self.format(), tiles, spool))
    }

    fn stores_files(&self) -> bool {
        self.grid.tiles.len() == 1 && !self.format().is_float()
    }

    /// The outcome that drew a piece, and where a layer of it lies in that one's bundle.
    fn find(&self, piece: u64, layer: Layer) -> Result<(&TaskOutcome, u64, &Blob)> {
        let found =
            self.ledger.outcomes.range(..=piece).next_back().and_then(|(start, outcome)| {
                let layers = self.grid.layers();
                let within = layers.iter().position(|other| *other == layer)?;
                let index = (piece - start) as usize * layers.len() + within;
                let blobs = || outcome.drawn.iter().flat_map(|piece| &piece.layers);
                let offset =
                    blobs().take(index).map(|blob| blob.length).fold(0, u64::saturating_add);
                Some((outcome, offset, blobs().nth(index)?))
            });
        found.ok_or_else(|| Error::Invalid("the job has drawn no such picture".into()))
    }

    async fn packed(&mut self, piece: u64, layer: Layer, spool: Option<&Path>) -> Result<Bytes> {
        let (outcome, offset, blob) = self.find(piece, layer)?;
        let (bundle, end) = (outcome.bundle.clone(), offset.saturating_add(blob.length));
        let bytes = match self.bundle.take() {
            Some((last, bytes)) if last == bundle => bytes,
            _ => self.download(&bundle, spool).await?,
        };
        self.bundle = Some((bundle, bytes.clone()));
        match end <= bytes.len() as u64 {
            true => Ok(bytes.slice(offset as usize..end as usize)),
            false => Err(Error::Damaged("a picture")),
        }
    }

    async fn download(&mut self, bundle: &Blob, spool: Option<&Path>) -> Result<Bytes> {
        let path = spool.map(|folder| folder.join(bundle.name()));
        let kept = path.as_ref().and_then(|path| fs::read(path).ok());
        if let Some(bytes) = kept.filter(|bytes| Blob::of(bytes) == *bundle) {
            return Ok(bytes.into());
        }
        let bytes = self.farm.read_blob(&layout::results(&self.id), bundle, "a picture").await;
        if let Err(Error::Damaged(_)) = bytes {
            // It may have gone with the job, or with the job's pixel version.
            self.read_head().await?;
        }
        let bytes = bytes?;
        if let Some((folder, path)) = spool.zip(path) {
            fs::create_dir_all(folder).and_then(|()| fs::write(path, &bytes))?;
        }
        Ok(bytes)
    }
}

fn holds_one_of<'a>(path: &Path, blobs: impl Iterator<Item = &'a Blob>) -> bool {
    let Some(file) = fs::metadata(path).ok().filter(fs::Metadata::is_file) else { return false };
    let alike: Vec<_> = blobs.filter(|blob| blob.length == file.len()).collect();
    let read = || fs::File::open(path).and_then(Chunks::read);
    !alike.is_empty() && read().is_ok_and(|chunks| alike.contains(&&chunks.blob()))
}

fn confined(name: &[u8]) -> Result<PathBuf> {
    #[cfg(unix)]
    let path = PathBuf::from(<OsString as std::os::unix::ffi::OsStringExt>::from_vec(name.into()));
    #[cfg(not(unix))]
    let path = PathBuf::from(OsString::from(String::from_utf8_lossy(name).into_owned()));
    // By hand as well, because `components` hides a `.` that a pattern could complete to `..`.
    let mut parts = name.split(|&byte| std::path::is_separator(byte.into()));
    if parts.any(|part| matches!(part, b"" | b"." | b".."))
        || path.components().any(|part| !matches!(part, Component::Normal(_)))
    {
        return Err(Error::Invalid(format!("the job names a file {path:?}, outside its folder")));
    }
    Ok(path)
}
