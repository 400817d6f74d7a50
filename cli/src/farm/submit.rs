//! `farpixel farm submit`: checks a job as `render` or `shade` would, and sends it.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use clap::builder::{FalseyValueParser, PossibleValuesParser, TypedValueParser};
use farpixel_client::{Client, proto::RenderOptions};
use farpixel_farm::{Farm, Priority, Submission};
use farpixel_scene::{ImageFormat, Options, Shading};
use farpixel_server::Server;

use super::{
    broker::{BrokerArgs, FarmArgs, time},
    fetch::{self, OutputArgs},
};
use crate::{
    batch::{self, InputBatch},
    failure::{Failure, Result, print, report, shown, warn},
    input::ReachArgs,
    look::LookArgs,
    render::progress_bar,
    shade::{self, InputArgs},
    shader_file::{CompilerArgs, ShaderArgs},
    threads::{self, ThreadArgs},
};

const SHADER_EXTENSIONS: &[&str] = &["hlsl", "fx", "cso", "dxbc", "fxc", "psh", "ps"];

#[derive(clap::Args, Debug)]
#[command(
    after_help = "With -o, --depth or --normals it waits, and fetches. Interrupting that leaves the job running.

Examples:
  farpixel farm submit chair.glb --frames 240 -o 'turn/####.png'
  farpixel farm submit city.glb --size 16384x16384 -o city.png
  farpixel farm submit aurora.hlsl --frames 600 --format exr --priority low
  farpixel farm submit models/ --size 256x256 --keep 12h"
)]
pub struct Args {
    /// Models, volumes or folders of them; or one shader (.hlsl, .fx, .cso, .dxbc)
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    outputs: OutputArgs,
    /// The format to draw for, when there is no -o. A fetch may choose another among png, jpg, webp
    /// and gif, or between exr and npy [default: png]
    #[arg(long, conflicts_with = "output", ignore_case = true, value_parser = formats())]
    format: Option<ImageFormat>,
    /// Also draw depths and normals, for a later fetch's --depth and --normals
    #[arg(long)]
    geometry: bool,
    /// Which queue the job waits in
    #[arg(long, env = "FARPIXEL_PRIORITY", default_value = "normal", value_parser = priorities())]
    priority: Priority,
    /// How long the job stays once it has ended, such as 90m or 30d
    #[arg(long, env = "FARPIXEL_KEEP", value_name = "TIME", default_value = "7d", value_parser = time)]
    keep: Duration,
    /// How often a frame or a tile is tried before it is given up
    #[arg(long, env = "FARPIXEL_TRIES", value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    tries: u32,
    #[command(flatten)]
    reach: ReachArgs,
    #[command(flatten)]
    look: LookArgs,
    /// FILE is a shader, whatever its name
    #[arg(help_heading = "Shaders", long, value_parser = FalseyValueParser::new())]
    shader: bool,
    #[command(flatten, next_help_heading = "Shaders")]
    compiler: Option<CompilerArgs>,
    #[command(flatten, next_help_heading = "Shaders")]
    inputs: Option<InputArgs>,
    #[command(flatten)]
    farm: FarmArgs,
}

fn formats() -> impl TypedValueParser<Value = ImageFormat> {
    let names = PossibleValuesParser::new(["png", "jpg", "webp", "gif", "exr", "npy"]);
    names.try_map(|name| ImageFormat::from_extension(&name).ok_or("no such format"))
}

fn priorities() -> impl TypedValueParser<Value = Priority> {
    let all = [Priority::High, Priority::Normal, Priority::Low];
    PossibleValuesParser::new(all.map(Priority::name))
        .map(move |name| all.into_iter().find(|it| it.name() == name).unwrap_or_default())
}

pub async fn run(args: Args, broker: &BrokerArgs) -> Result<()> {
    let (options, message) = (args.look.options()?, args.look.message());
    let (batch, shader) = (batch::find(&args.files)?, args.is_shader(&message)?);
    let (usual, waits) = (args.format.unwrap_or(ImageFormat::Png), args.outputs.are_given());
    // A mistake in a path must not wait to be found until the job is drawn.
    let planned = waits.then(|| args.outputs.plan(&batch.names, batch.many, &message, usual));
    let format = planned.transpose()?.map_or(usual, |jobs| jobs[0].picture.format);
    let farm = Farm::connect(&broker.broker(Some(&args.farm))).await;
    let farm = farm.map_err(|error| broker.explain(error))?;

    let (mut submission, unread) = match shader {
        true => (args.shader_job(&batch, &options, format).await?, 0),
        false => args.model_job(&batch, format)?,
    };
    submission.priority = args.priority;
    submission.keep = args.keep;
    submission.tries = args.tries;
    let progress = progress_bar(100).with_message("uploading");
    let show = |stored, total: u64| progress.set_position(100 * stored / total.max(1));
    let job = farm.submit(submission, show).await;
    progress.finish_and_clear();
    let job = job.map_err(|error| Failure::new("cannot submit the job").cause(error))?;
    print(job.id())?;
    if waits {
        fetch::fetch(job, &args.outputs, true).await?;
    }
    match unread {
        0 => Ok(()),
        _ => Err(Failure::new(format!("{unread} of {} files failed", batch.paths.len()))),
    }
}

impl Args {
    /// Refuses the flags that belong to the other kind of job.
    fn is_shader(&self, message: &RenderOptions) -> Result<bool> {
        let named_so = |path: &PathBuf| {
            let extension = path.extension().unwrap_or_default();
            !path.is_dir() && SHADER_EXTENSIONS.iter().any(|it| extension.eq_ignore_ascii_case(it))
        };
        let shader = self.shader || self.files.iter().any(named_so);
        let usual = Options::default();
        let plain = RenderOptions {
            width: message.width,
            height: message.height,
            frames: message.frames,
            samples: Some(usual.samples),
            zoom: Some(usual.zoom),
            ..Default::default()
        };
        let geometry =
            self.geometry || self.outputs.depth.is_some() || self.outputs.normals.is_some();
        let refuse = |path: &Path, cause| {
            Failure::new(format!("cannot submit {}", shown(path))).cause(cause)
        };
        let first = &self.files[0];
        if !shader && (self.compiler.is_some() || self.inputs.is_some()) {
            Err(refuse(first, "it is taken for a model, but has the flags of a shader")
                .hint("if it is a shader, say --shader"))
        } else if shader && (self.files.len() > 1 || first.is_dir()) {
            Err(refuse(first, "a shader must be a job's only file"))
        } else if shader && (*message != plain || geometry) {
            Err(refuse(first, "it is a shader, but has the flags of a model")
                .hint("`farpixel shade --help` lists those of a shader"))
        } else {
            Ok(shader)
        }
    }

    /// Like `render`, it goes on past the files that cannot be read. Returns their number too.
    fn model_job(&self, batch: &InputBatch, format: ImageFormat) -> Result<(Submission, usize)> {
        let mut submission = Submission::new(self.look.message(), format);
        submission.batch = batch.many;
        submission.depth = self.geometry || self.outputs.depth.is_some();
        submission.normals = self.geometry || self.outputs.normals.is_some();
        let (count, mut unread) = (batch.paths.len(), 0);
        let progress = progress_bar(count as u64).with_message("reading");
        for (path, names) in progress.wrap_iter(batch.paths.iter().zip(&batch.names)) {
            let source = Arc::new(self.reach.source(path)?);
            match submission.add_model(names.clone().map(Into::into), source) {
                Ok(warnings) => progress.suspend(|| warnings.iter().for_each(|it| warn(path, it))),
                Err(error) if count == 1 => return Err(Failure::cannot_read(path, error)),
                Err(error) => {
                    unread += 1;
                    progress.suspend(|| report(Failure::cannot_read(path, error)));
                }
            }
        }
        progress.finish_and_clear();
        match unread == count {
            true => Err(Failure::new(format!("{count} of {count} files failed"))),
            false => Ok((submission, unread)),
        }
    }

    /// Compiles it here first, for the errors and the warnings that `shade` would give.
    async fn shader_job(
        &self,
        batch: &InputBatch,
        options: &Options,
        format: ImageFormat,
    ) -> Result<Submission> {
        let flags = self.compiler.clone().unwrap_or_default();
        let shader = ShaderArgs { path: batch.paths[0].clone(), flags };
        let mut shading = Shading::new(shader.read()?.code, options.size);
        shading.frames = self.look.frames;
        if let Some(inputs) = &self.inputs {
            shading = inputs.feed(shading)?;
        }
        let client = Client::new(Server::new(threads::settings()?).in_memory());
        let device = client.create_device(Default::default()).await?;
        let largest = device.limits().max_texture2d_size;
        if options.size.iter().any(|&side| side > largest) {
            return Err(Failure::new(format!("a shader draws at most {largest} pixels a side")));
        }
        shade::prepare(&device, &shader, &shading).await?;
        Ok(Submission::of_shader(batch.names[0][0].clone().into(), shading, format))
    }
}
