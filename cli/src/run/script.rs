//! A script, read whole and checked before any of it is played.
//!
//! Invariant: every step fits one message, and knows the command of the script that it came from.

use std::{collections::HashMap, path::PathBuf};

use farpixel_client::proto::{
    CHUNK_BYTES, Command, Command9, CreateDevice9Request, CreateDeviceRequest, Format9,
    MAX_MESSAGE_BYTES, PresentParameters9, Refusal, Release, Upload, WriteLocked9, WriteMapped,
    command::Call, command9::Call as Call9,
};
use prost::{Message, bytes::Bytes};

use super::{
    data::Files,
    json::{Mistake, Node, Parsed},
    message::Reader,
};

const VERSION: u32 = 1;
const MOST_FRAMES: usize = 100_000;
/// Leaves room for the batch around a command.
const COMMAND_BYTES: usize = MAX_MESSAGE_BYTES - 1024;
const MEMBERS: [&str; 4] = ["version", "device", "device9", "commands"];

#[derive(Clone, Copy)]
pub enum DeviceRequest {
    Direct3d11(CreateDeviceRequest),
    Direct3d9(CreateDevice9Request),
}

pub struct ScriptStep<'a> {
    pub command: Command,
    /// The call's object, such as the value of `draw`.
    pub node: Node<'a>,
    pub presents: Option<Presented>,
}

#[derive(Clone, Copy)]
pub struct Presented {
    pub swap_chain: u64,
    /// Whether the fourth byte of a pixel is padding.
    pub opaque: bool,
}

pub struct Script<'a> {
    pub device: DeviceRequest,
    pub device_node: Node<'a>,
    pub steps: Vec<ScriptStep<'a>>,
    pub frames: u32,
    /// The real paths of the files that it names.
    pub inputs: Vec<PathBuf>,
    names: HashMap<String, u64>,
}

impl<'a> Script<'a> {
    pub fn read(root: Node<'a>, files: Files) -> Parsed<'a, Self> {
        let [_, device, device9, commands] = members(root)?;
        let mut reader = Reader::new(files);
        let request = match (device, device9) {
            (Some(_), Some(node)) => return Err(node.mistake("a script has one device, not two")),
            (_, Some(node)) => DeviceRequest::Direct3d9(reader.read("CreateDevice9Request", node)?),
            (Some(node), _) => DeviceRequest::Direct3d11(reader.read("CreateDeviceRequest", node)?),
            (None, None) => DeviceRequest::Direct3d11(Default::default()),
        };
        let mut parameters = match request {
            DeviceRequest::Direct3d9(request) => request.present_parameters,
            DeviceRequest::Direct3d11(_) => None,
        };
        let (mut steps, mut frames) = (Vec::new(), 0);
        for node in commands.ok_or_else(|| root.mistake("it has no \"commands\""))?.items()? {
            let command: Command = reader.read("Command", node)?;
            let call = command.call.ok_or_else(|| node.mistake("it names no call"))?;
            let node = call_node(node);
            let presents = presented(&call, &mut parameters, node)?;
            frames += usize::from(presents.is_some());
            if frames > MOST_FRAMES {
                return Err(
                    node.mistake(format_args!("a script presents at most {MOST_FRAMES} frames"))
                );
            }
            let uploads = std::mem::take(&mut reader.uploads);
            let ahead = uploads.iter().flat_map(|(id, data)| {
                let (id, byte_size, data) = (*id, data.len() as u64, data.clone());
                in_pieces(Call::Upload(Upload { id, byte_size, byte_offset: 0, data }))
            });
            let after = uploads.iter().map(|&(id, _)| Call::Release(Release { id }));
            for call in ahead.chain(in_pieces(call)).chain(after) {
                let command = Command { call: Some(call) };
                if let size @ COMMAND_BYTES.. = command.encoded_len() {
                    return Err(node.mistake(format_args!(
                        "it takes {size} bytes, but a message holds 4 MiB"
                    )));
                }
                steps.push(ScriptStep { command, node, presents });
            }
        }
        Ok(Self {
            device: request,
            device_node: device.or(device9).unwrap_or(root),
            steps,
            frames: frames as u32,
            inputs: reader.files.paths(),
            names: reader.names,
        })
    }

    /// The device's refusal of the call at `node`, in the script's terms.
    pub fn refused(&self, node: Node<'a>, refusal: &Refusal) -> Mistake<'a> {
        let cause = self.names.iter().fold(refusal.to_string(), |text, (name, id)| {
            text.replace(&id.to_string(), &format!("{name:?}"))
        });
        let Some(place) = &refusal.location else {
            return node.nearest(&refusal.field).mistake(cause);
        };
        // A shader written as a list has each of its lines on one of the script's.
        let name = node.nearest("hlsl.name").string().unwrap_or_else(|_| "shader.hlsl".to_owned());
        let line = if place.file == name { place.line.saturating_sub(1) } else { u32::MAX };
        node.nearest(&format!("hlsl.text[{line}]")).mistake(&refusal.message)
    }
}

/// The script's members, in the order of [`MEMBERS`]. The version is judged first, as a later one
/// may have others.
fn members(root: Node) -> Parsed<[Option<Node>; 4]> {
    let entries = root.entries()?;
    let version = entries.iter().find(|entry| entry.name == "version").ok_or_else(|| {
        root.mistake("it has no version").hint(format!("begin it with \"version\": {VERSION}"))
    })?;
    if version.value.integer::<u32>()? != VERSION {
        return Err(version
            .value
            .expected(format_args!("version {VERSION}"))
            .hint("a later version needs a later farpixel"));
    }
    let mut members = [None; 4];
    for entry in entries {
        let place = MEMBERS.iter().position(|name| *name == entry.name);
        let unknown = || entry.key.unknown("a member of a script", MEMBERS.map(String::from));
        if members[place.ok_or_else(unknown)?].replace(entry.value).is_some() {
            return Err(entry.key.mistake("it is given twice"));
        }
    }
    Ok(members.map(|member| member.filter(|value| !value.is_null())))
}

/// The object of the one call in a command.
fn call_node(command: Node) -> Node {
    let call = command.entries().into_iter().flatten().find(|entry| !entry.value.is_null());
    match call {
        Some(call) if call.name == "direct3d9" => call_node(call.value),
        Some(call) => call.value,
        None => command,
    }
}

/// The frame that a call presents. It follows a Direct3D 9 device's `parameters` through resets.
fn presented<'a>(
    call: &Call,
    parameters: &mut Option<PresentParameters9>,
    node: Node<'a>,
) -> Parsed<'a, Option<Presented>> {
    let call9 = match call {
        Call::Present(call) => {
            return Ok(Some(Presented { swap_chain: call.swap_chain, opaque: false }));
        }
        Call::Direct3d9(command) => command.call.as_ref(),
        _ => None,
    };
    if let Some(Call9::Reset(reset)) = call9 {
        *parameters = reset.present_parameters;
    }
    let Some(Call9::Present(_)) = call9 else { return Ok(None) };
    let opaque = match parameters.unwrap_or_default().back_buffer_format() {
        Format9::Unspecified | Format9::X8r8g8b8 | Format9::X8b8g8r8 => true,
        Format9::A8r8g8b8 | Format9::A8b8g8r8 => false,
        other => {
            let cause = format!("a back buffer of {} gives no frames", other.as_str_name());
            return Err(node.mistake(cause).hint("use X8R8G8B8 or A8R8G8B8"));
        }
    };
    Ok(Some(Presented { swap_chain: 0, opaque }))
}

/// Cuts a call that writes at an offset into calls that each fit a message.
fn in_pieces(call: Call) -> Vec<Call> {
    let cut = |data: &Bytes, piece: &dyn Fn(u32, Bytes) -> Call| -> Vec<Call> {
        let pieces = (0..).zip(data.chunks(CHUNK_BYTES));
        pieces.map(|(index, bytes)| piece(index, data.slice_ref(bytes))).collect()
    };
    let offset =
        |start: u32, index: u32| start.saturating_add(index.saturating_mul(CHUNK_BYTES as u32));
    let pieces = match &call {
        Call::Upload(whole) => cut(&whole.data, &|index, data| {
            let byte_offset =
                whole.byte_offset.saturating_add(u64::from(index) * CHUNK_BYTES as u64);
            Call::Upload(Upload { byte_offset, data, ..*whole })
        }),
        Call::WriteMapped(whole) => cut(&whole.data, &|index, data| {
            Call::WriteMapped(WriteMapped {
                byte_offset: offset(whole.byte_offset, index),
                data,
                ..*whole
            })
        }),
        Call::Direct3d9(command) => match &command.call {
            Some(Call9::WriteLocked(whole)) => cut(&whole.data, &|index, data| {
                let piece =
                    WriteLocked9 { byte_offset: offset(whole.byte_offset, index), data, ..*whole };
                Call::Direct3d9(Box::new(Command9 { call: Some(Call9::WriteLocked(piece)) }))
            }),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    };
    if pieces.is_empty() { vec![call] } else { pieces }
}
