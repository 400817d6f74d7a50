//! Changes a list of encoded commands: mostly one field at a time, so that the rest stays valid.

use farpixel_proto::{Command, FILE_DESCRIPTOR_SET, Release, command::Call};
use prost::Message;
use prost_reflect::{
    DescriptorPool, DynamicMessage, Kind, MessageDescriptor, ReflectMessage, Value,
};
use std::sync::LazyLock;

pub static COMMAND: LazyLock<MessageDescriptor> = LazyLock::new(|| {
    let pool = DescriptorPool::decode(FILE_DESCRIPTOR_SET).unwrap();
    pool.get_message_by_name("farpixel.v1.Command").unwrap()
});

const FLOATS: [f32; 12] = {
    let (nan, infinity) = (f32::NAN, f32::INFINITY);
    [0.0, -0.0, 0.5, 1.0, -1.0, 1e-40, 16384.5, -32768.0, 3e38, nan, infinity, -infinity]
};

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mix = |x: u64, shift: u32, factor: u64| (x ^ x >> shift).wrapping_mul(factor);
        mix(mix(mix(self.0, 30, 0xBF58_476D_1CE4_E5B9), 27, 0x94D0_49BB_1331_11EB), 31, 1)
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.next() % count as u64) as usize
    }

    /// Near the old value, small, or at the edge of a power of two.
    fn integer(&mut self, old: u64, bits: usize) -> u64 {
        match self.below(6) {
            0 => old.wrapping_add(self.below(5) as u64).wrapping_sub(2),
            1 => old ^ 1 << self.below(18),
            2 | 3 => self.below(33) as u64,
            4 => (1u64 << self.below(bits)).wrapping_add(self.below(3) as u64).wrapping_sub(1),
            _ => u64::MAX - self.below(20) as u64,
        }
    }

    fn float(&mut self) -> f32 {
        match self.below(3) {
            0 => self.below(2000) as f32 / 10.0 - 100.0,
            _ => FLOATS[self.below(FLOATS.len())],
        }
    }

    fn change_bytes(&mut self, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len() + 1);
        match self.below(4) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, self.next() as u8),
            _ => {
                let word = self.float().to_le_bytes();
                bytes.iter_mut().skip(at & !3).zip(word).for_each(|(byte, new)| *byte = new);
            }
        }
    }

    fn change_value(&mut self, value: &mut Value, kind: &Kind) {
        match value {
            Value::Bool(flag) => *flag = !*flag,
            Value::U32(number) => *number = self.integer(u64::from(*number), 32) as u32,
            Value::I32(number) => *number = self.integer(*number as u64, 32) as i32,
            Value::U64(number) => *number = self.integer(*number, 64),
            Value::F32(number) => *number = self.float(),
            Value::F64(number) => *number = self.float().into(),
            Value::EnumNumber(number) => {
                let known: Vec<_> = kind.as_enum().unwrap().values().collect();
                let chosen = known.get(self.below(known.len() + 1));
                *number = chosen.map_or(self.next() as i32, |value| value.number());
            }
            Value::String(text) => {
                let mut bytes = std::mem::take(text).into_bytes();
                self.change_bytes(&mut bytes);
                *text = String::from_utf8_lossy(&bytes).into();
            }
            Value::Bytes(old) => {
                let mut bytes = old.to_vec();
                self.change_bytes(&mut bytes);
                *old = bytes.into();
            }
            Value::Message(message) => self.change_message(message),
            Value::List(items) => {
                let at = self.below(items.len() + 1);
                match (items.get(at).cloned(), self.below(8)) {
                    (None, _) => items.push(Value::default_value(kind)),
                    (Some(_), 0) => drop(items.remove(at)),
                    (Some(item), 1) => items.extend(vec![item; self.below(140)]),
                    (Some(_), _) => self.change_value(&mut items[at], kind),
                }
            }
            other => unreachable!("no command has a field such as {other:?}"),
        }
    }

    fn change_message(&mut self, message: &mut DynamicMessage) {
        let descriptor = message.descriptor();
        let mut fields: Vec<_> = descriptor.fields().filter(|f| f.name() != "device").collect();
        // Another kind of command is a new command, which `change` makes by itself.
        let is_command = descriptor.name().starts_with("Command");
        if is_command && message.fields().next().is_some() {
            fields.retain(|field| message.has_field(field));
        }
        // Descriptions hold most of what matters.
        let desc = fields.iter().find(|field| field.name() == "desc").filter(|_| self.below(4) > 0);
        let Some(field) = desc.or(fields.get(self.below(fields.len().max(1)))) else { return };
        if !is_command && self.below(16) == 0 {
            return message.clear_field(field);
        }
        let value = message.get_field_mut(field);
        self.change_value(value, &field.kind());
        // Billions of primitives are valid, and mostly would only wait for the deadline.
        if let Value::U32(count) = value
            && field.name().ends_with("_count")
            && self.below(64) > 0
        {
            *count %= 4096;
        }
    }

    fn changed(&mut self, encoded: &[u8]) -> Vec<u8> {
        let mut bytes = if self.below(16) == 0 { Vec::new() } else { encoded.to_vec() };
        match DynamicMessage::decode(COMMAND.clone(), &bytes[..]) {
            Ok(mut command) if self.below(12) > 0 => {
                (0..=self.below(3)).for_each(|_| self.change_message(&mut command));
                bytes = command.encode_to_vec();
            }
            _ => self.change_bytes(&mut bytes),
        }
        bytes
    }

    /// Drops, repeats or changes one command, so that all the later ones meet the result.
    pub fn change(&mut self, commands: &mut Vec<Vec<u8>>) {
        let [at, to] = [(); 2].map(|()| self.below(commands.len()));
        match self.below(16) {
            0 if commands.len() > 1 => drop(commands.remove(at)),
            1 | 2 => commands.insert(to, commands[at].clone()),
            _ => commands[at] = self.changed(&commands[at]),
        }
    }

    /// Appends changed copies of the commands, in any order.
    pub fn extend(&mut self, commands: &mut Vec<Vec<u8>>, count: usize) {
        let originals = commands.len();
        for _ in 0..count {
            let original = commands[self.below(originals)].clone();
            let changed = self.changed(&original);
            // A creation is always refused while its id is in use. If it is refused anyway, the
            // original takes the id back, so that later commands still find an object.
            let id = DynamicMessage::decode(COMMAND.clone(), &original[..]).ok().and_then(id_in);
            let release = |id| Command { call: Some(Call::Release(Release { id })) };
            commands.extend(id.map(|id| release(id).encode_to_vec()));
            commands.push(changed);
            commands.extend(id.map(|_| original));
            // Replaying a stretch mends what the changes broke, and draws with what they set.
            if self.below(12) == 0 {
                commands
                    .extend_from_within(originals * 2 / 3 + self.below(originals / 3)..originals);
            }
        }
    }
}

fn id_in(message: DynamicMessage) -> Option<u64> {
    let own = message.get_field_by_name("id").and_then(|id| id.as_u64());
    own.or_else(|| id_in(message.fields().next()?.1.as_message()?.clone()))
}
