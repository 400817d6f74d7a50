//! Where pictures go: one file, one animated file, or numbered files.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, SyncSender},
    thread::JoinHandle,
};

use farpixel_scene::{Animation, ImageFormat, Picture};

use crate::{
    failure::{Failure, Result},
    staged::{self, StagedFile},
};

/// Parses `--size`.
pub fn parse_size(text: &str) -> Result<[u32; 2], String> {
    let (width, height) = text.split_once(['x', 'X', '×']).unwrap_or((text, text));
    match (width.trim().parse(), height.trim().parse()) {
        (Ok(width @ 1..), Ok(height @ 1..)) => Ok([width, height]),
        _ => Err("expected a width and a height in pixels, such as 1024x768".into()),
    }
}

pub fn format_of(path: &Path) -> Option<ImageFormat> {
    ImageFormat::from_extension(path.extension()?.to_str()?)
}

/// A checked destination for the frames of one picture.
#[derive(Clone, Debug)]
pub struct OutputFile {
    pub format: ImageFormat,
    path: PathBuf,
    size: [u32; 2],
    frames: u32,
    /// The file name before and after the frame's number, and how many digits that has.
    numbering: Option<(String, usize, String)>,
}

impl OutputFile {
    /// With `frames`, the last run of `#` in the file's name stands for a frame's number.
    pub fn new(path: &Path, size: [u32; 2], frames: Option<u32>) -> Result<Self> {
        Self::named(path, None, size, frames)
    }

    /// As [`Self::new`], with `name` in the place of `{name}`. A `#` in it is only a character.
    pub fn named(
        pattern: &Path,
        name: Option<&Path>,
        size: [u32; 2],
        frames: Option<u32>,
    ) -> Result<Self> {
        let fill = |text: &str| match name {
            Some(name) => {
                text.split("{name}").map(OsString::from).collect::<Vec<_>>().join(name.as_os_str())
            }
            None => text.into(),
        };
        let text = pattern.to_str();
        let path = text.map_or(pattern.into(), |text| PathBuf::from(fill(text)));
        let format = format_of(pattern).ok_or_else(|| {
            Failure::cannot_write(&path, "its extension names no format of picture")
                .hint("end it in .png, .jpg, .webp, .gif, .exr or .npy")
        })?;
        let numbering = text.filter(|_| frames.is_some()).and_then(|text| {
            let (before, after) = text.rsplit_once('#')?;
            let start = before.trim_end_matches('#');
            let filled = |part| fill(part).to_string_lossy().into_owned();
            let in_name = !after.contains(std::path::is_separator);
            in_name.then(|| (filled(start), before.len() - start.len() + 1, filled(after)))
        });
        // A pattern for many files gets its folders made. For one file, a missing one is a typo.
        let for_many = numbering.is_some() || path != pattern;
        let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
        if !for_many && !folder.is_dir() {
            return Err(Failure::cannot_write(&path, "its folder does not exist"));
        }
        let frames = frames.unwrap_or(1);
        if frames > 1 && numbering.is_none() && !format.can_animate() {
            return Err(Failure::cannot_write(
                &path,
                format!("one such file cannot hold {frames} frames"),
            )
            .hint("put #### in its name for the frame's number, or write a .gif or .png"));
        }
        if size[0].max(size[1]) > format.largest_side() {
            let cause = format!("the format holds at most {} pixels a side", format.largest_side());
            return Err(Failure::cannot_write(&path, cause).hint("write a .png"));
        }
        Ok(Self { format, path, size, frames, numbering })
    }

    /// Every file that it will write.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        let count = if self.numbering.is_some() { self.frames } else { 1 };
        (0..count).map(|frame| self.path(frame))
    }

    /// The file that holds a frame.
    pub fn path(&self, frame: u32) -> PathBuf {
        match &self.numbering {
            Some((before, digits, after)) => format!("{before}{frame:0digits$}{after}").into(),
            None => self.path.clone(),
        }
    }

    /// Whether all the frames go to one file.
    pub fn is_animation(&self) -> bool {
        self.frames > 1 && self.numbering.is_none()
    }

    /// Only the file of one frame, when they are no animation.
    #[cfg(feature = "farm")]
    pub fn file_of(&self, frame: u32) -> Self {
        Self { path: self.path(frame), frames: 1, numbering: None, ..*self }
    }

    /// Starts a thread that encodes each frame while the next is drawn.
    pub fn start(self) -> OutputEncoder {
        staged::clean_up_on_interrupt();
        let (sender, pictures) = mpsc::sync_channel(0);
        let thread = std::thread::spawn(move || self.encode(&pictures));
        OutputEncoder { sender: Some(sender), thread: Some(thread) }
    }

    fn encode(&self, pictures: &Receiver<Picture>) -> Result<Vec<StagedFile>> {
        let next = || pictures.recv().map_err(|_| io::Error::other("a frame was not drawn"));
        let write = |file: &mut BufWriter<_>| {
            if !self.is_animation() {
                return next()?.encode(self.format, file);
            }
            let mut animation = Animation::new(self.format, self.size, self.frames, file)?;
            (0..self.frames).try_for_each(|_| animation.add(&next()?))?;
            animation.finish()
        };
        self.paths().map(|path| stage(&path, write)).collect()
    }
}

/// Writes a file that is yet to be committed.
pub fn stage(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<StagedFile> {
    let (staged, file) = StagedFile::create(path)?;
    let mut file = BufWriter::new(file);
    let written = write(&mut file).and_then(|()| file.flush());
    written.map(|()| staged).map_err(|error| Failure::cannot_write(path, error))
}

/// Takes the frames of an [`OutputFile`], in order. Dropping it leaves no file behind.
pub struct OutputEncoder {
    sender: Option<SyncSender<Picture>>,
    thread: Option<JoinHandle<Result<Vec<StagedFile>>>>,
}

impl OutputEncoder {
    /// Waits until the frame before is encoded.
    pub fn add(&mut self, picture: Picture) -> Result<()> {
        match self.sender.as_ref().map(|sender| sender.send(picture)) {
            Some(Ok(())) => Ok(()),
            _ => self.join().map(drop),
        }
    }

    /// Returns the finished files, which are yet to be committed.
    pub fn finish(mut self) -> Result<Vec<StagedFile>> {
        self.join()
    }

    fn join(&mut self) -> Result<Vec<StagedFile>> {
        self.sender = None;
        let result = self.thread.take().and_then(|thread| thread.join().ok());
        result.unwrap_or_else(|| Err(Failure::new("the encoder stopped")))
    }
}

impl Drop for OutputEncoder {
    fn drop(&mut self) {
        drop(self.join());
    }
}
