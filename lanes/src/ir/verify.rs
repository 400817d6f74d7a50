//! Checks the invariants of a finished program, on which the back ends rely. The builder runs it
//! wherever debug assertions are on.

use super::inst::{Inst, LocalNumber, computation};
use super::limits::MAX_LOCAL_WORDS;
use super::program::Program;
use super::value::Value;
use rustc_hash::FxHashSet;

/// A broken invariant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    /// Operands come before their users.
    LateOperand,
    /// An operand gives a value; an access gives its values through `Part`s alone.
    OperandWithoutValue,
    /// A `Part` is one of the four of an access, or the second word of a pair.
    NoSuchPart,
    /// Each access, table and local memory that is named exists.
    UnknownNumber,
    /// A local memory has from 1 to `MAX_LOCAL_WORDS` words.
    LocalSize,
    /// A local memory is cleared on every way to a load or a store, so that none sees old data.
    Uncleared,
    /// Regions nest, and each ends as it began: as a loop or as a skip.
    Unbalanced,
    /// Phis follow their `Loop` at once, and their first values come before it.
    MisplacedPhi,
    /// Each phi has one `Next`, directly in its loop.
    UnpairedPhi,
    /// Outputs and the discard lie outside every region.
    ResultInRegion,
    /// No input or output comes twice, nor does the discard.
    Repeated,
    /// Pruning leaves no `Nop`.
    Nop,
}

fn require(holds: bool, flaw: Flaw) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(flaw) }
}

#[derive(Default)]
struct VerifiedRegion {
    /// Its `Loop`, if it is one.
    header: Option<Value>,
    /// The phis that have no `Next` yet.
    unpaired: FxHashSet<Value>,
    /// The local memories that were first cleared in it.
    cleared: Vec<LocalNumber>,
}

struct Verifier<'a> {
    program: &'a Program,
    open: Vec<VerifiedRegion>,
    cleared: FxHashSet<LocalNumber>,
    /// The inputs, outputs and discard so far, with no operands.
    met: FxHashSet<Inst>,
}

/// The first flaw, and where it is.
pub(super) fn verify(program: &Program) -> Result<(), (Value, Flaw)> {
    let (cleared, met) = Default::default();
    let mut verifier = Verifier { program, open: Vec::new(), cleared, met };
    for (at, inst) in program.numbered() {
        let checked = verifier.operands(at, inst).and_then(|()| verifier.check(at, inst));
        checked.map_err(|flaw| (at, flaw))?;
    }
    let end = Value(program.insts.len() as u32);
    require(verifier.open.is_empty(), Flaw::Unbalanced).map_err(|flaw| (end, flaw))
}

impl Verifier<'_> {
    fn operands(&self, at: Value, inst: Inst) -> Result<(), Flaw> {
        if let Inst::Access { access, .. } = inst {
            require((access as usize) < self.program.accesses.len(), Flaw::UnknownNumber)?;
        }
        let check = |operand: Value| {
            require(operand < at, Flaw::LateOperand)?;
            let source = self.program.insts[operand.index()];
            let is_whole = matches!(source, Inst::Access { .. }) && !matches!(inst, Inst::Part(..));
            require(source.gives_value() && !is_whole, Flaw::OperandWithoutValue)
        };
        let mut result = Ok(());
        self.program.operands(inst, |operand| result = result.and_then(|()| check(operand)));
        result
    }

    fn local(&self, local: LocalNumber) -> Result<(), Flaw> {
        let words = *self.program.locals.get(usize::from(local)).ok_or(Flaw::UnknownNumber)?;
        require((1..=MAX_LOCAL_WORDS).contains(&(words as usize)), Flaw::LocalSize)
    }

    fn check(&mut self, at: Value, mut inst: Inst) -> Result<(), Flaw> {
        let insts = &self.program.insts;
        match inst {
            computation!() | Inst::Lane | Inst::Alive | Inst::Access { .. } => {}
            Inst::Word { .. } | Inst::Length(_) | Inst::Load { .. } | Inst::Constant { .. } => {}
            Inst::Input(_) => require(self.met.insert(inst), Flaw::Repeated)?,
            Inst::Table { table, .. } => {
                require((table as usize) < self.program.tables.len(), Flaw::UnknownNumber)?
            }
            Inst::Part(whole, part) => {
                let parts = (insts[whole.index()], part);
                let exists = matches!(
                    parts,
                    (Inst::Access { .. }, 0..4) | (Inst::Load { pair: true, .. }, 1)
                );
                require(exists, Flaw::NoSuchPart)?;
            }
            Inst::ClearLocal(local) => {
                self.local(local)?;
                if let (true, Some(region)) = (self.cleared.insert(local), self.open.last_mut()) {
                    region.cleared.push(local);
                }
            }
            Inst::LoadLocal { local, .. } | Inst::StoreLocal { local, .. } => {
                self.local(local)?;
                require(self.cleared.contains(&local), Flaw::Uncleared)?;
            }
            Inst::Loop | Inst::Skip(_) => {
                let header = (inst == Inst::Loop).then_some(at);
                self.open.push(VerifiedRegion { header, ..VerifiedRegion::default() });
            }
            Inst::Phi { header, first } => {
                let region = self.open.last_mut().filter(|region| region.header == Some(header));
                let region = region.ok_or(Flaw::MisplacedPhi)?;
                let follows = matches!(insts[at.index() - 1], Inst::Loop | Inst::Phi { .. });
                require(follows && first < header, Flaw::MisplacedPhi)?;
                region.unpaired.insert(at);
            }
            Inst::Next { phi, .. } => {
                let pairs = self.open.last_mut().is_some_and(|region| region.unpaired.remove(&phi));
                require(pairs, Flaw::UnpairedPhi)?;
            }
            Inst::EndLoop(_) | Inst::EndSkip => {
                let region = self.open.pop().ok_or(Flaw::Unbalanced)?;
                require(region.header.is_none() == (inst == Inst::EndSkip), Flaw::Unbalanced)?;
                require(region.unpaired.is_empty(), Flaw::UnpairedPhi)?;
                self.cleared.retain(|local| !region.cleared.contains(local));
            }
            Inst::Output(..) | Inst::Discard(_) => {
                require(self.open.is_empty(), Flaw::ResultInRegion)?;
                inst.visit(|operand| *operand = Value(0));
                require(self.met.insert(inst), Flaw::Repeated)?;
            }
            Inst::Nop => return Err(Flaw::Nop),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Access, AccessKind, Dimension, Unary};
    use Inst::{ClearLocal, Discard, EndLoop, EndSkip, Input, Loop, Output, Part, Skip};

    const X: Value = Value(0);
    const PHI: Inst = Inst::Phi { header: Value(1), first: X };
    const NEXT: Inst = Inst::Next { phi: Value(2), value: X };
    const LOAD: Inst = Inst::LoadLocal { local: 0, index: X };
    const STORE: Inst = Inst::StoreLocal { local: 0, index: X, value: X, mask: X };
    const ACCESS: Inst = Inst::Access { access: 0, mask: X };

    /// An input, and then these. Access 1 has a late operand, and local 1 no words.
    fn program(insts: &[Inst]) -> Program {
        let access =
            |at| Access { resource: 0, dimension: Dimension::Buffer, kind: AccessKind::Words(at) };
        Program {
            insts: [&[Input(0)], insts].concat(),
            accesses: vec![access(X), access(Value(9))],
            tables: Vec::new(),
            locals: vec![4, 0, MAX_LOCAL_WORDS as u32 + 1],
        }
    }

    #[test]
    fn a_sound_program_passes() {
        let insts = [
            Loop,
            PHI,
            ClearLocal(0),
            Skip(X),
            STORE,
            EndSkip,
            LOAD,
            NEXT,
            EndLoop(X),
            ACCESS,
            Part(Value(10), 3),
            Output(0, Value(11)),
            Discard(Value(7)),
        ];
        assert_eq!(verify(&program(&insts)), Ok(()));
    }

    #[test]
    fn each_kind_of_broken_program_is_rejected_at_its_flaw() {
        let not = |operand| Inst::Unary(Unary::Not, Value(operand));
        let pair = |pair| Inst::Load { slot: 0, offset: X, pair };
        let cases: [(&[Inst], u32, Flaw); 29] = [
            (&[not(1)], 1, Flaw::LateOperand),
            (&[Inst::Access { access: 1, mask: X }], 1, Flaw::LateOperand),
            (&[ClearLocal(0), not(1)], 2, Flaw::OperandWithoutValue),
            (&[ACCESS, not(1)], 2, Flaw::OperandWithoutValue),
            (&[ACCESS, Part(Value(1), 4)], 2, Flaw::NoSuchPart),
            (&[pair(false), Part(Value(1), 1)], 2, Flaw::NoSuchPart),
            (&[pair(true), Part(Value(1), 0)], 2, Flaw::NoSuchPart),
            (&[Inst::Access { access: 2, mask: X }], 1, Flaw::UnknownNumber),
            (&[Inst::Table { table: 0, index: X }], 1, Flaw::UnknownNumber),
            (&[ClearLocal(3)], 1, Flaw::UnknownNumber),
            (&[ClearLocal(1)], 1, Flaw::LocalSize),
            (&[ClearLocal(2)], 1, Flaw::LocalSize),
            (&[STORE], 1, Flaw::Uncleared),
            (&[Skip(X), ClearLocal(0), EndSkip, LOAD], 4, Flaw::Uncleared),
            (&[Loop], 2, Flaw::Unbalanced),
            (&[EndSkip], 1, Flaw::Unbalanced),
            (&[Skip(X), EndLoop(X)], 2, Flaw::Unbalanced),
            (&[Skip(X), PHI], 2, Flaw::MisplacedPhi),
            (&[Loop, not(0), PHI], 3, Flaw::MisplacedPhi),
            (&[Loop, PHI, Inst::Phi { header: Value(1), first: Value(2) }], 3, Flaw::MisplacedPhi),
            (&[Loop, PHI, EndLoop(X)], 3, Flaw::UnpairedPhi),
            (&[Loop, PHI, NEXT, NEXT], 4, Flaw::UnpairedPhi),
            (&[Loop, PHI, Skip(X), NEXT], 4, Flaw::UnpairedPhi),
            (&[Skip(X), Output(0, X)], 2, Flaw::ResultInRegion),
            (&[Loop, Discard(X)], 2, Flaw::ResultInRegion),
            (&[Input(0)], 1, Flaw::Repeated),
            (&[not(0), Output(0, X), Output(0, Value(1))], 3, Flaw::Repeated),
            (&[Discard(X), Discard(X)], 2, Flaw::Repeated),
            (&[Inst::Nop], 1, Flaw::Nop),
        ];
        for (insts, at, flaw) in cases {
            let program = program(insts);
            let text = program.to_string();
            assert_eq!(verify(&program), Err((Value(at), flaw)), "in\n{text}");
        }
    }
}
