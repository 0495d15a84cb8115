//! Checked evaluation in the walker: each value carries its shadow, and each instruction runs its
//! hooks before it has any effect.

use super::control::Run;
use super::datum::{Datum, Shadow};
use super::memory::Memory;
use super::tasks::{Evaluation, Thread};
use crate::runtime::Extent;
use crate::sanitizer::{
    self, Access, Alignment, Byte, Context, Engine, Hook, Interrupt, MaskOp, MemberWrites,
    PartAddresses, Payload, Rule, Site, Taint, Validity,
};
use crate::{
    Callee, Endian, Exit, Frame, Func, Inst, Intrinsic, Member, Module, Op, Slot, Trap, TrapKind,
    Type, TypeKind, Value,
};
use cranelift_entity::EntityRef;
use std::rc::Rc;

pub(super) type Checking<T = ()> = Result<T, Interrupt>;

/// What the checks of one function need, computed at its first call.
#[derive(Debug)]
pub(super) struct Plan {
    slots: Vec<(Slot, Site)>,
    payloads: PartAddresses,
    pub(super) member_writes: MemberWrites,
}

/// The walker without its sanitizer.
struct View<'a> {
    module: &'a Module,
    memory: &'a Memory,
    running: &'a Thread,
    evaluations: &'a [Evaluation],
}

impl Engine for View<'_> {
    fn module(&self) -> &Module {
        self.module
    }

    fn trap_here(&self, kind: TrapKind) -> Trap {
        Trap::new(kind, self.running.stack(self.module), self.running.frames.len())
    }

    fn read(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.memory.heap.get(address, len)
    }

    fn extent(&self, address: u64) -> Option<Extent> {
        self.memory.heap.extent(address)
    }

    fn taints(&self) -> Vec<u64> {
        let parked = self.evaluations.iter().flat_map(|evaluation| evaluation.tasks.states());
        parked.chain([self.running]).flat_map(Thread::taints).collect()
    }
}

impl Run<'_> {
    pub(super) fn is_checked(&self) -> bool {
        self.walker.sanitizer.checks().memory
    }

    /// Runs `work` on the sanitizer, with a full context if it needs one.
    fn sanitize<T>(
        &mut self,
        work: impl Fn(&mut sanitizer::Sanitizer, Context) -> Checking<T>,
    ) -> Checking<T> {
        let super::Walker { sanitizer, memory, evaluations, .. } = &mut *self.walker;
        match work(sanitizer, Context::default()) {
            Err(Interrupt::SlowPath) => {}
            outcome => return outcome,
        }
        let view = View { module: self.module, memory, running: &self.thread, evaluations };
        let stack = Vec::from_iter(self.thread.stack(self.module).take(Trap::MAX_FRAMES));
        let site = sanitizer.site_of(self.module, &stack).map(|(site, _)| site);
        work(sanitizer, Context { site, engine: Some(&view) })
    }

    pub(super) fn hook(&mut self, hook: Hook, args: &[u64]) -> Checking<Taint> {
        let args = std::array::from_fn(|index| args.get(index).copied().unwrap_or(0));
        self.sanitize(|sanitizer, context| sanitizer.run(hook, args, context)).map(Taint)
    }

    /// Checks the operands of `inst`. Returns its result's shadow, if the operands decide that.
    pub(super) fn check_inst(&mut self, inst: &Inst) -> Checking<Shadow> {
        let (args, ty) = (&inst.args[..], self.type_of(inst.result));
        let from = args.first().map_or(ty, |&first| self.type_of(first));
        if let Some(rule) = Rule::of(inst.op, self.types(), from, ty) {
            if rule == Rule::Copy {
                return Ok(self.get(args[0]).shadow().clone());
            }
            let taint = self.apply(rule, args)?;
            args.iter().try_for_each(|&arg| self.check_validity(arg))?;
            return Ok(Shadow::Scalar(taint));
        }
        let scalar = Shadow::Scalar;
        Ok(match inst.op {
            Op::Uninit(_) => self.uninit_shadow(ty)?,
            Op::Select => self.use_number(args[0]).map(|()| Shadow::Plain)?,
            Op::Str(global) => self.slice_shadow(self.walker.sanitizer.global(global)),
            Op::GlobalAddr(global) => scalar(self.walker.sanitizer.global(global)),
            Op::FuncAddr(func) => scalar(Taint::of_function(func)),
            Op::SlotAddr(slot) => {
                scalar(self.thread.slot_taints[self.frame().first_taint + slot.index()])
            }
            Op::Load => {
                self.check_read(args[0], 0, ty, 1)?;
                self.shadow_at(self.word(args[0]), ty)?
            }
            Op::Store => self.check_fill(args[0], args[1], 1).map(|()| Shadow::Plain)?,
            Op::Fill => {
                self.use_number(args[2])?;
                self.check_fill(args[0], args[1], self.word(args[2])).map(|()| Shadow::Plain)?
            }
            Op::Copy => self.check_copy(args[0], args[1], args[2]).map(|()| Shadow::Plain)?,

            Op::Aggregate(_) => {
                let indices = Vec::from_iter(self.types().operand_indices(ty, args.len()));
                self.assemble_fields(ty, None, &indices, args)?
            }
            Op::Variant(_, variant) => self.variant_shadow(ty, variant, args)?,
            Op::Insert(index) => self.assemble_fields(ty, Some(args[0]), &[index], &args[1..])?,
            Op::Extract(index) if let Some((bytes, _)) = self.bit_field(from, index) => {
                self.use_bytes(&self.part_shadow(args[0], bytes)).map(|()| Shadow::Plain)?
            }
            Op::LoadBits(index) => self.check_load_bits(args[0], index).map(|()| Shadow::Plain)?,
            Op::StoreBits(index) => {
                self.check_store_bits(args[0], index, args[1]).map(|()| Shadow::Plain)?
            }
            Op::Extract(index) => self.part_shadow(args[0], self.member(from, index)),
            Op::Tag => self.check_tag_of(args[0]).map(|()| Shadow::Plain)?,
            Op::Payload { variant, field } => {
                self.check_tag_of(args[0])?;
                self.part_shadow(args[0], self.payload_member(from, variant, field))
            }
            Op::LoadTag => {
                self.check_payloads(args[0])?;
                self.check_tag_behind(args[0]).map(|_| Shadow::Plain)?
            }

            Op::FieldAddr(_)
                if self.alignment().is_waived_in(self.types(), self.pointee(args[0])) =>
            {
                scalar(Taint(self.taint_of(args[0]).0 | Taint::IN_PACKED.0))
            }
            Op::FieldAddr(_) => scalar(self.taint_of(args[0])),
            Op::PayloadAddr { variant, .. } => scalar(self.payload_taint(inst, variant)?),
            Op::ElementAddr => scalar(self.check_sequence(args)?),
            Op::Subslice => self.check_sequence(args).map(|taint| self.slice_shadow(taint))?,
            Op::Offset if self.layout(self.pointee(args[0])).size == 1 => {
                scalar(self.apply(Rule::Both(Hook::Add), args)?)
            }
            Op::Offset => self.use_number(args[1]).map(|()| scalar(self.taint_of(args[0])))?,

            Op::Call(Callee::Direct(_)) => Shadow::Plain,
            Op::Call(Callee::Indirect) => self.check_callee(args[0]).map(|()| Shadow::Plain)?,
            _ => self.check_for_runtime(inst).map(|()| Shadow::Plain)?,
        })
    }

    /// Checks the operands of an instruction that hands them to the runtime or the host.
    fn check_for_runtime(&mut self, &Inst { op, ref args, .. }: &Inst) -> Checking {
        match op {
            Op::StrEq => {
                args.iter().try_for_each(|&text| self.check_slice(text, false))?;
                if self.get(args[0]).slice().1 == self.get(args[1]).slice().1 {
                    args.iter().try_for_each(|&text| self.check_text_bytes(text))?;
                }
                return Ok(());
            }
            Op::FormatFloat(_) => {
                self.check_slice(args[0], true)?;
                return args[1..].iter().try_for_each(|&arg| self.use_number(arg));
            }
            Op::Intrinsic(Intrinsic::Try | Intrinsic::Spawn) => self.check_callee(args[0])?,
            Op::Intrinsic(Intrinsic::Free) => {
                self.hook(Hook::Free, &[self.word(args[0]), self.taint_of(args[0]).0])?;
            }
            _ => {}
        }
        for &arg in args {
            match self.types().kind(self.type_of(arg)) {
                TypeKind::Str => self.check_text(arg)?,
                TypeKind::Pointer(_) | TypeKind::Function(_) => {
                    self.hook(Hook::Defined, &[self.taint_of(arg).0])?;
                }
                _ => self.use_number(arg)?,
            }
        }
        Ok(())
    }

    /// Gives the result of `inst` its shadow, of which [`check_inst`](Self::check_inst) knew `shadow`.
    pub(super) fn track(&mut self, inst: &Inst, result: Datum, shadow: Shadow) -> Checking<Datum> {
        let word = |run: &Self, index: usize| run.word(inst.args[index]);
        let shadow = match inst.op {
            Op::Select => return Ok(result),
            Op::Alloc(element) => {
                let layout = self.layout(element);
                let hook = Hook::Allocated { align_log2: layout.align.ilog2() as u8 };
                Shadow::Scalar(self.hook(hook, &[result.word(), layout.size * word(self, 0)])?)
            }
            Op::Intrinsic(Intrinsic::Allocate) => {
                Shadow::Scalar(self.hook(Hook::AllocatedByHand, &[result.word(), word(self, 1)])?)
            }
            Op::Intrinsic(Intrinsic::TrapMessage) => self.slice_shadow(self.taint_of(inst.args[0])),
            Op::Intrinsic(Intrinsic::Caught) | Op::CallHost(_) => {
                return self.adopt(result, self.type_of(inst.result));
            }
            Op::FormatFloat(_) => {
                let (address, room) = self.get(inst.args[0]).slice();
                self.hook(Hook::Fill, &[address, Taint::PLAIN.0, room.min(result.word())])?;
                Shadow::Plain
            }
            _ => shadow,
        };
        self.activate_members(inst)?;
        Ok(result.with_members(shadow, self.members_of(inst)))
    }

    /// Gives a scalar from the host the origin that its value suggests.
    pub(super) fn adopt(&mut self, datum: Datum, ty: Type) -> Checking<Datum> {
        let hook = match self.types().kind(ty) {
            TypeKind::Pointer(_) => Hook::Adopt,
            TypeKind::Function(_) => Hook::AdoptFunction,
            _ => return Ok(datum),
        };
        self.hook(hook, &[datum.word()]).map(|taint| datum.with(Shadow::Scalar(taint)))
    }

    pub(super) fn check_exit(&mut self, exit: &Exit) -> Checking {
        match *exit {
            Exit::Branch(value, _) | Exit::Switch { value, .. } => self.use_number(value),
            Exit::Panic(message) => self.check_text(message),
            Exit::TailCall(Callee::Indirect, ref args) => self.check_callee(args[0]),
            _ => Ok(()),
        }
    }

    /// Begins the slots of the function that has just been entered.
    pub(super) fn begin_slots(&mut self) -> Checking {
        let (plan, first_taint) = (self.plan(), self.frame().first_taint);
        self.thread.slot_taints.resize(first_taint + self.body().slots.len(), Taint::PLAIN);
        for &(slot, site) in &plan.slots {
            let align_log2 = self.layout(self.body().slots[slot]).align.ilog2() as u8;
            self.thread.slot_taints[first_taint + slot.index()] = self.hook(
                Hook::BeginSlot { align_log2 },
                &[self.slot_address(slot), site.as_u32().into()],
            )?;
        }
        Ok(())
    }

    /// Ends the slots of the running function, at its exit unless it is being unwound.
    pub(super) fn end_slots(&mut self, is_unwound: bool) -> Checking {
        let frame = self.frame().frame(self.module);
        let site = if is_unwound { 0 } else { self.walker.sanitizer.site(frame).as_u32() };
        for &(slot, _) in self.plan().slots.iter().rev() {
            let taint = self.thread.slot_taints[self.frame().first_taint + slot.index()];
            self.hook(Hook::EndSlot, &[taint.0, site.into()])?;
        }
        Ok(())
    }

    pub(super) fn plan(&mut self) -> Rc<Plan> {
        let (func, body, module): (Func, _, _) = (self.frame().func, self.body(), self.module);
        let super::Walker { plans, sanitizer, .. } = &mut *self.walker;
        let plan = plans[func].get_or_insert_with(|| {
            let slots = sanitizer::first_uses(body).into_iter().map(|(slot, span)| {
                (slot, sanitizer.slot_site(Frame { func, span }, module.types(), body.slots[slot]))
            });
            let is_trusted = module.functions()[func].is_trusted;
            let payloads = (!is_trusted).then(|| sanitizer::guarded_payloads(body));
            let member_writes = MemberWrites::new(module.types(), body);
            Rc::new(Plan {
                slots: slots.collect(),
                payloads: payloads.unwrap_or_default(),
                member_writes,
            })
        });
        plan.clone()
    }

    fn apply(&mut self, rule: Rule, args: &[Value]) -> Checking<Taint> {
        let taints = [0, 1].map(|index| args.get(index).map_or(0, |&arg| self.taint_of(arg).0));
        let words = [0, 1].map(|index| args.get(index).map_or(0, |&arg| self.bits(arg) as u64));
        Ok(match rule {
            Rule::Copy => Taint(taints[0]),
            Rule::Each(hook) => {
                args.iter().try_for_each(|&arg| self.hook_each_taint(hook, arg))?;
                Taint::PLAIN
            }
            Rule::Both(hook) => self.hook(hook, &taints)?,
            Rule::Equal => {
                self.hook(Hook::Equal, &[taints[0], taints[1], words[0]])?;
                self.hook(Hook::Equal, &[taints[1], taints[0], words[1]])?
            }
            Rule::Mask(op) => {
                let left = self.hook(Hook::Mask(op), &[taints[0], words[1]])?;
                Taint(left.0 | self.hook(Hook::Mask(op), &[taints[1], words[0]])?.0)
            }
            Rule::Rem => {
                self.hook(Hook::Mask(MaskOp::Rem), &[taints[0], words[1]])?;
                self.hook(Hook::Number, &[taints[1]])?
            }
        })
    }

    /// Runs `hook` on the taint of each word of a number, or of an enum without fields.
    fn hook_each_taint(&mut self, hook: Hook, value: Value) -> Checking {
        let ty = self.type_of(value);
        let words: &[Member] = match self.layout(ty).tag {
            _ if ty.wide().is_some() => &[0, 8].map(|offset| Member { ty: Type::U64, offset }),
            Some(crate::Tag::Stored(tag)) => &[tag],
            _ => return self.hook(hook, &[self.taint_of(value).0]).map(drop),
        };
        words.iter().try_for_each(|&word| {
            self.hook(hook, &[self.part_shadow(value, word).taint().0]).map(drop)
        })
    }

    pub(super) fn use_number(&mut self, value: Value) -> Checking {
        self.hook_each_taint(Hook::Number, value)?;
        self.check_validity(value)
    }

    fn check_validity(&mut self, value: Value) -> Checking {
        let ty = self.type_of(value);
        let validity = Validity::of(self.types(), ty);
        validity.map_or(Ok(()), |it| self.require_valid(it, ty, self.word(value)))
    }

    fn require_valid(&mut self, validity: Validity, ty: Type, word: u64) -> Checking {
        let is_valid =
            sanitizer::valid_ranges(self.types(), ty).iter().any(|it| it.contains(&word));
        self.hook(Hook::Invalid(validity), &[(!is_valid).into(), word]).map(drop)
    }

    fn check_callee(&mut self, pointer: Value) -> Checking {
        self.hook(Hook::Callee, &[self.word(pointer), self.taint_of(pointer).0]).map(drop)
    }

    fn alignment(&self) -> Alignment {
        Alignment { is_strict: self.walker.sanitizer.checks().strict }
    }

    /// Checks an access to `count` values of the type `ty`, `offset` bytes past `pointer`.
    pub(super) fn check_access(
        &mut self,
        is_write: bool,
        pointer: Value,
        offset: u64,
        ty: Type,
        count: u64,
    ) -> Checking {
        let access =
            Access { is_write, align_log2: self.alignment().log2(self.types(), ty), size: 0 };
        let len = self.layout(ty).size.saturating_mul(count);
        let args = [self.word(pointer).wrapping_add(offset), self.taint_of(pointer).0, len];
        self.hook(Hook::Access(access), &args).map(drop)
    }

    fn check_read(&mut self, pointer: Value, offset: u64, ty: Type, count: u64) -> Checking {
        self.check_payloads(pointer)?;
        self.check_access(false, pointer, offset, ty, count)
    }

    fn check_fill(&mut self, pointer: Value, value: Value, count: u64) -> Checking {
        let (ty, address) = (self.type_of(value), self.word(pointer));
        self.check_access(true, pointer, 0, ty, count)?;
        if count > 0 {
            self.set_shadow_at(address, ty, &self.get(value).clone())?;
            self.hook(Hook::Repeat, &[address, self.layout(ty).size, count])?;
        }
        Ok(())
    }

    fn check_copy(&mut self, to: Value, from: Value, count: Value) -> Checking {
        self.use_number(count)?;
        let (ty, count) = (self.pointee(to), self.word(count));
        self.check_read(from, 0, ty, count)?;
        self.check_access(true, to, 0, ty, count)?;
        let len = self.layout(ty).size * count;
        let args = [self.word(to), self.word(from), len];
        if self.layout(ty).holds_union {
            self.hook(Hook::CopyMembers, &args)?;
        }
        self.hook(Hook::Copy, &args).map(drop)
    }

    /// If `pointer` points into payloads, checks that each enclosing enum holds that variant.
    pub(super) fn check_payloads(&mut self, pointer: Value) -> Checking {
        for Payload { sum, variant, .. } in self.plan().payloads.read_through(pointer) {
            let held = self.check_tag_behind(sum)?;
            let is_wrong = held != self.layout(self.pointee(sum)).variants[variant as usize].tag;
            self.hook(Hook::Invalid(Validity::Variant), &[is_wrong.into(), held])?;
        }
        Ok(())
    }

    fn payload_taint(&mut self, inst: &Inst, variant: u32) -> Checking<Taint> {
        let (pointer, sum) = (inst.args[0], self.pointee(inst.args[0]));
        if !self.plan().payloads.escapes(inst.result) {
            return Ok(self.taint_of(pointer));
        }
        let (_, taint) = self.read_tag_behind(pointer)?;
        let is_wrong = taint.0 >> 32 == 0
            && self.load_tag(self.word(pointer), sum)?
                != self.layout(sum).variants[variant as usize].tag;
        Ok(Taint(self.taint_of(pointer).0 | if is_wrong { Taint::IN_WRONG_VARIANT.0 } else { 0 }))
    }

    /// The word and the shadow of the scalar that tells the variants behind `pointer` apart.
    fn read_tag_behind(&mut self, pointer: Value) -> Checking<(u64, Taint)> {
        let Member { ty, offset } = self.tag_member(self.pointee(pointer));
        self.check_access(false, pointer, offset, ty, 1)?;
        let address = self.advance(self.word(pointer), offset, 1);
        let taint = self.hook(Hook::Get(self.layout(ty).size as u8), &[address])?;
        Ok((self.load(address, ty)?.word(), taint))
    }

    /// Checks the tag of the sum behind `pointer`, and returns it.
    fn check_tag_behind(&mut self, pointer: Value) -> Checking<u64> {
        let (word, taint) = self.read_tag_behind(pointer)?;
        self.check_tag(self.pointee(pointer), word, taint)?;
        Ok(self.load_tag(self.word(pointer), self.pointee(pointer))?)
    }

    fn check_tag_of(&mut self, sum: Value) -> Checking {
        let member = self.tag_member(self.type_of(sum));
        let (word, shadow) = (self.part(sum, member)?.word(), self.part_shadow(sum, member));
        self.check_tag(self.type_of(sum), word, shadow.taint())
    }

    fn check_tag(&mut self, sum: Type, word: u64, taint: Taint) -> Checking {
        if self.layout(sum).tag == Some(crate::Tag::NonNull) {
            return self.hook(Hook::Defined, &[taint.0]).map(drop);
        }
        self.hook(Hook::Number, &[taint.0])?;
        self.require_valid(Validity::Tag, sum, word)
    }

    /// Checks the length of a sequence and the indices into it. Returns the taint of its pointer.
    fn check_sequence(&mut self, args: &[Value]) -> Checking<Taint> {
        let is_array = self.types().pointee(self.type_of(args[0])).is_some();
        let pointer = if is_array { self.taint_of(args[0]) } else { self.check_len(args[0])? };
        args[1..].iter().try_for_each(|&index| self.use_number(index)).map(|()| pointer)
    }

    /// Checks the length of a slice or string. Returns the taint of its pointer.
    fn check_len(&mut self, slice: Value) -> Checking<Taint> {
        let [pointer, len] = [0, 1]
            .map(|field| self.part_shadow(slice, self.member(self.type_of(slice), field)).taint());
        self.hook(Hook::Number, &[len.0]).map(|_| pointer)
    }

    /// Checks an access to all the bytes of a string or a `[u8]`.
    fn check_slice(&mut self, bytes: Value, is_write: bool) -> Checking {
        let (taint, (address, len)) = (self.check_len(bytes)?, self.get(bytes).slice());
        let access = Access { is_write, align_log2: 0, size: 0 };
        self.hook(Hook::Access(access), &[address, taint.0, len]).map(drop)
    }

    fn check_text_bytes(&mut self, text: Value) -> Checking {
        self.hook(Hook::DefinedBytes, &<[u64; 2]>::from(self.get(text).slice())).map(drop)
    }

    fn check_text(&mut self, text: Value) -> Checking {
        self.check_slice(text, false)?;
        self.check_text_bytes(text)
    }

    pub(super) fn taint_of(&self, value: Value) -> Taint {
        self.get(value).shadow().taint()
    }

    /// The shadow of the value of the type `ty` at `address`.
    pub(super) fn shadow_at(&mut self, address: u64, ty: Type) -> Checking<Shadow> {
        let size = self.layout(ty).size;
        if self.types().scalar(ty).is_some() {
            return self.hook(Hook::Get(size as u8), &[address]).map(Shadow::Scalar);
        }
        let bytes =
            self.sanitize(|sanitizer, context| sanitizer.get_bytes(address, size, context))?;
        Ok(bytes.map_or(Shadow::Plain, Shadow::Bytes))
    }

    pub(super) fn set_shadow_at(&mut self, address: u64, ty: Type, value: &Datum) -> Checking {
        let size = self.layout(ty).size;
        if self.layout(ty).holds_union {
            self.walker.sanitizer.set_active_members(address, size, value.members());
        }
        if size > sanitizer::Paddings::MAX_SIZE && matches!(value.shadow(), Shadow::Plain) {
            return self.hook(Hook::Fill, &[address, Taint::PLAIN.0, size]).map(drop);
        }
        let bytes = self.shadow_bytes(value.shadow(), ty);
        self.sanitize(|sanitizer, context| sanitizer.put_bytes(address, &bytes, context))
    }

    /// The shadow that a value of the type `ty` has once it is stored, in the order of addresses.
    fn shadow_bytes(&mut self, shadow: &Shadow, ty: Type) -> Vec<Byte> {
        let size = self.layout(ty).size as usize;
        let mut bytes = match shadow {
            Shadow::Plain => vec![Byte::Plain; size],
            Shadow::Scalar(taint) => {
                self.by_significance(&taint.bytes(self.pointer_size())[..size])
            }
            Shadow::Bytes(bytes) => bytes.clone(),
        };
        for padding in self.walker.paddings.of(self.module.types(), ty) {
            bytes[padding.start as usize..padding.end as usize].fill(Byte::Uninit(None));
        }
        bytes
    }

    fn part_shadow(&self, whole: Value, member: Member) -> Shadow {
        let Shadow::Bytes(bytes) = self.get(whole).shadow() else { return Shadow::Plain };
        let bytes = &bytes[self.range(member)];
        match self.types().scalar(member.ty) {
            Some(_) => {
                Shadow::Scalar(Taint::from_bytes(self.by_significance(bytes), self.pointer_size()))
            }
            None => Shadow::Bytes(bytes.to_vec()),
        }
    }

    fn uninit_shadow(&mut self, ty: Type) -> Checking<Shadow> {
        match self.types().scalar(ty) {
            Some(scalar) => Ok(Shadow::Scalar(Taint::uninit(scalar.size() as u8, None))),
            None => self.assemble(ty, None, &[], &[]),
        }
    }

    /// As [`assemble`](Self::assemble), for the fields at `indices`, which may be bit-fields.
    fn assemble_fields(
        &mut self,
        ty: Type,
        base: Option<Value>,
        indices: &[u32],
        parts: &[Value],
    ) -> Checking<Shadow> {
        let (mut members, mut values, mut written) = (Vec::new(), Vec::new(), Vec::new());
        for (&index, &part) in indices.iter().zip(parts) {
            if let Some((bytes, field)) = self.bit_field(ty, index) {
                let old = base.map_or(Shadow::Plain, |base| self.part_shadow(base, bytes));
                self.check_write_of_bits(field, &old, part)?;
                written.push(self.range(bytes));
            } else {
                members.push(self.member(ty, index));
                values.push(part);
            }
        }
        let mut shadow = self.assemble(ty, base, &members, &values)?;
        if let Shadow::Bytes(bytes) = &mut shadow {
            written.into_iter().for_each(|range| bytes[range].fill(Byte::Plain));
        }
        Ok(shadow)
    }

    /// The shadow of a value with these `parts`. Its other bytes are those of `base`, or padding.
    fn assemble(
        &mut self,
        ty: Type,
        base: Option<Value>,
        members: &[Member],
        parts: &[Value],
    ) -> Checking<Shadow> {
        let size = self.layout(ty).size;
        self.admit(size.saturating_mul(size_of::<Byte>() as u64))?;
        let mut bytes = match base {
            Some(base) => self.shadow_bytes(self.get(base).clone().shadow(), ty),
            None => vec![Byte::Uninit(None); size as usize],
        };
        for (&member, &part) in members.iter().zip(parts) {
            let part = self.shadow_bytes(self.get(part).clone().shadow(), member.ty);
            bytes[self.range(member)].copy_from_slice(&part);
        }
        Ok(Shadow::Bytes(bytes))
    }

    fn variant_shadow(&mut self, ty: Type, variant: u32, fields: &[Value]) -> Checking<Shadow> {
        let layout = self.layout(ty);
        let mut shadow =
            self.assemble(ty, None, &layout.variants[variant as usize].fields, fields)?;
        if let Shadow::Bytes(bytes) = &mut shadow
            && (layout.tag != Some(crate::Tag::NonNull) || fields.is_empty())
        {
            bytes[self.range(self.tag_member(ty))].fill(Byte::Plain);
        }
        Ok(shadow)
    }

    fn slice_shadow(&self, pointer: Taint) -> Shadow {
        let size = usize::from(self.pointer_size());
        let mut bytes = self.by_significance(&pointer.bytes(self.pointer_size())[..size]);
        bytes.resize(2 * size, Byte::Plain);
        Shadow::Bytes(bytes)
    }

    /// Converts between the order of addresses and that of significance.
    fn by_significance(&self, bytes: &[Byte]) -> Vec<Byte> {
        match self.module.target().endian() {
            Endian::Little => bytes.to_vec(),
            Endian::Big => bytes.iter().rev().copied().collect(),
        }
    }

    pub(super) fn pointer_size(&self) -> u8 {
        self.module.target().address().size() as u8
    }
}
