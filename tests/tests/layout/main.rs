//! The workspace's layout: imports point one way, and a type's name has one meaning.

mod circles;
mod mentions;
mod modules;
mod names;
mod resolve;
mod workspace;
