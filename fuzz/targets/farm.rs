//! Reads a job as a farm stores it: its head and plan, its outcomes, and a piece's pixels.
#![no_main]
#![allow(dead_code, reason = "the farm uses the rest of its files")]

#[path = "../../farm/src/codec.rs"]
mod codec;
#[path = "../../farm/src/error.rs"]
mod error;
#[path = "../../farm/src/grid.rs"]
mod grid;
#[path = "../../farm/src/job/ledger.rs"]
mod ledger;
#[path = "../../farm/src/record.rs"]
mod record;

/// Stands in for the module that talks to NATS.
mod broker {
    pub mod store {
        pub struct StoredMessage {
            pub sequence: u64,
            pub time: f64,
            pub payload: bytes::Bytes,
        }
    }
}

use broker::store::StoredMessage;
use bytes::Bytes;
use codec::{Layer, Mosaic};
use error::Result;
use farpixel_scene::{ImageFormat, Picture};
use grid::Grid;
use prost::Message;
use record::{Head, JobPlan};

/// Larger pictures are valid, and would only take time.
const MOST_PIXELS: u32 = 1 << 18;

#[derive(Clone, Message)]
struct StoredJob {
    #[prost(bytes = "bytes", tag = 1)]
    head: Bytes,
    #[prost(bytes = "bytes", tag = 2)]
    plan: Bytes,
    #[prost(bytes = "bytes", repeated, tag = 3)]
    outcomes: Vec<Bytes>,
    /// The first layer of the first piece.
    #[prost(bytes = "bytes", tag = 4)]
    packed: Bytes,
}

farpixel_fuzz::target!(|bytes| StoredJob::decode(bytes).is_ok_and(|job| read(job).is_ok()), seeds);

fn read(job: StoredJob) -> Result<()> {
    let head = Head::parse(&job.head)?;
    let grid = Grid::new(record::parse(&job.plan, "the plan")?)?;
    let mut ledger = ledger::Ledger::new(head.first_task("job", grid.pieces()));
    for (sequence, payload) in (1..).zip(job.outcomes) {
        ledger.add(&StoredMessage { sequence, time: 0.0, payload }, &grid)?;
    }
    let size @ [width, height] = grid.options.size;
    if width * height <= MOST_PIXELS {
        let mut mosaic = Mosaic::new(size, Layer::Picture, grid.format)?;
        mosaic.place(grid.place(0).tile, &job.packed)?;
        assert_eq!(mosaic.finish().size(), size);
    }
    Ok(())
}

/// The job that the first release stored, and the same with floats for pixels.
fn seeds() -> Vec<Vec<u8>> {
    let stored = |part: &str| -> Vec<Bytes> {
        let lines = include_str!("../../cli/tests/farm/format1.txt").lines();
        let messages = lines.filter_map(|line| line.split_once(' '));
        let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
        let wanted = messages.filter(|(subject, _)| subject.contains(part));
        wanted.map(|(_, hex)| hex.as_bytes().chunks(2).map(byte).collect()).collect()
    };
    let [plan, packed, _] = stored(".results.").try_into().unwrap();
    let job =
        StoredJob { head: stored(".head").remove(0), plan, outcomes: stored(".outcomes."), packed };
    let mut plan = JobPlan::decode(job.plan.clone()).unwrap();
    plan.format = farpixel_proto::ImageFormat::Npy.into();
    let picture = Picture::from_floats([16, 8], (0..512).map(|at| (at / 20) as f32).collect());
    let packed = codec::pack(&picture, Layer::Picture, ImageFormat::Npy).unwrap().into();
    let floats = StoredJob { plan: plan.encode_to_vec().into(), packed, ..job.clone() };
    vec![job.encode_to_vec(), floats.encode_to_vec()]
}
