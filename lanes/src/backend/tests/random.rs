//! Random structured programs, checked against plain scalar execution of the same statements.

use super::run;
use crate::backend::Memory;
use crate::ir::inst::Inst;
use crate::ir::op::canonical;
use crate::ir::{
    Access, Binary, Block, Builder, Linker, Subscript, Ternary, Unary, Value, Var, WordArray,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const VARIABLES: usize = 12;
const LANES: usize = 300;
const MEMORY: usize = 61;
/// One array is wiped whole, and one is long enough for a journal.
const ARRAY_WORDS: [u32; 2] = [11, 70];
const LOCAL_WORDS: [u32; 2] = [5, 64];

/// An index that is constant, or a variable's low seven bits, or all of its bits.
#[derive(Clone, Copy, Debug)]
enum Index {
    Constant(u32),
    Low(usize),
    Whole(usize),
}

/// What an array starts as.
#[derive(Clone, Copy, Debug)]
enum Start {
    Zeros,
    Same(usize),
    Counting,
    /// A copy of the one that it hides, in the same memory; copied back if `true`.
    Shared(bool),
}

#[derive(Clone, Debug)]
enum Statement {
    Constant(usize, u32),
    Uniform(usize, u32),
    Unary(Unary, usize, usize),
    Binary(Binary, usize, usize, usize),
    Ternary(Ternary, usize, usize, usize, usize),
    LoadPair(usize, usize, usize),
    /// These four take a variable, then an array or a bare local memory.
    Read(usize, usize, Index),
    Write(usize, usize, Index),
    Load(usize, usize, Index),
    Store(usize, usize, Index),
    /// A block in which a new array hides an old one.
    Declare(usize, Start, Vec<Statement>),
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
        DotBytes,
    ];
    let mut ternary = vec![Ternary::MulAdd, Ternary::MulSub, Ternary::NegMulAdd, Ternary::Select];
    // Valgrind emulates vfnmadd with the wrong sign of zero.
    if std::env::var("LD_PRELOAD").is_ok_and(|libraries| libraries.contains("vgpreload")) {
        ternary.retain(|op| *op != Ternary::NegMulAdd);
    }
    let v = || 0..VARIABLES;
    let index = || prop_oneof![1 => (0..72u32).prop_map(Index::Constant), 3 => v().prop_map(Index::Low), 1 => v().prop_map(Index::Whole)];
    let accesses: Vec<fn(_, _, _) -> _> =
        vec![Statement::Read, Statement::Write, Statement::Load, Statement::Store];
    let simple = prop_oneof![
        9 => (select(accesses), v(), 0..2usize, index()).prop_map(|(access, var, which, at)| access(var, which, at)),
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
        let start = prop_oneof![
            Just(Start::Zeros),
            v().prop_map(Start::Same),
            Just(Start::Counting),
            any::<bool>().prop_map(Start::Shared)
        ];
        prop_oneof![
            (0..2usize, start, body())
                .prop_map(|(which, start, body)| Statement::Declare(which, start, body)),
            (v(), body(), body()).prop_map(|(on, yes, no)| Statement::If(on, yes, no)),
            (prop::option::of(v()), v(), body())
                .prop_map(|(on, to, body)| Statement::Loop(on, to, body)),
            body().prop_map(Statement::Block),
        ]
    });
    vec(statement, 1..7)
}

/// What the statements being built can name.
#[derive(Clone)]
struct Names {
    vars: Vec<Var>,
    arrays: [WordArray; 2],
    locals: [u16; 2],
}

fn declare(b: &Builder, which: usize, word: impl Fn(u32) -> Value) -> WordArray {
    let words = ARRAY_WORDS[which];
    b.array((0..words).map(word).collect(), true, b.local_memory(words as usize))
}

fn build_declaration(
    b: &Builder,
    (which, start, body): (usize, Start, &[Statement]),
    names: &Names,
) {
    let (outer, mut inner) = (&names.arrays[which], names.clone());
    let all: Vec<u32> = (0..ARRAY_WORDS[which]).collect();
    inner.arrays[which] = match start {
        Start::Zeros => declare(b, which, |_| b.value(0)),
        Start::Same(var) => declare(b, which, |_| b.get(names.vars[var])),
        Start::Counting => declare(b, which, |at| b.value(at * 3)),
        Start::Shared(_) => b
            .shared_copy(outer, 0..ARRAY_WORDS[which], true)
            .unwrap_or_else(|| declare(b, which, |at| b.read(outer, &[], &[at])[0])),
    };
    build(b, body, &inner, &mut vec![b.begin_block()]);
    b.end_block();
    if matches!(start, Start::Shared(true)) && !b.copy_back(&inner.arrays[which], outer) {
        b.write(outer, &[], (0..).zip(b.read(&inner.arrays[which], &[], &all)));
    }
}

fn build(b: &Builder, body: &[Statement], names: &Names, blocks: &mut Vec<Block>) {
    let Names { vars, arrays, locals } = names;
    let get = |index: usize| b.get(vars[index]);
    let index = |index| match index {
        Index::Constant(known) => b.value(known),
        Index::Low(var) => b.and(get(var), 127),
        Index::Whole(var) => get(var),
    };
    let subscript = |which: usize, at| [Subscript::new(index(at), ARRAY_WORDS[which], 1)];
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
            Statement::Read(to, which, at) => {
                b.set(vars[to], b.read(&arrays[which], &subscript(which, at), &[0])[0])
            }
            Statement::Write(from, which, at) => {
                b.write(&arrays[which], &subscript(which, at), [(0, get(from))])
            }
            Statement::Load(to, which, at) => {
                b.set(vars[to], b.load_local(locals[which], index(at)))
            }
            Statement::Store(from, which, at) => {
                b.store_local(locals[which], index(at), get(from), b.active())
            }
            Statement::Declare(which, start, ref body) => {
                build_declaration(b, (which, start, body), names)
            }
            Statement::If(on, ref yes, ref no) => {
                b.begin_if(is_odd(on));
                build(b, yes, names, blocks);
                b.begin_else();
                build(b, no, names, blocks);
                b.end_if();
            }
            Statement::Loop(on, to, ref body) => {
                let (rounds, counter) = (on.map_or(b.value(3), |on| b.and(get(on), 3)), b.var(0));
                b.begin_loop();
                b.set(counter, b.iadd(b.get(counter), 1));
                b.set(vars[to], b.get(counter));
                build(b, body, names, blocks);
                b.end_loop(b.ilt(b.get(counter), rounds));
            }
            Statement::Block(ref body) => {
                blocks.push(b.begin_block());
                build(b, body, names, blocks);
                blocks.pop();
                b.end_block();
            }
            Statement::Leave(up) => b.leave(blocks[blocks.len().saturating_sub(up + 1)]),
        }
    }
}

/// One lane's data.
struct Model {
    vars: Vec<u32>,
    arrays: [Vec<u32>; 2],
    locals: [Vec<u32>; 2],
}

/// Halves the candidates by one bit of the index at a time.
fn picked(index: u32, candidates: &[u32]) -> u32 {
    let half = candidates.len().next_power_of_two() / 2;
    match candidates {
        [only] => *only,
        _ if index as usize & half == 0 => picked(index, &candidates[..half]),
        _ => picked(index, &candidates[half..]),
    }
}

/// Runs one lane. The error is the depth of the block that is being left.
fn execute(
    body: &[Statement],
    model: &mut Model,
    memory: Memory,
    depth: usize,
) -> Result<(), usize> {
    let settle = |bits, is_arithmetic| if is_arithmetic { canonical(bits) } else { bits };
    for statement in body {
        let Model { vars: v, arrays, locals } = model;
        let index = |v: &[u32], index| match index {
            Index::Constant(known) => known,
            Index::Low(var) => v[var] & 127,
            Index::Whole(var) => v[var],
        };
        let put = |words: &mut [u32], at: u32, value| {
            words.get_mut(at as usize).into_iter().for_each(|word| *word = value)
        };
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
            Statement::Read(to, which, at) => v[to] = picked(index(v, at), &arrays[which]),
            Statement::Write(from, which, at) => put(&mut arrays[which], index(v, at), v[from]),
            Statement::Load(to, which, at) => {
                v[to] = locals[which][index(v, at).min(LOCAL_WORDS[which] - 1) as usize]
            }
            Statement::Store(from, which, at) => put(&mut locals[which], index(v, at), v[from]),
            Statement::Declare(which, start, ref body) => {
                let outer = arrays[which].clone();
                for (at, word) in (0..).zip(&mut arrays[which]) {
                    *word = match start {
                        Start::Zeros => 0,
                        Start::Same(var) => v[var],
                        Start::Counting => at * 3,
                        Start::Shared(_) => *word,
                    };
                }
                let _left_or_not = execute(body, model, memory, 1);
                if !matches!(start, Start::Shared(true)) {
                    model.arrays[which] = outer;
                }
            }
            Statement::If(on, ref yes, ref no) => {
                execute(if v[on] & 1 == 1 { yes } else { no }, model, memory, depth)?
            }
            Statement::Loop(on, to, ref body) => {
                for round in 1..=on.map_or(3, |on| v[on] & 3).max(1) {
                    model.vars[to] = round;
                    execute(body, model, memory, depth)?;
                }
            }
            Statement::Block(ref body) => match execute(body, model, memory, depth + 1) {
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
    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        let entries: Vec<_> = table.iter().map(|&entry| b.value(entry)).collect();
        b.and(b.pick(index, &entries), b.ult(index, table.len() as u32))
    }
    fn access(&mut self, _: &Builder, _: &Access) -> [Value; 4] {
        unreachable!()
    }
}

proptest! {
    #![proptest_config(Config { cases: 128, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_back_end_gives_the_bits_of_scalar_execution(
        body in statements(),
        inspects in any::<bool>(),
        inputs in prop::collection::vec(bits(), VARIABLES * 40).no_shrink(),
        bytes in prop::collection::vec(any::<u8>(), MEMORY).no_shrink(),
    ) {
        // Half of the variables end as what the others find in memory.
        let find = |to: usize| [Statement::Read, Statement::Load][to % 2](to, to / 2 % 2, Index::Low(to + VARIABLES / 2));
        let found = (0..VARIABLES / 2).map(find).filter(|_| inspects);
        let body: Vec<_> = [Statement::Block(body)].into_iter().chain(found).collect();
        // Neighbours are often equal, so that whole vectors skip regions.
        let input = |index: u32, lane: usize| inputs[index as usize * 40 + if lane < 128 { lane / 64 } else { lane % 40 }];
        let b = Builder::new();
        let vars: Vec<Var> = (0..VARIABLES as u32).map(|index| b.var(b.input(index))).collect();
        let locals = LOCAL_WORDS.map(|words| b.new_local(words).unwrap());
        locals.iter().for_each(|&local| b.clear_local(local));
        let names = Names { vars, arrays: [0, 1].map(|which| declare(&b, which, |_| b.value(0))), locals };
        build(&b, &body, &names, &mut Vec::new());
        (0..).zip(&names.vars).for_each(|(index, &var)| b.output(index, b.get(var)));
        let program = b.finish().unwrap();
        let b = Builder::new();
        b.inline(&program, &mut Unchanged).outputs().iter().for_each(|&(index, value)| b.output(index, value));
        let memory = Memory::new(&bytes);
        // A table means nothing until it is linked.
        let unlinked = program.insts.iter().all(|inst| !matches!(inst, Inst::Table { .. })).then_some(program);
        for program in unlinked.into_iter().chain([b.finish().unwrap()]) {
            let results = run(&program, LANES, &[memory], input);
            for lane in 0..LANES {
                let vars = (0..VARIABLES as u32).map(|index| input(index, lane)).collect();
                let [arrays, locals] = [ARRAY_WORDS, LOCAL_WORDS].map(|sizes| sizes.map(|words| vec![0; words as usize]));
                let mut expected = Model { vars, arrays, locals };
                execute(&body, &mut expected, memory, 0).unwrap();
                let got: Vec<u32> = results.iter().map(|lanes| lanes[lane]).collect();
                prop_assert_eq!(got, expected.vars, "lane {} of\n{:?}", lane, program);
            }
        }
    }
}
