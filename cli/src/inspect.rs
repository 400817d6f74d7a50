//! `farpixel inspect`: what a file holds, for people or as JSON.

use std::path::PathBuf;

use farpixel_scene::{Asset, Content};
use serde_json::{Value, json};

use crate::{
    failure::{Failure, Result, print, printable, warn},
    input::ReachArgs,
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  farpixel inspect part.stl
  farpixel inspect head.nii.gz --json")]
pub struct Args {
    /// A model or a volume
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    reach: ReachArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let asset = farpixel_scene::read(&args.reach.source(&args.file)?)
        .map_err(|error| Failure::cannot_read(&args.file, error))?;
    asset.warnings.iter().for_each(|warning| warn(&args.file, warning));
    let facts = facts(&asset);
    if args.json {
        let mut object = Value::from_iter(facts);
        object["warnings"] = json!(asset.warnings);
        return print(object);
    }
    let stated = facts.iter().filter(|(_, value)| !value.is_null() && *value != json!([]));
    stated
        .into_iter()
        .try_for_each(|(name, value)| print(format_args!("{name:12}{}", describe(name, value))))
}

fn facts(asset: &Asset) -> Vec<(&'static str, Value)> {
    let mut facts = match &asset.content {
        Content::Model(model) => vec![
            ("kind", json!("model")),
            ("triangles", json!(model.triangles())),
            ("lines", json!(model.lines())),
            ("points", json!(model.points())),
            ("bounds", json!(model.bounds())),
            ("unit", json!(model.unit())),
            ("textures", json!(model.textures())),
            ("cameras", model.cameras().collect()),
        ],
        Content::Volume(volume) => vec![
            ("kind", json!("volume")),
            ("size", json!(volume.size())),
            ("spacing", json!(volume.spacing())),
            ("orientation", json!(volume.orientation())),
            ("range", json!(volume.range())),
        ],
        _ => Vec::new(),
    };
    facts.insert(0, ("format", json!(asset.format)));
    facts
}

fn describe(name: &str, value: &Value) -> String {
    let join = |items: &[Value], separator| {
        items.iter().map(|item| describe("", item)).collect::<Vec<_>>().join(separator)
    };
    match (name, value) {
        ("cameras", Value::Array(names)) => {
            let numbered =
                names.iter().enumerate().map(|(number, name)| format!("{number} {name}"));
            printable(&numbered.collect::<Vec<_>>().join(", "))
        }
        ("size" | "spacing", Value::Array(items)) => join(items, " x "),
        ("bounds" | "range", Value::Array(items)) => join(items, " to "),
        (_, Value::Array(items)) => format!("({})", join(items, ", ")),
        (_, Value::String(text)) => printable(text),
        (_, Value::Number(number)) if number.is_f64() => {
            rounded(number.as_f64().unwrap_or_default())
        }
        _ => value.to_string(),
    }
}

/// Seven digits, which hide the noise of 32-bit floats, or more for a survey's coordinates.
fn rounded(number: f64) -> String {
    let text = if number.abs() >= 1e4 { format!("{number:.3}") } else { format!("{number:.6e}") };
    let number: f64 = text.parse().unwrap_or(number);
    let plain = number == 0.0 || (1e-6..1e15).contains(&number.abs());
    if plain { number.to_string() } else { format!("{number:e}") }
}
