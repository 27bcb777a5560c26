//! Statements in CUDA and OpenCL.

use super::c_atomics::AtomicFunction;
use super::c_family::Dialect;
use super::{Code, escaped, memory_name, origin, variable_names};
use crate::variant::Math;
use foehn_kernel_dsl::ir::{self, Inner, Kernel, MemoryId, Space, Statement};

pub(super) struct Writer<'a> {
    pub kernel: &'a Kernel,
    pub dialect: Dialect,
    pub math: Math,
    pub code: Code,
    pub atomics: Vec<AtomicFunction>,
    pub variables: Vec<String>,
    /// The last extent of the current inner loop.
    pub subgroup: u64,
    block_size: u64,
    /// The number of the label that a faulting work-item jumps to.
    label: usize,
    in_inner: bool,
    /// Whether the current inner loop shuffles.
    shuffles: bool,
    /// The file of the last `#line`.
    file: &'a str,
}

impl<'a> Writer<'a> {
    pub fn new(kernel: &'a Kernel, dialect: Dialect, math: Math, block_size: u64) -> Self {
        Writer {
            kernel,
            dialect,
            math,
            code: Code::new(1),
            atomics: Vec::new(),
            variables: variable_names(kernel),
            subgroup: 1,
            block_size,
            label: 0,
            in_inner: false,
            shuffles: false,
            file: "",
        }
    }

    pub fn body(&mut self) {
        for (id, memory) in self.kernel.memories.iter().enumerate() {
            if let Space::Private { length, items } = &memory.space {
                let rounds = items.iter().flatten().product::<u64>().div_ceil(self.block_size);
                let name = memory_name(self.kernel, MemoryId(id));
                self.code.line(format_args!(
                    "{} {name}[{}];",
                    memory.element,
                    (rounds * length).max(1)
                ));
            }
        }
        self.statements(&self.kernel.body);
    }

    fn statements(&mut self, statements: &[Statement]) {
        statements.iter().for_each(|statement| self.statement(statement, false));
    }

    /// Leads the compiler's messages, a profiler and a debugger back to the author's line.
    fn locate(&mut self, statement: &Statement) {
        let Some(origin) = origin(self.kernel, statement) else { return };
        let is_new = std::mem::replace(&mut self.file, &origin.source.file) != origin.source.file;
        let file = if is_new { format!(" \"{}\"", escaped(self.file)) } else { String::new() };
        self.code.text += &format!("#line {}{file}\n", origin.span.line.max(1));
    }

    /// What `is_declared` is only assigned here.
    fn statement(&mut self, statement: &Statement, is_declared: bool) {
        self.locate(statement);
        let line = match statement {
            Statement::Let(value) => {
                let ty = if is_declared {
                    String::new()
                } else {
                    format!("const {} ", self.kernel.node(*value).ty)
                };
                format!("{ty}{} = {};", self.value(*value), self.definition(*value))
            }
            Statement::Declare(variable, value) if !is_declared => {
                format!(
                    "{} {} = {};",
                    self.kernel.variables[variable.0],
                    self.variables[variable.0],
                    self.value(*value)
                )
            }
            Statement::Declare(variable, value) | Statement::Assign(variable, value) => {
                format!("{} = {};", self.variables[variable.0], self.value(*value))
            }
            Statement::Store(memory, address, value, _) => {
                format!("{} = {};", self.element(*memory, address), self.value(*value))
            }
            Statement::Check { holds, fault, values } => self.check(*holds, *fault, values),
            Statement::Prefetch(..) => return,
            Statement::Barrier => "BARRIER;".to_owned(),
            Statement::If(condition, then, otherwise) => {
                self.code.open(format_args!("if ({})", self.value(*condition)));
                self.arm(then);
                if !otherwise.is_empty() {
                    self.code.otherwise();
                    self.arm(otherwise);
                }
                return self.code.close();
            }
            Statement::Loop(each) => return self.serial(each),
            Statement::Inner(inner) => return self.inner(inner),
        };
        self.code.line(line);
    }

    /// A faulting work-item skips the rest of its inner loop, but still meets every shuffle and barrier.
    fn check(&self, holds: ir::Value, fault: usize, values: &[ir::Value]) -> String {
        let value = |position: usize| {
            values.get(position).map_or("0".to_owned(), |value| self.value(*value))
        };
        let mut report = format!("fail(report, id, {fault}u, {}, {})", value(0), value(1));
        if values.len() > 2 {
            let notes = (2..values.len())
                .map(|position| format!("note(report, {position}, {}); ", value(position)));
            report = format!("if ({report}) {{ {}}}", notes.collect::<String>());
        }
        let leave = match (self.in_inner, self.shuffles) {
            (false, _) => "return".to_owned(),
            (true, false) => format!("goto done{}", self.label),
            (true, true) => format!("faulted = true; goto done{}", self.label),
        };
        format!("if (!{}) {{ {report}; {leave}; }}", self.value(holds))
    }

    /// PoCL 3.1 gives wrong results when work-items diverge between a conditional barrier and the
    /// end of its branch, unless another barrier closes the branch.
    fn arm(&mut self, statements: &[Statement]) {
        self.statements(statements);
        let mut has_barrier = false;
        if self.dialect == Dialect::OpenCl && !self.in_inner {
            ir::walk(statements, &mut |statement| {
                has_barrier |= matches!(statement, Statement::Barrier)
            });
        }
        if has_barrier {
            self.statement(&Statement::Barrier, false);
        }
    }

    fn serial(&mut self, each: &ir::Loop) {
        let counter = self.value(each.counter);
        let bound =
            each.trips.map_or(String::new(), |trips| format!("{counter} < {}", self.value(trips)));
        if each.unroll > 1 {
            self.code.line(format_args!("#pragma unroll {}", each.unroll));
        }
        self.code.open(format_args!("for (u64 {counter} = 0; {bound}; ++{counter})"));
        self.statements(&each.head);
        if let Some(condition) = each.condition {
            self.code.line(format_args!("if (!{}) break;", self.value(condition)));
        }
        self.statements(&each.body);
        self.code.close();
    }

    fn inner(&mut self, inner: &Inner) {
        let (items, size) = (inner.items(), self.block_size);
        self.label += 1;
        self.code
            .open(format_args!("for (u32 turn = 0; turn < {}u; ++turn)", items.div_ceil(size)));
        self.code.line(format_args!("const u32 item = thread + turn * {size}u;"));
        self.code.open(format_args!("if (item < {items}u)"));
        let mut stride = items;
        for &(index, extent) in &inner.indices {
            (stride, self.subgroup) = (stride / extent, extent);
            self.code.line(format_args!(
                "const u64 {} = item / {stride}u % {extent}u;",
                self.value(index)
            ));
        }
        self.in_inner = true;
        self.shuffles = inner.body.iter().any(|statement| self.kernel.shuffle(statement).is_some());
        match self.shuffles {
            true => self.shuffling_body(&inner.body),
            false => self.statements(&inner.body),
        }
        self.in_inner = false;
        self.code.close();
        self.code.line(format_args!("done{}:;", self.label));
        self.code.close();
    }

    /// After a fault a work-item jumps from shuffle to shuffle, and no jump may pass a declaration.
    fn shuffling_body(&mut self, body: &[Statement]) {
        self.code.line("bool faulted = false;");
        for statement in body {
            let (ty, name) = match statement {
                Statement::Let(value) => (self.kernel.node(*value).ty, self.value(*value)),
                Statement::Declare(variable, _) => {
                    (self.kernel.variables[variable.0], self.variables[variable.0].clone())
                }
                _ => continue,
            };
            self.code.line(format_args!("{ty} {name} = 0;"));
        }
        for statement in body {
            let is_shuffle = self.kernel.shuffle(statement).is_some();
            if is_shuffle {
                self.code.line(format_args!("done{}:;", self.label));
                self.label += 1;
            }
            self.statement(statement, true);
            if is_shuffle {
                self.code.line(format_args!("if (faulted) goto done{};", self.label));
            }
        }
    }
}
