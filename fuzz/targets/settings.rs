//! The small parsers, of which the first byte chooses one: the viewer's requests, a picture's
//! options and flags, and the refusal in a status.
#![no_main]
#![allow(dead_code, reason = "the command uses the rest of its files")]

#[path = "../../cli/src/failure.rs"]
mod failure;
#[path = "../../cli/src/shade/inputs.rs"]
mod inputs;
#[path = "../../cli/src/look.rs"]
mod look;
#[path = "../../cli/src/outlet.rs"]
mod outlet;
#[path = "../../cli/src/output.rs"]
mod output;
#[path = "../../cli/src/view/protocol.rs"]
mod protocol;
#[path = "../../cli/src/shader_file.rs"]
mod shader_file;
#[path = "../../cli/src/signal.rs"]
mod signal;
#[path = "../../cli/src/staged.rs"]
mod staged;

use std::{cell::RefCell, sync::LazyLock};

use bytes::Bytes;
use clap::{CommandFactory, FromArgMatches};
use farpixel_proto::{Hresult, Refusal, RenderOptions, SourceLocation};
use farpixel_scene::{LiveScene, MemorySource, Options, Shot};
use farpixel_server::{Server, Settings};
use prost::Message;
use tonic::{Code, Status};

const MOST_PIXELS: u64 = 1 << 21;
const FLAGS: [&str; 2] = [
    "--size 640x480 --background #336699 --frames 3 --view left --zoom 2 --seconds 1 --set a=1,true",
    "--mode iso --iso 300 --window -160,240 --preset ct-bone --up z --azimuth -20 --texture t0=a.png",
];
const AIM: &str = r#"{"aim": {"tag": 1, "size": [800, 600.5], "moving": true, "pose": {"azimuth": 35,
    "elevation": 20, "fittedAt": [0, 0], "zoom": 1, "pan": [0, 0.5, 0], "mode": "mip",
    "preset": "ct-lung", "window": [0, 100], "iso": null, "slice": 0.5}}}"#;

#[derive(clap::Parser)]
#[command(no_binary_name = true)]
struct PictureFlags {
    #[command(flatten)]
    look: look::LookArgs,
    #[command(flatten)]
    inputs: inputs::InputArgs,
}

/// Only a scene makes a shot.
static HOME: LazyLock<Shot> = LazyLock::new(|| {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let server = Server::new(Settings::from_env().unwrap());
        let client = farpixel_client::Client::new(server.in_memory());
        let device = client.create_device(Default::default()).await.unwrap();
        let file = MemorySource::new("a.obj", "v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3");
        let content = farpixel_scene::read(&file).unwrap().content;
        LiveScene::new(&device, content, &Options::default()).await.unwrap().home(None)
    })
});

farpixel_fuzz::target!(parse, seeds);

fn parse(bytes: &[u8]) -> bool {
    match bytes {
        [b'v', json @ ..] => viewer_request(json).is_some(),
        [b'o', message @ ..] => {
            RenderOptions::decode(message).is_ok_and(|options| Options::try_from(&options).is_ok())
        }
        [b'f', text @ ..] => flags(&String::from_utf8_lossy(text)).is_some(),
        [b'r', details @ ..] => {
            let details = Bytes::copy_from_slice(details);
            Refusal::from_status(&Status::with_details(Code::Aborted, "E_FAIL: why", details))
                .is_some()
        }
        _ => false,
    }
}

fn viewer_request(json: &[u8]) -> Option<()> {
    if let protocol::Request::Aim(aim) = serde_json::from_slice(json).ok()? {
        let [width, height] = aim.shot(*HOME, MOST_PIXELS).ok()??.size.map(u64::from);
        assert!(width * height <= MOST_PIXELS && width.max(height) <= 8192, "{width}x{height}");
    }
    Some(())
}

fn flags(text: &str) -> Option<Options> {
    thread_local!(static COMMAND: RefCell<clap::Command> = PictureFlags::command().into());
    let matches =
        COMMAND.with_borrow_mut(|command| command.try_get_matches_from_mut(text.split(' ')));
    PictureFlags::from_arg_matches(&matches.ok()?).ok()?.look.options().ok()
}

fn seeds() -> Vec<Vec<u8>> {
    let refusal = Refusal {
        hresult: Hresult::EFail.into(),
        field: "hlsl.text".into(),
        command_index: Some(3),
        location: Some(SourceLocation { file: "a.hlsl".into(), line: 2, column: 7 }),
        ..Default::default()
    };
    let mut seeds = vec![
        format!("v{AIM}").into_bytes(),
        br#"v{"shown": 7}"#.into(),
        [b"r", refusal.to_status(Code::Aborted).details()].concat(),
    ];
    for text in FLAGS {
        let flags: PictureFlags = clap::Parser::parse_from(text.split(' '));
        seeds.push(format!("f{text}").into_bytes());
        seeds.push([&b"o"[..], &flags.look.message().encode_to_vec()].concat());
    }
    seeds
}
