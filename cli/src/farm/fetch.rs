//! `farpixel farm fetch`: writes each of a job's files as soon as all of it is drawn.
//!
//! Invariant: the user's patterns decide every path. The job adds only a `{name}`, which leads
//! neither up nor through a link.

use std::{
    collections::VecDeque,
    io::Write,
    path::{Path, PathBuf},
};

use farpixel_client::proto::RenderOptions;
use farpixel_farm::{Error, Job, Layer, State};
use farpixel_scene::{ImageFormat, Options, Tile};
use indicatif::ProgressBar;

use super::{broker::BrokerArgs, spool::Spool, status};
use crate::{
    batch::{self, Patterns},
    failure::{Failure, Result, print, report, shown},
    output::{OutputEncoder, OutputFile, stage},
    render::progress_bar,
    staged::{self, StagedFile},
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  farpixel farm fetch $job -o 'turn/####.png' --wait
  farpixel farm fetch $job -o turn.gif")]
pub struct Args {
    /// The id that submit printed
    job: String,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    outputs: OutputArgs,
    /// Wait for what is not drawn yet
    #[arg(long)]
    wait: bool,
}

#[derive(clap::Args, Debug)]
pub struct OutputArgs {
    /// A .png, .jpg, .webp, .gif, .exr or .npy file, or a folder. {name} stands for the input's
    /// name, and #### for the frame's number
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Also write each pixel's depth, as .npy or .exr
    #[arg(long, value_name = "OUT")]
    pub depth: Option<PathBuf>,
    /// Also write each pixel's normal, as .npy or .exr
    #[arg(long, value_name = "OUT")]
    pub normals: Option<PathBuf>,
}

fn extension(format: ImageFormat) -> &'static str {
    let names = ["jpg", "webp", "gif", "exr", "npy"].into_iter();
    { names }.find(|name| ImageFormat::from_extension(name) == Some(format)).unwrap_or("png")
}

impl OutputArgs {
    pub fn are_given(&self) -> bool {
        self.output.is_some() || self.depth.is_some() || self.normals.is_some()
    }

    fn patterns(
        &self,
        many: bool,
        options: &RenderOptions,
        usual: ImageFormat,
    ) -> Result<Patterns> {
        let checked =
            Options::try_from(options).map_err(|error| Failure::new(format!("--{error}")))?;
        let number = if checked.frames > 1 && !usual.can_animate() { "-####" } else { "" };
        let usual = format!("{{name}}{number}.{}", extension(usual));
        Ok(Patterns {
            picture: batch::picture_pattern(self.output.as_deref(), many, &usual),
            depth: self.depth.clone(),
            normals: self.normals.clone(),
            size: checked.size,
            frames: options.frames,
        })
    }

    /// Each input's outputs. A folder gets files of the format `usual`.
    pub fn plan(
        &self,
        names: &[[PathBuf; 2]],
        many: bool,
        options: &RenderOptions,
        usual: ImageFormat,
    ) -> Result<Vec<batch::Destinations>> {
        batch::plan(names, &self.patterns(many, options, usual)?)
    }
}

pub async fn run(args: Args, broker: &BrokerArgs) -> Result<()> {
    fetch(broker.connect().await?.job(&args.job).await?, &args.outputs, args.wait).await
}

pub async fn fetch(job: Job, args: &OutputArgs, wait: bool) -> Result<()> {
    let patterns = args.patterns(job.is_batch(), job.options(), job.format())?;
    let mut fetch = Fetch {
        outputs: outputs(&job, &patterns)?,
        frames: patterns.frames.unwrap_or(1),
        tiled: Tile::covering(patterns.size).len() > 1,
        spool: Spool::new(&fixed_folder(&patterns.picture), job.id()),
        encoding: VecDeque::new(),
        progress: progress_bar(job.status().pieces),
        pixel_version: None,
        job,
    };
    staged::clean_up_on_interrupt();
    let fetched = loop {
        match fetch.follow(wait).await {
            Err(Stop::Farm(error @ Error::Redrawn(_))) => {
                fetch.progress.suspend(|| report(format_args!("warning: {error}")));
                fetch.encoding.clear();
                fetch.pixel_version = None;
            }
            fetched => break fetched,
        }
    };
    fetch.progress.finish_and_clear();
    let (status, resume) = (fetch.job.status(), "`farpixel farm fetch --wait` goes on from here");
    fetched.map_err(|error| match error {
        Stop::Farm(error @ Error::Unreachable(_)) => Failure::from(error).hint(resume),
        Stop::Farm(error) => error.into(),
        Stop::Here(failure) => failure,
    })?;
    if fetch.job.has_ended() {
        fetch.spool.remove();
    }
    for loss in &status.failures {
        let what = status::lost(loss, fetch.frames > 1);
        report(Failure::new(format!("cannot draw {what}")).cause(&loss.reason));
    }
    let failure = Failure::new(format!("job {} is {}", status.id, status::summary(&status)));
    match status.state {
        State::Done => Ok(()),
        State::Failed | State::Cancelled => Err(failure),
        _ => Err(failure.hint(resume)),
    }
}

/// The part of a pattern's folder that no name is put into.
fn fixed_folder(pattern: &Path) -> PathBuf {
    let parts = pattern.parent().into_iter().flat_map(Path::components);
    parts.take_while(|part| !part.as_os_str().to_string_lossy().contains("{name}")).collect()
}

/// For each input, where its layers go.
fn outputs(job: &Job, patterns: &Patterns) -> Result<Vec<Vec<(Layer, OutputFile)>>> {
    let check = |layer, pattern: &Path, output: OutputFile| {
        let (path, folder) = (output.path(0), fixed_folder(pattern));
        let mut named = path.ancestors().skip(1).take_while(|ancestor| *ancestor != folder);
        if let Some(link) = named.find(|ancestor| ancestor.is_symlink()) {
            return Err(Failure::cannot_write(&path, format!("{} is a link", shown(link))));
        } else if job.suits(layer, output.format) {
            return Ok((layer, output));
        }
        let (cause, flag) = match layer {
            Layer::Picture => (
                format!("the job was drawn for .{}, whose pixels differ", extension(job.format())),
                format!("--format {}", extension(output.format)),
            ),
            _ => ("the job did not draw it".into(), "--geometry".into()),
        };
        Err(Failure::cannot_write(&path, cause).hint(format!("submit it with {flag}")))
    };
    let of_input = |mut planned: batch::Destinations| {
        planned.avoid(|path| job.reads(path))?;
        let layers = [
            (Layer::Picture, Some(&patterns.picture).zip(Some(planned.picture))),
            (Layer::Depth, patterns.depth.as_ref().zip(planned.depth)),
            (Layer::Normals, patterns.normals.as_ref().zip(planned.normals)),
        ];
        let given = layers.into_iter().filter_map(|(layer, given)| Some((layer, given?)));
        given.map(|(layer, (pattern, output))| check(layer, pattern, output)).collect()
    };
    batch::plan(&job.names()?, patterns)?.into_iter().map(of_input).collect()
}

enum Stop {
    Farm(Error),
    Here(Failure),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Farm(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Here(failure)
    }
}

struct Fetch {
    job: Job,
    outputs: Vec<Vec<(Layer, OutputFile)>>,
    frames: u32,
    tiled: bool,
    spool: Spool,
    /// The files that threads are encoding, each with what part of the job it is.
    encoding: VecDeque<(String, OutputEncoder)>,
    progress: ProgressBar,
    /// That of the job's frames, once there are any.
    pixel_version: Option<u32>,
}

impl Fetch {
    async fn follow(&mut self, wait: bool) -> Result<(), Stop> {
        let (mut seen, mut drawn) = (0, vec![0; self.outputs.len()]);
        loop {
            let length = self.progress.length().unwrap_or(0) as f64;
            self.progress.set_position((self.job.progress() * length).round() as u64);
            let waiting = self.job.progress() == 0.0;
            self.progress.set_message(if waiting { "waiting for a worker" } else { "" });
            while let Some(&(input, frame)) = self.job.frames().get(seen) {
                (seen, drawn[input]) = (seen + 1, drawn[input] + 1);
                for (layer, output) in self.outputs[input].clone() {
                    if !output.is_animation() {
                        self.write(input, frame..frame + 1, layer, output.file_of(frame)).await?;
                    } else if drawn[input] == self.frames {
                        self.write(input, 0..self.frames, layer, output).await?;
                    }
                }
                if self.tiled || drawn[input] == self.frames {
                    self.finish(if self.tiled { 0 } else { rayon::current_num_threads() })?;
                    self.spool.drop_downloads();
                }
            }
            self.finish(0)?;
            if !wait || self.job.has_ended() {
                return Ok(());
            }
            self.job.wait_for_news().await?;
        }
    }

    /// Writes one file, unless an earlier fetch has.
    async fn write(
        &mut self,
        input: usize,
        frames: std::ops::Range<u32>,
        layer: Layer,
        output: OutputFile,
    ) -> Result<(), Stop> {
        let (path, mut part) = (output.path(0), format!("{input} {frames:?} {layer:?}"));
        // What was written before a takeover does not count. The first release noted no version.
        match *self.pixel_version.get_or_insert_with(|| self.job.status().pixel_version) {
            1 => {}
            later => part += &format!(" of version {later}"),
        }
        let still_png = output.format == ImageFormat::Png && frames.len() == 1;
        if self.spool.has_written(&part, &path)
            || (still_png && self.job.is_fetched(input, frames.start, &path))
        {
            return Ok(self.announce(&path)?);
        }
        if still_png && let Some(bytes) = self.job.png(input, frames.start).await? {
            stage(&path, |file| file.write_all(&bytes))?.commit()?;
            return Ok(self.announce(&path)?);
        }
        if self.tiled && frames.len() == 1 {
            let spool = self.spool.downloads();
            let picture = self.job.tiled_picture(input, frames.start, layer, &spool).await?;
            let encode = move || stage(&path, |file| picture.encode(output.format, file));
            let staged = tokio::task::spawn_blocking(encode).await;
            return Ok(
                self.commit(&part, staged.map_err(|_| Failure::new("the encoder stopped"))??)?
            );
        }
        // An animation's frame in tiles may be most of the memory, so one is encoded at a time.
        self.finish(if self.tiled { 0 } else { rayon::current_num_threads() - 1 })?;
        let downloads = (frames.len() > 1).then(|| self.spool.downloads());
        let mut encoder = output.start();
        for frame in frames {
            encoder.add(self.job.picture(input, frame, layer, downloads.as_deref()).await?)?;
        }
        self.encoding.push_back((part, encoder));
        Ok(())
    }

    /// Waits for encoders until only so many are left.
    fn finish(&mut self, left: usize) -> Result<()> {
        let count = self.encoding.len().saturating_sub(left);
        for (part, encoder) in self.encoding.drain(..count).collect::<Vec<_>>() {
            encoder.finish()?.into_iter().try_for_each(|file| self.commit(&part, file))?;
        }
        Ok(())
    }

    fn commit(&self, part: &str, file: StagedFile) -> Result<()> {
        let path = file.destination.clone();
        file.commit()?;
        self.spool.note_written(part, &path);
        self.announce(&path)
    }

    fn announce(&self, path: &Path) -> Result<()> {
        self.progress.suspend(|| print(shown(path)))
    }
}
