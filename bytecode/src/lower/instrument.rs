//! Instruments a function for checked evaluation, by the rules in [`levare_ir::sanitizer`].
//!
//! A value that lives in words is followed by a taint for each word, in blocks, calls and results
//! alike. One that lives in memory has its taints in the shadow of that memory.

use super::Lowering;
use crate::flat::{self, Op, Value, Values};
use cranelift_entity::{EntityRef, SecondaryMap};
use levare_ir::sanitizer::{
    self, Access, Alignment, Hook, MaskOp, MemberWrite, MemberWrites, PartAddresses, Payload, Rule,
    Sanitizer, Taint, Validity,
};
use levare_ir::scalar::Scalar;
use levare_ir::{self as ir, BinaryOp, CompareOp, Frame, Intrinsic, Member, Type, TypeKind, Types};

/// If the slots times the exits are more than this, one hook at each exit ends all the slots.
const MAX_SLOT_ENDS: usize = 4096;

pub(super) struct Instrumentation<'a> {
    sanitizer: &'a mut Sanitizer,
    payloads: PartAddresses,
    member_writes: MemberWrites,
    slot_taints: SecondaryMap<ir::Slot, Option<Value>>,
    ends: SlotEnds,
}

enum SlotEnds {
    /// The taints of the slots, in the order that they began.
    Each(Vec<Value>),
    /// How many slots the task had before.
    Beyond(Value),
}

impl<'a> Instrumentation<'a> {
    pub(super) fn new(
        sanitizer: &'a mut Sanitizer,
        types: &Types,
        function: &ir::Function,
        body: &ir::Body,
    ) -> Self {
        let payloads = (!function.is_trusted).then(|| sanitizer::guarded_payloads(body));
        let (slot_taints, ends) = (SecondaryMap::new(), SlotEnds::Each(Vec::new()));
        let member_writes = MemberWrites::new(types, body);
        Self { sanitizer, payloads: payloads.unwrap_or_default(), member_writes, slot_taints, ends }
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn is_checked(&self) -> bool {
        self.instrumentation.is_some()
    }

    fn instrumented(&mut self) -> &mut Instrumentation<'a> {
        self.instrumentation.as_mut().expect("memory is checked")
    }

    /// Emits a hook, unless its constant operands show that it does nothing.
    pub(super) fn hook(&mut self, hook: Hook, args: &[Value]) -> Value {
        match self.out.fold_hook(hook, args) {
            Some(word) => self.out.constant(word),
            None => self.emit(Op::Hook(hook), args),
        }
    }

    pub(super) fn taint_constant(&mut self, Taint(word): Taint) -> Value {
        self.out.constant(word)
    }

    /// The words of a value without their taints.
    pub(super) fn bare(&self, value: ir::Value) -> &[Value] {
        let all = &self.lowered[value];
        &all[..if self.is_checked() { all.len().div_ceil(2) } else { all.len() }]
    }

    /// The taint of a scalar, or of a slice's pointer.
    fn taint_of(&self, value: ir::Value) -> Value {
        self.lowered[value][self.lowered[value].len() / 2]
    }

    pub(super) fn begin_slots(&mut self) {
        let (func, body, types) = (self.func, self.body, self.types());
        let slots = sanitizer::first_uses(body);
        let is_exit = |block: &&ir::BlockData| block.exit.edges().is_empty();
        if slots.len() * body.blocks.values().filter(is_exit).count() > MAX_SLOT_ENDS {
            self.instrumented().ends = SlotEnds::Beyond(self.hook(Hook::CountSlots, &[]));
        }
        for (slot, span) in slots {
            let ty = body.slots[slot];
            let site = self.instrumented().sanitizer.slot_site(Frame { func, span }, types, ty);
            let address = self.out.floating(Op::Slot(flat::Slot::new(slot.index())));
            let site = self.out.constant(site.as_u32().into());
            let align_log2 = self.layout(ty).align.ilog2() as u8;
            let taint = self.hook(Hook::BeginSlot { align_log2 }, &[address, site]);
            let Instrumentation { slot_taints, ends, .. } = self.instrumented();
            slot_taints[slot] = Some(taint);
            if let SlotEnds::Each(taints) = ends {
                taints.push(taint);
            }
        }
    }

    fn end_slots(&mut self) {
        let frame = self.out.sites[self.site].frame;
        let (hook, operands) = match &self.instrumented().ends {
            SlotEnds::Each(taints) if taints.is_empty() => return,
            SlotEnds::Each(taints) => (Hook::EndSlot, taints.clone()),
            &SlotEnds::Beyond(count) => (Hook::EndSlots, vec![count]),
        };
        let site = self.instrumented().sanitizer.site(frame).as_u32();
        let site = self.out.constant(site.into());
        for operand in operands.into_iter().rev() {
            self.hook(hook, &[operand, site]);
        }
    }

    pub(super) fn check_exit(&mut self, exit: &ir::Exit) {
        match *exit {
            ir::Exit::Branch(value, _) | ir::Exit::Switch { value, .. } => self.use_number(value),
            ir::Exit::Panic(message) => self.check_text(message),
            ir::Exit::TailCall(ir::Callee::Indirect, ref args) => self.check_callee(args[0]),
            _ => {}
        }
        if matches!(exit, ir::Exit::Return(_) | ir::Exit::TailCall(..)) {
            self.end_slots();
        }
    }

    /// Lowers `inst` between its checks, and gives its result taints.
    pub(super) fn checked_inst(&mut self, inst: &ir::Inst) -> Values {
        let known_taint = self.check_operands(inst);
        let is_try = inst.op == ir::Op::Intrinsic(Intrinsic::Try);
        let slot_count = is_try.then(|| self.hook(Hook::CountSlots, &[]));
        let mut result = self.inst(inst);
        let plain = self.taint_constant(Taint::PLAIN);
        if let Some(count) = slot_count {
            // The calls that a trap has unwound did not end their slots.
            self.hook(Hook::EndSlots, &[count, plain]);
        }
        self.activate_members(inst, &result);
        // An instruction that only moves words has moved their taints too.
        if let super::Shape::Words(leaves) = self.shape(self.body.values[inst.result])
            && result.len() < 2 * leaves.len()
        {
            let first = self.taint_of_new(inst, result[0]).or(known_taint).unwrap_or(plain);
            result.push(first);
            result.resize(2 * leaves.len(), plain);
        }
        result
    }

    /// Notes the members of unions that `inst` has written, in memory or in its `result`.
    fn activate_members(&mut self, inst: &ir::Inst, result: &[Value]) {
        let (types, body, ty) = (self.types(), self.body, self.body.values[inst.result]);
        let writes = self.instrumented().member_writes.of(types, body, inst).into_iter();
        let mut writes = Vec::from_iter(writes.map(|MemberWrite { union, member, is_written }| {
            (self.word(union), member, is_written)
        }));
        if let ir::Op::Insert(index) = inst.op
            && sanitizer::is_tracked_union(types, ty)
        {
            writes.push((result[0], sanitizer::member_operand(ty, index), true));
        }
        for (address, member, is_written) in writes {
            let [member, is_written] = [member, is_written.into()].map(|it| self.out.constant(it));
            self.hook(Hook::Activate, &[address, member, is_written]);
        }
    }

    /// Copies the shadow of some values of the type `ty`. The operands are those of [`Hook::Copy`].
    pub(super) fn copy_shadow(&mut self, ty: Type, operands: [Value; 3]) {
        if self.layout(ty).holds_union {
            self.hook(Hook::CopyMembers, &operands);
        }
        self.hook(Hook::Copy, &operands);
    }

    /// The taint of the first word of a result that the runtime made.
    fn taint_of_new(&mut self, inst: &ir::Inst, word: Value) -> Option<Value> {
        Some(match (inst.op, self.types().kind(self.body.values[inst.result])) {
            (ir::Op::Alloc(element), _) => {
                let size = self.byte_count(element, self.word(inst.args[0]));
                let align_log2 = self.layout(element).align.ilog2() as u8;
                self.hook(Hook::Allocated { align_log2 }, &[word, size])
            }
            (ir::Op::Intrinsic(Intrinsic::Allocate), _) => {
                self.hook(Hook::AllocatedByHand, &[word, self.word(inst.args[1])])
            }
            (ir::Op::Intrinsic(Intrinsic::TrapMessage), _) => self.taint_of(inst.args[0]),
            (ir::Op::Intrinsic(Intrinsic::Caught) | ir::Op::CallHost(_), TypeKind::Pointer(_)) => {
                self.hook(Hook::Adopt, &[word])
            }
            (ir::Op::CallHost(_), TypeKind::Function(_)) => self.hook(Hook::AdoptFunction, &[word]),
            (ir::Op::FormatFloat(_), _) => {
                let [address, room] = [0, 1].map(|index| self.lowered[inst.args[0]][index]);
                let written = self.emit(Op::Binary(BinaryOp::Min, Scalar::U64), &[room, word]);
                let plain = self.taint_constant(Taint::PLAIN);
                self.hook(Hook::Fill, &[address, plain, written]);
                plain
            }
            _ => return None,
        })
    }

    /// Emits the checks of `inst`. Returns the taint of its result's first word, if it computes one.
    fn check_operands(&mut self, inst: &ir::Inst) -> Option<Value> {
        let (body, args) = (self.body, &inst.args[..]);
        let ty = body.values[inst.result];
        let from = args.first().map_or(ty, |&first| body.values[first]);
        if let Some(rule) = Rule::of(inst.op, self.types(), from, ty) {
            let taint = self.apply(rule, args);
            args.iter().filter(|_| rule != Rule::Copy).for_each(|&arg| self.check_validity(arg));
            return taint;
        }
        match inst.op {
            ir::Op::Str(global) | ir::Op::GlobalAddr(global) => {
                let taint = self.instrumented().sanitizer.global(global);
                return Some(self.taint_constant(taint));
            }
            ir::Op::FuncAddr(func) => return Some(self.taint_constant(Taint::of_function(func))),
            ir::Op::SlotAddr(slot) => return self.instrumented().slot_taints[slot],
            ir::Op::FieldAddr(_)
                if self.alignment().is_waived_in(self.types(), self.pointee(from)) =>
            {
                let flag = self.taint_constant(Taint::IN_PACKED);
                return Some(self.or(self.taint_of(args[0]), flag));
            }
            ir::Op::FieldAddr(_) => return Some(self.taint_of(args[0])),
            ir::Op::PayloadAddr { variant, .. } => return Some(self.payload_taint(inst, variant)),
            ir::Op::Offset if self.layout(self.pointee(from)).size == 1 => {
                return self.apply(Rule::Both(Hook::Add), args);
            }
            ir::Op::Offset | ir::Op::ElementAddr | ir::Op::Subslice => {
                if self.types().pointee(from).is_none() {
                    self.check_len(args[0]);
                }
                args[1..].iter().for_each(|&index| self.use_number(index));
                return Some(self.taint_of(args[0]));
            }

            ir::Op::Select => self.use_number(args[0]),
            ir::Op::Load => self.check_read(args[0], ty, None),
            ir::Op::Store => self.check_access(true, args[0], 0, body.values[args[1]], None),
            ir::Op::LoadBits(index) | ir::Op::StoreBits(index) => {
                let is_write = inst.op == ir::Op::StoreBits(index);
                if !is_write {
                    self.check_payloads(args[0]);
                }
                let bytes = self.member(self.pointee(from), index);
                self.check_access(is_write, args[0], bytes.offset, bytes.ty, None);
            }
            ir::Op::Fill => {
                self.use_number(args[2]);
                let (element, count) = (body.values[args[1]], self.word(args[2]));
                self.check_access(true, args[0], 0, element, Some(count));
                self.fill_shadow(self.word(args[0]), args[1], count);
            }
            ir::Op::Copy => {
                self.use_number(args[2]);
                let (element, count) = (self.pointee(from), self.word(args[2]));
                self.check_read(args[1], element, Some(count));
                self.check_access(true, args[0], 0, element, Some(count));
                let len = self.byte_count(element, count);
                self.copy_shadow(element, [self.word(args[0]), self.word(args[1]), len]);
            }
            ir::Op::Tag | ir::Op::Payload { .. } => {
                let taint = self.part(from, &self.lowered[args[0]].clone(), self.tag_member(from));
                self.check_tag(from, taint[0], taint[1]);
            }
            ir::Op::LoadTag => {
                self.check_payloads(args[0]);
                self.check_tag_behind(args[0]);
            }
            ir::Op::Call(ir::Callee::Indirect) => self.check_callee(args[0]),
            ir::Op::Call(ir::Callee::Direct(_))
            | ir::Op::Aggregate(_)
            | ir::Op::Variant(..)
            | ir::Op::Insert(_)
            | ir::Op::Extract(_) => {}
            _ => self.check_for_runtime(inst),
        }
        None
    }

    /// Checks the operands of an instruction that hands them to the runtime or the host.
    fn check_for_runtime(&mut self, &ir::Inst { op, ref args, .. }: &ir::Inst) {
        match op {
            // Their bytes are checked only if their lengths agree: see `strings_equal`.
            ir::Op::StrEq => return args.iter().for_each(|&text| self.check_slice(text, false)),
            ir::Op::FormatFloat(_) => {
                self.check_slice(args[0], true);
                return args[1..].iter().for_each(|&arg| self.use_number(arg));
            }
            ir::Op::Intrinsic(Intrinsic::Try | Intrinsic::Spawn) => self.check_callee(args[0]),
            ir::Op::Intrinsic(Intrinsic::Free) => {
                self.hook(Hook::Free, &[self.word(args[0]), self.taint_of(args[0])]);
            }
            _ => {}
        }
        for &arg in args {
            match self.types().kind(self.body.values[arg]) {
                TypeKind::Str => self.check_text(arg),
                TypeKind::Pointer(_) | TypeKind::Function(_) => {
                    self.hook(Hook::Defined, &[self.taint_of(arg)]);
                }
                _ => self.use_number(arg),
            }
        }
    }

    fn apply(&mut self, rule: Rule, args: &[ir::Value]) -> Option<Value> {
        let plain = self.taint_constant(Taint::PLAIN);
        let taints = [0, 1].map(|index| args.get(index).map_or(plain, |&arg| self.taint_of(arg)));
        let words = [0, 1].map(|index| args.get(index).map_or(plain, |&arg| self.word(arg)));
        match rule {
            Rule::Copy => return Some(taints[0]),
            Rule::Each(hook) => args.iter().for_each(|&arg| self.hook_each_taint(hook, arg)),
            Rule::Both(hook) => {
                return Some(self.hook(hook, &taints)).filter(|_| hook.has_result());
            }
            Rule::Equal => {
                self.hook(Hook::Equal, &[taints[0], taints[1], words[0]]);
                self.hook(Hook::Equal, &[taints[1], taints[0], words[1]]);
            }
            Rule::Mask(op) => {
                let left = self.hook(Hook::Mask(op), &[taints[0], words[1]]);
                let right = self.hook(Hook::Mask(op), &[taints[1], words[0]]);
                return Some(self.or(left, right));
            }
            Rule::Rem => {
                self.hook(Hook::Mask(MaskOp::Rem), &[taints[0], words[1]]);
                self.hook(Hook::Number, &[taints[1]]);
            }
        }
        None
    }

    fn or(&mut self, left: Value, right: Value) -> Value {
        match [left, right].map(|value| self.out.as_constant(value)) {
            [Some(0), _] => right,
            [_, Some(0)] => left,
            _ => self.emit(Op::Binary(BinaryOp::Or, Scalar::U64), &[left, right]),
        }
    }

    /// Runs `hook` on the taint of each word of a number, or of an enum without fields.
    fn hook_each_taint(&mut self, hook: Hook, value: ir::Value) {
        for index in self.lowered[value].len() / 2..self.lowered[value].len() {
            self.hook(hook, &[self.lowered[value][index]]);
        }
    }

    pub(super) fn use_number(&mut self, value: ir::Value) {
        self.hook_each_taint(Hook::Number, value);
        self.check_validity(value);
    }

    fn check_validity(&mut self, value: ir::Value) {
        let (ty, word) = (self.body.values[value], self.word(value));
        let is_computed_bool = matches!(self.out[word].op, Op::Compare(..) | Op::Overflows(..));
        if let Some(validity) = Validity::of(self.types(), ty).filter(|_| !is_computed_bool) {
            self.require_valid(validity, ty, word);
        }
    }

    fn require_valid(&mut self, validity: Validity, ty: Type, word: Value) {
        let mut is_invalid = None;
        for range in sanitizer::valid_ranges(self.types(), ty) {
            let distance = self.displace(word, range.start().wrapping_neg());
            let is_outside =
                self.compare(CompareOp::Gt, Scalar::U64, distance, range.end() - range.start());
            let and = Op::Binary(BinaryOp::And, Scalar::U64);
            is_invalid =
                Some(is_invalid.map_or(is_outside, |so_far| self.emit(and, &[so_far, is_outside])));
        }
        let is_invalid = is_invalid.unwrap_or_else(|| self.out.constant(1));
        self.hook(Hook::Invalid(validity), &[is_invalid, word]);
    }

    fn check_callee(&mut self, pointer: ir::Value) {
        self.hook(Hook::Callee, &[self.word(pointer), self.taint_of(pointer)]);
    }

    fn alignment(&self) -> Alignment {
        Alignment { is_strict: self.checks.strict }
    }

    /// Checks an access to one value of the type `ty`, or `count`, `offset` bytes past `pointer`.
    fn check_access(
        &mut self,
        is_write: bool,
        pointer: ir::Value,
        offset: u64,
        ty: Type,
        count: Option<Value>,
    ) {
        let count = count.unwrap_or_else(|| self.out.constant(1));
        let (address, len) =
            (self.displace(self.word(pointer), offset), self.byte_count(ty, count));
        let access =
            Access { is_write, align_log2: self.alignment().log2(self.types(), ty), size: 0 };
        let taint = self.taint_of(pointer);
        match self.out.as_constant(len).map(u16::try_from) {
            Some(Ok(0)) => {}
            Some(Ok(size)) => {
                _ = self.hook(Hook::Access(Access { size, ..access }), &[address, taint])
            }
            _ => _ = self.hook(Hook::Access(access), &[address, taint, len]),
        }
    }

    fn check_read(&mut self, pointer: ir::Value, ty: Type, count: Option<Value>) {
        self.check_payloads(pointer);
        self.check_access(false, pointer, 0, ty, count);
    }

    /// Sets the shadow of `count` copies of `value` at `to`.
    fn fill_shadow(&mut self, to: Value, value: ir::Value, count: Value) {
        let (ty, words) = (self.body.values[value], self.lowered[value].clone());
        let (len, plain) = (self.byte_count(ty, count), self.taint_constant(Taint::PLAIN));
        if self.types().scalar(ty).is_some() && words[1] == plain {
            self.hook(Hook::Fill, &[to, plain, len]);
            return;
        }
        let (pattern, size) = (self.temporary(ty), self.out.constant(self.layout(ty).size));
        self.store(ty, pattern, &words);
        let first_len = self.emit(Op::Binary(BinaryOp::Min, Scalar::U64), &[size, len]);
        self.copy_shadow(ty, [to, pattern, first_len]);
        self.hook(Hook::Repeat, &[to, size, count]);
    }

    /// Makes the padding of a `ty` that has just been stored at `address` uninitialised.
    pub(super) fn clear_padding(&mut self, ty: Type, address: Value) {
        for padding in self.shapes.paddings.of(self.module.types(), ty) {
            self.mark_as_padding(address, padding.start, padding.end - padding.start);
        }
    }

    pub(super) fn mark_as_padding(&mut self, base: Value, offset: u64, len: u64) {
        let (address, len) = (self.displace(base, offset), self.out.constant(len));
        let uninit = self.taint_constant(Taint::uninit(1, None));
        self.hook(Hook::Fill, &[address, uninit, len]);
    }

    /// If `pointer` points into payloads, checks that each enclosing enum holds that variant.
    fn check_payloads(&mut self, pointer: ir::Value) {
        for Payload { sum, variant, .. } in self.instrumented().payloads.read_through(pointer) {
            let held = self.check_tag_behind(sum);
            let is_wrong =
                self.is_other_variant(self.pointee(self.body.values[sum]), held, variant);
            self.hook(Hook::Invalid(Validity::Variant), &[is_wrong, held]);
        }
    }

    fn payload_taint(&mut self, inst: &ir::Inst, variant: u32) -> Value {
        let pointer = inst.args[0];
        if !self.instrumented().payloads.escapes(inst.result) {
            return self.taint_of(pointer);
        }
        let (held, taint) = self.read_tag_behind(pointer);
        let is_other =
            self.is_other_variant(self.pointee(self.body.values[pointer]), held, variant);
        let is_defined = self.compare(CompareOp::Le, Scalar::U64, taint, u32::MAX.into());
        let is_wrong = self.emit(Op::Binary(BinaryOp::And, Scalar::U64), &[is_other, is_defined]);
        let [flag, none] =
            [Taint::IN_WRONG_VARIANT, Taint::PLAIN].map(|taint| self.taint_constant(taint));
        let flag = self.emit(Op::Select, &[is_wrong, flag, none]);
        self.or(self.taint_of(pointer), flag)
    }

    /// Whether a `sum` whose tag member is `held` holds another variant than `variant`.
    fn is_other_variant(&mut self, sum: Type, held: Value, variant: u32) -> Value {
        let layout = self.layout(sum);
        match layout.tag {
            Some(ir::Tag::NonNull) => self.compare(CompareOp::Eq, Scalar::U64, held, 0),
            _ => self.compare(
                CompareOp::Ne,
                Scalar::U64,
                held,
                layout.variants[variant as usize].tag,
            ),
        }
    }

    /// The scalar that tells the variants of `sum` apart.
    fn tag_member(&self, sum: Type) -> Member {
        match self.layout(sum).tag {
            Some(ir::Tag::Stored(member)) => member,
            _ => self.layout(sum).variants[1].fields[0],
        }
    }

    /// The word and the taint of that scalar, behind `pointer`.
    fn read_tag_behind(&mut self, pointer: ir::Value) -> (Value, Value) {
        let Member { ty, offset } = self.tag_member(self.pointee(self.body.values[pointer]));
        self.check_access(false, pointer, offset, ty, None);
        let address = self.displace(self.word(pointer), offset);
        let loaded = self.borrow(ty, address);
        (loaded[0], loaded[1])
    }

    fn check_tag_behind(&mut self, pointer: ir::Value) -> Value {
        let (word, taint) = self.read_tag_behind(pointer);
        self.check_tag(self.pointee(self.body.values[pointer]), word, taint);
        word
    }

    fn check_tag(&mut self, sum: Type, word: Value, taint: Value) {
        if self.layout(sum).tag == Some(ir::Tag::NonNull) {
            self.hook(Hook::Defined, &[taint]);
        } else {
            self.hook(Hook::Number, &[taint]);
            self.require_valid(Validity::Tag, sum, word);
        }
    }

    fn check_len(&mut self, slice: ir::Value) {
        self.hook(Hook::Number, &[self.lowered[slice][3]]);
    }

    /// Checks an access to all the bytes of a string or a `[u8]`.
    fn check_slice(&mut self, bytes: ir::Value, is_write: bool) {
        self.check_len(bytes);
        let args = [self.word(bytes), self.taint_of(bytes), self.lowered[bytes][1]];
        self.hook(Hook::Access(Access { is_write, align_log2: 0, size: 0 }), &args);
    }

    fn check_text(&mut self, text: ir::Value) {
        self.check_slice(text, false);
        self.hook(Hook::DefinedBytes, &[self.word(text), self.lowered[text][1]]);
    }
}
