//! Drops what no effect needs, and puts each phi behind its loop's header.

use super::inst::{Effect, Inst, LocalNumber, Nesting, Uniformity};
use super::program::Program;
use super::value::Value;
use crate::meter::{self, Metered};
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
        let mut is_uniform = inst.uniformity() == Uniformity::Draw;
        inst.operands(|operand| is_uniform &= uniform[operand.index()]);
        uniform[index] = is_uniform;
        if !is_uniform && !matches!(inst, Inst::Input(_)) {
            links.region[index] = open.last().copied();
        }
        match inst.nesting() {
            Nesting::Opens => open.push(this),
            Nesting::Closes => {
                if let Some(start) = open.pop() {
                    links.partner[start.index()] = Some(this);
                }
            }
            Nesting::Stays => {}
        }
        if let Inst::Phi { header, .. } = inst {
            links.region[index] = Some(header);
        } else if let Inst::Next { phi, .. } = inst {
            links.partner[phi.index()] = Some(this);
        }
    }
    links
}

/// For each instruction, whether an effect that can be seen depends on it.
pub(super) fn live(program: &Program) -> Vec<bool> {
    live_with(program, &FxHashMap::default())
}

/// As [`live`], where some values depend on these others in place of their operands.
pub(super) fn live_with(program: &Program, instead: &FxHashMap<Value, Vec<Value>>) -> Vec<bool> {
    let links = links(&program.insts);
    let (mut pending, mut writes) = (Vec::new(), vec![Vec::new(); program.locals.len()]);
    for (at, inst) in program.numbered() {
        match inst.effect() {
            Effect::Escapes => pending.push(at),
            Effect::Writes(local) => writes[usize::from(local)].push(at),
            Effect::Reads(_) | Effect::None => {}
        }
    }
    let mut live = vec![false; program.insts.len()];
    while let Some(value) = pending.pop() {
        if std::mem::replace(&mut live[value.index()], true) {
            continue;
        }
        let inst = program.insts[value.index()];
        match instead.get(&value) {
            Some(others) => pending.extend(others),
            None => program.operands(inst, |operand| pending.push(operand)),
        }
        if let Effect::Reads(local) = inst.effect() {
            pending.append(&mut writes[usize::from(local)]);
        }
        pending.extend(links.region[value.index()]);
        pending.extend(links.partner[value.index()]);
    }
    live
}

/// Keeps the order of all but the phis.
pub(super) fn prune(program: Program) -> Metered<Program> {
    let live = live(&program);
    meter::check()?;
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
    let mut locals = vec![None; program.locals.len()];
    for index in order {
        meter::step(1)?;
        let mut inst = program.insts[index];
        inst.visit(rename);
        inst.link().map(rename);
        if let Some(local) = inst.local() {
            *local = *locals[usize::from(*local)].get_or_insert_with(|| {
                pruned.locals.push(program.locals[usize::from(*local)]);
                (pruned.locals.len() - 1) as LocalNumber
            });
        }
        if let Inst::Access { access, .. } = &mut inst {
            let mut kept = program.accesses[*access as usize].clone();
            kept.visit(rename);
            *access = pruned.accesses.len() as u32;
            pruned.accesses.push(kept);
        }
        pruned.insts.push(inst);
    }
    Ok(pruned)
}
