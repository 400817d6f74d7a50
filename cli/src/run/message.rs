//! Reads protobuf's JSON into the API's messages, with the shorthands that scripts add to it.
//!
//! Invariant: a shorthand is never valid protobuf JSON, so whatever that allows keeps its meaning.

use std::{collections::HashMap, sync::LazyLock};

use farpixel_client::proto::{CHUNK_BYTES, FILE_DESCRIPTOR_SET, HlslSource};
use prost::{Message, bytes::Bytes};
use prost_reflect::{
    DescriptorPool, DynamicMessage, EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor, Value,
};

use super::{
    data::Files,
    json::{Node, Parsed},
};

/// The ids that stand for names and uploads count from here, far from any that a person writes.
const FIRST_ID: u64 = 7_777_000_000_000_000_000;
/// The 64-bit fields that hold no id.
const AMOUNTS: [&str; 7] = [
    "tag",
    "byte_size",
    "byte_offset",
    "shared_handle",
    "memory_limit",
    "video_memory_limit",
    "system_memory_limit",
];
/// The 32-bit fields that hold an enum's bits.
const FLAGS: [(&str, &str); 7] = [
    ("bind_flags", "BindFlag"),
    ("cpu_access_flags", "CpuAccessFlag"),
    ("misc_flags", "MiscFlag"),
    ("map_flags", "MapFlag"),
    ("usage", "Usage9"),
    ("fvf", "Fvf9"),
    ("flags", "LockFlag9"),
];

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    DescriptorPool::decode(FILE_DESCRIPTOR_SET).expect("the build checked the API")
});

pub struct Reader {
    pub files: Files,
    /// The id of each name.
    pub names: HashMap<String, u64>,
    last_id: u64,
    /// The bytes that the message being read holds so far.
    inline_bytes: usize,
    /// The data that did not fit it, by the id of the upload that must go ahead of it.
    pub uploads: Vec<(u64, Bytes)>,
}

impl Reader {
    pub fn new(files: Files) -> Self {
        let (names, uploads) = Default::default();
        Self { files, names, last_id: FIRST_ID, inline_bytes: 0, uploads }
    }

    /// Reads the message that the API calls `name`.
    pub fn read<'a, M: Message + Default>(&mut self, name: &str, node: Node<'a>) -> Parsed<'a, M> {
        self.inline_bytes = 0;
        let message = self.message(&self.descriptor(name), node)?;
        message.transcode_to().map_err(|error| node.mistake(error))
    }

    fn descriptor(&self, name: &str) -> MessageDescriptor {
        POOL.get_message_by_name(&format!("farpixel.v1.{name}")).expect("the API has it")
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn message<'a>(
        &mut self,
        descriptor: &MessageDescriptor,
        node: Node<'a>,
    ) -> Parsed<'a, DynamicMessage> {
        let mut message = DynamicMessage::new(descriptor.clone());
        let (mut given, mut file) = (Vec::<FieldDescriptor>::new(), None);
        for entry in node.entries()? {
            let field = find_field(descriptor, &entry.name, entry.key)?;
            if entry.value.is_null() {
                continue;
            }
            let group = field.containing_oneof();
            let rival = given
                .iter()
                .find(|it| **it == field || group.is_some() && it.containing_oneof() == group);
            if let Some(rival) = rival {
                return Err(entry.key.mistake(match *rival == field {
                    true => "it is given twice".to_owned(),
                    false => format!("it cannot share an object with {}", rival.json_name()),
                }));
            }
            let value = if field.is_list() {
                let items = entry.value.items()?.into_iter();
                Value::List(items.map(|item| self.value(&field, item)).collect::<Parsed<_>>()?)
            } else if field.name() == "text" {
                let text;
                (text, file) = self.files.text(entry.value)?;
                Value::String(text)
            } else {
                self.value(&field, entry.value)?
            };
            message.try_set_field(&field, value).map_err(|error| entry.value.mistake(error))?;
            given.push(field);
        }
        match descriptor.name() {
            "SubresourceData" => self.move_to_upload(&mut message),
            "HlslSource" => {
                let mut shader: HlslSource = message.transcode_to().map_err(|e| node.mistake(e))?;
                if shader.name.is_empty() {
                    shader.name = file.unwrap_or_else(|| "shader.hlsl".to_owned());
                }
                self.files.add_includes(node, &mut shader)?;
                message = DynamicMessage::new(descriptor.clone());
                message.transcode_from(&shader).map_err(|error| node.mistake(error))?;
            }
            _ => {}
        }
        Ok(message)
    }

    fn move_to_upload(&mut self, data: &mut DynamicMessage) {
        let bytes = data.get_field_by_name("sys_mem").and_then(|it| it.as_bytes().cloned());
        let bytes = bytes.unwrap_or_default();
        if self.inline_bytes + bytes.len() <= CHUNK_BYTES || data.has_field_by_name("upload") {
            self.inline_bytes += bytes.len();
            return;
        }
        let id = self.new_id();
        data.clear_field_by_name("sys_mem");
        data.set_field_by_name("upload", Value::U64(id));
        self.uploads.push((id, bytes));
    }

    fn value<'a>(&mut self, field: &FieldDescriptor, node: Node<'a>) -> Parsed<'a, Value> {
        let word = word(node);
        Ok(match (field.kind(), word) {
            (Kind::Message(descriptor), _) => Value::Message(self.message(&descriptor, node)?),
            (Kind::Enum(kind), Some(name)) => Value::EnumNumber(member(&kind, &name, node)?),
            (Kind::Enum(_), None) => Value::EnumNumber(node.integer()?),
            (Kind::Uint64, Some(name)) if !AMOUNTS.contains(&field.name()) => {
                let creates = field.name() == "id" && field.parent_message().name() != "Release";
                Value::U64(self.id(name, creates, node)?)
            }
            (Kind::Uint32, Some(names)) => Value::U32(self.bits(field, &names, node)?),
            (Kind::Uint32 | Kind::Fixed32, _) => Value::U32(node.integer()?),
            (Kind::Uint64 | Kind::Fixed64, _) => Value::U64(node.integer()?),
            (Kind::Int32 | Kind::Sint32 | Kind::Sfixed32, _) => Value::I32(node.integer()?),
            (Kind::Int64 | Kind::Sint64 | Kind::Sfixed64, _) => Value::I64(node.integer()?),
            (Kind::Float, _) => Value::F32(node.float()?),
            (Kind::Double, _) => Value::F64(node.real(f64::MAX)?),
            (Kind::Bool, _) => {
                Value::Bool(node.text().parse().map_err(|_| node.expected("true or false"))?)
            }
            (Kind::String, _) => Value::String(node.string()?),
            (Kind::Bytes, _) if node.text().starts_with('"') => self.base64(node)?,
            (Kind::Bytes, _) => Value::Bytes(self.files.bytes(node)?),
        })
    }

    /// Protobuf takes several dialects of base64, so its own reader decodes it.
    fn base64<'a>(&self, node: Node<'a>) -> Parsed<'a, Value> {
        let carrier = serde_json::json!({ "data": node.string()? });
        let message = DynamicMessage::deserialize(self.descriptor("Upload"), carrier).ok();
        let bytes = message.and_then(|it| Some(it.get_field_by_name("data")?.into_owned()));
        bytes.ok_or_else(|| node.expected("base64").hint(r#"name a file as {"file": "data.bin"}"#))
    }

    fn id<'a>(&mut self, name: String, creates: bool, node: Node<'a>) -> Parsed<'a, u64> {
        if let Some(&id) = self.names.get(&name) {
            return Ok(id);
        } else if !creates {
            let mut known: Vec<_> = self.names.keys().cloned().collect();
            known.sort();
            return Err(node.unknown("the id of an object made earlier", known));
        }
        let id = self.new_id();
        self.names.insert(name, id);
        Ok(id)
    }

    /// Names joined by `|`: of the field's flags, or for a Direct3D 9 state, of any enum's values.
    fn bits<'a>(&self, field: &FieldDescriptor, names: &str, node: Node<'a>) -> Parsed<'a, u32> {
        let flags = FLAGS.iter().find(|(name, _)| *name == field.name());
        let flags =
            flags.and_then(|(_, kind)| POOL.get_enum_by_name(&format!("farpixel.v1.{kind}")));
        names.split('|').map(str::trim).try_fold(0, |bits, name| {
            let more = match &flags {
                Some(kind) => member(kind, name, node)?,
                None if field.name() == "dword" => POOL
                    .all_enums()
                    .find_map(|kind| Some(kind.get_value_by_name(name)?.number()))
                    .ok_or_else(|| node.expected("a number, or a name such as BLEND_SRC_ALPHA"))?,
                None => return Err(node.expected("a whole number")),
            };
            Ok(bits | more as u32)
        })
    }
}

/// A string that is not a number in quotes.
fn word(node: Node) -> Option<String> {
    let is_word = node.text().starts_with('"') && node.integer::<i128>().is_err();
    is_word.then(|| node.string().ok())?
}

fn find_field<'a>(
    message: &MessageDescriptor,
    name: &str,
    key: Node<'a>,
) -> Parsed<'a, FieldDescriptor> {
    let find = |message: &MessageDescriptor| {
        message.get_field_by_json_name(name).or_else(|| message.get_field_by_name(name))
    };
    find(message).ok_or_else(|| {
        let what = format!("a field of {}", message.name());
        let direct3d9 = message.get_field_by_name("direct3d9").map(|field| field.kind());
        match direct3d9.as_ref().and_then(Kind::as_message).and_then(find) {
            Some(_) => key.expected(what).hint(r#"put Direct3D 9's calls in {"direct3d9": {…}}"#),
            None => key.unknown(&what, message.fields().map(|it| it.json_name().to_owned())),
        }
    })
}

/// An enum's value by its name, with or without the enum's own name before it.
fn member<'a>(kind: &EnumDescriptor, name: &str, node: Node<'a>) -> Parsed<'a, i32> {
    let words = kind.name().matches(char::is_uppercase).count();
    let short = |full: &str| full.splitn(words + 1, '_').last().unwrap_or(full).to_owned();
    let found = kind.values().find(|value| value.name() == name || short(value.name()) == name);
    found.map(|value| value.number()).ok_or_else(|| {
        let known = kind.values().map(|value| short(value.name()));
        let what = format!("a value of {}", kind.name());
        node.unknown_part(name, &what, known.filter(|it| it != "UNSPECIFIED"))
    })
}
