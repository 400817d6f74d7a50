//! Fuzzes the decoder and the executor. Each round changes a script that uses nearly every command,
//! and plays it on both back ends: neither may panic or keep memory, and they must agree on every
//! refusal and every byte. A script that meets a new refusal is kept, to be changed further.
//!
//! `FUZZ_SECONDS=1200 FUZZ_SEED=7 cargo test --workspace --test fuzz -- --nocapture` is the long form.

mod mutate;

use farpixel_device::{Devices, Fault, Settings};
use farpixel_proto::command::Call;
use farpixel_proto::{Command, CreateDevice9Request, Upload, VertexProcessing9};
use mutate::{COMMAND, Random};
use pollster::block_on;
use prost::Message;
use prost_reflect::DynamicMessage;
use std::collections::HashSet;
use std::time::{Duration, Instant};

const QUICK_ROUNDS: u64 = 160;
/// Every other round goes on with so many changed commands.
const TAIL: usize = 480;
/// The id that both scripts give their back buffer.
const BACK_BUFFER: u64 = 13;

#[derive(Clone)]
struct Script {
    is_direct3d9: bool,
    commands: Vec<Vec<u8>>,
}

impl Script {
    /// Upload 90 holds floats from -1 to 1, and upload 91 indices and then a draw's arguments.
    fn new(is_direct3d9: bool) -> Self {
        let floats = (0..256u32).flat_map(|i| ((i * i * 7 % 41) as f32 / 20.0 - 1.0).to_le_bytes());
        let indices = (0..22u16).flat_map(|i| (i * 5 % 13).to_le_bytes());
        let arguments = [6u32, 1, 0, 0, 0].into_iter().flat_map(u32::to_le_bytes);
        let upload = |id, data: Vec<u8>| {
            let upload =
                Upload { id, byte_size: data.len() as u64, byte_offset: 0, data: data.into() };
            Command { call: Some(Call::Upload(upload)) }.encode_to_vec()
        };
        let uploads =
            [upload(90, floats.collect()), upload(91, indices.chain(arguments).collect())];
        let lines: Vec<String> = if is_direct3d9 {
            let lines = include_str!("direct3d9.jsonl").lines();
            lines.map(|line| format!(r#"{{"direct3d9": {line}}}"#)).collect()
        } else {
            include_str!("direct3d11.jsonl").lines().map(String::from).collect()
        };
        let encode = |line: &String| {
            let json = &mut serde_json::Deserializer::from_str(line);
            DynamicMessage::deserialize(COMMAND.clone(), json).expect(line).encode_to_vec()
        };
        Self {
            is_direct3d9,
            commands: uploads.into_iter().chain(lines.iter().map(encode)).collect(),
        }
    }

    fn decoded(&self) -> Vec<Command> {
        self.commands.iter().filter_map(|bytes| Command::decode(&bytes[..]).ok()).collect()
    }
}

#[derive(Default)]
struct Played {
    accepted: usize,
    /// The call, field and rule of each.
    refusals: Vec<String>,
    contents: Vec<(u64, Vec<u8>)>,
    /// It ran out of time or working memory, which the back ends need not do alike.
    was_cut_short: bool,
}

fn back_end(jit: bool, draw_timeout: Duration) -> Devices {
    let mut settings = Settings::from_env().unwrap();
    (settings.code_path.jit, settings.threads) = (jit, 1 + usize::from(jit));
    (settings.memory_limit, settings.draw_timeout) = (32 << 20, draw_timeout);
    Devices::new(settings)
}

/// Plays a command at a time, each to its end; or in batches as long as the failures allow.
fn play(devices: &Devices, script: &Script, in_batches: bool) -> Played {
    let vertex_processing = VertexProcessing9::Mixed.into();
    let mixed = CreateDevice9Request { vertex_processing, ..Default::default() };
    let token = match script.is_direct3d9 {
        true => devices.create9(0, &mixed).unwrap().device,
        false => devices.create(0, &Default::default()).unwrap().device,
    };
    let device = devices.get(0, &token).unwrap();
    let mut played = Played::default();
    let commands = script.decoded();
    let mut rest = &commands[..];
    while !rest.is_empty() {
        let batch = if in_batches { rest } else { &rest[..1] };
        let (objects, outcome) = (device.info().objects, block_on(device.execute(batch.to_vec())));
        let failed = outcome.failure.as_ref().and_then(|failure| failure.command_index());
        rest = &rest[failed.map_or(batch.len(), |index| index as usize + 1)..];
        let is_accepted = outcome.failure.is_none() && outcome.dropped.is_empty();
        let is_unchanged = device.info().objects == objects;
        assert!(is_accepted || in_batches || is_unchanged, "a refusal changed the objects");
        played.accepted += usize::from(is_accepted);
        played.was_cut_short |=
            outcome.failure.as_ref().is_some_and(|e| e.fault() == Fault::LostDraws);
        let refusals = outcome.dropped.into_iter().chain(outcome.failure.map(|e| e.refusal()));
        played.refusals.extend(refusals.map(|r| format!("{} {} {}", r.call, r.field, r.rule)));
    }
    let read = |id| Some((id, block_on(device.read_subresource(id, 0)).ok()?.1.to_vec()));
    played.contents = (1..=BACK_BUFFER).filter_map(read).collect();
    let removed = device.info().removed_reason;
    assert!(removed.is_empty() || removed.contains("ran past the limit"), "{removed}");
    played.was_cut_short |= !removed.is_empty();
    drop(device);
    devices.destroy(0, &token).unwrap();
    assert_eq!(devices.memory_bytes(), 0);
    played
}

/// Shows what a failing script has that its seed has not.
struct Witness<'a>(&'a Script);

impl Drop for Witness<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let seed = Script::new(self.0.is_direct3d9).decoded();
            for (index, command) in self.0.decoded().iter().enumerate() {
                let shown = format!("{:?}", command.call);
                let length = if seed.contains(command) { 40 } else { 900 };
                println!("{index}: {shown:.length$}");
            }
        }
    }
}

#[test]
fn the_scripts_themselves_are_valid_and_draw() {
    for is_direct3d9 in [false, true] {
        let played = play(&back_end(true, Duration::MAX), &Script::new(is_direct3d9), false);
        assert_eq!(played.refusals, [""; 0]);
        let (_, picture) = played.contents.iter().find(|(id, _)| *id == BACK_BUFFER).unwrap();
        assert!(picture.chunks(4).collect::<HashSet<_>>().len() > 20);
    }
}

#[test]
fn changed_scripts_are_harmless_and_the_back_ends_agree() {
    let variable = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let (seconds, started) = (variable("FUZZ_SECONDS"), Instant::now());
    let mut random = Random(variable("FUZZ_SEED").unwrap_or(1));
    let [jit, interpreter] = [true, false].map(|jit| back_end(jit, Duration::from_secs(2)));
    let (mut kept, mut seen) = (vec![Script::new(false), Script::new(true)], HashSet::new());
    let (mut rounds, mut compared, mut accepted, mut refused) = (0, 0, 0, 0);
    while seconds.map_or(rounds < QUICK_ROUNDS, |seconds| started.elapsed().as_secs() < seconds) {
        let choices = if random.below(2) == 0 { 2 } else { kept.len() };
        let mut script = kept[random.below(choices)].clone();
        match rounds % 2 {
            0 => (0..=random.below(8)).for_each(|_| random.change(&mut script.commands)),
            _ => random.extend(&mut script.commands, TAIL),
        }
        let witness = Witness(&script);
        let (first, second) = (play(&jit, &script, false), play(&interpreter, &script, false));
        rounds += 1;
        (accepted, refused) = (accepted + first.accepted, refused + first.refusals.len());
        if first.was_cut_short || second.was_cut_short {
            continue;
        }
        compared += 1;
        assert_eq!(first.refusals, second.refusals, "in round {rounds}");
        assert!(first.contents == second.contents, "the bytes differ in round {rounds}");
        drop(witness);
        let is_mostly_valid = first.refusals.len() <= 6;
        let known = seen.len();
        seen.extend(first.refusals);
        if seen.len() > known && is_mostly_valid {
            kept.push(script);
        }
    }
    println!("{rounds} rounds, {compared} compared, {} kinds of refusal", seen.len());
    println!("{accepted} commands accepted, {refused} refused, {} passes", jit.passes());
    assert!(compared > 0);
    assert!(accepted * 4 > refused && refused * 8 > accepted, "both kinds must be common");
}

/// With one thread and memory to spare, a batch is recorded as far ahead of its jobs as it may be.
#[test]
fn running_ahead_of_the_draws_changes_no_byte() {
    let mut settings = Settings::from_env().unwrap();
    (settings.threads, settings.memory_limit) = (1, 16 << 30);
    settings.draw_timeout = Duration::from_secs(2);
    let (devices, mut random, mut compared) = (Devices::new(settings), Random(1), 0);
    for round in 0..QUICK_ROUNDS / 4 {
        let mut script = Script::new(round % 2 == 1);
        // Its own commands again, in another order, meet many more jobs that have not ended.
        let is_repeatable = |bytes: &&Vec<u8>| {
            let shown = format!("{:?}", Command::decode(&bytes[..]).unwrap());
            !["Create", "Upload", "Release", "Reset"].iter().any(|name| shown.contains(name))
        };
        let repeatable: Vec<_> = script.commands.iter().filter(is_repeatable).cloned().collect();
        script
            .commands
            .extend((0..300).map(|_| repeatable[random.below(repeatable.len())].clone()));
        let _witness = Witness(&script);
        let [stepped, ahead] = [false, true].map(|in_batches| play(&devices, &script, in_batches));
        if !stepped.was_cut_short && !ahead.was_cut_short {
            assert!(stepped.contents == ahead.contents, "the bytes differ in round {round}");
            compared += 1;
        }
    }
    assert!(compared > QUICK_ROUNDS / 8);
}
