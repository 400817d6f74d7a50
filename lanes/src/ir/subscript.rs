//! Indices that are known only at run time, and what they choose.

use super::builder::Builder;
use super::graph::{TRUE, ZERO};
use super::value::Value;

/// An index into one dimension of an array. Offsets are in words.
#[derive(Clone, Debug)]
pub struct Subscript {
    index: Value,
    count: u32,
    stride: u32,
    scattered: Option<Vec<u32>>,
}

impl Subscript {
    /// Chooses among `count` elements, `stride` apart.
    pub fn new(index: Value, count: u32, stride: u32) -> Self {
        Self { index, count, stride, scattered: None }
    }

    /// Chooses among elements that lie at no one stride.
    pub fn scattered(index: Value, offsets: Vec<u32>) -> Self {
        Self { index, count: offsets.len() as u32, stride: 0, scattered: Some(offsets) }
    }

    pub(super) fn index(&self) -> Value {
        self.index
    }

    /// Each offset that some subscripts can add up to, in order.
    pub(super) fn offsets(subscripts: &[Self]) -> Vec<u32> {
        subscripts.iter().fold(vec![0], |starts, it| {
            let from = |start: u32| (0..it.count).map(move |at| start + it.offset(at));
            starts.into_iter().flat_map(from).collect()
        })
    }

    /// How many elements it chooses among.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The offset of one of them.
    pub fn offset(&self, element: u32) -> u32 {
        self.scattered.as_ref().map_or(element * self.stride, |offsets| offsets[element as usize])
    }
}

impl Builder {
    /// The candidate at `index`, by a tree of selects on its bits. Out of range it is one of them.
    pub fn pick(&self, index: Value, candidates: &[Value]) -> Value {
        match candidates {
            [] => ZERO,
            [only] => *only,
            [_, _, ..] => {
                let half = candidates.len().next_power_of_two() / 2;
                let (low, high) = candidates.split_at(half);
                let is_low = self.ieq(self.and(index, half as u32), 0);
                self.select(is_low, self.pick(index, low), self.pick(index, high))
            }
        }
    }

    /// The bits of `index` that [`Self::pick`] tests among `count` candidates, with `above`, those
    /// that it has tested already. The index and'ed with them is the position that it picks.
    fn tested_bits(&self, index: Value, count: u32, above: u32) -> Value {
        debug_assert_eq!(above & (count.next_power_of_two() - 1), 0, "a bit is tested once");
        if count <= 1 || count.is_power_of_two() {
            return self.value(above | count.saturating_sub(1));
        }
        let half = count.next_power_of_two() / 2;
        let in_high = self.tested_bits(index, count - half, above | half);
        self.select(self.ieq(self.and(index, half), 0), above | (half - 1), in_high)
    }

    fn offset_at(&self, subscript: &Subscript, index: Value) -> Value {
        let Some(offsets) = &subscript.scattered else { return self.imul(index, subscript.stride) };
        self.pick(index, &offsets.iter().map(|&offset| self.value(offset)).collect::<Vec<_>>())
    }

    /// The offset that some subscripts add up to. Nothing keeps it in range.
    pub fn displacement(&self, subscripts: &[Subscript]) -> Value {
        subscripts.iter().fold(ZERO, |sum, it| self.iadd(sum, self.offset_at(it, it.index)))
    }

    /// The offset of the element that [`Self::choose`] gives, for any indices.
    pub(super) fn chosen_displacement(&self, subscripts: &[Subscript]) -> Value {
        subscripts.iter().fold(ZERO, |sum, it| {
            let position = self.and(it.index, self.tested_bits(it.index, it.count, 0));
            self.iadd(sum, self.offset_at(it, position))
        })
    }

    /// The mask of lanes in which every index is in range.
    pub(super) fn in_range(&self, subscripts: &[Subscript]) -> Value {
        subscripts.iter().fold(TRUE, |all, it| match it.count.checked_sub(1) {
            Some(last) => self.and(all, self.ule(it.index, last)),
            None => ZERO,
        })
    }

    /// How many elements some subscripts choose among at run time.
    pub(super) fn choices(&self, subscripts: &[Subscript]) -> usize {
        let open = subscripts.iter().filter(|it| self.as_constant(it.index).is_none());
        open.fold(1, |product, it| product.saturating_mul(it.count as usize))
    }

    /// The element that some subscripts choose from `start` on, by [`Self::pick`].
    pub(super) fn choose(
        &self,
        subscripts: &[Subscript],
        start: u32,
        element: &impl Fn(u32) -> Value,
    ) -> Value {
        let Some((outer, inner)) = subscripts.split_first() else { return element(start) };
        let candidate = |at| self.choose(inner, start + outer.offset(at), element);
        self.pick(outer.index, &(0..outer.count).map(candidate).collect::<Vec<_>>())
    }

    /// Each offset that some subscripts can add up to, with the mask of lanes where they do.
    pub(super) fn targets(&self, subscripts: &[Subscript]) -> Vec<(Value, u32)> {
        subscripts.iter().fold(vec![(TRUE, 0)], |targets, it| {
            let narrowed = |(chosen, start): (Value, u32)| {
                (0..it.count).map(move |at| {
                    (self.and(chosen, self.ieq(it.index, at)), start + it.offset(at))
                })
            };
            targets.into_iter().flat_map(narrowed).collect()
        })
    }
}
