//! Local memory: the order of its effects, and that no lane sees what another left in it.

use super::{every_routine, run};
use crate::backend::Feeder;
use crate::ir::{Builder, Program, Value};

const LANES: usize = 600;

fn cleared(b: &Builder, words: u32) -> u16 {
    let local = b.new_local(words).unwrap();
    b.clear_local(local);
    local
}

/// Runs `body` with a counter from 0, once and then while the counter is below `rounds`.
fn count_to(b: &Builder, rounds: Value, body: impl FnOnce(Value)) {
    let counter = b.var(0);
    b.begin_loop();
    body(b.get(counter));
    b.set(counter, b.iadd(b.get(counter), 1));
    b.end_loop(b.ilt(b.get(counter), rounds));
}

#[test]
fn equal_loads_are_neither_shared_nor_hoisted() {
    let b = Builder::new();
    let (local, at) = (cleared(&b, 4), b.value(2));
    b.output(0, b.load_local(local, at));
    count_to(&b, b.input(0), |_| {
        b.store_local(local, at, b.iadd(b.load_local(local, at), 10), b.active());
    });
    b.output(1, b.load_local(local, at));
    let outputs = run(&b.finish().unwrap(), 4, &[], |_, lane| lane as u32 + 1);
    assert_eq!(outputs, [[0; 4], [10, 20, 30, 40]]);
}

#[test]
fn stores_are_kept_only_where_their_memory_is_read() {
    let b = Builder::new();
    let [unread, read] = [9, 5].map(|words| cleared(&b, words));
    for local in [unread, read] {
        b.store_local(local, b.input(0), b.value(7), b.active());
    }
    b.load_local(unread, b.input(0));
    b.output(0, b.load_local(read, b.value(1)));
    let program = b.finish().unwrap();
    assert_eq!(program.local_words(), 5);
    assert_eq!(run(&program, 3, &[], |_, lane| lane as u32), [[0, 7, 0]]);
}

/// Each lane makes input 0 stores of 1 to different words, and gives the sum of all the words.
fn scribbler(words: u32, is_shared: bool) -> Program {
    let b = Builder::new();
    let (local, sum) = (cleared(&b, words), b.var(0));
    let start = if is_shared { b.value(0) } else { b.imul(b.lane(), 7) };
    count_to(&b, b.input(0), |round| {
        let index = b.and(b.iadd(start, b.imul(round, 5)), words - 1);
        b.store_local(local, index, b.value(1), b.active());
    });
    count_to(&b, b.value(words), |at| b.set(sum, b.iadd(b.get(sum), b.load_local(local, at))));
    b.output(0, b.get(sum));
    b.finish().unwrap()
}

#[test]
fn nothing_is_left_of_an_earlier_batch_or_routine() {
    let programs = [scribbler(128, false), scribbler(128, true), scribbler(32, false)];
    let mut feeder = Feeder::default();
    for (name, routine) in programs.iter().flat_map(every_routine) {
        // Of 128 words, the journal is full at 16 stores.
        for most in [30, 1, 15, 2, 16, 3, 17, 1] {
            let stores = |lane: usize| if lane.is_multiple_of(3) { most } else { 1 };
            let sums = feeder.evaluate(&routine, LANES, &[], |_, lane| stores(lane)).remove(0);
            assert_eq!(sums, (0..LANES).map(stores).collect::<Vec<_>>(), "{name} with {most}");
        }
    }
}

#[test]
fn no_index_reaches_outside_its_memory() {
    let outside = [64, 65, 68, 76, 77, 1 << 26, 1 << 31, u32::MAX];
    for shared in outside.map(Some).into_iter().chain([None]) {
        let b = Builder::new();
        let locals = [cleared(&b, 64), cleared(&b, 64)];
        let (index, sum) = (shared.map_or(b.input(0), |index| b.value(index)), b.var(0));
        // A counter is the same in all lanes, but not constant.
        count_to(&b, b.value(1), |zero| {
            for (local, index) in locals.into_iter().zip([index, b.iadd(index, zero)]) {
                b.store_local(local, b.value(63), b.value(1), b.active());
                b.store_local(local, index, b.value(1000), b.active());
                b.set(sum, b.iadd(b.get(sum), b.load_local(local, index)));
            }
        });
        count_to(&b, b.value(64), |at| {
            locals.iter().for_each(|&it| b.set(sum, b.iadd(b.get(sum), b.load_local(it, at))));
        });
        b.output(0, b.get(sum));
        let sums = run(&b.finish().unwrap(), LANES, &[], |_, lane| outside[lane % 8]);
        assert_eq!(sums, [[4; LANES]], "at {shared:?}");
    }
}
