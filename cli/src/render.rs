//! `farpixel render`: draws each file, and goes on past the ones that fail.

use std::{
    collections::BTreeSet,
    io::IsTerminal,
    path::{Path, PathBuf},
};

use farpixel_client::Device;
use farpixel_scene::{DrawError, Options, Renderer};
use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    batch::{self, Destinations, Patterns},
    connect::ServerArgs,
    failure::{Failure, Result, print, report, shown, warn},
    input::ReachArgs,
    look::LookArgs,
    output::OutputFile,
    staged::StagedFile,
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  farpixel render chair.glb
  farpixel render part.stl -o part.webp --size 1600x1200 --background transparent
  farpixel render part.3mf --view top --orthographic --edges
  farpixel render chair.glb --frames 60 -o turn.gif
  farpixel render chair.glb --frames 60 -o 'turn/####.png' --depth 'turn/####.npy'
  farpixel render chest.nii.gz --preset ct-lung
  farpixel render models/ -o 'thumbs/{name}.jpg' --size 256x256")]
pub struct Args {
    /// Models (glTF, OBJ, STL, PLY, 3MF), volumes (NIfTI, NRRD, MetaImage), or folders of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A .png, .jpg, .webp, .gif, .exr or .npy file, or a folder. {name} stands for the input's
    /// name, and #### for the frame's number [default: {name}.png]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Also write each pixel's depth, in the file's units, as .npy or .exr
    #[arg(long, value_name = "OUT")]
    depth: Option<PathBuf>,
    /// Also write each pixel's normal, in the file's axes, as .npy or .exr
    #[arg(long, value_name = "OUT")]
    normals: Option<PathBuf>,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    reach: ReachArgs,
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    look: LookArgs,
}

/// The state that the files of one command share.
struct RenderRun<'a> {
    args: &'a Args,
    options: Options,
    progress: ProgressBar,
    /// The real path of every file that was read.
    inputs: BTreeSet<PathBuf>,
    /// Files that would replace others. They wait until every input's textures are known.
    replacing: Vec<StagedFile>,
}

pub async fn run(args: Args) -> Result<()> {
    let options = args.look.options()?;
    let batch = batch::find(&args.files)?;
    let patterns = Patterns {
        picture: batch::picture_pattern(args.output.as_deref(), batch.many, "{name}.png"),
        depth: args.depth.clone(),
        normals: args.normals.clone(),
        size: options.size,
        frames: args.look.frames,
    };
    let jobs = batch::plan(&batch.names, &patterns)?;
    let client = args.server.connect().await?;
    let inputs = batch.paths.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let progress = progress_bar(jobs.len() as u64 * u64::from(options.frames));
    let mut run = RenderRun { args: &args, options, progress, inputs, replacing: Vec::new() };

    let (count, mut failures) = (jobs.len(), 0);
    let mut check = |result: Result<()>, progress: &ProgressBar| match result {
        Err(failure) if count > 1 => {
            failures += 1;
            progress.suspend(|| report(failure));
            Ok(())
        }
        other => other,
    };
    let mut device = client.create_device(Default::default()).await?;
    for ((input, job), done) in batch.paths.iter().zip(jobs).zip(1..) {
        let result = run.render(&device, input, job).await;
        // A file that loses its device, by running out of time, must not take the rest with it.
        if result.is_err() && count > 1 && device.finish().await.is_err() {
            device = client.create_device(Default::default()).await?;
        }
        run.progress.set_position(done * u64::from(run.options.frames));
        check(result, &run.progress)?;
    }
    for file in std::mem::take(&mut run.replacing) {
        check(run.refuse_input(&file.destination).and_then(|()| run.commit(file)), &run.progress)?;
    }
    match failures {
        0 => Ok(()),
        _ => Err(Failure::new(format!("{failures} of {count} files failed"))),
    }
}

pub fn progress_bar(frames: u64) -> ProgressBar {
    if frames < 2 || !std::io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {eta} {wide_msg}");
    ProgressBar::new(frames).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

impl RenderRun<'_> {
    fn is_input(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|real| self.inputs.contains(&real))
    }

    fn refuse_input(&self, path: &Path) -> Result<()> {
        match self.is_input(path) {
            true => Err(batch::is_an_input(path)),
            false => Ok(()),
        }
    }

    fn commit(&self, file: StagedFile) -> Result<()> {
        let written = shown(&file.destination);
        file.commit()?;
        self.progress.suspend(|| print(written))
    }

    async fn render(&mut self, device: &Device, input: &Path, mut job: Destinations) -> Result<()> {
        self.progress.set_message(shown(input));
        let source = self.args.reach.source(input)?;
        let asset = farpixel_scene::read(&source);
        self.inputs.extend(source.side_files());
        let asset = asset.map_err(|error| Failure::cannot_read(input, error))?;
        self.progress.suspend(|| asset.warnings.iter().for_each(|warning| warn(input, warning)));

        job.avoid(|path| self.is_input(path))?;
        let cannot_draw = |error: DrawError| {
            let failure = Failure::new(format!("cannot draw {}", shown(input)));
            match error {
                DrawError::Options(error) => failure.cause(format!("--{error}")),
                other => failure.cause(other),
            }
        };
        let mut renderer =
            Renderer::new(device, asset.content, &self.options).await.map_err(cannot_draw)?;
        let format = job.picture.format;
        let mut pictures = job.picture.start();
        let (mut depths, mut normals) =
            (job.depth.map(OutputFile::start), job.normals.map(OutputFile::start));
        for frame in 0..self.options.frames {
            pictures.add(renderer.draw(frame, format).await.map_err(cannot_draw)?)?;
            if depths.is_some() || normals.is_some() {
                let geometry = renderer.draw_geometry(frame).await.map_err(cannot_draw)?;
                depths.as_mut().map(|depths| depths.add(geometry.depth)).transpose()?;
                normals.as_mut().map(|normals| normals.add(geometry.normals)).transpose()?;
            }
            self.progress.inc(1);
        }
        let mut files = Vec::new();
        for encoder in [Some(pictures), depths, normals].into_iter().flatten() {
            files.extend(encoder.finish()?);
        }
        let (replacing, new): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| file.destination.exists());
        self.replacing.extend(replacing);
        new.into_iter().try_for_each(|file| self.commit(file))
    }
}

impl Drop for RenderRun<'_> {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}
