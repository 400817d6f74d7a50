//! The one scheduler of a process: it runs every device's commands, compiling and drawing.
//!
//! A job is a future on a device's [`JobQueue`]. It declares what it reads and writes by claiming
//! [`crate::SharedBlock`]s when it is submitted, and awaits those claims, so a job that waits holds
//! no thread. `shares` decides which ready job runs next, and `workers` runs it.
//!
//! Invariant: a job never blocks for long, and never calls rayon, whose pool has no shares.

mod appetite;
mod priority;
mod queue;
mod shares;
mod ticket;
pub mod trace;
mod workers;

pub use appetite::Appetite;
pub use queue::{Halted, JobQueue, QueueGroup, Spawned, yield_if_due, yield_now};
pub use ticket::{Promise, Ticket};
pub use workers::Alarm;
