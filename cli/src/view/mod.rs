//! `farpixel view`: serves a page that shows a file's frames as they are streamed.

mod guard;
mod protocol;
mod site;
mod subject;
mod tab;

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
};

use axum::serve::ListenerExt;
use farpixel_scene::Options;
use tokio::net::TcpListener;

use self::{guard::Guard, subject::ViewedFile};
use crate::{
    connect::ServerArgs,
    failure::{Failure, Result, print, report, shown},
    input::ReachArgs,
    look::LookArgs,
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(
    mut_arg("size", |arg| arg.hide(true)),
    mut_arg("frames", |arg| arg.hide(true)),
    mut_arg("background", |arg| arg.help("#RRGGBB, or a name such as white")),
    after_help = "Examples:
  farpixel view chair.glb
  farpixel view chest.nii.gz --preset ct-lung
  farpixel view city.ply --server http://renderer:50051"
)]
pub struct Args {
    /// A model (glTF, OBJ, STL, PLY, 3MF) or a volume (NIfTI, NRRD, MetaImage)
    file: PathBuf,
    /// Where to serve the page. Port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    reach: ReachArgs,
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    look: LookArgs,
}

pub async fn run(args: Args) -> Result<()> {
    let options = args.look.options()?;
    if options.size != Options::default().size || args.look.frames.is_some() {
        return Err(Failure::new("view takes neither --size nor --frames")
            .cause("the browser's window decides the picture")
            .hint("use `farpixel render` for pictures of a given size"));
    }
    let cannot_listen = |error| {
        Failure::new(format!("cannot listen on {}", args.listen))
            .cause(error)
            .hint("name another address with --listen")
    };
    let listener = TcpListener::bind(args.listen).await.map_err(cannot_listen)?;
    let mut address = listener.local_addr().map_err(cannot_listen)?;
    let is_local = address.ip().to_canonical().is_loopback();
    let guard = Guard::new(is_local)?;

    let name = shown(&args.file);
    let subject = ViewedFile::new(args.file, args.reach, args.server, options);
    subject.loaded().await?;

    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    if !is_local {
        report("warning: this is plain HTTP, so the network can see the link and the pictures");
    }
    report(format_args!("Open this link to view {name}. Ctrl-C stops the viewer."));
    print(format_args!("http://{address}/{}/", guard.token()))?;
    // Input and frames must not wait for more to send.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let served = axum::serve(listener, site::router(guard, subject)).await;
    served.map_err(|error| Failure::new("the viewer stopped").cause(error))
}
