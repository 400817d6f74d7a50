//! The digest that names a shader.

use sha2::{Digest, Sha256};
use std::fmt;
use std::hash::{Hash, Hasher};

/// The SHA-256 of a shader's stage, interface and program, so nobody can craft a shader that takes
/// another's routines. It may differ between builds: do not store it.
///
/// It displays as eight hexadecimal digits, enough to tell shaders apart in a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShaderId([u8; 32]);

impl ShaderId {
    pub(crate) fn of(contents: impl Hash) -> Self {
        let mut digester = Digester(Sha256::new());
        contents.hash(&mut digester);
        Self(digester.0.finalize().into())
    }
}

impl fmt::Display for ShaderId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0[..4].iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// Derived `Hash` writes each length and each variant, so unequal values give unequal bytes.
struct Digester(Sha256);

impl Hasher for Digester {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.clone().finalize()[..8].iter().fold(0, |word, &byte| word << 8 | u64::from(byte))
    }
}
