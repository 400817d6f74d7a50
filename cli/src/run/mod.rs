//! `farpixel run`: plays API calls written as JSON, and saves the frames that they present.

mod data;
mod json;
mod message;
mod play;
mod script;

use std::path::PathBuf;

use farpixel_scene::decode_text;

use self::{data::Files, json::Document, play::Player, script::Script};
use crate::{
    connect::ServerArgs,
    failure::{Failure, Result, print, shown, warn},
    input::ReachArgs,
    output::OutputFile,
    render::progress_bar,
    shader_file::read_limited,
    threads::ThreadArgs,
};

const SCRIPT_BYTES: u64 = 256 << 20;

#[derive(clap::Args, Debug)]
#[command(
    after_help = "A script is {\"version\": 1, \"commands\": [...]}, with commands in protobuf's JSON.

Examples:
  farpixel run examples/scripts/triangle.json
  farpixel run examples/scripts/texture3d.json -o slices.gif
  farpixel run capture.json -o 'frames/####.png' --server http://127.0.0.1:50051"
)]
pub struct Args {
    /// The calls to play
    #[arg(value_name = "SCRIPT.json")]
    script: PathBuf,
    /// A .png, .jpg, .webp, .gif, .exr or .npy file. #### stands for the frame's number [default:
    /// the script's name, as .png]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    reach: ReachArgs,
    #[command(flatten)]
    server: ServerArgs,
}

impl Args {
    fn output(&self, size: [u32; 2], frames: u32) -> Result<OutputFile> {
        let name = self.script.file_stem().unwrap_or_default();
        match &self.output {
            Some(path) => OutputFile::new(path, size, Some(frames)),
            None => {
                OutputFile::named("{name}.png".as_ref(), Some(name.as_ref()), size, Some(frames))
            }
        }
    }
}

pub async fn run(args: Args) -> Result<()> {
    let bytes = read_limited(&args.script, SCRIPT_BYTES)?;
    let text = decode_text(&bytes);
    let document = Document::parse(&args.script, &text)?;
    let files = Files::new(args.reach.source(&args.script)?);
    let script = Script::read(document.root, files).map_err(|it| document.failure(it))?;

    // The first frame tells the size. All else about the output can be checked before drawing.
    let paths: Vec<_> = args.output([1, 1], script.frames)?.paths().collect();
    let own_path = args.script.canonicalize().ok();
    let is_input = |real: PathBuf| script.inputs.iter().chain(&own_path).any(|it| *it == real);
    if let Some(path) = paths.iter().find(|path| path.canonicalize().is_ok_and(is_input)) {
        return Err(Failure::cannot_write(path, "the script reads it").hint("name another with -o"));
    }

    let mut player = Player::new(args.server.connect().await?, &document, &script).await?;
    let (mut saving, progress) = (None, progress_bar(script.frames.into()));
    for steps in script.steps.split_inclusive(|step| step.presents.is_some()) {
        player.play(steps).await?;
        let last = &steps[steps.len() - 1];
        let Some(presented) = last.presents else { break };
        let picture = player.frame(presented).await?;
        let size @ [width, height] = picture.size();
        let (first_size, encoder) = match &mut saving {
            Some(started) => started,
            None => saving.insert((size, args.output(size, script.frames)?.start())),
        };
        if size != *first_size && paths.len() == 1 {
            let cause = format!("this frame is {width}x{height}, but an animation keeps one size");
            let hint = "put #### in the output's name for the frame's number";
            return Err(document.failure(last.node.mistake(cause).hint(hint)));
        }
        encoder.add(picture)?;
        progress.inc(1);
    }
    progress.finish_and_clear();

    match (saving, &args.output) {
        (Some((_, encoder)), _) => encoder.finish()?.into_iter().try_for_each(|file| {
            let written = shown(&file.destination);
            file.commit().and_then(|()| print(written))
        }),
        (None, Some(path)) => Err(Failure::cannot_write(path, "the script presents no frame")
            .hint("draw into a swap chain's buffer, and end with a present")),
        (None, None) => {
            warn(&args.script, "every call passed, but none presents a frame to save");
            Ok(())
        }
    }
}
