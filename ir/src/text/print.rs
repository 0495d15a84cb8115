//! Writes IR text.

use super::literals::{quoted, write_constant};
use super::names::{Name, UniqueNames, short_literal};
use super::{Locals, PLAIN_OPS, header, stated_type};
use crate::scalar::Wide;
use crate::sort::sort;
use crate::{
    Block, Body, Callee, Edge, EnumDef, Exit, Field, Func, Global, Init, Inst, Module, Op,
    StructDef, Type, TypeError, TypeKind, UnionDef, Value,
};
use cranelift_entity::EntitySet;
use std::cell::RefCell;
use std::fmt::{self, Display, Write};

/// How many cases of a switch a message shows.
const CASES_IN_A_MESSAGE: usize = 8;

pub(super) struct Printer<'m> {
    module: &'m Module,
    /// `None` when printing for a message, which is never parsed back and should not cost a scan of
    /// the whole module.
    names: Option<RefCell<UniqueNames>>,
    locals: Locals<'m>,
}

impl<'m> Printer<'m> {
    pub(super) fn for_file(module: &'m Module) -> Self {
        let names = Some(RefCell::new(UniqueNames::new(module)));
        Self { module, names, locals: Locals::default() }
    }

    pub(super) fn for_message(module: &'m Module, locals: Locals<'m>) -> Self {
        Self { module, names: None, locals }
    }

    pub(super) fn module(&self, out: &mut dyn Write) -> fmt::Result {
        let (mut types, mut globals, mut functions) = (String::new(), String::new(), String::new());
        self.module.types().iter().try_for_each(|ty| self.nominal(&mut types, ty))?;
        self.module
            .globals()
            .keys()
            .try_for_each(|global| self.global_def(&mut globals, global))?;
        self.module.functions().keys().try_for_each(|func| self.function(&mut functions, func))?;
        header::write(out, self.module.target())?;
        for section in [self.aliases(), types, globals].iter().filter(|text| !text.is_empty()) {
            write!(out, "\n{section}")?;
        }
        out.write_str(&functions)
    }

    /// Defines the aliases that have been used, each after those that it uses.
    fn aliases(&self) -> String {
        let Some(names) = &self.names else { return String::new() };
        let nth = |index| names.borrow().aliases.get_index(index).map(|(&ty, _)| ty);
        let (mut lines, mut order) = (Vec::new(), Vec::new());
        while let Some(ty) = nth(lines.len()) {
            let line = format!("type {} = {}\n", self.ty(ty), self.structure(ty));
            order.push((names.borrow().height(ty), lines.len()));
            lines.push(line);
        }
        sort(&mut order);
        order.iter().map(|&(_, index)| lines[index].as_str()).collect()
    }

    fn nominal(&self, out: &mut dyn Write, ty: Type) -> fmt::Result {
        match self.module.types().kind(ty) {
            TypeKind::Declared => writeln!(out, "opaque {}", self.ty(ty)),
            TypeKind::Struct(def) => self.struct_def(out, ty, def),
            TypeKind::Union(def) => self.union_def(out, ty, def),
            TypeKind::Enum(def) => self.enum_def(out, ty, def),
            _ => Ok(()),
        }
    }

    fn struct_def(&self, out: &mut dyn Write, ty: Type, def: &StructDef) -> fmt::Result {
        write!(out, "struct {}", self.ty(ty))?;
        attribute(out, "pack", def.pack)?;
        attribute(out, "align", def.align)?;
        attribute(out, "collection", def.collection.map(|collection| collection.name()))?;
        attribute(out, "notation", def.notation.map(|notation| notation.name()))?;
        writeln!(out, " {}", self.fields(&def.fields))
    }

    fn union_def(&self, out: &mut dyn Write, ty: Type, def: &UnionDef) -> fmt::Result {
        write!(out, "union {}", self.ty(ty))?;
        attribute(out, "pack", def.pack)?;
        attribute(out, "align", def.align)?;
        writeln!(out, " {}", self.fields(&def.fields))
    }

    fn enum_def(&self, out: &mut dyn Write, ty: Type, def: &EnumDef) -> fmt::Result {
        write!(out, "enum {}: {}", self.ty(ty), def.tag.name())?;
        attribute(out, "align", def.align)?;
        out.write_str(if def.is_c_enum { " c_enum" } else { "" })?;
        attribute(out, "notation", def.notation.map(|notation| notation.name()))?;
        writeln!(out, " {{")?;
        for variant in &def.variants {
            write!(out, "    {}", Name::first(&variant.name))?;
            if !variant.fields.is_empty() {
                write!(out, " {}", self.fields(&variant.fields))?;
            }
            writeln!(out, " = {},", variant.discriminant)?;
        }
        writeln!(out, "}}")
    }

    fn fields(&self, fields: &[Field]) -> String {
        let spelled = commas(fields.iter().map(|field| {
            fmt::from_fn(move |out| {
                field.name.iter().try_for_each(|name| write!(out, "{}: ", Name::first(name)))?;
                self.ty(field.ty).fmt(out)?;
                attribute(out, "bits", field.bits)
            })
        }));
        if fields.is_empty() { "{}".to_owned() } else { format!("{{ {spelled} }}") }
    }

    fn global_def(&self, out: &mut dyn Write, global: Global) -> fmt::Result {
        if self.inline_bytes(global).is_some() {
            return Ok(());
        }
        let def = &self.module.globals()[global];
        let keyword = if def.mutable { "static" } else { "const" };
        write!(out, "{keyword} {}: {}", self.global(global), self.ty(def.ty))?;
        text_attribute(out, "section", def.section.as_deref())?;
        attribute(out, "align", def.align)?;
        text_attribute(out, "symbol", def.symbol.as_deref())?;
        write!(out, "{}", if def.is_used { " used" } else { "" })?;
        match &def.init {
            Init::Extern => writeln!(out),
            Init::Zero => writeln!(out, " = zero"),
            Init::Bytes(bytes) => writeln!(out, " = {}", quoted(bytes)),
            &Init::Computed(func) => writeln!(out, " = {}()", self.func(func)),
        }
    }

    fn function(&self, out: &mut dyn Write, func: Func) -> fmt::Result {
        let function = &self.module.functions()[func];
        write!(out, "\nfn {}", self.func(func))?;
        let body = function.body.as_ref().filter(|_| !function.is_host);
        match body {
            Some(body) => write!(out, "({})", self.params(body, Block::ENTRY))?,
            None => write!(out, "({})", self.type_list(&function.signature.params))?,
        }
        if function.signature.result != Type::UNIT {
            write!(out, " -> {}", self.ty(function.signature.result))?;
        }
        text_attribute(out, "symbol", function.symbol.as_deref())?;
        if !function.is_host {
            out.write_str(if function.is_trusted { " trusted" } else { "" })?;
            out.write_str(if function.is_library { " library" } else { "" })?;
        }
        body.map_or(Ok(()), |body| self.body(out, body))?;
        writeln!(out, "{}", if function.is_host { " host" } else { "" })
    }

    fn body(&self, out: &mut dyn Write, body: &Body) -> fmt::Result {
        let (mut used, mut reenters) = (EntitySet::new(), false);
        for data in body.blocks.values() {
            used.extend(
                data.insts.iter().flat_map(|inst| &inst.args).copied().chain(data.exit.uses()),
            );
            reenters |= data.exit.edges().iter().any(|edge| edge.block == Block::ENTRY);
        }
        writeln!(out, " {{")?;
        for (slot, &ty) in &body.slots {
            writeln!(out, "    slot {slot}: {}", self.ty(ty))?;
        }
        for (block, data) in &body.blocks {
            if block != Block::ENTRY && !data.params.is_empty() {
                writeln!(out, "{block}({}):", self.params(body, block))?;
            } else if block != Block::ENTRY || reenters {
                writeln!(out, "{block}:")?;
            }
            for inst in &data.insts {
                out.write_str("    ")?;
                self.inst(out, body, inst, used.contains(inst.result))?;
                writeln!(out)?;
            }
            out.write_str("    ")?;
            self.exit(out, body, &data.exit)?;
            writeln!(out)?;
        }
        out.write_str("}")
    }

    fn params(&self, body: &Body, block: Block) -> impl Display {
        let params = body.blocks[block].params.iter();
        commas(params.map(|&value| format!("{value}: {}", self.ty(body.values[value]))))
    }

    pub(super) fn inst(
        &self,
        out: &mut dyn Write,
        body: &Body,
        inst: &Inst,
        is_used: bool,
    ) -> fmt::Result {
        let result = self.locals.value(inst.result);
        match body.values.get(inst.result) {
            _ if self.locals.is_anonymous(inst.result) => {}
            Some(&Type::UNIT) if !is_used => {}
            Some(&ty) if stated_type(inst.op) != Some(ty) => {
                write!(out, "{result}: {} = ", self.ty(ty))?;
            }
            _ => write!(out, "{result} = ")?,
        }
        self.op(out, inst.op)?;
        match inst.op {
            Op::Call(callee) => self.call(out, callee, &inst.args),
            _ if inst.args.is_empty() => Ok(()),
            _ => write!(out, " {}", self.values(&inst.args)),
        }
    }

    fn op(&self, out: &mut dyn Write, op: Op) -> fmt::Result {
        match op {
            Op::Const(ty, bits) => {
                write!(out, "const {} ", self.ty(ty))?;
                write_constant(out, self.module.types(), ty, bits.into())
            }
            Op::WideConst(wide, words) => {
                write!(out, "const {} {}", wide.name(), wide.display(Wide::join(words)))
            }
            Op::Uninit(ty) => write!(out, "uninit {}", self.ty(ty)),
            Op::Undef(ty) => write!(out, "undef {}", self.ty(ty)),
            Op::Str(global) => write!(out, "str {}", self.global(global)),
            Op::Unary(op) => out.write_str(op.name()),
            Op::Binary(op) => out.write_str(op.name()),
            Op::Compare(op) => out.write_str(op.name()),
            Op::Checked(op) => write!(out, "checked {}", op.name()),
            Op::Warn(op) => write!(out, "warn {}", op.name()),
            Op::Overflows(op) => write!(out, "overflows {}", op.name()),
            Op::Convert(ty) => write!(out, "convert {}", self.ty(ty)),
            Op::Bitcast(ty) => write!(out, "bitcast {}", self.ty(ty)),
            Op::SlotAddr(slot) => write!(out, "slot_addr {}", self.locals.slot(slot)),
            Op::GlobalAddr(global) => write!(out, "global_addr {}", self.global(global)),
            Op::FuncAddr(func) => write!(out, "func_addr {}", self.func(func)),
            Op::Alloc(ty) => write!(out, "alloc {}", self.ty(ty)),
            Op::Aggregate(ty) => write!(out, "aggregate {}", self.ty(ty)),
            Op::Extract(index) => write!(out, "extract {index}"),
            Op::Insert(index) => write!(out, "insert {index}"),
            Op::FieldAddr(index) => write!(out, "field_addr {index}"),
            Op::LoadBits(index) => write!(out, "load_bits {index}"),
            Op::StoreBits(index) => write!(out, "store_bits {index}"),
            Op::Variant(ty, variant) => write!(out, "variant {} {variant}", self.ty(ty)),
            Op::Payload { variant, field } => write!(out, "payload {variant} {field}"),
            Op::PayloadAddr { variant, field } => write!(out, "payload_addr {variant} {field}"),
            Op::Call(_) => out.write_str("call"),
            Op::Print(stream) => write!(out, "print {}", stream.name()),
            Op::FormatFloat(style) => write!(out, "format_float {}", style.name()),
            Op::ParseFloat(float) => write!(out, "parse_float {}", float.name()),
            Op::Intrinsic(intrinsic) => out.write_str(intrinsic.name()),
            Op::Signal(signal) => write!(out, "signal {}", signal.name()),
            Op::CallHost(func) => write!(out, "call_host {}", self.func(func)),
            Op::MulAdd
            | Op::Select
            | Op::Load
            | Op::Store
            | Op::Copy
            | Op::Fill
            | Op::ElementAddr
            | Op::Subslice
            | Op::Offset
            | Op::StrEq
            | Op::Tag
            | Op::LoadTag => {
                let plain = PLAIN_OPS.iter().find(|&&(_, plain)| plain == op);
                out.write_str(plain.expect("each of these is in the table").0)
            }
        }
    }

    fn call(&self, out: &mut dyn Write, callee: Callee, args: &[Value]) -> fmt::Result {
        match (callee, args) {
            (Callee::Direct(func), _) => {
                write!(out, " {}({})", self.func(func), self.values(args))
            }
            (Callee::Indirect, [pointer, args @ ..]) => {
                write!(out, " {}({})", self.locals.value(*pointer), self.values(args))
            }
            (Callee::Indirect, []) => Ok(()),
        }
    }

    pub(super) fn exit(&self, out: &mut dyn Write, body: &Body, exit: &Exit) -> fmt::Result {
        let name = |&value: &Value| self.locals.value(value);
        match exit {
            Exit::Jump(to) => write!(out, "jump {}", self.edge(to)),
            Exit::Branch(value, [yes, no]) => {
                write!(out, "branch {}, {}, {}", name(value), self.edge(yes), self.edge(no))
            }
            Exit::Switch { value, cases, edges } => {
                write!(out, "switch {} {{", name(value))?;
                self.cases(out, body.values.get(*value).copied().unwrap_or(Type::U64), cases, edges)
            }
            Exit::Return(value) => write!(out, "return {}", name(value)),
            Exit::TailCall(callee, args) => {
                out.write_str("tail_call")?;
                self.call(out, *callee, args)
            }
            Exit::Panic(message) => write!(out, "panic {}", name(message)),
            Exit::Unreachable => out.write_str("unreachable"),
        }
    }

    fn cases(&self, out: &mut dyn Write, ty: Type, cases: &[u128], edges: &[Edge]) -> fmt::Result {
        let (before, last, shown) = match self.names {
            Some(_) => ("\n        ", ",\n    }", cases.len()),
            None => (" ", " }", CASES_IN_A_MESSAGE),
        };
        for (&case, to) in cases.iter().zip(edges).take(shown) {
            out.write_str(before)?;
            write_constant(out, self.module.types(), ty, case)?;
            write!(out, " => {},", self.edge(to))?;
        }
        if cases.len() > shown {
            out.write_str(" ...,")?;
        }
        if let Some(default) = edges.get(cases.len()) {
            write!(out, "{before}_ => {}", self.edge(default))?;
        }
        out.write_str(last)
    }

    fn edge(&self, edge: &Edge) -> impl Display {
        let block = self.locals.block(edge.block);
        fmt::from_fn(move |out| match edge.args[..] {
            [] => block.fmt(out),
            _ => write!(out, "{block}({})", self.values(&edge.args)),
        })
    }

    fn values(&self, values: &[Value]) -> impl Display {
        commas(values.iter().map(|&value| self.locals.value(value)))
    }

    fn func(&self, func: Func) -> String {
        let unique = self.names.as_ref().and_then(|all| all.borrow().functions[func].clone());
        let plain =
            || self.module.functions().get(func).map(|function| Name::first(&function.name));
        unique.or_else(plain).map_or_else(|| func.to_string(), |name| format!("@{name}"))
    }

    fn global(&self, global: Global) -> String {
        if let Some(bytes) = self.inline_bytes(global) {
            return quoted(bytes).to_string();
        }
        let unique = self.names.as_ref().and_then(|all| all.borrow().globals[global].clone());
        let plain = || self.module.globals().get(global).map(|def| Name::first(&def.name));
        unique.or_else(plain).map_or_else(|| global.to_string(), |name| format!("@{name}"))
    }

    fn inline_bytes(&self, global: Global) -> Option<&'m [u8]> {
        let is_named = self.names.iter().any(|all| all.borrow().globals[global].is_some());
        short_literal(self.module.types(), self.module.globals().get(global)?).filter(|_| !is_named)
    }

    fn ty(&self, ty: Type) -> impl Display {
        fmt::from_fn(move |out| {
            let types = self.module.types();
            let name = match &self.names {
                _ if matches!(types.layout(ty), Err(TypeError::Foreign)) => return ty.fmt(out),
                Some(names) => names.borrow_mut().type_name(ty).cloned(),
                None => return types.display(ty).fmt(out),
            };
            match name {
                Some(name) => name.fmt(out),
                None => out.write_str(&self.structure(ty)),
            }
        })
    }

    fn structure(&self, ty: Type) -> String {
        match self.module.types().kind(ty) {
            &TypeKind::Pointer(pointee) => format!("*{}", self.ty(pointee)),
            &TypeKind::Optional(value) => format!("?{}", self.ty(value)),
            &TypeKind::Slice(element) => format!("[{}]", self.ty(element)),
            &TypeKind::Array(element, len) => format!("[{}; {len}]", self.ty(element)),
            TypeKind::Tuple(fields) if fields.len() == 1 => format!("({},)", self.ty(fields[0])),
            TypeKind::Tuple(fields) => format!("({})", self.type_list(fields)),
            TypeKind::Function(signature) => {
                format!(
                    "fn({}) -> {}",
                    self.type_list(&signature.params),
                    self.ty(signature.result)
                )
            }
            _ => self.module.types().display(ty).to_string(),
        }
    }

    fn type_list(&self, types: &[Type]) -> impl Display {
        commas(types.iter().map(|&ty| self.ty(ty)))
    }
}

fn attribute(out: &mut dyn Write, name: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| write!(out, " {name}({value})"))
}

fn text_attribute(out: &mut dyn Write, name: &str, text: Option<&str>) -> fmt::Result {
    attribute(out, name, text.map(|text| quoted(text.as_bytes())))
}

fn commas(items: impl Iterator<Item: Display> + Clone) -> impl Display {
    fmt::from_fn(move |out| {
        let mut items = items.clone().enumerate();
        items.try_for_each(|(index, item)| {
            write!(out, "{}{item}", if index == 0 { "" } else { ", " })
        })
    })
}
