//! A compiler for a tiny language, which has Levare fold its constants for two targets.
//!
//! `cargo run --example tiny --no-default-features [FILE]`
//!
//! The language has one type, the target's `usize`, and overflow is an error. A definition is
//! `(def NAME (PARAMETER..) BODY)`, and one without parameters is a constant. An expression is a
//! number, a name, `(if CONDITION THEN ELSE)`, or an operator or function with its arguments.

use levare::ir::{
    BinaryOp, CheckedOp, CompareOp, FileId, Func, FunctionBuilder, Global, GlobalDef, Init, Module,
    Signature, Span, Target, Type, Value,
};
use levare::{Diagnostic, Evaluator, Sources, Style};
use std::collections::HashMap;
use std::iter::Peekable;

const TARGETS: [&str; 2] = ["powerpc-unknown-linux-gnu", "msp430-none-elf"];

const PROGRAM: &str = "\
(def factorial (n) (if (< n 2) 1 (* n (factorial (- n 1)))))
(def SMALL () (+ (factorial 5) WORD))
(def LARGE () (factorial 10))
(def WORD () (/ pointer-bits 8))
";

const WORD: Type = Type::USIZE;

type Result<T> = std::result::Result<T, Box<Diagnostic>>;

fn error<T>(span: Span, message: impl Into<String>) -> Result<T> {
    Err(Diagnostic::error(message).at(span).into())
}

struct Node<'s>(Form<'s>, Span);

enum Form<'s> {
    Atom(&'s str),
    List(Vec<Node<'s>>),
}

fn tokens(text: &str, file: FileId) -> impl Iterator<Item = (&str, Span)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let start = (text.len() - rest.len()) as u32;
        let len = rest.find(|c: char| c.is_whitespace() || "()".contains(c));
        let token;
        (token, rest) = rest.split_at_checked(len.unwrap_or(rest.len()).max(1))?;
        Some((token, Span::new(file, start, start + token.len() as u32)))
    })
}

/// The nodes up to the next unmatched `)`.
fn parse<'s>(
    tokens: &mut Peekable<impl Iterator<Item = (&'s str, Span)>>,
) -> Result<Vec<Node<'s>>> {
    let mut nodes = Vec::new();
    while let Some((token, span)) = tokens.next_if(|&(token, _)| token != ")") {
        nodes.push(if token == "(" {
            let inner = parse(tokens)?;
            let Some((_, end)) = tokens.next() else { return error(span, "this is never closed") };
            Node(Form::List(inner), span.to(end))
        } else {
            Node(Form::Atom(token), span)
        });
    }
    Ok(nodes)
}

#[derive(Clone, Copy)]
enum Meaning {
    Parameter(Value),
    Constant(Global),
    Function(Func, usize),
}

struct Lowering<'m, 's> {
    builder: FunctionBuilder<'m>,
    names: HashMap<&'s str, Meaning>,
}

impl Lowering<'_, '_> {
    fn expression(&mut self, &Node(ref form, span): &Node<'_>) -> Result<Value> {
        match form {
            Form::Atom(atom) => self.atom(atom, span),
            Form::List(list) => match &list[..] {
                [Node(Form::Atom("if"), _), test, yes, no] => self.choice(test, [yes, no]),
                [Node(Form::Atom(name), _), args @ ..] => {
                    let args = args.iter().map(|arg| self.expression(arg));
                    let args = args.collect::<Result<Vec<_>>>()?;
                    self.operation(name, &args, span)
                }
                _ => error(span, "expected an operator or a function"),
            },
        }
    }

    fn atom(&mut self, atom: &str, span: Span) -> Result<Value> {
        let builder = &mut self.builder;
        builder.set_span(span);
        let bits = builder.types().layout(WORD).expect("an integer has a layout").size * 8;
        Ok(match (self.names.get(atom), atom.parse::<u128>()) {
            (Some(&Meaning::Parameter(value)), _) => value,
            (Some(&Meaning::Constant(global)), _) => {
                let address = builder.global_addr(global);
                builder.load(address)
            }
            (_, Ok(number)) if number >> bits == 0 => builder.int(WORD, number as u64),
            (_, Ok(_)) => return error(span, format!("this does not fit in {bits} bits")),
            _ if atom == "pointer-bits" => builder.int(WORD, bits),
            _ => return error(span, format!("there is no value `{atom}`")),
        })
    }

    fn operation(&mut self, name: &str, args: &[Value], span: Span) -> Result<Value> {
        let builder = &mut self.builder;
        // Should the instruction trap, this is the span that comes back.
        builder.set_span(span);
        Ok(match (name, args, self.names.get(name)) {
            ("+", &[a, b], _) => builder.checked(CheckedOp::Add, a, b),
            ("-", &[a, b], _) => builder.checked(CheckedOp::Sub, a, b),
            ("*", &[a, b], _) => builder.checked(CheckedOp::Mul, a, b),
            ("/", &[a, b], _) => builder.binary(BinaryOp::Div, a, b),
            ("<", &[a, b], _) => {
                let is_less = builder.compare(CompareOp::Lt, a, b);
                builder.convert(WORD, is_less)
            }
            (_, _, Some(&Meaning::Function(func, arity))) if arity == args.len() => {
                builder.call(func, args)
            }
            _ => return error(span, format!("no `{name}` takes {} arguments", args.len())),
        })
    }

    /// Each arm assigns a variable, and the builder makes the SSA.
    fn choice(&mut self, test: &Node<'_>, arms: [&Node<'_>; 2]) -> Result<Value> {
        let (test, zero) = (self.expression(test)?, self.builder.int(WORD, 0));
        let condition = self.builder.compare(CompareOp::Ne, test, zero);
        let ([yes, no, end], result) =
            ([(); 3].map(|()| self.builder.block()), self.builder.variable(WORD));
        self.builder.branch(condition, yes, no);
        for (block, arm) in [yes, no].into_iter().zip(arms) {
            self.builder.switch_to(block);
            let value = self.expression(arm)?;
            self.builder.set(result, value);
            self.builder.jump(end);
        }
        self.builder.switch_to(end);
        Ok(self.builder.get(result))
    }
}

/// Declares every definition before it builds any, so they may come in any order.
fn lower(definitions: &[Node<'_>], module: &mut Module) -> Result<()> {
    let (mut names, mut bodies) = (HashMap::new(), Vec::new());
    for &Node(ref form, span) in definitions {
        let parts = if let Form::List(parts) = form { &parts[..] } else { &[] };
        let [
            Node(Form::Atom("def"), _),
            Node(Form::Atom(name), _),
            Node(Form::List(params), _),
            body,
        ] = parts
        else {
            return error(span, "expected `(def NAME (PARAMETER..) BODY)`");
        };
        let func = module.declare_function(name, Signature::new(&vec![WORD; params.len()], WORD));
        let constant = GlobalDef::constant(name, WORD, Init::Computed(func), span);
        let meaning = match params.len() {
            0 => Meaning::Constant(module.add_global(constant)),
            arity => Meaning::Function(func, arity),
        };
        if names.insert(*name, meaning).is_some() {
            return error(span, format!("`{name}` is defined twice"));
        }
        bodies.push((func, params, body));
    }
    for (func, params, body) in bodies {
        let mut lowering =
            Lowering { builder: FunctionBuilder::new(module, func), names: names.clone() };
        for (Node(form, span), &value) in params.iter().zip(lowering.builder.params()) {
            let Form::Atom(name) = form else { return error(*span, "expected a name") };
            lowering.names.insert(name, Meaning::Parameter(value));
        }
        let result = lowering.expression(body)?;
        lowering.builder.ret(result);
        lowering.builder.finish().expect("the lowering is correct");
    }
    Ok(())
}

/// Each constant with its bytes on `target`, or its error.
fn fold(sources: &Sources, file: FileId, target: Target) -> Result<String> {
    let mut tokens = tokens(sources.get(file).expect("it was added").text(), file).peekable();
    let definitions = parse(&mut tokens)?;
    if let Some((_, span)) = tokens.next() {
        return error(span, "this closes nothing");
    }
    let mut evaluator = Evaluator::new(Module::new(target));
    lower(&definitions, evaluator.module_mut())?;
    let lines = evaluator.module().globals().keys().map(|global| {
        let name = evaluator.module().globals()[global].name.clone();
        match evaluator.global(global) {
            Ok(value) => {
                format!("{name} = {value} {:02x?}\n", value.bytes().expect("it is a number"))
            }
            Err(error) => error.to_diagnostic(sources).render(sources, Style::Plain) + "\n",
        }
    });
    Ok(lines.collect())
}

fn compile(name: &str, text: &str, triple: &str) -> String {
    let mut sources = Sources::new();
    let file = sources.add(name, text);
    let folded = fold(&sources, file, Target::from_triple(triple).expect("the triple is known"));
    folded.unwrap_or_else(|error| error.render(&sources, Style::Plain))
}

fn main() -> std::io::Result<()> {
    let path = std::env::args().nth(1);
    let text = path.as_ref().map_or(Ok(PROGRAM.into()), std::fs::read_to_string)?;
    for triple in TARGETS {
        println!("; {triple}\n{}", compile(path.as_deref().unwrap_or("demo.tiny"), &text, triple));
    }
    Ok(())
}

#[test]
fn each_target_gets_its_own_bytes_and_its_own_errors() {
    let [wide, narrow] = TARGETS.map(|triple| compile("demo.tiny", PROGRAM, triple));
    let expected = "SMALL = 124 [00, 00, 00, 7c]\nLARGE = 3628800 [00, 37, 5f, 00]\n";
    assert_eq!(wide, format!("{expected}WORD = 4 [00, 00, 00, 04]\n"));
    let expected = "SMALL = 122 [7a, 00]\nerror: arithmetic overflow\n --> demo.tiny:1:34\n";
    assert!(narrow.starts_with(expected) && narrow.ends_with("\nWORD = 2 [02, 00]\n"), "{narrow}");
    let typo = compile("typo.tiny", "(def A ()\n  (+ 1 B))", TARGETS[0]);
    assert!(typo.starts_with("error: there is no value `B`\n --> typo.tiny:2:8\n"), "{typo}");
}
