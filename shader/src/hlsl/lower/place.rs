//! Places: variables and parts of them, which are narrowed first and read or written last.
//!
//! So `lights[i].color.x` reads one word of a constant buffer, not the whole array.

use crate::hlsl::layout::PackingRule;
use crate::hlsl::types::Type;
use farpixel_lanes::ir::{Subscript, Value, WordArray};
use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone)]
pub enum Root {
    /// With the table that holds its words, if they are all constant.
    Array(WordArray, Rc<OnceCell<Option<u32>>>),
    /// One of the module's buffers.
    Constants(usize),
    /// The element of a structured buffer that starts at a byte.
    Element { resource: u32, start: Value },
}

#[derive(Clone)]
pub struct StoragePlace {
    pub root: Root,
    /// In words from the root's start, as are all offsets here.
    pub start: u32,
    pub row_major: bool,
    /// The indices that are not known to be constant and in range.
    pub steps: Vec<Subscript>,
    /// Where its components lie from `start`, if not as their type would have them.
    pub picked: Option<Vec<u32>>,
}

impl StoragePlace {
    pub fn new(root: Root, start: u32, row_major: bool) -> Self {
        Self { root, start, row_major, steps: Vec::new(), picked: None }
    }

    pub fn of_values(values: Vec<Value>) -> Self {
        Self::of_array(WordArray::fixed(values))
    }

    pub fn of_array(array: WordArray) -> Self {
        Self::new(Root::Array(array, Rc::default()), 0, false)
    }

    /// The array that holds it, and its words there, if they are known and in a row.
    pub fn in_array(&self, ty: &Type) -> Option<(&WordArray, Range<u32>)> {
        let Root::Array(array, _) = &self.root else { return None };
        let is_plain = self.steps.is_empty() && self.picked.is_none();
        is_plain.then(|| (array, self.start..self.start + ty.size() as u32))
    }

    pub fn can_change(&self) -> bool {
        matches!(&self.root, Root::Array(array, _) if array.is_mutable())
    }

    pub fn packing(&self) -> PackingRule {
        match self.root {
            Root::Array(..) => PackingRule::Value,
            Root::Constants(_) => PackingRule::Constant,
            Root::Element { .. } => PackingRule::Structured,
        }
    }

    pub fn offsets(&self, ty: &Type) -> Vec<u32> {
        self.picked.clone().unwrap_or_else(|| self.packing().offsets(ty, self.row_major))
    }

    pub fn pick(mut self, ty: &Type, components: impl Iterator<Item = usize>) -> Self {
        let offsets = self.offsets(ty);
        self.picked = Some(components.map(|component| offsets[component]).collect());
        self
    }

    /// How many elements its variable indices choose among.
    pub fn candidates(&self) -> usize {
        self.steps.iter().fold(1, |product, step| product.saturating_mul(step.count() as usize))
    }
}
