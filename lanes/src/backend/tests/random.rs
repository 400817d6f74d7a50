//! Random structured programs, checked against plain scalar execution of the same statements.

use super::run;
use crate::backend::Memory;
use crate::ir::op::canonical;
use crate::ir::{Access, Binary, Block, Builder, Linker, Ternary, Unary, Value, Var};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const VARIABLES: usize = 12;
const LANES: usize = 300;
const MEMORY: usize = 61;

#[derive(Clone, Debug)]
enum Statement {
    Constant(usize, u32),
    Uniform(usize, u32),
    Unary(Unary, usize, usize),
    Binary(Binary, usize, usize, usize),
    Ternary(Ternary, usize, usize, usize, usize),
    LoadPair(usize, usize, usize),
    If(usize, Vec<Statement>, Vec<Statement>),
    /// Runs up to three times, as a variable's low bits say, with its counter in another.
    Loop(Option<usize>, usize, Vec<Statement>),
    Block(Vec<Statement>),
    Leave(usize),
}

fn bits() -> impl Strategy<Value = u32> {
    let special = [0.0, -0.0, 1.0, -1.0, 0.5, 2.5, 3e9, -3e9, 1e-40, f32::INFINITY, f32::NAN];
    prop_oneof![
        any::<u32>(),
        0..70u32,
        Just(u32::MAX),
        (-100f32..100.0).prop_map(f32::to_bits),
        prop::sample::select(special.to_vec()).prop_map(f32::to_bits),
    ]
}

fn statements() -> impl Strategy<Value = Vec<Statement>> {
    use {Binary::*, Unary::*, prop::collection::vec, prop::sample::select};
    let unary = vec![
        Neg,
        Abs,
        Sqrt,
        Floor,
        Ceil,
        Trunc,
        Round,
        ToFloat,
        TruncToInt,
        RoundToInt,
        Not,
        ShrHalves(8),
        Bytes([2, 4, 0, 3]),
    ];
    let binary = vec![
        Add,
        Sub,
        Mul,
        Div,
        Min,
        Max,
        Eq,
        Ne,
        Lt,
        Le,
        IAdd,
        ISub,
        IMul,
        And,
        AndNot,
        Or,
        Xor,
        Shl,
        Shr,
        Sar,
        IMin,
        IMax,
        UMin,
        UMax,
        IEq,
        IGt,
        MulHalves,
        MulHighHalves,
        DotHalves,
    ];
    let mut ternary = vec![Ternary::MulAdd, Ternary::MulSub, Ternary::NegMulAdd, Ternary::Select];
    // Valgrind emulates vfnmadd with the wrong sign of zero.
    if std::env::var("LD_PRELOAD").is_ok_and(|libraries| libraries.contains("vgpreload")) {
        ternary.retain(|op| *op != Ternary::NegMulAdd);
    }
    let v = || 0..VARIABLES;
    let simple = prop_oneof![
        1 => (v(), bits()).prop_map(|(to, bits)| Statement::Constant(to, bits)),
        1 => (v(), 0..70u32).prop_map(|(to, offset)| Statement::Uniform(to, offset)),
        3 => (select(unary), v(), v()).prop_map(|(op, to, a)| Statement::Unary(op, to, a)),
        9 => (select(binary), v(), v(), v()).prop_map(|(op, to, a, b)| Statement::Binary(op, to, a, b)),
        4 => (select(ternary), v(), v(), v(), v()).prop_map(|(op, to, a, b, c)| Statement::Ternary(op, to, a, b, c)),
        1 => (v(), v(), v()).prop_map(|(low, high, at)| Statement::LoadPair(low, high, at)),
        1 => (v(), 0..3usize).prop_map(|(on, up)| Statement::If(on, vec![Statement::Leave(up)], vec![])),
    ];
    let statement = simple.prop_recursive(4, 120, 8, move |inner| {
        let body = || vec(inner.clone(), 0..9);
        prop_oneof![
            (v(), body(), body()).prop_map(|(on, yes, no)| Statement::If(on, yes, no)),
            (prop::option::of(v()), v(), body())
                .prop_map(|(on, to, body)| Statement::Loop(on, to, body)),
            body().prop_map(Statement::Block),
        ]
    });
    vec(statement, 1..7)
}

fn build(b: &Builder, body: &[Statement], vars: &[Var], blocks: &mut Vec<Block>) {
    let get = |index: usize| b.get(vars[index]);
    let is_odd = |index| b.ine(b.and(get(index), 1), 0);
    for statement in body {
        match *statement {
            Statement::Constant(to, bits) => b.set(vars[to], bits),
            Statement::Uniform(to, offset) => b.set(vars[to], b.word(0, offset)),
            Statement::Unary(op, to, a) => b.set(vars[to], b.unary(op, get(a))),
            Statement::Binary(op, to, x, y) => b.set(vars[to], b.binary(op, get(x), get(y))),
            Statement::Ternary(op, to, x, y, z) => {
                let first = if op == Ternary::Select { is_odd(x) } else { get(x) };
                b.set(vars[to], b.ternary(op, first, get(y), get(z)));
            }
            Statement::LoadPair(low, high, at) => {
                let pair = b.load_pair(0, get(at));
                b.set(vars[low], pair[0]);
                b.set(vars[high], pair[1]);
            }
            Statement::If(on, ref yes, ref no) => {
                b.begin_if(is_odd(on));
                build(b, yes, vars, blocks);
                b.begin_else();
                build(b, no, vars, blocks);
                b.end_if();
            }
            Statement::Loop(on, to, ref body) => {
                let (rounds, counter) = (on.map_or(b.value(3), |on| b.and(get(on), 3)), b.var(0));
                b.begin_loop();
                b.set(counter, b.iadd(b.get(counter), 1));
                b.set(vars[to], b.get(counter));
                build(b, body, vars, blocks);
                b.end_loop(b.ilt(b.get(counter), rounds));
            }
            Statement::Block(ref body) => {
                blocks.push(b.begin_block());
                build(b, body, vars, blocks);
                blocks.pop();
                b.end_block();
            }
            Statement::Leave(up) => b.leave(blocks[blocks.len().saturating_sub(up + 1)]),
        }
    }
}

/// Runs one lane. The error is the depth of the block that is being left.
fn execute(body: &[Statement], v: &mut [u32], memory: Memory, depth: usize) -> Result<(), usize> {
    let settle = |bits, is_arithmetic| if is_arithmetic { canonical(bits) } else { bits };
    for statement in body {
        match *statement {
            Statement::Constant(to, bits) => v[to] = bits,
            Statement::Uniform(to, offset) => v[to] = memory.word(offset),
            Statement::Unary(op, to, a) => v[to] = settle(op.apply(v[a]), op.is_arithmetic()),
            Statement::Binary(op, to, a, b) => {
                v[to] = settle(op.apply(v[a], v[b]), op.is_arithmetic())
            }
            Statement::Ternary(Ternary::Select, to, a, b, c) => {
                v[to] = if v[a] & 1 == 1 { v[b] } else { v[c] }
            }
            Statement::Ternary(op, to, a, b, c) => v[to] = canonical(op.apply(v[a], v[b], v[c])),
            Statement::LoadPair(low, high, at) => {
                let pair = memory.load(v[at]);
                (v[low], v[high]) = (pair as u32, (pair >> 32) as u32);
            }
            Statement::If(on, ref yes, ref no) => {
                execute(if v[on] & 1 == 1 { yes } else { no }, v, memory, depth)?
            }
            Statement::Loop(on, to, ref body) => {
                for round in 1..=on.map_or(3, |on| v[on] & 3).max(1) {
                    v[to] = round;
                    execute(body, v, memory, depth)?;
                }
            }
            Statement::Block(ref body) => match execute(body, v, memory, depth + 1) {
                Err(left) if left < depth => return Err(left),
                _ => {}
            },
            Statement::Leave(up) => return Err(depth.saturating_sub(up + 1)),
        }
    }
    Ok(())
}

struct Unchanged;

impl Linker for Unchanged {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        b.input(index)
    }
    fn constant(&mut self, _: &Builder, _: u32, _: Value) -> Value {
        unreachable!()
    }
    fn access(&mut self, _: &Builder, _: &Access) -> [Value; 4] {
        unreachable!()
    }
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_back_end_gives_the_bits_of_scalar_execution(
        body in statements(),
        inputs in prop::collection::vec(bits(), VARIABLES * 40).no_shrink(),
        bytes in prop::collection::vec(any::<u8>(), MEMORY).no_shrink(),
    ) {
        let body = [Statement::Block(body)];
        // Neighbours are often equal, so that whole vectors skip regions.
        let input = |index: u32, lane: usize| inputs[index as usize * 40 + if lane < 128 { lane / 64 } else { lane % 40 }];
        let b = Builder::new();
        let vars: Vec<Var> = (0..VARIABLES as u32).map(|index| b.var(b.input(index))).collect();
        build(&b, &body, &vars, &mut Vec::new());
        (0..).zip(&vars).for_each(|(index, &var)| b.output(index, b.get(var)));
        let program = b.finish().unwrap();
        let b = Builder::new();
        b.inline(&program, &mut Unchanged).outputs().iter().for_each(|&(index, value)| b.output(index, value));
        let memory = Memory::new(&bytes);
        for program in [program, b.finish().unwrap()] {
            let results = run(&program, LANES, &[memory], input);
            for lane in 0..LANES {
                let mut expected: Vec<u32> = (0..VARIABLES as u32).map(|index| input(index, lane)).collect();
                execute(&body, &mut expected, memory, 0).unwrap();
                let got: Vec<u32> = results.iter().map(|lanes| lanes[lane]).collect();
                prop_assert_eq!(got, expected, "lane {} of\n{:?}", lane, program);
            }
        }
    }
}
