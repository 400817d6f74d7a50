//! A table with an entry for each programmable stage, so that a new stage is a new row.

use farpixel_shader::Stage;
use std::ops::{Index, IndexMut};

/// One `T` for each [`Stage`], in the pipeline's order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ByStage<T>([T; Stage::COUNT]);

impl<T> ByStage<T> {
    /// Makes each stage's entry, in order.
    #[inline]
    pub fn from_fn(entry: impl FnMut(Stage) -> T) -> Self {
        Self(Stage::ALL.map(entry))
    }

    /// Changes each entry, in order.
    #[inline]
    pub fn map<U>(self, change: impl FnMut(T) -> U) -> ByStage<U> {
        ByStage(self.0.map(change))
    }

    /// The entries, in order.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    /// The entries, to change.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut()
    }
}

impl<T: Default> ByStage<T> {
    /// These entries, and the default for every other stage.
    pub fn of(entries: impl IntoIterator<Item = (Stage, T)>) -> Self {
        let mut table = Self::from_fn(|_| T::default());
        entries.into_iter().for_each(|(stage, entry)| table[stage] = entry);
        table
    }
}

impl<T> Index<Stage> for ByStage<T> {
    type Output = T;

    fn index(&self, stage: Stage) -> &T {
        &self.0[stage as usize]
    }
}

impl<T> IndexMut<Stage> for ByStage<T> {
    fn index_mut(&mut self, stage: Stage) -> &mut T {
        &mut self.0[stage as usize]
    }
}
