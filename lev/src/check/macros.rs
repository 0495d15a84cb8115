//! The built-in macros, which become calls into the prelude.

use levare_eval::Diagnostic;
use levare_ir::Span;

use super::closure::is_register_sized;
use super::{Checked, Checker, Expect};
use crate::hir::{Arm, Conversion, ExprId, ExprKind, LocalId, PatternKind};
use crate::prelude::{KnownFunction, KnownTrait, KnownType, NONE, SOME};
use crate::syntax::ast::{
    self, Comparison, Count, Destination, ExprKind as Syntax, FormatArgs, IntTy, LogicalOp, Macro,
    Mutability, Piece, Spec, Spelled,
};
use crate::ty::{Head, Ty};

impl<'a> Checker<'_, 'a> {
    pub(super) fn macro_call(
        &mut self,
        call: &'a Macro<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        match *call {
            Macro::Format(destination, ref format) => self.format_to(destination, format, span),
            Macro::AssertCompare(op, left, right, ref message) => {
                Ok(self.assert_compare(op, [left, right], message.as_ref(), span))
            }
            Macro::Vec(elements) => Ok(self.vec_literal(elements, expect, span)),
            Macro::Debug(ref values) => Ok(self.debugged(values, expect, span)),
            Macro::OffsetOf(ty, ref path) => self.offset_of(ty, path, span),
            Macro::Broken(ref error) => Err(self.report(error.clone())),
            Macro::IncludeBytes(ref path) => {
                self.include(path, span).map(|bytes| self.bytes(bytes, span))
            }
            Macro::IncludeStr(ref path) => match std::str::from_utf8(self.include(path, span)?) {
                Ok(text) => Ok(self.text(text, span)),
                Err(error) => Err(self.error(span, format!("`{path}` is not UTF-8 text: {error}"))),
            },
            Macro::CompileError(ref template) => {
                let named = self
                    .env
                    .parameters()
                    .filter_map(|(param, arg, _)| Some((param.name?.text, arg)));
                let fill = |message: String, (name, arg): (&str, Ty<'a>)| {
                    message.replace(&format!("{{{name}}}"), &arg.to_string())
                };
                Err(self.error(span, named.fold(template.clone(), fill)))
            }
            Macro::Fields(_) => Err(self.error(span, "`fields!` can only be looped over")),
        }
    }

    fn include(&mut self, path: &str, span: Span) -> Checked<&'a [u8]> {
        self.compiler
            .load(path)
            .map_err(|error| self.error(span, format!("cannot read `{path}`: {error}")))
    }

    fn vec_literal(&mut self, elements: ast::ExprId<'a>, expect: Expect<'a>, span: Span) -> ExprId {
        let element = self.expected(expect).filter(|ty| ty.is(KnownType::Vec)).map(|ty| ty.args[0]);
        if let Syntax::Repeat { value, count } = self.tree()[elements].kind {
            let args =
                [self.check_toward(value, element), self.check_as(count, self.types.usize())];
            return self.call_known(KnownFunction::VecRepeat, &args, span);
        }
        let array = self.check(elements, element.map(|element| self.types.slice(element)).into());
        let array = self.borrow(Mutability::Shared, array);
        self.call_known(KnownFunction::VecFromSlice, &[array], span)
    }

    fn format_to(
        &mut self,
        destination: Destination<'a>,
        format: &'a FormatArgs<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let (open, close) = match destination {
            Destination::Stdout => (KnownFunction::Stdout, KnownFunction::Printed),
            Destination::Stderr => (KnownFunction::Stderr, KnownFunction::Printed),
            Destination::String => (KnownFunction::NewText, KnownFunction::TextOf),
            Destination::Arguments => (KnownFunction::NewText, KnownFunction::Arguments),
            Destination::Panic if let [Piece::Text(message)] = &format.pieces[..] => {
                let message = self.text(message, span);
                return Ok(self.call_known(KnownFunction::Panic, &[message], span));
            }
            Destination::Panic => (KnownFunction::NewText, KnownFunction::PanicWith),
            Destination::Writer(writer) => return self.write_to(writer, format, span),
        };
        let sink = self.call_known(open, &[], span);
        Ok(self.format_into(sink, format, close, span))
    }

    /// `write!`, which writes straight to a `String` or a `Formatter`, and calls `write_fmt` on
    /// anything else.
    fn write_to(
        &mut self,
        writer: ast::ExprId<'a>,
        format: &'a FormatArgs<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let writer = self.check(writer, Expect::Anything);
        let steps = self.autoderef(writer)?;
        let depth = steps.iter().take_while(|ty| ty.is_safe_pointer()).count();
        let open = match steps[depth].as_adt().and_then(|adt| adt.known) {
            Some(KnownType::String) => KnownFunction::AppendTo,
            Some(KnownType::Formatter) => KnownFunction::SinkOf,
            _ => {
                let arguments = self.format_to(Destination::Arguments, format, span)?;
                return self.call_method(writer, "write_fmt", &[arguments], span)?.ok_or_else(
                    || {
                        let error = Diagnostic::error(format!(
                            "cannot write to a `{}`",
                            self.show(steps[0])
                        ));
                        let note = "a writer implements `fmt::Write` or `io::Write`";
                        self.report(error.at(self.span_of(writer)).with_note(note))
                    },
                );
            }
        };
        let writer = self.follow(writer, depth);
        let writer = self.borrow(Mutability::Mutable, writer);
        let sink = self.call_known(open, &[writer], span);
        Ok(self.format_into(sink, format, KnownFunction::Written, span))
    }

    /// `close(sink, has_succeeded)`, after writing all of `format` to `sink`.
    fn format_into(
        &mut self,
        sink: ExprId,
        format: &'a FormatArgs<'a>,
        close: KnownFunction,
        span: Span,
    ) -> ExprId {
        let mut statements = Vec::new();
        let sink = self.keep(sink, &mut statements);
        let has_succeeded = self.write_pieces(sink, format, &mut statements, span);
        let args = [self.local(sink), has_succeeded];
        let result = self.call_known(close, &args, span);
        self.sequence(&statements, result, span)
    }

    /// `dbg!`: prints each value with its source text and location, and returns the values.
    fn debugged(
        &mut self,
        values: &'a [(ast::ExprId<'a>, &'a str)],
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let place = self.compiler.sources.location(span).map_or(String::new(), |at| at.to_string());
        let mut statements = Vec::new();
        let sink = self.call_known(KnownFunction::Stderr, &[], span);
        let sink = self.keep(sink, &mut statements);
        let write = |this: &mut Self, text: &str| {
            let args = [this.local(sink), this.text(this.types.arena.alloc_str(text), span)];
            this.call_known(KnownFunction::WriteText, &args, span)
        };
        let mut kept = Vec::new();
        for &(value, text) in values {
            let hint = self.expected(expect).filter(|_| values.len() == 1);
            let value = self.check(value, hint.into());
            let value = self.coerce_never(value);
            let value = self.keep(value, &mut statements);
            let shown = self.local(value);
            let (shown, sink) = (self.keep_reference(shown, &mut statements), self.local(sink));
            let spec = Spec { alternate: true, is_debug: true, ..Spec::default() };
            statements.push(write(self, &format!("[{place}] {text} = ")));
            statements.extend([self.write_value(sink, shown, spec, &[]), write(self, "\n")]);
            kept.push(self.local(value));
        }
        if values.is_empty() {
            statements.push(write(self, &format!("[{place}]\n")));
        }
        let result = if let [only] = kept[..] { only } else { self.tuple(&kept, span) };
        self.sequence(&statements, result, span)
    }

    /// Evaluates all the arguments. Returns the code that then writes them, which gives `false` as
    /// soon as one fails.
    fn write_pieces(
        &mut self,
        sink: LocalId,
        format: &'a FormatArgs<'a>,
        statements: &mut Vec<ExprId>,
        span: Span,
    ) -> ExprId {
        let args: Vec<_> = format
            .args
            .iter()
            .map(|&arg| {
                let arg = self.check(arg, Expect::Anything);
                self.keep_reference(arg, statements)
            })
            .collect();
        let mut rest = self.truth(true, span);
        for piece in format.pieces.iter().rev() {
            let sink = self.local(sink);
            rest = match *piece {
                Piece::Text(ref text) => {
                    let text = self.text(text, span);
                    let write = self.call_known(KnownFunction::WriteText, &[sink, text], span);
                    self.sequence(&[write], rest, span)
                }
                Piece::Value(index, spec) => {
                    let write = self.write_value(sink, args[index], spec, &args);
                    self.node(
                        ExprKind::Logical(LogicalOp::And, write, rest),
                        self.types.bool(),
                        span,
                    )
                }
            };
        }
        rest
    }

    /// Stores a reference to `value` in a new variable. A small value is copied first, because
    /// taking the address of a variable would force it into memory just to print it.
    fn keep_reference(&mut self, value: ExprId, statements: &mut Vec<ExprId>) -> LocalId {
        let mut value = self.coerce_never(value);
        if is_register_sized(self.type_of(value)) {
            value = self.sequence(&[], value, self.span_of(value));
        }
        let reference = self.borrow(Mutability::Shared, value);
        self.keep(reference, statements)
    }

    fn write_value(
        &mut self,
        sink: ExprId,
        value: LocalId,
        mut spec: Spec,
        args: &[LocalId],
    ) -> ExprId {
        let mut value = self.local(value);
        let span = self.span_of(value);
        if spec == Spec::default() {
            return self.call_known(KnownFunction::WritePlain, &[sink, value], span);
        }
        let shown = self.body.exprs[value].ty.args[0];
        if spec.is_pointer && matches!(self.resolve(shown).head, Head::Pointer(_)) {
            let address = self.address_in(value);
            value = self.borrow(Mutability::Shared, address);
            if spec.alternate {
                let digits = 2 * self.compiler.int_size(IntTy::Usize) as u16;
                (spec.zero, spec.width) = (true, spec.width.or(Some(Count::Fixed(digits + 2))));
            }
            (spec.alternate, spec.style, spec.is_pointer) = (true, ast::Style::LowerHex, false);
        }
        let known = match spec.style {
            _ if spec.is_pointer => KnownTrait::AddressFormat,
            _ if spec.is_debug => KnownTrait::Debug,
            ast::Style::Decimal => KnownTrait::Display,
            ast::Style::Binary => KnownTrait::Binary,
            ast::Style::Octal => KnownTrait::Octal,
            ast::Style::LowerHex => KnownTrait::LowerHex,
            ast::Style::UpperHex => KnownTrait::UpperHex,
            ast::Style::LowerExp => KnownTrait::LowerExp,
            ast::Style::UpperExp => KnownTrait::UpperExp,
        };
        let goal = self.known_goal(known, self.body.exprs[value].ty.args);
        let method = self.trait_method(goal, "fmt", span);
        let args =
            [sink, value, self.spec(spec, args, span), self.node(ExprKind::Zeroed, method, span)];
        self.call_known(KnownFunction::WriteWith, &args, span)
    }

    /// For `{:p}`: the address held by the pointer behind `reference`, as a `usize`.
    fn address_in(&mut self, reference: ExprId) -> ExprId {
        let pointer = self.follow(reference, 1);
        let pointer = self.raw_pointer(pointer);
        let bytes = self.types.raw_pointer(self.types.int(IntTy::U8));
        let thin = self.convert(Conversion::Cast, pointer, bytes);
        self.convert(Conversion::Cast, thin, self.types.usize())
    }

    /// The prelude's `Spec`.
    fn spec(&mut self, spec: Spec, args: &[LocalId], span: Span) -> ExprId {
        let fill = u32::from(spec.fill.unwrap_or(' ')).into();
        let fill = self.node(ExprKind::Int(fill), self.types.atom(Head::Char), span);
        let align = spec.align.map_or(0, |align| align as u32 + 1);
        let align = self.construct(self.known_type(KnownType::Align, &[]), align, &[], span);
        let style =
            self.construct(self.known_type(KnownType::Style, &[]), spec.style as u32, &[], span);
        let [plus, minus, alternate, zero] = [spec.plus, spec.minus, spec.alternate, spec.zero]
            .map(|flag| self.node(ExprKind::Int(flag.into()), self.types.bool(), span));
        let [width, precision] =
            [spec.width, spec.precision].map(|count| self.spec_count(count, args, span));
        let fields = [fill, align, style, plus, minus, alternate, zero, width, precision];
        self.construct(self.known_type(KnownType::Spec, &[]), 0, &fields, span)
    }

    fn spec_count(&mut self, count: Option<Count>, args: &[LocalId], span: Span) -> ExprId {
        let usize = self.types.int(IntTy::Usize);
        let option = self.known_type(KnownType::Option, &[usize]);
        let count = match count {
            None => return self.construct(option, NONE, &[], span),
            Some(Count::Fixed(count)) => self.node(ExprKind::Int(count.into()), usize, span),
            Some(Count::Argument(index)) => {
                let reference = self.local(args[index]);
                let reference =
                    self.coerce(reference, self.types.reference(Mutability::Shared, usize));
                self.node(ExprKind::Deref(reference), usize, span)
            }
        };
        self.construct(option, SOME, &[count], span)
    }

    fn assert_compare(
        &mut self,
        op: Comparison,
        [left, right]: [ast::ExprId<'a>; 2],
        message: Option<&'a FormatArgs<'a>>,
        span: Span,
    ) -> ExprId {
        let mut statements = Vec::new();
        let sides = self
            .comparands(op, left, right, span)
            .map(|side| self.keep_reference(side, &mut statements));
        let [left, right] = sides.map(|side| self.local(side));
        let condition = self.node(ExprKind::Compare(op, left, right), self.types.bool(), span);
        let message = match message {
            Some(message) => {
                let (text, _) = self.branch(|this| {
                    let sink = this.call_known(KnownFunction::NewText, &[], span);
                    this.format_into(sink, message, KnownFunction::TextOf, span)
                });
                self.borrow(Mutability::Shared, text)
            }
            None => self.text("", span),
        };
        let args =
            [self.text(op.name(), span), self.local(sides[0]), self.local(sides[1]), message];
        let failure = self.call_known(KnownFunction::AssertionFailed, &args, span);
        let (then, otherwise) = (self.unit(span), self.coerce(failure, self.types.unit()));
        let test = self.unit_node(ExprKind::If { condition, then, otherwise }, span);
        self.sequence(&statements, test, span)
    }

    /// Unrolls `for (name, a, b) in fields!(x, y) { body }`. The body is checked separately for
    /// each field of the active variant of `*x`, with `a` and `b` referring to that field of `*x`
    /// and `*y`.
    pub(super) fn for_each_field(
        &mut self,
        pattern: ast::PatternId<'a>,
        values: &'a [ast::ExprId<'a>],
        body: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let first = self.check(values[0], Expect::Anything);
        let scrutinee = self.follow(first, 1);
        let ty = self.show(self.body.exprs[scrutinee].ty);
        if ty.is_union() {
            self.error(
                span,
                format!("`{ty}` is a union, so it has only the traits that it implements by hand"),
            );
        }
        let mut arms = Vec::new();
        for variant in 0..ty.as_adt().map_or(1, |adt| adt.syntax.variants.len() as u32) {
            let field_types = self.compiler.fields(ty, variant);
            let mut statements = Vec::new();
            for (index, &field_type) in (0..).zip(field_types) {
                let name =
                    ty.as_adt().and_then(|adt| adt.variant(variant).fields[index as usize].name);
                let mut parts = vec![self.text(name.map_or("", |name| name.text), span)];
                for &value in values {
                    let pointer = self.check(value, Expect::Anything);
                    let mutability =
                        self.type_of(pointer).as_reference().map_or(Mutability::Shared, |it| it.0);
                    let base = self.follow(pointer, 1);
                    let field =
                        self.node(ExprKind::Field { base, variant, index }, field_type, span);
                    parts.push(self.borrow(mutability, field));
                }
                statements
                    .push(self.scoped(|this| this.field_iteration(pattern, &parts, body, span)));
            }
            if !statements.is_empty() {
                let wildcards: Vec<_> = field_types
                    .iter()
                    .map(|&ty| self.pattern_node(PatternKind::Wildcard, ty, span))
                    .collect();
                let pattern = self.pattern_node(
                    PatternKind::Variant(variant, self.types.list(&wildcards)),
                    ty,
                    span,
                );
                let body =
                    self.unit_node(ExprKind::Block(self.types.list(&statements), None), span);
                arms.push(Arm { pattern, guard: None, body });
            }
        }
        let nothing = self.unit(span);
        if !ty.is_enum() {
            return arms.first().map_or(nothing, |only| only.body);
        }
        arms.push(self.remaining_arm(scrutinee, nothing));
        self.unit_node(ExprKind::Match(scrutinee, self.types.list(&arms)), span)
    }

    fn field_iteration(
        &mut self,
        pattern: ast::PatternId<'a>,
        parts: &[ExprId],
        body: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let ast::PatternKind::Tuple(patterns) = &self.tree()[pattern].kind else {
            unreachable!("`fields!` gives tuples")
        };
        let binds: Vec<_> = patterns
            .iter()
            .zip(parts)
            .map(|(&pattern, &part)| {
                let pattern = self.pattern(pattern, self.body.exprs[part].ty);
                self.bind(pattern, part)
            })
            .collect();
        let (body, _) = self.branch(|this| this.check_as(body, this.types.unit()));
        self.sequence(&binds, body, span)
    }
}
