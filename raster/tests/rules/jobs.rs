//! What may overlap, what must wait, and what an endless shader cannot do to others.

use crate::stage::*;
use farpixel_raster::scheduler::{Halted, JobQueue, Promise, QueueGroup, yield_now};
use farpixel_raster::*;
use pollster::block_on;
use proptest::prelude::*;

const ENDLESS: &str =
    "float4 main(float4 v : VALUE) : SV_Target { while (v.x == 0) v.y++; return v; }";

fn endless(size: [u32; 2]) -> Stage {
    let mut stage = Stage::new(size, ENDLESS);
    stage.cover(0.5, [0.0; 4]);
    stage
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn jobs_that_claim_their_blocks_give_what_running_them_in_order_would(
        steps in prop::collection::vec((0..5usize, 1..5usize, 0..3u8), 200),
    ) {
        let (queue, mut expected) = (queue(7), [1u8, 2, 3, 4, 5]);
        let (blocks, mut jobs) = (expected.map(|first| block(&[first])), Vec::new());
        let mix = |to: u8, from: u8| to.wrapping_mul(3) ^ from;
        for (index, (from, step, pauses)) in (0..).zip(steps) {
            let to = (from + step) % 5;
            expected[to] = mix(expected[to], expected[from]);
            let (source, target) = (blocks[from].read(), blocks[to].write());
            // Later jobs go first wherever their claims let them.
            jobs.push(queue.work("mix", u64::MAX - index, async move {
                let (source, mut target) = (source.granted().await, target.granted().await);
                for _ in 0..pauses {
                    yield_now().await;
                }
                target[0] = mix(target[0], source[0]);
            }));
        }
        jobs.into_iter().try_for_each(block_on)?;
        prop_assert_eq!(blocks.map(|block| block.snapshot().unwrap()[0]), expected);
    }
}

#[test]
fn a_block_changes_at_once_only_with_no_claim_and_no_snapshot() {
    let block = block(&[0]);
    let bump = || block.write_now().map(|mut bytes| bytes[0] += 1).is_some();
    let claim = block.read();
    assert!(!bump() && !block.has_snapshot());
    drop(claim);
    let snapshot = block.snapshot().unwrap();
    assert!(!bump() && block.has_snapshot());
    drop(snapshot);
    let claim = block.write();
    assert!(!bump() && block.snapshot().is_err());
    drop(claim);
    assert!(bump());
    assert_eq!(block.snapshot().unwrap()[0], 1);
}

#[test]
fn jobs_that_wait_hold_no_thread() {
    let (queue, gate) = (queue(1), Promise::default());
    let waiting: Vec<_> = (0..1000).map(|_| queue.work("wait", 0, gate.ticket())).collect();
    block_on(queue.work("open", 1, async move { drop(gate) })).unwrap();
    assert!(waiting.into_iter().all(|job| block_on(job).is_ok()));
}

#[test]
fn a_pass_does_not_wait_for_an_earlier_one_that_shares_no_block() {
    let queue = queue(2);
    let earlier = endless([64, 64]).start(CodePath::best(), &queue);
    let mut later = Stage::new([200, 200], SHOW_VALUE);
    later.cover(0.5, [2.0; 4]);
    let picture = block_on(later.start(CodePath::best(), &queue)).unwrap();
    assert_eq!(picture.floats(), [[2.0; 4]; 200 * 200]);
    queue.halt("enough");
    assert_eq!(block_on(earlier), Err(PassError::Cancelled));
}

/// Three processors, so that these threads are the test's own.
#[test]
fn more_endless_shaders_than_threads_hold_up_no_neighbour_and_change_none_of_its_counts() {
    let group = QueueGroup::new(3).unwrap();
    let queues: Vec<_> = (0..4).map(|_| group.queue()).collect();
    let passes: Vec<_> =
        queues.iter().map(|queue| endless([256, 64]).start(CodePath::best(), queue)).collect();
    std::thread::sleep(std::time::Duration::from_millis(200));
    let mut neighbour = Stage::new([200, 200], SHOW_VALUE);
    (neighbour.state.occlusion_counter, neighbour.state.blend.targets[0]) = (Some(0), ADD);
    neighbour.cover(0.5, [2.0; 4]);
    let picture = block_on(neighbour.start(CodePath::best(), &group.queue())).unwrap();
    assert_eq!((picture.floats(), picture.samples_passed), (vec![[2.0; 4]; 40_000], vec![40_000]));
    queues.iter().for_each(|queue| _ = queue.halt("enough"));
    assert!(passes.into_iter().all(|pass| block_on(pass) == Err(PassError::Cancelled)));
}

/// Covers so many bytes, and halts a queue once it is asked for half of them.
#[derive(Debug)]
struct Fuse(u64, Option<JobQueue>);

impl Allowance for Fuse {
    fn covers(&mut self, bytes: u64) -> bool {
        assert!(self.1.is_none() || bytes <= self.0, "the compiler went on after the halt");
        self.1.iter().filter(|_| bytes > self.0 / 2).for_each(|queue| _ = queue.halt("enough"));
        bytes <= self.0
    }
}

#[test]
fn compiling_is_paid_for_and_ends_at_a_halt() {
    // Of 40,000 instructions, whose routine holds less than 4 MiB once it is compiled.
    let sums = "v = v * v + 0.25;".repeat(10_000);
    let text = format!("float4 main(float4 v : VALUE) : SV_Target {{ {sums} return v; }}");
    let mut stage = Stage::new([8, 8], &text);
    stage.cover(0.5, [0.5; 4]);
    let draw = |bytes, halts: bool| {
        let queue = queue(1);
        let fuse = Box::new(Fuse(bytes, halts.then(|| queue.clone())));
        let result = block_on(stage.start_within(CodePath::best(), &queue, Some(fuse)));
        (result.map(|picture| picture.floats()[0]), queue.halt_reason().map(String::from))
    };
    assert_eq!(draw(4 << 20, false), (Err(PassError::OutOfMemory), None));
    assert_eq!(draw(4 << 20, true), (Err(PassError::Cancelled), Some("enough".into())));
    assert_eq!(draw(64 << 20, false), (Ok([0.5; 4]), None));
    assert_eq!(draw(4 << 20, false), (Ok([0.5; 4]), None));
}

#[test]
fn a_panic_halts_its_own_queue_and_keeps_its_promises() {
    let group = QueueGroup::new(2).unwrap();
    let ([broken, sound], promise) = ([(); 2].map(|()| group.queue()), Promise::default());
    let follower = sound.work("follow", 0, promise.ticket());
    let job = broken.work("break", 0, async move { assert!(promise.ticket().is_done(), "oops") });
    assert_eq!((block_on(job), block_on(follower)), (Err(Halted), Ok(())));
    assert_eq!(
        [broken.halt_reason(), sound.halt_reason()],
        [Some("a bug in farpixel (oops)"), None]
    );
}
