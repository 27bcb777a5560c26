//! The vector compiler: Rust in which the last inner index is a set of explicit SIMD lanes.
//!
//! [`lanes`] finds how each value varies between lanes. Uniform values stay scalars and uniform
//! branches stay branches; a varying condition becomes a mask over the statements that it guards.

mod estimate;
mod expression;
mod helpers;
mod hoist;
mod intrinsics;
mod lanes;
mod memory;
mod prefetch;

use super::{
    Code, argument_name, entry_name, escaped, length_name, memory_name, origin, variable_names,
};
use crate::cpu::Simd;
use foehn_kernel_dsl::ir::{self, Inner, Kernel, MemoryId, Op, Parameter, Space, Statement, Value};
use foehn_kernel_dsl::{Comparison, ScalarType};
use foehn_templates::Template;
use helpers::Helpers;
use lanes::{Analysis, Lanes};
use serde::Serialize;
use std::collections::HashMap;

/// The mask outside any varying branch, when the lanes are full.
const ALL: &str = "ALL";
/// The widest vector, in bytes. With this much around the scratch arrays, a vector that has one lane
/// in an array can be loaded whole.
const SCRATCH_MARGIN: usize = 128;
/// The most statements that are written out twice.
const LONGEST_COPIED: usize = 150;

pub(crate) struct Generated {
    pub source: String,
    /// What each thread needs for shared and per-item arrays.
    pub scratch_bytes: usize,
    /// Roughly the vector operations of one block.
    pub block_cost: u64,
}

#[derive(Serialize)]
struct Values {
    entry: String,
    simd: &'static str,
    flags: String,
    intrinsics: bool,
    lanes: u64,
    mask: &'static str,
    vectors: Vec<helpers::VectorType>,
    helpers: Vec<String>,
    bindings: String,
    body: String,
}

pub(crate) fn generate(kernel: &Kernel, simd: Simd) -> Generated {
    let width = width(kernel, simd);
    let streamed = if simd == Simd::Portable { Vec::new() } else { prefetch::only_written(kernel) };
    let mut writer = Writer {
        kernel,
        width,
        analysis: Analysis::of(kernel),
        helpers: Helpers::new(simd, width),
        prefetches: prefetch::Plan::new(kernel, width, simd.second_cache_bytes(), &streamed),
        streamed,
        code: Code::new(2),
        mask: ALL.to_owned(),
        declared_under: vec![String::new(); kernel.variables.len()],
        in_scope: HashMap::new(),
        fetched: Vec::new(),
        fastest: None,
        names: 0,
        variables: variable_names(kernel),
        line: None,
        is_unrolling: false,
    };
    let (bindings, scratch_bytes) = bindings(kernel, width);
    writer.statements(&kernel.body);
    let values = Values {
        entry: entry_name(kernel),
        simd: simd.name(),
        flags: simd.rustc_flags().join(" "),
        intrinsics: simd != Simd::Portable,
        lanes: width,
        mask: if width > 8 { "u16" } else { "u8" },
        vectors: writer.helpers.vector_types(),
        helpers: writer.helpers.into_definitions(),
        bindings,
        body: writer.code.text,
    };
    let source = foehn_templates::render(Template::Rust, &values);
    Generated { source, scratch_bytes, block_cost: estimate::cost(kernel, &kernel.body, width) }
}

/// The lanes of a vector. Vectors of `f32` that would never be more than half full are halved, since a
/// load must wait long for a masked store that overlaps it.
fn width(kernel: &Kernel, simd: Simd) -> u64 {
    let (narrow, mut longest) = (simd.register_bits() / 64, 0);
    ir::walk(&kernel.body, &mut |statement| {
        if let Statement::Inner(inner) = statement {
            longest = inner.indices.last().map_or(0, |index| index.1).max(longest);
        }
    });
    if kernel.uses(ScalarType::F64) || longest <= narrow { narrow } else { 2 * narrow }
}

/// The vectors that it takes to cover the work-items of `extents`.
fn vector_count(extents: impl DoubleEndedIterator<Item = u64>, width: u64) -> u64 {
    let mut reversed = extents.rev();
    reversed.next().map_or(1, |last| last.div_ceil(width)) * reversed.product::<u64>()
}

/// Names the arguments, and divides the scratch memory into cache-line-aligned arrays.
fn bindings(kernel: &Kernel, width: u64) -> (String, usize) {
    let mut code = Code::new(1);
    for (position, parameter) in kernel.parameters.iter().enumerate() {
        let (word, name) = (format!("*arguments.add({position})"), argument_name(kernel, position));
        code.line(match *parameter {
            Parameter::Scalar(_, ScalarType::Bool) => format!("let {name} = {word} != 0;"),
            Parameter::Scalar(_, ty) => {
                format!("let {name}: {ty} = cast({word} as {});", ty.unsigned())
            }
            Parameter::Memory(id) => {
                let (length, ty) = (length_name(kernel, id), kernel.memory(id).element);
                format!("let ({name}, {length}) = ({word} as *mut {ty}, *lengths.add({position}));")
            }
        });
    }
    let mut bytes = SCRATCH_MARGIN;
    for (id, memory) in kernel.memories.iter().enumerate() {
        let length: u64 = match &memory.space {
            Space::Shared(extents) => extents.iter().product(),
            Space::Private { length, items } => {
                length * width * vector_count(items.iter().flatten().copied(), width)
            }
            Space::Constant(table) => {
                let (name, ty) = (memory_name(kernel, MemoryId(id)), memory.element);
                let values: Vec<_> =
                    table.iter().map(|&value| expression::literal(value)).collect();
                let table =
                    format!("static TABLE: [{ty}; {}] = [{}];", values.len(), values.join(", "));
                code.line(format_args!("let {name} = {{ {table} TABLE.as_ptr().cast_mut() }};"));
                continue;
            }
            Space::Global { .. } | Space::Unused => continue,
        };
        code.line(format_args!(
            "let {} = scratch.add({bytes}) as *mut {};",
            memory_name(kernel, MemoryId(id)),
            memory.element
        ));
        bytes += (length as usize * memory.element.bytes()).next_multiple_of(64);
    }
    (code.text, bytes + SCRATCH_MARGIN)
}

struct Writer<'a> {
    kernel: &'a Kernel,
    width: u64,
    analysis: Analysis,
    helpers: Helpers,
    prefetches: prefetch::Plan,
    /// The buffers whose stores may bypass the caches.
    streamed: Vec<MemoryId>,
    code: Code,
    /// The name of the mask of active lanes, which is never empty.
    mask: String,
    /// The mask at each variable's declaration. Under the same mask, assignment needs no blend.
    declared_under: Vec<String>,
    /// The names of the pointers, index vectors and routes in scope, by their definitions.
    in_scope: HashMap<String, String>,
    /// Loads that were done early, together with another.
    fetched: Vec<Value>,
    /// The index of this inner loop that changes from one vector to the next.
    fastest: Option<Value>,
    names: usize,
    variables: Vec<String>,
    /// The author's file and line that the last comment named.
    line: Option<(&'a str, usize)>,
    /// Only the outermost of several loops is unrolled by a factor, or their copies would multiply.
    is_unrolling: bool,
}

impl Writer<'_> {
    fn fresh(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    fn statements(&mut self, statements: &[Statement]) {
        let in_scope = self.in_scope.clone();
        for (position, statement) in statements.iter().enumerate() {
            for line in self.prefetches.before(statement) {
                self.code.line(line);
            }
            self.statement(statement, &statements[position + 1..]);
        }
        self.in_scope = in_scope;
    }

    fn statement(&mut self, statement: &Statement, following: &[Statement]) {
        if let Some(origin) = origin(self.kernel, statement)
            && self.line.replace((&origin.source.file, origin.span.line)) != self.line
        {
            self.code.line(format_args!(
                "// {}:{}",
                escaped(&origin.source.file),
                origin.span.line
            ));
        }
        match statement {
            Statement::Let(value) => self.define(*value, following),
            Statement::Declare(variable, value) => {
                self.declared_under[variable.0].clone_from(&self.mask);
                let value = self.operand(*value, self.analysis.is_varying(*variable));
                self.code.line(format_args!("let mut {} = {value};", self.variables[variable.0]));
            }
            Statement::Assign(variable, value) => {
                let (name, varying) =
                    (self.variables[variable.0].clone(), self.analysis.is_varying(*variable));
                let mut value = self.operand(*value, varying);
                if varying && self.declared_under[variable.0] != self.mask {
                    value = self.helpers.select(
                        self.kernel.variables[variable.0],
                        &self.mask,
                        &value,
                        &name,
                    );
                }
                self.code.line(format_args!("{name} = {value};"));
            }
            Statement::Store(memory, address, value, _) => self.store(*memory, address, *value),
            Statement::Check { holds, fault, values } => self.check(*holds, *fault, values),
            Statement::Prefetch(memory, address) => self.prefetch(*memory, address),
            Statement::If(condition, then, otherwise)
                if otherwise.is_empty() && following.is_empty() =>
            {
                self.guard(*condition, then)
            }
            Statement::If(condition, then, otherwise) => self.branch(*condition, then, otherwise),
            Statement::Loop(each) => self.serial(each),
            Statement::Inner(inner) => self.inner(inner),
            // One thread runs a block's inner loops one after another.
            Statement::Barrier => {}
        }
    }

    fn check(&mut self, holds: Value, fault: usize, reported: &[Value]) {
        let passed = self.vector(holds);
        let failed = format!("{} & !{passed}", self.mask);
        let mut values: Vec<_> = reported
            .iter()
            .map(|&value| self.lane(value, &format!("first_on({failed})")))
            .collect();
        values.resize(values.len().max(2), "0".to_owned());
        let notes: String = (3..)
            .zip(&values[2..])
            .map(|(word, value)| format!("*report.add({word}) = {value}; "))
            .collect();
        let test = match self.analysis.lanes(holds) {
            Lanes::Uniform => format!("!{}", self.scalar(holds)),
            _ => format!("{failed} != 0"),
        };
        let exact = format!(
            "if {test} {{ {notes}return fail(report, {fault}, {}, {}); }}",
            values[0], values[1]
        );
        self.code.line(match self.near_limit(holds) {
            Some(is_near) => format!("if {is_near} {{ seldom(); {exact} }}"),
            None => exact,
        });
    }

    /// For `index < limit` with evenly rising lanes, a scalar test that is false if all lanes pass.
    /// It leaves the vector units to the arithmetic.
    fn near_limit(&self, holds: Value) -> Option<String> {
        let Op::Compare(Comparison::Lt, index, limit) = self.kernel.node(holds).op else {
            return None;
        };
        let (Lanes::Linear(stride), Lanes::Uniform) =
            (self.analysis.lanes(index), self.analysis.lanes(limit))
        else {
            return None;
        };
        let span = stride.checked_mul(self.width - 1)?;
        Some(format!("{} >= {}.saturating_sub({span})", self.scalar(index), self.scalar(limit)))
    }

    /// A branch that ends its list is mostly a range guard, which nearly all vectors pass whole. A short
    /// one gets a second copy for those, as masked accesses stream from memory more slowly.
    fn guard(&mut self, condition: Value, then: &[Statement]) {
        let mut length = 0;
        ir::walk(then, &mut |_| length += 1);
        let is_varying = self.analysis.lanes(condition) != Lanes::Uniform;
        if !is_varying || self.mask != ALL || length > LONGEST_COPIED {
            return self.branch(condition, then, &[]);
        }
        // A constant limit may well cut every vector short; a length cuts only the last.
        let is_constant = |value| matches!(self.kernel.node(value).op, Op::Constant(_));
        let is_length = !self.kernel.node(condition).op.operands().into_iter().any(is_constant);
        let is_near = self.near_limit(condition).filter(|_| is_length);
        self.code.open(match &is_near {
            Some(is_near) => format!("if !({is_near})"),
            None => format!("if {} == {ALL}", self.scalar(condition)),
        });
        self.statements(then);
        self.code.otherwise();
        if is_near.is_some() {
            self.code.line("seldom();");
        }
        self.branch(condition, then, &[]);
        self.code.close();
    }

    fn branch(&mut self, condition: Value, then: &[Statement], otherwise: &[Statement]) {
        let name = self.scalar(condition);
        if self.analysis.lanes(condition) == Lanes::Uniform {
            self.code.open(format_args!("if {name}"));
            self.statements(then);
            if !otherwise.is_empty() {
                self.code.otherwise();
                self.statements(otherwise);
            }
            return self.code.close();
        }
        for (side, negation) in
            [(then, ""), (otherwise, "!")].into_iter().filter(|side| !side.0.is_empty())
        {
            let mask = self.fresh("k");
            self.code.line(format_args!("let {mask} = {} & {negation}{name};", self.mask));
            self.code.open(format_args!("if {mask} != 0"));
            let outside = std::mem::replace(&mut self.mask, mask);
            self.statements(side);
            self.mask = outside;
            self.code.close();
        }
    }

    /// A loop that lanes leave at different times runs until the last has left.
    fn serial(&mut self, each: &ir::Loop) {
        let (counter, outside) = (self.scalar(each.counter), self.mask.clone());
        if self.analysis.diverges(each) {
            self.mask = self.fresh("k");
            self.code.line(format_args!("let mut {} = {outside};", self.mask));
        } else {
            self.hoist_routes(each);
        }
        let uniform = each.trips.filter(|&trips| self.analysis.lanes(trips) == Lanes::Uniform);
        let trips = uniform.map_or("u64::MAX".to_owned(), |trips| self.scalar(trips));
        if each.unroll == 1 || self.is_unrolling {
            self.code.open(format_args!("for {counter} in 0..{trips}"));
            self.iteration(each);
        } else {
            self.is_unrolling = true;
            self.unrolled(each, &trips);
            self.is_unrolling = false;
        }
        self.code.close();
        self.mask = outside;
    }

    /// Opens a loop that runs several iterations at a time while that many are left, and then one.
    fn unrolled(&mut self, each: &ir::Loop, trips: &str) {
        let next = self.fresh("c");
        let advance = format!("let {} = {next}; {next} += 1;", self.scalar(each.counter));
        self.code.line(format_args!("let mut {next} = 0u64;"));
        self.code.open(format_args!("while {next} < {trips}"));
        self.code.open(format_args!("if {trips} - {next} >= {}", each.unroll));
        for _ in 0..each.unroll {
            self.code.line(&advance);
            self.iteration(each);
        }
        self.code.otherwise();
        self.code.line(advance);
        self.iteration(each);
        self.code.close();
    }

    fn iteration(&mut self, each: &ir::Loop) {
        if let Some(trips) =
            each.trips.filter(|&trips| self.analysis.lanes(trips) != Lanes::Uniform)
        {
            let (counter, trips) = (self.vector(each.counter), self.vector(trips));
            let unfinished =
                self.helpers.compare(Comparison::Lt, ScalarType::U64, &counter, &trips);
            self.narrow_loop(&unfinished);
        }
        self.statements(&each.head);
        match each.condition {
            Some(condition) if self.analysis.lanes(condition) == Lanes::Uniform => {
                self.code.line(format_args!("if !{} {{ break; }}", self.scalar(condition)));
            }
            Some(condition) => self.narrow_loop(&self.scalar(condition)),
            None => {}
        }
        self.statements(&each.body);
    }

    fn narrow_loop(&mut self, staying: &str) {
        self.code.line(format_args!("{0} &= {staying}; if {0} == 0 {{ break; }}", self.mask));
    }

    fn inner(&mut self, inner: &Inner) {
        let Some((&(lane, extent), leading)) = inner.indices.split_last() else { return };
        let (width, chunks) = (self.width, extent.div_ceil(self.width));
        // Numbers the vectors of work-items, for per-item arrays.
        let mut slot = "0u64".to_owned();
        for &(index, extent) in leading {
            self.code.open(format_args!("for {} in 0..{extent}u64", self.scalar(index)));
            slot = format!("({slot} * {extent} + {})", self.scalar(index));
        }
        self.code.open(format_args!("for chunk in 0..{chunks}u64"));
        self.code.line(format_args!(
            "let ({}, slot) = (chunk * {width}, {slot} * {chunks} + chunk);",
            self.scalar(lane)
        ));
        if extent % width != 0 {
            self.mask = self.fresh("k");
            self.code.line(format_args!(
                "let {} = first_lanes({extent} - {});",
                self.mask,
                self.scalar(lane)
            ));
        }
        self.fastest = Some(leading.last().filter(|_| chunks == 1).map_or(lane, |index| index.0));
        self.statements(&inner.body);
        self.fastest = None;
        ALL.clone_into(&mut self.mask);
        inner.indices.iter().for_each(|_| self.code.close());
    }
}
