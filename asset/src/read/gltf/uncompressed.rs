//! Takes the place of the decoders in a build without the `compressed-gltf` feature.

use super::{
    array::Streams,
    schema::{Draco, Meshopt},
};
use crate::error::{ReadError, Result};

pub(super) fn decode_meshopt(_: &[u8], _: &Meshopt) -> Result<Vec<u8>> {
    Err(ReadError::left_out("meshopt"))
}

pub(super) fn decode_draco(_: &[u8], _: &Draco, _: u64) -> Result<Streams> {
    Err(ReadError::left_out("Draco"))
}
