//! What the farm stores, as protobuf messages.
//!
//! Invariant: a tag never changes its meaning, and a head's `format` is always tag 1. Any change
//! that an earlier release would misread raises the format of the jobs that use it.
//! An earlier release also drops the fields that it does not know when it rewrites a head or a task.

use std::collections::BTreeMap;

use bytes::Bytes;
use farpixel_client::proto::{HlslSource, PIXEL_VERSION, RenderOptions};
use prost::{Enumeration, Message};

use crate::error::{Error, Result};

/// The format of a job as it is submitted.
pub(crate) const FORMAT: u32 = 1;
/// The format of a job that was started again, which [`Head::first_turn`] shows.
pub(crate) const RESTARTED_FORMAT: u32 = 2;

/// [`PIXEL_VERSION`]. A debug build can pose as another release, so that tests have two.
pub(crate) fn pixel_version() -> u32 {
    let posed = || std::env::var("FARPIXEL_POSE_AS_PIXEL_VERSION").ok()?.parse().ok();
    cfg!(debug_assertions).then(posed).flatten().unwrap_or(PIXEL_VERSION)
}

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
    /// For each input, how many of its pieces were given up because they killed their workers,
    /// never ended, or fit no worker.
    #[prost(btree_map = "uint32, uint32", tag = 9)]
    pub deadly: BTreeMap<u32, u32>,
    /// The turn of the job's first task. Starting again raises it above that of every task so far,
    /// so that their outcomes count no more, even those that are yet to be recorded.
    #[prost(uint64, tag = 10)]
    pub first_turn: u64,
    /// For each input, the reason that the last of its `deadly` pieces was given up.
    #[prost(btree_map = "uint32, string", tag = 11)]
    pub deadly_reasons: BTreeMap<u32, String>,
}

impl Head {
    pub fn parse(bytes: &Bytes) -> Result<Self> {
        #[derive(Message)]
        struct Version {
            #[prost(uint32, tag = 1)]
            format: u32,
        }
        match parse::<Version>(bytes, "the job's record")?.format {
            FORMAT | RESTARTED_FORMAT => parse(bytes, "the job's record"),
            0 => Err(Error::Damaged("the job's record")),
            later => Err(Error::LaterFormat(later)),
        }
    }

    pub fn first_task(&self, job: &str, pieces: u64) -> Task {
        Task { turn: self.first_turn, ..Task::first(job, pieces) }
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

/// The most pieces that a worker draws from a task before it records them.
pub(crate) const TURN_PIECES: u64 = 256;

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

    /// Counts the workers that fell silent on it, and makes its next pieces be drawn alone.
    pub fn after_lapses(&self, lapses: u32) -> Self {
        let mut task = Self { failures: self.failures.saturating_add(lapses), ..self.clone() };
        if lapses > 0 && task.start >= task.alone_until {
            task.alone_until = task.start.saturating_add(TURN_PIECES);
        }
        task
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
    /// The worker's pixel version. The first release leaves it out.
    #[prost(uint32, optional, tag = 8, default = 1)]
    pub pixels: Option<u32>,
}

/// A worker's word that it is at work.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Presence {
    /// Its server's limit, in bytes.
    #[prost(uint64, tag = 1)]
    pub memory: u64,
    /// The inputs that it has lately had too little memory for.
    #[prost(message, repeated, tag = 2)]
    pub too_large: Vec<InputName>,
}

#[derive(Clone, PartialEq, Eq, Hash, Message)]
pub(crate) struct InputName {
    #[prost(string, tag = 1)]
    pub job: String,
    #[prost(uint32, tag = 2)]
    pub input: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Piece {
    /// The picture, and then the depth and the normals if the plan has them.
    #[prost(message, repeated, tag = 1)]
    pub layers: Vec<Blob>,
}
