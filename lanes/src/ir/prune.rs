//! Drops what no output needs, and puts each phi behind its loop's header.

use super::program::{Inst, Program, Value};
use rustc_hash::FxHashMap;

/// What an instruction keeps alive besides its operands.
struct Links {
    /// The `Loop` or `Skip` around each instruction.
    region: Vec<Option<Value>>,
    /// A region's end, or a phi's `Next`.
    partner: Vec<Option<Value>>,
}

fn links(insts: &[Inst]) -> Links {
    let mut links = Links { region: vec![None; insts.len()], partner: vec![None; insts.len()] };
    let mut uniform = vec![false; insts.len()];
    let mut open = Vec::new();
    for (index, &inst) in insts.iter().enumerate() {
        let this = Value(index as u32);
        let mut is_uniform = inst.keeps_uniform();
        inst.operands(|operand| is_uniform &= uniform[operand.index()]);
        uniform[index] = is_uniform;
        if !is_uniform && !matches!(inst, Inst::Input(_)) {
            links.region[index] = open.last().copied();
        }
        match inst {
            Inst::Loop | Inst::Skip(_) => open.push(this),
            Inst::EndLoop(_) | Inst::EndSkip => {
                if let Some(start) = open.pop() {
                    links.partner[start.index()] = Some(this);
                }
            }
            Inst::Phi { header, .. } => links.region[index] = Some(header),
            Inst::Next { phi, .. } => links.partner[phi.index()] = Some(this),
            _ => {}
        }
    }
    links
}

fn live(program: &mut Program) -> Vec<bool> {
    let links = links(&program.insts);
    let mut live = vec![false; program.insts.len()];
    let is_root = |inst: &Inst| matches!(inst, Inst::Output(..) | Inst::Discard(_));
    let roots = (0..).zip(&program.insts).filter(|(_, inst)| is_root(inst));
    let mut pending: Vec<Value> = roots.map(|(index, _)| Value(index)).collect();
    while let Some(value) = pending.pop() {
        if std::mem::replace(&mut live[value.index()], true) {
            continue;
        }
        let inst = program.insts[value.index()];
        inst.operands(|operand| pending.push(operand));
        if let Inst::Access { access, .. } = inst {
            program.accesses[access as usize].visit(|operand| pending.push(*operand));
        }
        pending.extend(links.region[value.index()]);
        pending.extend(links.partner[value.index()]);
    }
    live
}

pub(crate) fn prune(mut program: Program) -> Program {
    let live = live(&mut program);
    let mut phis: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
    for (index, inst) in program.insts.iter().enumerate() {
        if let (true, Inst::Phi { header, .. }) = (live[index], inst) {
            phis.entry(header.index()).or_default().push(index);
        }
    }
    let mut order = Vec::new();
    for (index, inst) in program.insts.iter().enumerate() {
        if live[index] && !matches!(inst, Inst::Phi { .. }) {
            order.push(index);
            if *inst == Inst::Loop {
                order.extend(phis.remove(&index).unwrap_or_default());
            }
        }
    }
    let mut moved = vec![Value(0); program.insts.len()];
    for (new, &old) in (0..).zip(&order) {
        moved[old] = Value(new);
    }
    let rename = |value: &mut Value| *value = moved[value.index()];
    let mut pruned = Program { tables: program.tables, ..Program::default() };
    for index in order {
        let mut inst = program.insts[index];
        inst.visit(rename);
        match &mut inst {
            Inst::Phi { header: link, .. } | Inst::Next { phi: link, .. } => rename(link),
            Inst::Access { access, .. } => {
                let mut kept = program.accesses[*access as usize].clone();
                kept.visit(rename);
                *access = pruned.accesses.len() as u32;
                pruned.accesses.push(kept);
            }
            _ => {}
        }
        pruned.insts.push(inst);
    }
    pruned
}
