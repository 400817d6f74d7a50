//! The maths library against Rust's own, in double precision or in integers.

use super::{every_routine, run};
use crate::backend::{Batch, Environment, Feeder, Row, Scratch};
use crate::ir::{Builder, MAX_INSTRUCTIONS, TooLarge, Value};
use std::sync::atomic::AtomicBool;

fn apply(function: impl Fn(&Builder, Value, Value) -> Value, pairs: &[[u32; 2]]) -> Vec<u32> {
    let b = Builder::new();
    b.output(0, function(&b, b.input(0), b.input(1)));
    run(&b.finish().unwrap(), pairs.len(), &[], |index, lane| pairs[lane][index as usize]).remove(0)
}

fn floats(function: impl Fn(&Builder, Value) -> Value, inputs: &[f32]) -> Vec<f32> {
    let pairs: Vec<_> = inputs.iter().map(|x| [x.to_bits(), 0]).collect();
    apply(|b, x, _| function(b, x), &pairs).into_iter().map(f32::from_bits).collect()
}

#[test]
fn functions_are_as_precise_as_direct3d_asks() {
    type Case = (&'static str, fn(&Builder, Value) -> Value, fn(f64) -> f64, f32, f32);
    let cases: [Case; 9] = [
        ("exp2", |b, x| b.exp2(x), f64::exp2, -20.0, 20.0),
        ("log2", |b, x| b.log2(x), f64::log2, 1e-3, 40.0),
        ("sin", |b, x| b.sin(x), f64::sin, -300.0, 300.0),
        ("cos", |b, x| b.cos(x), f64::cos, -300.0, 300.0),
        ("atan", |b, x| b.atan(x), f64::atan, -9.0, 9.0),
        ("atan2", |b, x| b.atan2(x, -0.7), |y| y.atan2(-0.7), -9.0, 9.0),
        ("asin", |b, x| b.asin(x), f64::asin, -1.0, 1.0),
        ("acos", |b, x| b.acos(x), f64::acos, -1.0, 1.0),
        ("tanh", |b, x| b.tanh(x), f64::tanh, -200.0, 200.0),
    ];
    for (name, ours, exact, low, high) in cases {
        let inputs: Vec<f32> = (0..=4001).map(|i| low + (high - low) * i as f32 / 4001.0).collect();
        for (&x, got) in inputs.iter().zip(floats(ours, &inputs)) {
            let want = exact(x.into());
            let allowed = want.abs().max(1.0) / f64::from(1 << 21);
            assert!((f64::from(got) - want).abs() <= allowed, "{name}({x}) is {got}, not {want}");
        }
    }
}

#[test]
fn special_values_follow_the_rules() {
    let (inf, nan) = (f32::INFINITY, f32::NAN);
    let check = |function: fn(&Builder, Value) -> Value, inputs: &[f32], expected: &[f32]| {
        assert_eq!(format!("{:?}", floats(function, inputs)), format!("{expected:?}"));
    };
    check(|b, x| b.saturate(x), &[nan, -1.0, 0.5, 2.0], &[0.0, 0.0, 0.5, 1.0]);
    check(|b, x| b.min(b.neg(x), b.sqrt(x)), &[-4.0, 4.0], &[4.0, -4.0]);
    check(|b, x| b.exp2(x), &[-inf, 0.0, 10.0, 128.0, nan], &[0.0, 1.0, 1024.0, inf, nan]);
    check(|b, x| b.log2(x), &[-1.0, 0.0, 1.0, 0.25, inf, nan], &[nan, -inf, 0.0, -2.0, inf, nan]);
    check(|b, x| b.pow(x, 2.2), &[0.0, 1.0, -1.0], &[0.0, 1.0, nan]);
    check(|b, x| b.pow(x, 5.0), &[2.0, 0.5], &[32.0, 0.03125]);
    check(|b, x| b.sin(x), &[0.0, inf, nan], &[0.0, nan, nan]);
    check(|b, x| b.cos(x), &[0.0], &[1.0]);
}

#[test]
fn integer_operations_match_rust() {
    let mut numbers = vec![
        0,
        1,
        2,
        3,
        7,
        10,
        255,
        65535,
        1 << 24,
        (1 << 24) + 1,
        i32::MAX as u32,
        1 << 31,
        !1,
        !0,
    ];
    numbers.extend((1..40u32).map(|i| i.wrapping_mul(0x9E37_79B9) >> (i % 29)));
    numbers.extend([-1.5f32, 3e9, 5e9, -3e9, f32::NAN, 7.9].map(f32::to_bits));
    let pairs: Vec<[u32; 2]> =
        numbers.iter().flat_map(|&a| numbers.iter().map(move |&b| [a, b])).collect();
    type Case = (fn(&Builder, Value, Value) -> Value, fn(u32, u32) -> u32);
    let cases: [Case; 13] = [
        (|b, x, y| b.udiv_rem(x, y).0, |x, y| x.checked_div(y).unwrap_or(!0)),
        (|b, x, y| b.udiv_rem(x, y).1, |x, y| x.checked_rem(y).unwrap_or(!0)),
        (
            |b, x, y| b.idiv_rem(x, b.or(y, 1)).0,
            |x, y| (x as i32).wrapping_div(y as i32 | 1) as u32,
        ),
        (
            |b, x, y| b.idiv_rem(x, b.or(y, 1)).1,
            |x, y| (x as i32).wrapping_rem(y as i32 | 1) as u32,
        ),
        (|b, x, y| b.umul_high(x, y), |x, y| ((u64::from(x) * u64::from(y)) >> 32) as u32),
        (
            |b, x, y| b.imul_high(x, y),
            |x, y| ((i64::from(x as i32) * i64::from(y as i32)) >> 32) as u32,
        ),
        (|b, x, _| b.count_bits(x), |x, _| x.count_ones()),
        (|b, x, _| b.reverse_bits(x), |x, _| x.reverse_bits()),
        (|b, x, _| b.first_bit_high(x), |x, _| x.checked_ilog2().unwrap_or(!0)),
        (|b, x, _| b.first_bit_low(x), |x, _| if x == 0 { !0 } else { x.trailing_zeros() }),
        (|b, x, _| b.uint_to_float(x), |x, _| (x as f32).to_bits()),
        (|b, x, _| b.float_to_uint(x), |x, _| f32::from_bits(x) as u32),
        (|b, x, _| b.float_to_int(x), |x, _| f32::from_bits(x) as i32 as u32),
    ];
    for (case, (ours, exact)) in cases.into_iter().enumerate() {
        for (&[x, y], got) in pairs.iter().zip(apply(ours, &pairs)) {
            assert_eq!(got, exact(x, y), "case {case} of {x:#x} and {y:#x}");
        }
    }
}

#[test]
fn halves_match_the_half_crate() {
    let numbers = (0..=u16::MAX).map(half::f16::from_bits).filter(|half| !half.is_nan());
    let pairs: Vec<[u32; 2]> =
        numbers.map(|half| [half.to_bits().into(), half.to_f32().to_bits()]).collect();
    assert!(
        apply(|b, x, _| b.half_to_float(x), &pairs).iter().eq(pairs.iter().map(|pair| &pair[1]))
    );
    assert!(
        apply(|b, _, y| b.float_to_half(y), &pairs).iter().eq(pairs.iter().map(|pair| &pair[0]))
    );
    let between: Vec<[u32; 2]> =
        (0x3300_0000..0x477F_E000).step_by(0x7000).map(|bits| [bits, 0]).collect();
    for (pair, got) in between.iter().zip(apply(|b, x, _| b.float_to_half(x), &between)) {
        assert_eq!(got, half::f16::from_f32(f32::from_bits(pair[0])).to_bits().into());
    }
}

#[test]
fn derivatives_are_differences_within_a_quad() {
    let quad = [1.0, 3.0, 10.0, 17.0];
    assert_eq!(floats(|b, x| b.ddx(x, true), &quad), [2.0, 2.0, 7.0, 7.0]);
    assert_eq!(floats(|b, x| b.ddy(x, true), &quad), [9.0, 14.0, 9.0, 14.0]);
    assert_eq!(floats(|b, x| b.ddx(x, false), &quad), [2.0; 4]);
    assert_eq!(floats(|b, x| b.ddy(x, false), &quad), [9.0; 4]);
}

#[test]
fn cancelling_ends_an_endless_loop() {
    let b = Builder::new();
    let count = b.var(0);
    b.begin_loop();
    b.set(count, b.iadd(b.get(count), 1));
    b.end_loop(true);
    b.output(0, b.get(count));
    for (name, routine) in every_routine(&b.finish().unwrap()) {
        let (cancel, outputs) = (&AtomicBool::new(true), &mut [Row::default()]);
        routine.run(
            Batch { lanes: 5, uniforms: &[], memory: &[], inputs: &[], outputs, cancel },
            &mut Scratch::default(),
        );
        assert_eq!(outputs[0].0[0], 0, "{name} ran on to its output");
        let environment = Environment { cancel, ..Environment::default() };
        let drain = |_: &[Row], _| panic!("{name} drained a cancelled batch");
        assert!(!Feeder::default().run_with(&routine, environment, |_| Some(5), drain));
    }
}

#[test]
fn a_program_past_the_limit_is_refused() {
    let b = Builder::new();
    let power = (0..MAX_INSTRUCTIONS).fold(b.input(0), |x, _| b.mul(x, x));
    b.output(0, power);
    assert_eq!(b.finish().err(), Some(TooLarge));
}
