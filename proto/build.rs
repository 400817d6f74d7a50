//! Generates the API's types with protox, so that building needs no `protoc`.

use prost::Message;
use protox::prost_reflect::{DescriptorPool, FieldDescriptor, Kind};
use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=farpixel");
    let mut files: Vec<PathBuf> = std::fs::read_dir("farpixel/v1")?
        .map(|entry| entry.map(|entry| entry.path()))
        .collect::<Result<_, _>>()?;
    files.sort();
    let descriptors = protox::compile(files, ["."])?;
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let pool = DescriptorPool::from_file_descriptor_set(descriptors.clone())?;
    let first_release = std::fs::read_to_string("farpixel/release_0_1_0.txt")?;
    std::fs::write(out.join("schema.rs"), schema(&pool, &first_release))?;

    // A batch is a vector of commands, so the large and rare ones live behind a pointer.
    let mut builder = tonic_prost_build::configure().bytes(".");
    let messages = descriptors.file.iter().flat_map(|file| &file.message_type);
    for command in messages.filter(|message| message.name() == "Command") {
        for field in command
            .field
            .iter()
            .filter(|field| field.name().starts_with("create_") || field.name() == "direct3d9")
        {
            builder =
                builder.boxed(format!(".farpixel.v1.{}.call.{}", command.name(), field.name()));
        }
    }
    Ok(builder.compile_fds(descriptors)?)
}

/// The table of `src/schema.rs`, as an expression.
fn schema(pool: &DescriptorPool, first_release: &str) -> String {
    let mut released = HashSet::new();
    for line in first_release.lines().filter(|line| !line.starts_with('#')) {
        let mut words = line.split_whitespace();
        let scope = words.next().unwrap_or_default();
        released.extend(words.map(|member| (scope, member)));
    }
    let messages = pool.all_messages().map(|it| it.full_name().to_owned());
    let types = messages.chain(pool.all_enums().map(|it| it.full_name().to_owned()));
    let places: HashMap<String, usize> = types.zip(0..).collect();
    let type_of = |field: &FieldDescriptor| match field.kind() {
        Kind::Message(message) => vec![places[message.full_name()]],
        Kind::Enum(listing) => vec![places[listing.full_name()]],
        _ => Vec::new(),
    };

    let mut table = String::new();
    let mut add = |kind: &str, scope: &str, mut members: Vec<(i32, String, Vec<usize>)>| {
        members.sort();
        table += &format!("ApiScope {{ kind: ApiScopeKind::{kind}, name: {scope:?}, members: &[\n");
        for (number, name, types) in members {
            let is_added = !released.contains(&(scope, name.as_str()));
            let rest = format!("types: &{types:?}, is_added: {is_added}");
            table += &format!("ApiMember {{ name: {name:?}, number: {number}, {rest} }},\n");
        }
        table += "] },\n";
    };
    for message in pool.all_messages() {
        let fields =
            message.fields().map(|it| (it.number() as i32, it.name().into(), type_of(&it)));
        add("Message", message.full_name(), fields.collect());
    }
    for listing in pool.all_enums() {
        let values = listing.values().map(|it| (it.number(), it.name().into(), Vec::new()));
        add("Enum", listing.full_name(), values.collect());
    }
    for service in pool.services() {
        let methods = service.methods().map(|it| {
            let types = [it.input(), it.output()].map(|message| places[message.full_name()]);
            (0, it.name().into(), types.into())
        });
        add("Service", service.full_name(), methods.collect());
    }
    format!("&[{table}]")
}
