//! Links expressions and the definitions they use into straight-line code, and runs it.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Expression;
use super::error::{ExpressionError, Problem};
use super::functions::{CONSTANTS, FUNCTIONS, select};
use super::parser::{Name, Node, is_name};
use crate::spelling::closest;

/// The names that expressions may use.
pub struct Scope<'a> {
    /// Each coordinate's name and its index in a position.
    coordinates: &'a [(&'a str, usize)],
    definitions: &'a BTreeMap<String, Expression>,
}

impl<'a> Scope<'a> {
    /// Checks every definition, used or not.
    pub fn new(
        coordinates: &'a [(&'a str, usize)],
        definitions: &'a BTreeMap<String, Expression>,
    ) -> Result<Self, ExpressionError> {
        let scope = Self { coordinates, definitions };
        for (name, definition) in definitions {
            if !is_name(name) {
                return Err(ExpressionError::new(&definition.key, name, 0, Problem::BadName));
            }
            let functions = FUNCTIONS.iter().map(|(name, _)| *name);
            if scope.built_in_names().chain(functions).any(|taken| taken == name) {
                let problem = Problem::ReservedName(name.clone());
                return Err(ExpressionError::new(&definition.key, name, 0, problem));
            }
        }
        scope.compile(definitions.values())?;
        Ok(scope)
    }

    /// Compiles `outputs` together, so that a definition they share is evaluated once per point.
    pub fn compile(
        &self,
        outputs: impl IntoIterator<Item = &'a Expression>,
    ) -> Result<Program, ExpressionError> {
        let mut linker = Linker { scope: self, code: Vec::new(), registers: HashMap::new() };
        for &(name, index) in self.coordinates {
            linker.bind(name, Node::Variable(index));
        }
        for &(name, value) in CONSTANTS {
            linker.bind(name, Node::Number(value));
        }
        let outputs = outputs.into_iter().map(|output| linker.link(output));
        let outputs = outputs.collect::<Result<_, _>>()?;
        Ok(Program { code: linker.code, outputs })
    }

    fn built_in_names(&self) -> impl Iterator<Item = &'a str> {
        let coordinates = self.coordinates.iter().map(|(name, _)| *name);
        coordinates.chain(CONSTANTS.iter().map(|(name, _)| *name))
    }

    fn unknown_name(&self, name: &str) -> Problem {
        let coordinates: Vec<_> = self.coordinates.iter().map(|(name, _)| *name).collect();
        let known = self.definitions.keys().map(String::as_str).chain(self.built_in_names());
        // Any letter is one edit from any other, which makes no suggestion.
        let plausible = |known: &&str| name.len() > 1 || known.eq_ignore_ascii_case(name);
        Problem::UnknownName {
            name: name.to_owned(),
            coordinates: coordinates.join(", "),
            suggestion: closest(name, known.filter(plausible)).map(str::to_owned),
        }
    }
}

struct Linker<'s, 'a> {
    scope: &'s Scope<'a>,
    code: Vec<Node<usize>>,
    /// Where the value of each name linked so far is found.
    registers: HashMap<&'a str, usize>,
}

/// An expression that is partly linked.
struct Frame<'a> {
    /// The name it defines, if any.
    name: Option<&'a str>,
    expression: &'a Expression,
    /// The register of each node linked so far.
    registers: Vec<usize>,
}

impl<'a> Linker<'_, 'a> {
    /// Returns the register of the result. The stack is explicit because a chain of definitions
    /// may be of any length.
    fn link(&mut self, output: &'a Expression) -> Result<usize, ExpressionError> {
        let mut frame = Frame { name: None, expression: output, registers: Vec::new() };
        let mut waiting = Vec::new();
        let mut started = HashSet::new();
        loop {
            let Some(node) = frame.expression.nodes.get(frame.registers.len()) else {
                let result = frame.registers[frame.registers.len() - 1];
                self.registers.extend(frame.name.map(|name| (name, result)));
                match waiting.pop() {
                    Some(user) => frame = user,
                    None => return Ok(result),
                }
                continue;
            };
            let register_of = |node: usize| frame.registers[node];
            let register = match node {
                Node::Number(value) => self.emit(Node::Number(*value)),
                Node::Unary(apply, a) => self.emit(Node::Unary(*apply, register_of(*a))),
                Node::Binary(apply, ab) => self.emit(Node::Binary(*apply, ab.map(register_of))),
                Node::If(operands) => self.emit(Node::If(operands.map(register_of))),
                Node::Variable(name) => match self.registers.get(name.text.as_str()) {
                    Some(&register) => register,
                    None => {
                        let definition = self.open(name, frame.expression)?;
                        waiting.push(std::mem::replace(&mut frame, definition));
                        if !started.insert(&name.text) {
                            return Err(cycle(&waiting, name));
                        }
                        continue;
                    }
                },
            };
            frame.registers.push(register);
        }
    }

    fn open(&self, name: &'a Name, user: &Expression) -> Result<Frame<'a>, ExpressionError> {
        match self.scope.definitions.get(&name.text) {
            Some(expression) => Ok(Frame { name: Some(&name.text), expression, registers: vec![] }),
            None => Err(user.error_at(name.offset, self.scope.unknown_name(&name.text))),
        }
    }

    fn bind(&mut self, name: &'a str, node: Node<usize>) {
        let register = self.emit(node);
        self.registers.insert(name, register);
    }

    fn emit(&mut self, node: Node<usize>) -> usize {
        self.code.push(node);
        self.code.len() - 1
    }
}

/// The error for the last of `frames` using `name`, which one of them defines.
fn cycle(frames: &[Frame], name: &Name) -> ExpressionError {
    let names = frames.iter().filter_map(|frame| frame.name);
    let path = names.skip_while(|open| *open != name.text).chain([name.text.as_str()]);
    let problem = Problem::Cycle(path.map(str::to_owned).collect());
    frames[frames.len() - 1].expression.error_at(name.offset, problem)
}

/// Compiled expressions. Node `i` writes register `i`, and variables index the position.
#[derive(Clone, Debug)]
pub struct Program {
    code: Vec<Node<usize>>,
    outputs: Vec<usize>,
}

impl Program {
    /// Whether any output uses the coordinate with this `index`, directly or through a definition.
    pub fn reads(&self, index: usize) -> bool {
        let is_it =
            |&register: &usize| matches!(self.code[register], Node::Variable(i) if i == index);
        self.outputs.iter().any(is_it)
            || self.code.iter().any(|node| match node {
                Node::Number(_) | Node::Variable(_) => false,
                Node::Unary(_, operand) => is_it(operand),
                Node::Binary(_, operands) => operands.iter().any(is_it),
                Node::If(operands) => operands.iter().any(is_it),
            })
    }

    /// Sets `values` to the outputs at `position`, in the order they were compiled.
    pub fn evaluate(&self, position: [f64; 3], values: &mut [f64]) {
        // Programs of ordinary size need no allocation.
        let mut on_stack = [0.0; 128];
        let mut on_heap = Vec::new();
        let registers = on_stack.get_mut(..self.code.len()).unwrap_or_else(|| {
            on_heap.resize(self.code.len(), 0.0);
            &mut on_heap
        });
        for (target, node) in self.code.iter().enumerate() {
            registers[target] = match *node {
                Node::Number(value) => value,
                Node::Variable(index) => position[index],
                Node::Unary(apply, a) => apply(registers[a]),
                Node::Binary(apply, [a, b]) => apply(registers[a], registers[b]),
                Node::If([condition, a, b]) => {
                    select(registers[condition], registers[a], registers[b])
                }
            };
        }
        debug_assert_eq!(values.len(), self.outputs.len());
        for (value, &register) in values.iter_mut().zip(&self.outputs) {
            *value = registers[register];
        }
    }
}
