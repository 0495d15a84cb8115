//! Reads the body of a function.

use super::items::Parser;
use super::lexer::{Kind, Token};
use super::names::primitive;
use super::resolve::UnresolvedBody;
use super::{LocalNames, PLAIN_OPS, Parsed, error, literals};
use crate::{
    BinaryOp, Body, Callee, CheckedOp, CompareOp, Edge, Exit, FloatStyle, FloatType, Intrinsic, Op,
    Signal, Stream, Type, UnaryOp, Value,
};
use smallvec::SmallVec;

type Values = SmallVec<[Value; 4]>;

pub(super) fn body<'t>(
    parser: &mut Parser<'t>,
    params: &[(Token<'t>, Type)],
) -> Parsed<(Body, LocalNames)> {
    let mut draft = UnresolvedBody::default();
    params.iter().try_for_each(|&(name, ty)| draft.add_param(name, ty))?;
    parser.cursor.expect("{")?;
    while parser.cursor.at("slot") && parser.cursor.ahead(1).kind == Kind::Word {
        parser.cursor.advance();
        let (name, ty) = parser.typed_name()?;
        draft.add_slot(name, ty)?;
    }
    if at_label(parser) && parser.cursor.ahead(1).text == ":" {
        draft.name_block(parser.cursor.advance())?;
        parser.cursor.advance();
    }
    loop {
        while statement(parser, &mut draft)? == Statement::Instruction {}
        if parser.cursor.eat("}") {
            return draft.finish(&mut parser.module);
        }
        label(parser, &mut draft)?;
    }
}

fn at_label(parser: &Parser) -> bool {
    let [name, second, third, fourth] = [0, 1, 2, 3].map(|distance| parser.cursor.ahead(distance));
    name.kind == Kind::Word
        && (second.text == ":" && third.starts_line || second.text == "(" && fourth.text == ":")
}

fn label<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<()> {
    if !at_label(parser) {
        return parser.cursor.expected("`}` or a label on its own line, as the block has ended");
    }
    draft.name_block(parser.cursor.advance())?;
    if parser.cursor.at("(") {
        let params = parser.list("(", ")", Parser::typed_name)?;
        params.into_iter().try_for_each(|(name, ty)| draft.add_param(name, ty))?;
    }
    parser.cursor.expect(":")
}

#[derive(PartialEq)]
enum Statement {
    Instruction,
    Exit,
}

fn statement<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Statement> {
    if at_label(parser) || parser.cursor.at("}") {
        return parser.cursor.expected("an exit, such as `jump` or `return`, to end the block");
    }
    let first = parser.cursor.peek();
    let (name, ty) = match parser.cursor.ahead(1).text {
        "=" => (Some(parser.cursor.take(Kind::Word, "a name")?), None),
        ":" => parser.typed_name().map(|(name, ty)| (Some(name), Some(ty)))?,
        _ => (None, None),
    };
    name.map_or(Ok(()), |_| parser.cursor.expect("="))?;
    let word = parser.cursor.take(Kind::Word, "an instruction")?;
    let statement = if let Some(exit) = exit(parser, draft, word)? {
        if name.is_some() {
            return error(first.span, format!("`{}` has no result", word.text));
        }
        draft.end_block(exit, parser.cursor.since(first.span));
        Statement::Exit
    } else {
        let (op, args) = match word.text {
            "call" => call(parser, draft).map(|(callee, args)| (Op::Call(callee), args))?,
            _ => (op(parser, draft, word)?, operands(parser, draft)?),
        };
        draft.add_inst(name, ty, op, args, parser.cursor.since(first.span))?;
        Statement::Instruction
    };
    if parser.cursor.at_line_end() { Ok(statement) } else { parser.cursor.expected("a new line") }
}

/// The operation that starts with `word`, up to its operands.
fn op(parser: &mut Parser, draft: &UnresolvedBody, word: Token) -> Parsed<Op> {
    const CHECKED: &str = "`add`, `sub`, `mul`, `shl` or `shr`";
    let cursor = &mut parser.cursor;
    Ok(match word.text {
        "const" => constant(parser)?,
        "undef" => Op::Undef(parser.ty()?),
        "uninit" => Op::Uninit(parser.ty()?),
        "str" => Op::Str(parser.global_or_literal()?),
        "checked" => Op::Checked(cursor.choice(CHECKED, CheckedOp::from_name)?),
        "warn" => Op::Warn(cursor.choice(CHECKED, CheckedOp::from_name)?),
        "overflows" => Op::Overflows(cursor.choice(CHECKED, CheckedOp::from_name)?),
        "convert" => Op::Convert(parser.ty()?),
        "bitcast" => Op::Bitcast(parser.ty()?),
        "slot_addr" => Op::SlotAddr(draft.slot(cursor.take(Kind::Word, "a slot")?)?),
        "global_addr" => Op::GlobalAddr(parser.global_or_literal()?),
        "func_addr" => Op::FuncAddr(parser.func()?),
        "alloc" => Op::Alloc(parser.ty()?),
        "aggregate" => Op::Aggregate(parser.ty()?),
        "extract" => Op::Extract(cursor.integer()?),
        "insert" => Op::Insert(cursor.integer()?),
        "field_addr" => Op::FieldAddr(cursor.integer()?),
        "load_bits" => Op::LoadBits(cursor.integer()?),
        "store_bits" => Op::StoreBits(cursor.integer()?),
        "variant" => Op::Variant(parser.ty()?, parser.cursor.integer()?),
        "payload" => Op::Payload { variant: cursor.integer()?, field: cursor.integer()? },
        "payload_addr" => Op::PayloadAddr { variant: cursor.integer()?, field: cursor.integer()? },
        "print" => Op::Print(cursor.choice("`out` or `err`", Stream::from_name)?),
        "format_float" => Op::FormatFloat(
            cursor.choice("`display`, `debug` or `exponent`", FloatStyle::from_name)?,
        ),
        "parse_float" => Op::ParseFloat(cursor.choice("`f32` or `f64`", FloatType::from_name)?),
        "signal" => Op::Signal(cursor.choice(
            "`control`, `bend`, `program`, `bpm`, `micros` or `meter`",
            Signal::from_name,
        )?),
        "slot" => return error(word.span, "slots are declared at the start of the function"),
        name => (PLAIN_OPS.iter().find_map(|&(plain, op)| (plain == name).then_some(op)))
            .or_else(|| BinaryOp::from_name(name).map(Op::Binary))
            .or_else(|| Intrinsic::from_name(name).map(Op::Intrinsic))
            .or_else(|| CompareOp::from_name(name).map(Op::Compare))
            .or_else(|| UnaryOp::from_name(name).map(Op::Unary))
            .map_or_else(
                || error(word.span, format!("there is no instruction `{name:.40}`")),
                Ok,
            )?,
    })
}

fn constant(parser: &mut Parser) -> Parsed<Op> {
    let start = parser.cursor.peek().span;
    let ty = parser.ty()?;
    if let Some(wide) = ty.wide() {
        let token = parser.cursor.take(Kind::Number, "an integer")?;
        return Ok(Op::constant(ty, literals::wide(token, wide)?));
    }
    let Some(scalar) = parser.module.types().scalar(ty) else {
        let message = "a constant is a number, a `bool`, a `char` or a pointer";
        return error(parser.cursor.since(start), message);
    };
    literals::constant(&mut parser.cursor, scalar).map(|bits| Op::Const(ty, bits))
}

/// The exit that starts with `word`, if one does.
fn exit<'t>(
    parser: &mut Parser<'t>,
    draft: &mut UnresolvedBody<'t>,
    word: Token,
) -> Parsed<Option<Exit>> {
    Ok(Some(match word.text {
        "jump" => Exit::Jump(edge(parser, draft)?),
        "branch" => {
            let condition = operand(parser, draft)?;
            let mut next = || parser.cursor.expect(",").and_then(|()| edge(parser, draft));
            Exit::Branch(condition, [next()?, next()?])
        }
        "switch" => switch(parser, draft)?,
        "return" if parser.cursor.at_line_end() => {
            Exit::Return(draft.add_literal(Op::Aggregate(Type::UNIT), "()", word.span))
        }
        "return" => Exit::Return(operand(parser, draft)?),
        "tail_call" => call(parser, draft).map(|(callee, args)| Exit::TailCall(callee, args))?,
        "panic" => Exit::Panic(operand(parser, draft)?),
        "unreachable" => Exit::Unreachable,
        _ => return Ok(None),
    }))
}

fn switch<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Exit> {
    let value = operand(parser, draft)?;
    let start = parser.cursor.peek().span;
    let arms = parser.list("{", "}", |parser| {
        let case = parser.cursor.advance();
        parser.cursor.expect("=>")?;
        Ok((case, edge(parser, draft)?))
    })?;
    let (mut cases, edges): (Vec<_>, Vec<_>) = arms.into_iter().unzip();
    if cases.pop().is_none_or(|last| last.text != "_") {
        return error(parser.cursor.since(start), "the last case of a switch must be `_`");
    }
    draft.add_cases(cases);
    Ok(Exit::Switch { value, cases: Vec::new(), edges })
}

fn edge<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Edge> {
    let block = draft.refer_to_block(parser.cursor.take(Kind::Word, "a block")?);
    let args = if parser.cursor.at("(") { arguments(parser, draft)? } else { Vec::new() };
    Ok(Edge::new(block, &args))
}

fn call<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<(Callee, Values)> {
    let (callee, pointer) = if parser.cursor.at("@") {
        (Callee::Direct(parser.func()?), None)
    } else {
        (Callee::Indirect, Some(operand(parser, draft)?))
    };
    Ok((callee, pointer.into_iter().chain(arguments(parser, draft)?).collect()))
}

fn arguments<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Vec<Value>> {
    parser.list("(", ")", |parser| operand(parser, draft))
}

fn operands<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Values> {
    let mut values = Values::new();
    let mut has_more = !parser.cursor.at_line_end();
    while has_more {
        values.push(operand(parser, draft)?);
        has_more = parser.cursor.eat(",");
    }
    Ok(values)
}

/// Reads an operand: a value's name, or a literal. A literal becomes an instruction just before the
/// current one.
fn operand<'t>(parser: &mut Parser<'t>, draft: &mut UnresolvedBody<'t>) -> Parsed<Value> {
    let token = parser.cursor.peek();
    let op = match (token.kind, token.text) {
        (Kind::String, _) => Op::Str(parser.global_or_literal()?),
        (Kind::Char, _) => {
            Op::Const(Type::CHAR, literals::ordinal(parser.cursor.advance())? as u64)
        }
        (_, "true" | "false") => {
            Op::Const(Type::BOOL, (parser.cursor.advance().text == "true").into())
        }
        (Kind::Number, _) => suffixed_number(parser)?,
        (Kind::Word, _) => return Ok(draft.refer_to_value(parser.cursor.advance())),
        _ => return parser.cursor.expected("a value"),
    };
    Ok(draft.add_literal(op, token.text, token.span))
}

/// A number with its type, such as `1u8` or `0.5f64`.
fn suffixed_number(parser: &mut Parser) -> Parsed<Op> {
    let token = parser.cursor.advance();
    let initials: &[char] = if token.text.contains("0x") { &['i', 'u'] } else { &['i', 'u', 'f'] };
    let (text, suffix) = token.text.split_at(token.text.find(initials).unwrap_or(0));
    let (ty, number) = (primitive(suffix).unwrap_or(Type::UNIT), Token { text, ..token });
    match (ty.wide(), parser.module.types().scalar(ty)) {
        (Some(wide), _) => Ok(Op::constant(ty, literals::wide(number, wide)?)),
        (_, Some(scalar)) => Ok(Op::Const(ty, literals::word(number, scalar)?)),
        _ => error(token.span, "this number needs its type, as in `1i32`"),
    }
}
