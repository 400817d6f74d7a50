//! `farpixel shade`: draws a pixel shader over a whole picture.

mod inputs;

use std::path::PathBuf;

use farpixel_client::Device;
use farpixel_scene::{ShadeError, ShaderRenderer, Shading};

pub use self::inputs::InputArgs;
use crate::{
    connect::ServerArgs,
    failure::{Failure, Result, print, shown, warn},
    output::{OutputFile, parse_size},
    render::progress_bar,
    shader_file::ShaderArgs,
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "The shader gets SV_Position, and coordinates from 0 to 1 in TEXCOORD0.
A constant named resolution gets the picture's size, and with --frames one named time gets seconds.

Examples:
  farpixel shade examples/shaders/orbs.hlsl
  farpixel shade examples/shaders/aurora.hlsl --frames 120 --size 640x360 -o aurora.gif
  farpixel shade blur.hlsl --texture t0=photo.jpg --set radius=4 -o blurred.png
  farpixel shade tone.cso --constants b0=settings.bin -o tone.npy")]
pub struct Args {
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    shader: ShaderArgs,
    /// A .png, .jpg, .webp, .gif, .exr or .npy file. #### stands for the frame's number [default:
    /// the shader's name, as .png]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The picture's width and height in pixels
    #[arg(long, value_name = "WxH", default_value = "1024x768", value_parser = parse_size)]
    size: [u32; 2],
    /// Draw this many frames: an animated .gif or .png, or numbered files
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    frames: Option<u32>,
    #[command(flatten)]
    inputs: InputArgs,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn run(args: Args) -> Result<()> {
    let (size, name) = (args.size, args.shader.path.file_stem().unwrap_or_default());
    let output = match &args.output {
        Some(path) => OutputFile::new(path, size, args.frames)?,
        None => OutputFile::named("{name}.png".as_ref(), Some(name.as_ref()), size, args.frames)?,
    };
    let file = args.shader.read()?;
    let inputs = file.paths.iter().chain(args.inputs.paths());
    let inputs: Vec<_> = inputs.filter_map(|path| path.canonicalize().ok()).collect();
    if let Some(path) =
        output.paths().find(|path| path.canonicalize().is_ok_and(|real| inputs.contains(&real)))
    {
        return Err(Failure::cannot_write(&path, "it is one of the inputs")
            .hint("name another file with -o"));
    }
    let mut shading = args.inputs.feed(Shading::new(file.code, size))?;
    shading.frames = args.frames;

    let device = args.server.connect().await?.create_device(Default::default()).await?;
    let mut renderer = prepare(&device, &args.shader, &shading).await?;
    drop(shading);
    let (format, frames) = (output.format, args.frames.unwrap_or(1));
    let (mut encoder, progress) = (output.start(), progress_bar(frames.into()));
    for frame in 0..frames {
        let picture = renderer.draw(frame, format).await;
        encoder.add(picture.map_err(|error| explain(&args.shader, error))?)?;
        progress.inc(1);
    }
    progress.finish_and_clear();
    for file in encoder.finish()? {
        let written = shown(&file.destination);
        file.commit().and_then(|()| print(written))?;
    }
    Ok(())
}

/// Compiles the shader and binds its inputs, and prints the warnings.
pub async fn prepare(
    device: &Device,
    shader: &ShaderArgs,
    shading: &Shading,
) -> Result<ShaderRenderer> {
    let mut warnings = Vec::new();
    let renderer = ShaderRenderer::new(device, shading, &mut warnings).await;
    warnings.iter().for_each(|warning| warn(&shader.path, warning));
    renderer.map_err(|error| explain(shader, error))
}

fn explain(shader: &ShaderArgs, error: ShadeError) -> Failure {
    let failure = Failure::new(error.to_string());
    match error {
        ShadeError::Shader(error) => shader.refused(error),
        ShadeError::Device(error) => error.into(),
        ShadeError::Slot { registers, .. } => failure.hint(format!(
            "give a register from {registers}, or a name that `farpixel compile` lists"
        )),
        ShadeError::Resource { file, name, cause } => {
            Failure::new(format!("cannot bind {file} to `{name}`")).cause(cause)
        }
        ShadeError::Picture { file, cause } => Failure::cannot_read(file.as_ref(), cause),
        ShadeError::Constant { name, cause } => {
            Failure::new(format!("cannot set `{name}`")).cause(cause)
        }
        ShadeError::UnknownConstant(_) => failure.hint("`farpixel compile` lists its constants"),
        _ => failure,
    }
}
