//! JSON values that know where they stand, so that a mistake can name its line and its field.
//!
//! Invariant: every [`Node`] is a slice of the script's text, so its address gives its place.

use std::{fmt, path::Path};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::failure::{Failure, shown};

/// The key of a comment, which may stand in any object.
const COMMENT: &str = "//";

#[derive(Clone, Copy, Debug)]
pub struct Node<'a>(&'a str);

/// One member of an object.
pub struct JsonMember<'a> {
    pub name: String,
    pub key: Node<'a>,
    pub value: Node<'a>,
}

/// What is wrong with one value.
#[derive(Debug)]
pub struct Mistake<'a> {
    at: Node<'a>,
    cause: String,
    hint: Option<String>,
}

pub type Parsed<'a, T> = Result<T, Mistake<'a>>;

impl Mistake<'_> {
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }
}

/// An object's members in order, repeated ones too.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl<'a> Node<'a> {
    /// As the script spells it.
    pub fn text(self) -> &'a str {
        self.0
    }

    pub fn is_list(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_null(self) -> bool {
        self.0 == "null"
    }

    pub fn mistake(self, cause: impl fmt::Display) -> Mistake<'a> {
        Mistake { at: self, cause: cause.to_string(), hint: None }
    }

    pub fn expected(self, what: impl fmt::Display) -> Mistake<'a> {
        let found = match self.0.char_indices().nth(40) {
            _ if self.is_list() => "a list".to_owned(),
            _ if self.is_object() => "an object".to_owned(),
            Some((end, _)) => format!("{}...", &self.0[..end]),
            None => self.0.to_owned(),
        };
        self.mistake(format_args!("expected {what}, but found {found}"))
    }

    /// The mistake of a name that is none of `known`, with the likeliest of them.
    pub fn unknown(self, what: &str, known: impl IntoIterator<Item = String>) -> Mistake<'a> {
        self.unknown_part(self.0.trim_matches('"'), what, known)
    }

    /// The same, for one of several names in a string.
    pub fn unknown_part(
        self,
        part: &str,
        what: &str,
        known: impl IntoIterator<Item = String>,
    ) -> Mistake<'a> {
        let known: Vec<_> = known.into_iter().collect();
        let given: String = part.to_lowercase().chars().take(64).collect();
        let likeness = |name: &str| match given.strip_suffix(&name.to_lowercase()) {
            // As Direct3D's headers spell it, such as DXGI_FORMAT_R8_UNORM. The longest wins.
            Some(prefix) if prefix.ends_with('_') => name.len() as f64,
            _ => strsim::jaro_winkler(&given, &name.to_lowercase()),
        };
        let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let mistake = self.expected(what);
        match nearest {
            Some(name) if likeness(name) > 0.85 => mistake.hint(format!("did you mean {name:?}?")),
            Some(_) if known.len() <= 16 => mistake.hint(format!("use one of {known:?}")),
            _ => mistake,
        }
    }

    pub fn string(self) -> Parsed<'a, String> {
        serde_json::from_str(self.0).map_err(|_| self.expected("a string"))
    }

    pub fn items(self) -> Parsed<'a, Vec<Self>> {
        let items: Vec<&RawValue> =
            serde_json::from_str(self.0).map_err(|_| self.expected("a list"))?;
        Ok(items.into_iter().map(|item| Self(item.get())).collect())
    }

    /// Its members, less the comments.
    pub fn entries(self) -> Parsed<'a, Vec<JsonMember<'a>>> {
        let Members(members) =
            serde_json::from_str(self.0).map_err(|_| self.expected("an object"))?;
        let mut entries = Vec::new();
        for (key, value) in members {
            let (key, value) = (Self(key.get()), Self(value.get()));
            let name = key.string()?;
            if name != COMMENT {
                entries.push(JsonMember { name, key, value });
            }
        }
        Ok(entries)
    }

    /// A number's digits. Protobuf's JSON allows them in quotes.
    fn digits(self) -> &'a str {
        self.0.trim_matches('"')
    }

    pub fn integer<T: TryFrom<i128>>(self) -> Parsed<'a, T> {
        let digits = self.digits();
        let number = match digits.strip_prefix("0x") {
            Some(hexadecimal) => i128::from_str_radix(hexadecimal, 16).ok(),
            None => digits.parse().ok().or_else(|| {
                digits.parse().ok().filter(|real: &f64| real.fract() == 0.0).map(|real| real as _)
            }),
        };
        let number = number.ok_or_else(|| self.expected("a whole number"))?;
        let bits = 8 * size_of::<T>();
        T::try_from(number).map_err(|_| match T::try_from(-1) {
            Ok(_) => self.expected(format_args!("a signed number of {bits} bits")),
            Err(_) => self.expected(format_args!("a number from 0 to {}", (1_u128 << bits) - 1)),
        })
    }

    /// A float no larger than `largest`, unless it is spelled as an infinity.
    pub fn real(self, largest: f64) -> Parsed<'a, f64> {
        let real: f64 = self.digits().parse().map_err(|_| self.expected("a number"))?;
        match real.abs() > largest && !self.digits().ends_with("Infinity") {
            true => Err(self.expected(format_args!("a number within ±{largest:e}"))),
            false => Ok(real),
        }
    }

    pub fn float(self) -> Parsed<'a, f32> {
        // The largest float's shortest spelling lies a little above it.
        self.real(3.402_823_5e38).map(|real| self.digits().parse().unwrap_or(real as f32))
    }

    /// The value at a path of the API, such as `elements[1].input_slot`, or as near as the script
    /// comes to it.
    pub fn nearest(self, path: &str) -> Self {
        let plain = |name: &str| name.replace('_', "").to_lowercase();
        let mut node = self;
        for step in path.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
            let next = match step.parse::<usize>() {
                Ok(index) => node.items().ok().and_then(|items| items.get(index).copied()),
                Err(_) => (node.entries().into_iter().flatten())
                    .find(|entry| plain(&entry.name) == plain(step))
                    .map(|entry| entry.value),
            };
            let Some(next) = next else { break };
            node = next;
        }
        node
    }

    fn holds(self, other: Self) -> bool {
        self.0.as_bytes().as_ptr_range().contains(&other.0.as_ptr())
    }

    /// The way from here to a value or its key, such as `.commands[2].draw`.
    fn path_to(self, target: Self) -> String {
        let (mut node, mut path) = (self, String::new());
        while node.0.as_ptr() != target.0.as_ptr() {
            let mut items = node.items().into_iter().flatten().enumerate();
            let mut entries = node.entries().into_iter().flatten();
            if let Some((index, item)) = items.find(|(_, item)| item.holds(target)) {
                path += &format!("[{index}]");
                node = item;
            } else if let Some(entry) =
                entries.find(|e| e.key.holds(target) || e.value.holds(target))
            {
                path += &format!(".{}", entry.name.chars().take(64).collect::<String>());
                node = if entry.key.holds(target) { entry.key } else { entry.value };
            } else {
                break;
            }
        }
        path
    }
}

/// A script's text, known to be JSON.
pub struct Document<'a> {
    path: &'a Path,
    text: &'a str,
    pub root: Node<'a>,
}

impl<'a> Document<'a> {
    pub fn parse(path: &'a Path, text: &'a str) -> Result<Self, Failure> {
        let root = serde_json::from_str::<&RawValue>(text).map_err(|error| {
            let (line, column, message) = (error.line(), error.column().max(1), error.to_string());
            let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
            let failure =
                Failure::new(format!("{}:{line}:{column}: this is not JSON", shown(path)));
            let row = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
            match row.as_bytes().get(column - 1) {
                _ if error.is_eof() => failure,
                Some(b'/') => failure.hint(format!("write a comment as \"{COMMENT}\": \"text\"")),
                Some(b'N' | b'I') => failure.hint(r#"put "NaN" and "Infinity" in quotes"#),
                Some(b']' | b'}') => failure.hint("look for a comma too many, or a stray bracket"),
                _ => failure,
            }
            .cause(cause)
        })?;
        Ok(Self { path, text, root: Node(root.get()) })
    }

    pub fn failure(&self, Mistake { at, cause, hint }: Mistake<'a>) -> Failure {
        let before = &self.text[..at.0.as_ptr().addr() - self.text.as_ptr().addr()];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        let field = self.root.path_to(at);
        let field = field.strip_prefix('.').unwrap_or("the script");
        let failure = Failure::new(format!("{}:{line}:{column}: {field}", shown(self.path)));
        hint.into_iter().fold(failure.cause(cause), Failure::hint)
    }
}
