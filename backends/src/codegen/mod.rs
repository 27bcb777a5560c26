//! From the IR to each target's text. No name or string of the author's reaches it unescaped.

mod c_atomics;
mod c_expression;
pub(crate) mod c_family;
mod c_statements;
mod c_tables;
pub(crate) mod rust;

use foehn_kernel_dsl::Location;
use foehn_kernel_dsl::ir::{Kernel, MemoryId, Op, Parameter, Statement, Value};
use std::fmt::Display;

/// Lines of code with their indentation.
struct Code {
    text: String,
    depth: usize,
}

impl Code {
    fn new(depth: usize) -> Code {
        Code { text: String::new(), depth }
    }

    fn line(&mut self, line: impl Display) {
        self.text += &format!("{:indent$}{line}\n", "", indent = 4 * self.depth);
    }

    /// Writes `head {` and indents.
    fn open(&mut self, head: impl Display) {
        self.line(format_args!("{head} {{"));
        self.depth += 1;
    }

    fn close(&mut self) {
        self.depth -= 1;
        self.line("}");
    }

    fn otherwise(&mut self) {
        self.depth -= 1;
        self.open("} else");
    }
}

/// The author's name reduced to ASCII. With a prefix, or a suffix such as `_v7`, it is legal,
/// unreserved and unique in every target.
fn plain(name: &str) -> String {
    name.chars().take(60).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

/// The kernel's name in generated code.
pub(crate) fn entry_name(kernel: &Kernel) -> String {
    format!("foehn_{}", plain(&kernel.name))
}

fn named(name: Option<&str>, kind: char, number: usize) -> String {
    match name.map(plain).as_deref().map(|name| name.trim_matches('_')) {
        Some(name) if name.starts_with(char::is_alphabetic) => format!("{name}_{kind}{number}"),
        _ => format!("{kind}{number}"),
    }
}

fn memory_name(kernel: &Kernel, memory: MemoryId) -> String {
    named(Some(&kernel.memory(memory).name), 'm', memory.0)
}

fn length_name(kernel: &Kernel, memory: MemoryId) -> String {
    named(Some(&kernel.memory(memory).name), 'n', memory.0)
}

fn argument_name(kernel: &Kernel, position: usize) -> String {
    match &kernel.parameters[position] {
        Parameter::Scalar(name, _) => named(Some(name), 'a', position),
        Parameter::Memory(memory) => memory_name(kernel, *memory),
    }
}

/// For any value but a constant.
fn value_name(kernel: &Kernel, value: Value) -> String {
    match kernel.node(value).op {
        Op::Argument(position) => argument_name(kernel, position),
        Op::Length(memory) => length_name(kernel, memory),
        Op::Block => "block".to_owned(),
        _ => named(kernel.names.get(&value).map(String::as_str), 'v', value.0),
    }
}

/// Each variable is called after a value that is read from it.
fn variable_names(kernel: &Kernel) -> Vec<String> {
    let mut names = vec![None; kernel.variables.len()];
    for (value, node) in kernel.nodes.iter().enumerate() {
        if let Op::Read(variable) = node.op {
            names[variable.0] =
                names[variable.0].or(kernel.names.get(&Value(value)).map(String::as_str));
        }
    }
    names.into_iter().enumerate().map(|(number, name)| named(name, 'x', number)).collect()
}

/// The author's token behind a statement that does work of its own.
fn origin<'k>(kernel: &'k Kernel, statement: &Statement) -> Option<&'k Location> {
    let site = match statement {
        Statement::Let(value) => kernel.node(*value).site,
        Statement::Store(.., site) => *site,
        Statement::Check { fault, .. } => kernel.faults[*fault].site,
        _ => return None,
    };
    kernel.sites.get(site.0)
}

/// A file's name as it can stand in a C string or a comment: any unusual byte is in octal.
fn escaped(file: &str) -> String {
    let escape = |byte: u8| match byte {
        _ if byte.is_ascii_alphanumeric() || b"/._-+: ".contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("\\{byte:03o}"),
    };
    file.bytes().map(escape).collect()
}

#[cfg(test)]
mod snapshots;
