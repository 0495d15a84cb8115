//! Strings, printing, and floats as text.

use super::function::{Life, Operand, Writer};
use levare::ir::{BinaryOp, FloatStyle, FloatType, Op, Stream, Type};

const LITERALS: &[&str] = &["", "a", "ab", "abc", "1.5", "-2e3", "inf", "12345678"];

impl Writer<'_, '_> {
    pub fn literal(&mut self) -> Operand {
        let text = self.pick(LITERALS);
        let value = self.builder.str(text);
        self.operand(value, Life::Lasting)
    }

    pub fn text_statement(&mut self) {
        let text = self.value(Type::STR, Life::Lasting);
        let text = if self.one_in(2) { self.subslice(text) } else { text };
        match self.random.u8(..6) {
            0 => {
                let other = self.value(Type::STR, Life::Lasting);
                self.kept(Op::StrEq, &[text, other]);
            }
            1 => self.index_into(text, |w, byte| w.kept(Op::Load, &[byte])),
            2 => self.consume(text),
            3 => self.keep(text),
            _ => self.format_float(),
        }
    }

    pub fn consume(&mut self, text: Operand) {
        let (stream, float) = (self.pick(Stream::ALL), self.pick(FloatType::ALL));
        self.inst(Op::Print(stream), &[text]);
        self.kept(Op::ParseFloat(float), &[text]);
    }

    /// Often prints the hash, which a later trap would otherwise hide.
    fn format_float(&mut self) {
        let (ty, hash) = (self.pick(FloatType::ALL).into(), self.current_hash());
        let hash = self.with_int(BinaryOp::Rem, hash, 99_991);
        let float =
            if self.one_in(2) { self.input(ty) } else { self.inst(Op::Convert(ty), &[hash]) };
        let (room, precision, style) =
            (self.pick(&[0, 3, 30]), self.pick(&[-1, -1, 0, 2]), self.pick(FloatStyle::ALL));
        let array = self.builder.types().array(Type::U8, room);
        let slot = self.builder.slot(array);
        let (pointer, zero, room) = (
            self.inst(Op::SlotAddr(slot), &[]),
            self.int(Type::USIZE, 0),
            self.int(Type::USIZE, room),
        );
        let (buffer, precision) =
            (self.inst(Op::Subslice, &[pointer, zero, room]), self.int(Type::I32, precision));
        let len = self.inst(Op::FormatFloat(style), &[buffer, float, precision]);
        self.keep(len);
        let (first, written) =
            (self.inst(Op::Extract(0), &[buffer]), self.binary(BinaryOp::Min, len, room));
        let text = self.inst(Op::Aggregate(Type::STR), &[first, written]);
        self.consume(text);
    }
}
