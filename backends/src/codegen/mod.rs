//! From the IR to each target's text. No name or string of the author's reaches it unescaped.

mod c_expression;
pub(crate) mod c_family;
pub(crate) mod rust;

use foehn_kernel_dsl::ir::{Kernel, MemoryId};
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

/// The author's name reduced to ASCII. With a prefix, it is legal and unreserved in every target.
fn plain(name: &str) -> String {
    name.chars().take(60).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

/// The kernel's name in generated code.
pub(crate) fn entry_name(kernel: &Kernel) -> String {
    format!("foehn_{}", plain(&kernel.name))
}

fn memory_name(kernel: &Kernel, memory: MemoryId) -> String {
    format!("m{}_{}", memory.0, plain(&kernel.memory(memory).name))
}
