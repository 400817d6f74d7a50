//! What the farm stores, as protobuf messages.
//!
//! Invariant: a tag never changes its meaning, and a head's `format` is always tag 1. Any change
//! that an earlier release would misread raises [`FORMAT`].

use std::collections::BTreeMap;

use bytes::Bytes;
use farpixel_client::proto::{HlslSource, RenderOptions};
use prost::{Enumeration, Message};

use crate::error::{Error, Result};

/// The version of the messages below.
pub(crate) const FORMAT: u32 = 1;

/// The version of what farpixel draws. It rises with any change to a pixel, and a worker takes
/// only the jobs that were submitted with its own.
pub const PIXEL_VERSION: u32 = 1;

/// Which queue a job's tasks wait in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Enumeration)]
#[non_exhaustive]
#[repr(i32)]
pub enum Priority {
    /// Has the first claim on 3 of a worker's 16 turns.
    Normal = 0,
    /// On 12 of them.
    High = 1,
    /// On 1.
    Low = 2,
}

impl Priority {
    pub(crate) const ALL: [Self; 3] = [Self::High, Self::Normal, Self::Low];

    /// `high`, `normal` or `low`.
    pub fn name(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::Normal => "normal",
            Self::Low => "low",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enumeration)]
#[repr(i32)]
pub(crate) enum JobStage {
    Uploading = 0,
    Accepted = 1,
    /// A sweep has seen that no task is left.
    Ended = 2,
    Cancelled = 3,
    /// A sweep is deleting it.
    Expired = 4,
}

/// The small part of a job, and the only one that changes.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Head {
    #[prost(uint32, tag = 1)]
    pub format: u32,
    #[prost(uint32, tag = 2)]
    pub pixels: u32,
    #[prost(enumeration = "JobStage", tag = 3)]
    pub stage: i32,
    #[prost(enumeration = "Priority", tag = 4)]
    pub priority: i32,
    /// In seconds since 1970.
    #[prost(double, tag = 5)]
    pub submitted: f64,
    #[prost(double, tag = 6)]
    pub keep_seconds: f64,
    #[prost(uint32, tag = 7)]
    pub tries: u32,
    #[prost(message, required, tag = 8)]
    pub plan: Blob,
    /// For each input, how many of its pieces were given up because they killed their workers.
    #[prost(btree_map = "uint32, uint32", tag = 9)]
    pub deadly: BTreeMap<u32, u32>,
}

impl Head {
    pub fn parse(bytes: &Bytes) -> Result<Self> {
        #[derive(Message)]
        struct Version {
            #[prost(uint32, tag = 1)]
            format: u32,
        }
        match parse::<Version>(bytes, "the job's record")?.format {
            FORMAT => parse(bytes, "the job's record"),
            0 => Err(Error::Damaged("the job's record")),
            later => Err(Error::LaterFormat(later)),
        }
    }
}

pub(crate) fn parse<T: Message + Default>(bytes: &Bytes, what: &'static str) -> Result<T> {
    T::decode(bytes.clone()).map_err(|_| Error::Damaged(what))
}

/// Names some bytes by their content.
#[derive(Clone, PartialEq, Eq, Hash, Message)]
pub(crate) struct Blob {
    /// The SHA-256 of the SHA-256s of its chunks.
    #[prost(bytes = "vec", tag = 1)]
    pub digest: Vec<u8>,
    #[prost(uint64, tag = 2)]
    pub length: u64,
}

/// What a job is to draw.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct JobPlan {
    #[prost(message, required, tag = 1)]
    pub options: RenderOptions,
    /// A `farpixel.v1.ImageFormat`.
    #[prost(int32, tag = 2)]
    pub format: i32,
    #[prost(bool, tag = 3)]
    pub depth: bool,
    #[prost(bool, tag = 4)]
    pub normals: bool,
    #[prost(message, repeated, tag = 5)]
    pub inputs: Vec<JobInput>,
    /// It was given as a folder or as several files, however many could be read.
    #[prost(bool, tag = 6)]
    pub batch: bool,
}

impl JobPlan {
    pub fn assets(&self) -> impl Iterator<Item = &Blob> {
        self.inputs.iter().flat_map(JobInput::assets)
    }
}

/// A model or a shader.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct JobInput {
    /// What its pictures are called.
    #[prost(bytes = "vec", tag = 1)]
    pub name: Vec<u8>,
    /// The same, with the input's extension.
    #[prost(bytes = "vec", tag = 2)]
    pub long_name: Vec<u8>,
    #[prost(message, optional, tag = 3)]
    pub model: Option<StoredModel>,
    #[prost(message, optional, tag = 4)]
    pub shader: Option<StoredShader>,
}

impl JobInput {
    pub fn assets(&self) -> impl Iterator<Item = &Blob> {
        let of_model = self.model.iter().flat_map(|it| it.sides.values().chain([&it.main]));
        let bound = self.shader.iter().flat_map(|it| it.constants.iter().chain(&it.textures));
        of_model.chain(bound.map(|file| &file.content))
    }
}

/// What the submitter's reader got from its source. A volume is stored as one of these too.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct StoredModel {
    #[prost(string, tag = 1)]
    pub file_name: String,
    #[prost(message, required, tag = 2)]
    pub main: Blob,
    /// By the path that the reader asked for.
    #[prost(btree_map = "string, message", tag = 3)]
    pub sides: BTreeMap<String, Blob>,
    #[prost(btree_map = "string, message", tag = 4)]
    pub folders: BTreeMap<String, Listing>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Listing {
    #[prost(string, repeated, tag = 1)]
    pub names: Vec<String>,
}

/// The fields of a `Shading`, less the size and the frames, which the plan's options hold.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct StoredShader {
    #[prost(message, optional, tag = 1)]
    pub hlsl: Option<HlslSource>,
    #[prost(bytes = "bytes", tag = 2)]
    pub dxbc: Bytes,
    /// Optional, since a plain field would lose the sign of zero.
    #[prost(double, optional, tag = 3)]
    pub seconds: Option<f64>,
    #[prost(message, repeated, tag = 4)]
    pub settings: Vec<Setting>,
    #[prost(message, repeated, tag = 5)]
    pub constants: Vec<BoundFile>,
    #[prost(message, repeated, tag = 6)]
    pub textures: Vec<BoundFile>,
    #[prost(bool, tag = 7)]
    pub point_filter: bool,
    /// A `farpixel.v1.AddressMode`.
    #[prost(int32, tag = 8)]
    pub address: i32,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Setting {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(double, repeated, tag = 2)]
    pub values: Vec<f64>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct BoundFile {
    #[prost(string, tag = 1)]
    pub key: String,
    #[prost(string, tag = 2)]
    pub name: String,
    #[prost(message, required, tag = 3)]
    pub content: Blob,
}

/// A run of a job's pieces. Its start and its turn tell it from every other task of the job.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Task {
    #[prost(string, tag = 1)]
    pub job: String,
    #[prost(uint64, tag = 2)]
    pub start: u64,
    #[prost(uint64, tag = 3)]
    pub end: u64,
    /// How many tasks it descends from.
    #[prost(uint64, tag = 4)]
    pub turn: u64,
    /// How many of those were cut in two.
    #[prost(uint32, tag = 5)]
    pub halvings: u32,
    /// How often its first piece has failed.
    #[prost(uint32, tag = 6)]
    pub failures: u32,
    /// A worker died on one of the pieces before this, so each of them is drawn alone.
    #[prost(uint64, tag = 7)]
    pub alone_until: u64,
    /// What a piece took last time, or zero.
    #[prost(double, tag = 8)]
    pub piece_seconds: f64,
}

impl Task {
    pub fn first(job: &str, pieces: u64) -> Self {
        Self { job: job.into(), end: pieces, ..Self::default() }
    }
}

/// What became of a task: its first pieces were drawn, the next were given up, and the rest went
/// to new tasks. Only the first outcome to be recorded for a task counts.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct TaskOutcome {
    #[prost(message, required, tag = 1)]
    pub task: Task,
    #[prost(string, tag = 2)]
    pub worker: String,
    #[prost(message, repeated, tag = 3)]
    pub drawn: Vec<Piece>,
    /// Every layer of every drawn piece, end to end.
    #[prost(message, required, tag = 4)]
    pub bundle: Blob,
    #[prost(uint64, tag = 5)]
    pub given_up: u64,
    #[prost(string, tag = 6)]
    pub reason: String,
    #[prost(message, repeated, tag = 7)]
    pub next: Vec<Task>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Piece {
    /// The picture, and then the depth and the normals if the plan has them.
    #[prost(message, repeated, tag = 1)]
    pub layers: Vec<Blob>,
}
