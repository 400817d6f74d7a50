//! JSON's lists and maps, which pay as they grow: three bytes of text can be an object of hundreds.

use std::{collections::BTreeMap, fmt, ops::Deref};

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use crate::budget::{self, PaidGrowth};

/// A node of a tree of names, which may hold one entry, and later is at least half full.
const FIRST_ENTRY_BYTES: usize = 384;
const ENTRY_BYTES: usize = 96;

#[derive(Debug)]
pub(super) struct PaidList<T>(Vec<T>);

/// Accessors by the name of their attribute.
#[derive(Debug, Default)]
pub(super) struct Attributes(BTreeMap<String, usize>);

impl<T> Default for PaidList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for PaidList<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl Deref for Attributes {
    type Target = BTreeMap<String, usize>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, T: Deserialize<'a>> Deserialize<'a> for PaidList<T> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'a, T: Deserialize<'a>> Visitor<'a> for PaidList<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            self.0.try_push(item).map_err(Error::custom)?;
            budget::check_in_round(self.len()).map_err(Error::custom)?;
        }
        Ok(self)
    }
}

impl<'a> Deserialize<'a> for Attributes {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Attributes {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, accessor)) = entries.next_entry()? {
            let bytes = if self.is_empty() { FIRST_ENTRY_BYTES } else { ENTRY_BYTES };
            budget::keep(bytes).map_err(Error::custom)?;
            self.0.insert(name, accessor);
        }
        Ok(self)
    }
}
