//! Decides, for each read of an array, between its selects and the load that stands in for them.
//!
//! Invariant: the choice changes no result, and not what the program reads from outside.

use super::graph::{Graph, ZERO};
use super::inst::{Inst, computation, control, local, read_only};
use super::limits::{MAX_INSTRUCTIONS, MAX_LOCAL_WORDS};
use super::mirror::Mirrors;
use super::program::Program;
use super::prune::{live, live_with, prune};
use super::value::Value;
use crate::meter::{self, Metered, MeteredBytes};
use rustc_hash::FxHashSet;

/// Gives the pruned program, unless it needs selects that were left out.
pub(super) fn promote(program: Program, mirrors: &Mirrors) -> Metered<Option<Program>> {
    let prune = |program: Program| {
        let is_run = if mirrors.omissions.is_empty() { Vec::new() } else { live(&program) };
        let runs_omission = mirrors.omissions.keys().any(|omission| is_run[omission.index()]);
        meter::check()?;
        (!runs_omission && !mirrors.lacks_selects).then(|| prune(program)).transpose()
    };
    let mut kept: Vec<bool> = (mirrors.stand_ins.iter())
        .map(|stand_in| {
            let memory = &mirrors.memories[stand_in.memory];
            !memory.is_spoiled && (stand_in.is_by_index || memory.is_written_by_index)
        })
        .collect();
    if !kept.contains(&true) {
        return prune(with_only(program, mirrors, &kept));
    }
    // The plain form, and the promoted one while that is pruned.
    let _more_forms = MeteredBytes::new(3 * size_of_val(&*program.insts))?;
    let plain = with_only(program.clone(), mirrors, &vec![false; kept.len()]);
    let needed = live(&plain);
    meter::check()?;
    // An omission keeps all stores to its memory alive. That must bring in nothing from outside.
    if !mirrors.omissions.is_empty()
        && outside_reads(&plain, &needed)
            != outside_reads(&plain, &live_with(&plain, &mirrors.omissions))
    {
        return Ok(None);
    }
    drop_those_under_derivatives(&program, mirrors, &mut kept);
    drop_those_that_linking_folds(&plain, &needed, mirrors, &mut kept)?;
    drop_those_without_room(mirrors, &needed, &mut kept);
    let mut promoted = with_only(program, mirrors, &kept);
    cut_off_unneeded(&mut promoted, &needed);
    let Some(promoted) = prune(promoted)? else { return Ok(None) };
    // Linking must not pass the limit where the plain form would not.
    if promoted.insts.len() > MAX_INSTRUCTIONS / 2 { prune(plain) } else { Ok(Some(promoted)) }
}

/// The inputs, constant buffers, resources and samplers that some instructions read.
fn outside_reads(program: &Program, chosen: &[bool]) -> [FxHashSet<u32>; 4] {
    let [mut inputs, mut buffers, mut resources, mut samplers]: [FxHashSet<u32>; 4] =
        Default::default();
    for (_, inst) in program.numbered().filter(|(at, _)| chosen[at.index()]) {
        if let Inst::Input(index) = inst {
            inputs.insert(index);
        } else if let Inst::Constant { slot, .. } = inst {
            buffers.insert(slot);
        } else if let Inst::Access { access, .. } = inst {
            let access = &program.accesses[access as usize];
            resources.insert(access.resource);
            samplers.extend(access.sampler());
        }
    }
    [inputs, buffers, resources, samplers]
}

/// Puts the plain value back in place of each stand-in that is not kept.
fn with_only(mut program: Program, mirrors: &Mirrors, kept: &[bool]) -> Program {
    if !kept.contains(&false) {
        return program;
    }
    let mut values: Vec<Value> = program.numbered().map(|(value, _)| value).collect();
    for (stand_in, _) in mirrors.stand_ins.iter().zip(kept).filter(|(_, kept)| !**kept) {
        values[stand_in.value.index()] = values[stand_in.plain.index()];
    }
    let rename = |value: &mut Value| *value = values[value.index()];
    program.insts.iter_mut().for_each(|inst| inst.visit(rename));
    program.accesses.iter_mut().for_each(|access| access.visit(rename));
    program
}

/// An inactive lane computes what its active neighbours do, so that their derivatives are smooth.
/// Its stores are masked, though, so a load would give it something else.
fn drop_those_under_derivatives(program: &Program, mirrors: &Mirrors, kept: &mut [bool]) {
    let mut pending = mirrors.seen_while_inactive.clone();
    if pending.is_empty() {
        return;
    }
    let mut next = vec![None; program.insts.len()];
    for &inst in &program.insts {
        if let Inst::Next { phi, value } = inst {
            next[phi.index()] = Some(value);
        }
    }
    let mut seen = vec![false; program.insts.len()];
    while let Some(value) = pending.pop() {
        if std::mem::replace(&mut seen[value.index()], true) {
            continue;
        }
        if let Ok(found) = mirrors.stand_ins.binary_search_by_key(&value, |it| it.value) {
            let stand_in = &mirrors.stand_ins[found];
            kept[found] &= stand_in.is_right_everywhere;
            pending.push(if kept[found] { stand_in.index } else { stand_in.plain });
        } else {
            program.operands(program.insts[value.index()], |operand| pending.push(operand));
            pending.extend(next[value.index()]);
        }
    }
}

/// Linking drops the phis that a loop leaves alone, and folds anew. Where that uncovers a product
/// or a uniform value, the pipeline's own arithmetic must see it, or it would round differently.
fn drop_those_that_linking_folds(
    plain: &Program,
    needed: &[bool],
    mirrors: &Mirrors,
    kept: &mut [bool],
) -> Metered {
    let unchanging = plain.unchanging_phis();
    if !unchanging.iter().zip(needed).any(|(&unchanging, &needed)| unchanging && needed) {
        return Ok(());
    }
    let (mut graph, mut values) = (Graph::new(), vec![ZERO; plain.insts.len()]);
    graph.program.accesses = plain.accesses.clone();
    for (at, mut inst) in plain.numbered().filter(|(at, _)| needed[at.index()]) {
        meter::step(1)?;
        let rename = |operand: &mut Value| *operand = values[operand.index()];
        inst.visit(rename);
        if let Inst::Access { access, .. } = inst {
            graph.program.accesses[access as usize].visit(rename);
        }
        values[at.index()] = match inst {
            Inst::Const(bits) => graph.constant(bits),
            Inst::Unary(op, a) => graph.unary(op, a),
            Inst::Binary(op, a, b) => graph.binary(op, a, b),
            Inst::Ternary(op, a, b, c) => graph.ternary(op, a, b, c),
            Inst::Phi { first, .. } if unchanging[at.index()] => first,
            read_only!() => graph.share(inst),
            local!() | control!() | Inst::Output(..) | Inst::Discard(_) | Inst::Nop => {
                graph.push(inst)
            }
        };
    }
    for (stand_in, kept) in mirrors.stand_ins.iter().zip(kept) {
        let at = stand_in.plain.index();
        *kept &= !needed[at] || graph.can_be_stood_in_for(values[at]);
    }
    Ok(())
}

/// Gives room to memories in the order that they are first needed, while it lasts.
fn drop_those_without_room(mirrors: &Mirrors, needed: &[bool], kept: &mut [bool]) {
    let (mut has_room, mut left) = (vec![false; mirrors.memories.len()], MAX_LOCAL_WORDS);
    for (stand_in, _) in mirrors.stand_ins.iter().zip(&*kept).filter(|(_, kept)| **kept) {
        let words = mirrors.memories[stand_in.memory].words as usize;
        if needed[stand_in.plain.index()] && !has_room[stand_in.memory] && words <= left {
            (has_room[stand_in.memory], left) = (true, left - words);
        }
    }
    (mirrors.stand_ins.iter().zip(kept)).for_each(|(it, kept)| *kept &= has_room[it.memory]);
}

/// A store to an element that is never read keeps its value alive, where selects would not. No
/// result depends on such a value, so it may be anything, as long as it brings in no resource, no
/// input and no loop that could be endless.
fn cut_off_unneeded(program: &mut Program, needed: &[bool]) {
    for (inst, _) in program.insts.iter_mut().zip(needed).filter(|(_, needed)| !**needed) {
        match *inst {
            Inst::Input(_) | Inst::Constant { .. } | Inst::Part(..) => *inst = Inst::Const(0),
            Inst::EndLoop(_) => *inst = Inst::EndLoop(ZERO),
            computation!() | local!() | Inst::Lane | Inst::Alive | Inst::Access { .. } => {}
            Inst::Word { .. } | Inst::Length(_) | Inst::Load { .. } | Inst::Table { .. } => {}
            Inst::Loop | Inst::Phi { .. } | Inst::Next { .. } | Inst::Skip(_) | Inst::EndSkip => {}
            Inst::Output(..) | Inst::Discard(_) | Inst::Nop => {}
        }
    }
}
