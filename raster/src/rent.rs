//! What a renderer's jobs pay for their working memory.

use crate::PassError;
use parking_lot::Mutex;
use std::sync::Arc;

/// Pays for a renderer's working memory: the routines that it compiles and has used, and its bins.
pub trait Allowance: Send + std::fmt::Debug {
    /// Whether the renderer may hold this many bytes in all. A job asks as it compiles, and after it
    /// has filled its bins, so no thread is further ahead than one job's bins.
    fn covers(&mut self, bytes: u64) -> bool;
}

#[derive(Debug)]
struct RentTotal {
    bytes: u64,
    allowance: Option<Box<dyn Allowance>>,
}

/// The sum of a renderer's rents.
#[derive(Clone, Debug)]
pub(crate) struct RentLedger(Arc<Mutex<RentTotal>>);

impl RentLedger {
    /// With no allowance, everything is covered.
    pub fn new(allowance: Option<Box<dyn Allowance>>) -> Self {
        Self(Arc::new(Mutex::new(RentTotal { bytes: 0, allowance })))
    }

    /// A rent of nothing yet.
    pub fn rent(&self) -> Rent {
        Rent { ledger: self.clone(), bytes: 0 }
    }
}

/// Bytes that are paid for until this drops.
#[derive(Debug)]
pub(crate) struct Rent {
    ledger: RentLedger,
    bytes: usize,
}

impl Rent {
    /// Another of the same ledger, of nothing yet.
    pub fn another(&self) -> Self {
        self.ledger.rent()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// If it fails, the rent stays as it was.
    pub fn resize(&mut self, bytes: usize) -> Result<(), PassError> {
        if bytes != self.bytes {
            let RentTotal { bytes: total, allowance } = &mut *self.ledger.0.lock();
            let wanted = *total - self.bytes as u64 + bytes as u64;
            if !allowance.as_mut().is_none_or(|allowance| allowance.covers(wanted)) {
                return Err(PassError::OutOfMemory);
            }
            (*total, self.bytes) = (wanted, bytes);
        }
        Ok(())
    }
}

impl Drop for Rent {
    fn drop(&mut self) {
        let _less_is_always_covered = self.resize(0);
    }
}
