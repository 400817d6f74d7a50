//! Emits clears, loads and stores of local memory, laid out as `backend::locals` says.
//!
//! Each vector of a strip has all the rows to itself, at its own width. An index that is the same in
//! all lanes names a whole row, which is one vector load or store; any other goes lane by lane.
//!
//! Invariant: every index is clamped before it is an offset, so a store reaches only the words of
//! its own memory or the dump, and the journal and its count hold only what this file wrote.

use super::assembler::{Condition, MEMORY, ROW, SPILLS, X86, at, indexed};
use super::encodings;
use crate::backend::batch::WideVector;
use crate::backend::jit::assembler::{Assembler, Pointer, VectorPlace};
use crate::backend::jit::frame::CallFrame;
use crate::backend::jit::registers::Registers;
use crate::backend::locals::{LocalRows, WIPE_STEP};
use crate::backend::plan::Home;
use crate::ir::op::ALL;
use crate::ir::{Binary, Value};
use iced_x86::Register::{EAX, ECX, RAX, RCX};
use iced_x86::{Code, Instruction};
use std::mem::offset_of;

/// Up to this many rows are wiped with no loop.
const LONGEST_PLAIN_WIPE: usize = 20;

impl Registers<'_, X86> {
    fn row_bytes(&self) -> usize {
        self.asm.lanes() * 4
    }

    /// Multiplying by a row's bytes is a shift by this.
    fn row_shift(&self) -> u32 {
        debug_assert!(self.row_bytes().is_power_of_two());
        self.row_bytes().ilog2()
    }

    fn local_offset(&self, row: usize) -> usize {
        row * self.row_bytes()
    }

    fn point_at_locals(&mut self) {
        self.asm.point_at_part(MEMORY, offset_of!(CallFrame, locals), self.plan.local_rows);
    }

    /// Points `ROW` at the locals plus `min(index, last)` rows, for an index that all lanes share.
    fn point_at_row(&mut self, index: Value, last: u32) {
        let shift = self.row_shift();
        if let Home::Constant(known) = self.plan.home(index) {
            let row = at(MEMORY, (known.min(last) as usize) << shift);
            return self.asm.emit(Instruction::with2(Code::Lea_r64_m, ROW, row));
        }
        let place = self.place(index);
        self.asm.first_lane(ECX, place);
        self.asm.emit(Instruction::with2(Code::Mov_r32_imm32, EAX, last));
        self.asm.emit(Instruction::with2(Code::Cmp_r32_rm32, ECX, EAX));
        self.asm.emit(Instruction::with2(Code::Cmova_r32_rm32, ECX, EAX));
        self.asm.emit(Instruction::with2(Code::Shl_rm32_imm8, ECX, shift));
        self.asm.emit(Instruction::with2(Code::Add_r64_rm64, ROW, MEMORY));
    }

    /// Sets the first temporary to each lane's byte offset for the row `min(indices, last)`.
    fn lane_offsets(&mut self, rows: LocalRows, indices: u8, last: u32) {
        let ([to, _], shift) = (self.asm.temporaries(), self.row_shift() as u8);
        let (last, start) = (self.asm.constant([last; 16]), self.local_offset(rows.first));
        let starts = self.asm.constant(std::array::from_fn(|lane| (start + lane * 4) as u32));
        self.asm.binary(Binary::UMin, to, indices, last);
        self.asm.op(encodings::SHL, to, None, VectorPlace::Register(to), Some(shift));
        self.asm.binary(Binary::IAdd, to, to, starts);
    }

    pub(super) fn load_local(&mut self, value: Value, rows: LocalRows, index: Value) -> u8 {
        self.point_at_locals();
        if self.is_shared(index) {
            self.point_at_row(index, rows.words - 1);
            self.release(&[index]);
            let (to, row) = (self.vacant(), self.local_offset(rows.first));
            self.asm.copy(VectorPlace::Register(to), VectorPlace::Vector(Pointer::Row, row));
            return to;
        }
        let indices = self.register(index);
        self.lane_offsets(rows, indices, rows.words - 1);
        self.stage(0, self.asm.temporaries()[0]);
        self.release(&[index]);
        // It reads a word past each offset, which is at worst in the dump.
        self.gather(value, (Pointer::Spills, 0))
    }

    pub(super) fn store_local(
        &mut self,
        rows: LocalRows,
        operands @ [index, value, mask]: [Value; 3],
    ) {
        let (is_row, [first, _]) = (self.is_shared(index), self.asm.temporaries());
        let is_masked = self.plan.home(mask) != Home::Constant(ALL);
        self.point_at_locals();
        if is_row {
            self.point_at_row(index, rows.dump());
        }
        let (value, mask) = (self.register(value), is_masked.then(|| self.register(mask)));
        if !is_row || rows.capacity > 0 {
            let mut indices = self.register(index);
            if let Some(mask) = mask.filter(|_| !is_row) {
                // `index | !mask` is all ones in a lane that must not write, and so the dump.
                let ones = self.asm.constant([ALL; 16]);
                self.asm.binary(Binary::AndNot, first, mask, ones);
                self.asm.binary(Binary::Or, first, first, VectorPlace::Register(indices));
                indices = first;
            }
            self.lane_offsets(rows, indices, rows.dump());
            self.note_in_journal(rows, first);
        }
        if is_row {
            self.store_row(self.local_offset(rows.first), value, mask);
        } else {
            self.scatter(first, value);
        }
        self.release(&operands);
    }

    fn store_row(&mut self, offset: usize, value: u8, mask: Option<u8>) {
        let (row, [first, _]) = (VectorPlace::Vector(Pointer::Row, offset), self.asm.temporaries());
        if let Some(mask) = mask {
            // `value ^ (!mask & (value ^ old))` is `value` under the mask, and `old` elsewhere.
            self.asm.binary(Binary::Xor, first, value, row);
            self.asm.binary(Binary::AndNot, first, mask, VectorPlace::Register(first));
            self.asm.binary(Binary::Xor, first, value, VectorPlace::Register(first));
        }
        self.asm.copy(row, VectorPlace::Register(mask.map_or(value, |_| first)));
    }

    /// Plain stores: AVX2 has no scatter instruction, and AVX-512's is slow on many processors.
    fn scatter(&mut self, offsets: u8, values: u8) {
        self.stage(0, offsets);
        self.stage(1, values);
        for lane in (0..self.row_bytes()).step_by(4) {
            let value = at(SPILLS, size_of::<WideVector>() + lane);
            self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, EAX, at(SPILLS, lane)));
            self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, ECX, value));
            self.asm.emit(Instruction::with2(Code::Mov_rm32_r32, indexed(MEMORY, RAX, 0), ECX));
        }
    }

    fn note_in_journal(&mut self, rows: LocalRows, offsets: u8) {
        if rows.capacity == 0 {
            return;
        }
        let (count, shift) = (at(MEMORY, self.local_offset(rows.count())), self.row_shift());
        let entry = indexed(MEMORY, RAX, self.local_offset(rows.journal()));
        self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, EAX, count));
        // The comparison carries while there is room, so the count stops at the capacity.
        self.asm.emit(Instruction::with2(Code::Cmp_rm32_imm32, EAX, rows.capacity));
        self.asm.emit(Instruction::with2(Code::Adc_rm32_imm8, count, 0));
        self.asm.emit(Instruction::with2(Code::Shl_rm32_imm8, EAX, shift));
        self.asm.store(entry, offsets);
    }

    pub(super) fn clear_local(&mut self, rows: LocalRows) {
        self.point_at_locals();
        if rows.capacity == 0 {
            return self.wipe(rows);
        }
        let [undo, wipe, done] = [(); 3].map(|()| self.asm.label());
        let (count, bytes) = (at(MEMORY, self.local_offset(rows.count())), self.row_bytes());
        self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, ECX, count));
        self.asm.emit(Instruction::with2(Code::Mov_rm32_imm32, count, 0));
        self.asm.emit(Instruction::with2(Code::Cmp_rm32_imm32, ECX, rows.capacity));
        self.asm.jump_when(Some(Condition::Zero), wipe);
        self.asm.emit(Instruction::with2(Code::Shl_rm32_imm8, ECX, self.row_shift()));
        self.asm.jump_when(Some(Condition::Zero), done);
        // `RCX` is the end of the entry to undo.
        self.asm.bind(undo);
        for lane in (0..bytes).step_by(4) {
            let entry = indexed(MEMORY, RCX, self.local_offset(rows.journal() - 1) + lane);
            self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, EAX, entry));
            self.asm.emit(Instruction::with2(Code::Mov_rm32_imm32, indexed(MEMORY, RAX, 0), 0));
        }
        self.asm.emit(Instruction::with2(Code::Sub_rm32_imm32, ECX, bytes as u32));
        self.asm.jump_when(Some(Condition::NotZero), undo);
        self.asm.jump(done);
        self.asm.bind(wipe);
        self.wipe(rows);
        self.asm.bind(done);
    }

    fn wipe(&mut self, rows: LocalRows) {
        let (start, bytes) = (self.local_offset(rows.first), self.row_bytes());
        let ([zero, _], words) = (self.asm.temporaries(), rows.words as usize);
        self.asm.binary(Binary::Xor, zero, zero, VectorPlace::Register(zero));
        if words <= LONGEST_PLAIN_WIPE {
            return (0..words)
                .for_each(|row| self.asm.store(at(MEMORY, start + row * bytes), zero));
        }
        let (again, length) = (self.asm.label(), (rows.journal() - rows.first) * bytes);
        debug_assert_eq!(length % (WIPE_STEP * bytes), 0, "the loop must land on its end");
        self.asm.emit(Instruction::with2(Code::Xor_r32_rm32, EAX, EAX));
        self.asm.bind(again);
        (0..WIPE_STEP)
            .for_each(|row| self.asm.store(indexed(MEMORY, RAX, start + row * bytes), zero));
        self.asm.emit(Instruction::with2(Code::Add_rm32_imm32, EAX, (WIPE_STEP * bytes) as u32));
        self.asm.emit(Instruction::with2(Code::Cmp_rm32_imm32, EAX, length as u32));
        self.asm.jump_when(Some(Condition::NotZero), again);
    }
}
