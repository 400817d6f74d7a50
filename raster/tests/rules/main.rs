//! The rasterizer against Direct3D's rules. Every picture is drawn on every code path, which must
//! agree; expected values come from the rules.

mod coverage;
mod interpolation;
mod jobs;
mod merging;
mod sampling;
mod shortcuts;
mod stage;
