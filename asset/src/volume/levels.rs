//! Values as 16-bit numbers.

/// A range of values, spread over 16 bits.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Levels {
    low: f64,
    high: f64,
    scale: f64,
}

impl Levels {
    /// `low` becomes level 0, and `high` level 65535.
    pub fn new(low: f64, high: f64) -> Self {
        let scale = 65535.0 / (high - low);
        Self { low, high, scale: if scale.is_finite() { scale } else { 0.0 } }
    }

    /// Whether no value of this range is cut off.
    pub fn hold(self, [low, high]: [f64; 2]) -> bool {
        self.low <= low && high <= self.high
    }

    /// How many levels a difference of `span` takes.
    pub fn across(self, span: f64) -> f64 {
        span * self.scale
    }

    /// The level of a value. NaN becomes 0.
    #[inline]
    pub fn of(self, value: f64) -> u16 {
        ((value - self.low) * self.scale + 0.5) as u16
    }

    /// What a shader reads for a value.
    pub fn unit(self, value: f64) -> f32 {
        ((value - self.low) * self.scale / 65535.0) as f32
    }

    pub(super) fn value(self, level: f64) -> f64 {
        if self.scale == 0.0 { self.low } else { self.low + level / self.scale }
    }
}
