//! Decodes commands, and runs them on a new device, which must then give all its memory back.
#![no_main]
#![allow(dead_code, reason = "the seeded test uses the rest of its file")]

#[path = "../../device/tests/fuzz/mutate.rs"]
mod mutate;

use std::{sync::LazyLock, time::Duration};

use farpixel_device::{Devices, Settings};
use farpixel_proto::{Command, CreateDevice9Request, Upload, VertexProcessing9, command::Call};
use mutate::{COMMAND, Random};
use pollster::block_on;
use prost::Message;
use prost_reflect::DynamicMessage;

/// Those of the seeds' objects that can be read back.
const LAST_ID: u64 = 13;

#[derive(Message)]
struct Recording {
    #[prost(bool, tag = 1)]
    is_direct3d9: bool,
    #[prost(bool, tag = 2)]
    uses_jit: bool,
    #[prost(bytes = "vec", repeated, tag = 3)]
    commands: Vec<Vec<u8>>,
}

static BACK_ENDS: LazyLock<[Devices; 2]> = LazyLock::new(|| {
    [false, true].map(|jit| {
        let mut settings = Settings::from_env().unwrap();
        (settings.code_path.jit, settings.threads) = (jit, 1);
        (settings.memory_limit, settings.draw_timeout) = (64 << 20, Duration::from_secs(2));
        Devices::new(settings)
    })
});

farpixel_fuzz::target!(play, seeds);

// Mostly by fields, so that the rest of a command stays valid.
libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let recording = Recording::decode(&data[..size]).ok().filter(|it| !it.commands.is_empty());
    let changed = recording.filter(|_| !seed.is_multiple_of(4)).map(|mut recording| {
        let mut random = Random(seed.into());
        (0..=random.below(4)).for_each(|_| random.change(&mut recording.commands));
        recording.encode_to_vec()
    });
    let Some(bytes) = changed.filter(|bytes| bytes.len() <= most) else {
        return libfuzzer_sys::fuzzer_mutate(data, size, most);
    };
    data[..bytes.len()].copy_from_slice(&bytes);
    bytes.len()
});

fn play(bytes: &[u8]) -> bool {
    let Ok(recording) = Recording::decode(bytes) else { return false };
    let devices = &BACK_ENDS[usize::from(recording.uses_jit)];
    let vertex_processing = VertexProcessing9::Mixed.into();
    let mixed = CreateDevice9Request { vertex_processing, ..Default::default() };
    let token = match recording.is_direct3d9 {
        true => devices.create9(0, &mixed).unwrap().device,
        false => devices.create(0, &Default::default()).unwrap().device,
    };
    let (device, mut is_valid) = (devices.get(0, &token).unwrap(), true);
    for command in recording.commands.iter().filter_map(|it| Command::decode(&it[..]).ok()) {
        let failure = block_on(device.execute(vec![command])).failure;
        is_valid &= failure.map(|error| error.refusal()).is_none();
    }
    (1..=LAST_ID).for_each(|id| drop(block_on(device.read_subresource(id, 0))));
    let removed = device.info().removed_reason;
    assert!(removed.is_empty() || removed.contains("ran past the limit"), "{removed}");
    drop(device);
    devices.destroy(0, &token).unwrap();
    assert!(devices.memory_bytes() == 0 || !removed.is_empty(), "a destroyed device keeps memory");
    is_valid
}

/// The scripts of the seeded test, after the two uploads that they expect.
fn seeds() -> Vec<Vec<u8>> {
    let floats = (0..256).flat_map(|at| (at as f32).sin().to_le_bytes());
    let indices = (0..22u16).flat_map(|at| (at % 13).to_le_bytes());
    let draw = indices.chain([6u32, 1, 0, 0, 0].into_iter().flat_map(u32::to_le_bytes));
    let uploads = [(90, floats.collect::<Vec<_>>()), (91, draw.collect())].map(|(id, data)| {
        let upload = Upload { id, byte_size: data.len() as u64, byte_offset: 0, data: data.into() };
        Command { call: Some(Call::Upload(upload)) }.encode_to_vec()
    });
    let scripts = [
        (false, include_str!("../../device/tests/fuzz/direct3d11.jsonl")),
        (true, include_str!("../../device/tests/fuzz/direct3d9.jsonl")),
    ];
    let recordings = scripts.map(|(is_direct3d9, lines)| {
        let encode = |line: &str| {
            let line = if is_direct3d9 { &format!(r#"{{"direct3d9": {line}}}"#) } else { line };
            let json = &mut serde_json::Deserializer::from_str(line);
            DynamicMessage::deserialize(COMMAND.clone(), json).unwrap().encode_to_vec()
        };
        [false, true].map(|uses_jit| {
            let commands = uploads.iter().cloned().chain(lines.lines().map(encode)).collect();
            Recording { is_direct3d9, uses_jit, commands }.encode_to_vec()
        })
    });
    recordings.concat()
}
