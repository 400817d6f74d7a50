//! Tests of the IR's meaning, run on every back end.

mod library;
mod locals;
mod random;

use super::{CodePath, Feeder, Memory, Routine};
use crate::ir::Program;

/// The program on every path of this processor, and in the JIT's most cramped shapes.
fn every_routine(program: &Program) -> Vec<(String, Routine)> {
    let mut routines = Vec::new();
    for path in CodePath::available() {
        let routine = Routine::new(program, path).unwrap();
        assert_eq!(routine.is_compiled(), path.jit);
        routines.push((format!("{path:?}"), routine));
        #[cfg(target_arch = "x86_64")]
        for (longest_wait, strip_bytes, registers) in
            [(0, 0, 4), (2, 1 << 20, 5), (9, 0, 30), (999, 4096, 4), (999, 0, 9)]
                .into_iter()
                .filter(|_| path.jit)
        {
            let shape = super::jit::CodeShape { longest_wait, strip_bytes, registers };
            routines.push((
                format!("{path:?} {shape:?}"),
                Routine::with_shape(program, path.simd, shape),
            ));
        }
    }
    routines
}

/// Runs a program everywhere, checks that all agree, and gives the result.
fn run(
    program: &Program,
    lanes: usize,
    memory: &[Memory],
    input: impl Fn(u32, usize) -> u32,
) -> Vec<Vec<u32>> {
    let routines = every_routine(program);
    let mut feeder = Feeder::default();
    let reference = feeder.evaluate(&routines[0].1, lanes, memory, &input);
    for (name, routine) in &routines[1..] {
        assert!(
            feeder.evaluate(routine, lanes, memory, &input) == reference,
            "{name} differs on\n{program:?}"
        );
    }
    reference
}
