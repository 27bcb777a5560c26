//! Runs a checked kernel with its constants known, and records what remains to do at launch.
//!
//! Variables hold IR values. Arithmetic on constants folds, a branch on a constant is taken, and
//! calls are inlined, so that only the work that depends on launch arguments reaches the IR.

mod arithmetic;
mod arrays;
mod branch;
mod call;
mod collective;
mod constants;
mod expression;
mod loops;
mod memory;
mod method;
mod parallel;
mod pattern;
mod place;
mod shape;
mod storage;
mod text;
mod value;

use crate::check::Ty;
use crate::diagnostic::{Diagnostic, Location, Nature, Result, Span};
use crate::ir::builder::Builder;
use crate::ir::{self, Site};
use crate::item::Item;
use crate::replacement::originals;
use crate::scalar::{Constant, ScalarType};
use crate::syntax::tree::{Bound, Expr, GenericKind, Kind};
pub(crate) use constants::evaluate;
use std::collections::HashMap;
use std::sync::Arc;
use value::Value;

/// Limits that turn a runaway kernel into an error instead of an exhausted machine.
const MAX_NODES: usize = 400_000;
const MAX_STEPS: usize = 4_000_000;
const MAX_ARRAY_LENGTH: u64 = 1024;
/// Expressions within expressions, through all the inlined calls.
const MAX_DEPTH: usize = 4096;
/// Branches and loops within one another. Clang, behind most OpenCL drivers, stops at 256 braces.
const MAX_GUARDS: usize = 200;

/// How a field orders the values of one block. The mesh element always varies fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldLayout {
    /// `[node][component][element]`: a node's values share cache lines, which suits a CPU.
    NodeMajor,
    /// `[component][node][element]`: adjacent work-items read adjacent values, as a GPU wants.
    ComponentMajor,
}

impl FieldLayout {
    /// The distances between a block's successive components and successive nodes.
    pub fn strides(self, components: u64, nodes: u64, lanes: u64) -> (u64, u64) {
        match self {
            FieldLayout::NodeMajor => (lanes, components * lanes),
            FieldLayout::ComponentMajor => (nodes * lanes, lanes),
        }
    }
}

/// The value of one generic parameter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum GenericArgument {
    /// For a type parameter.
    Type(ScalarType),
    /// For a `const` parameter: one value, or an array's values row by row.
    Constant(Vec<Constant>),
}

/// How a target runs the work-items of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processor {
    /// In the lanes of a CPU's vectors.
    Vectors,
    /// As a GPU's threads.
    Threads {
        /// How many adjacent ones can shuffle among themselves, or 1.
        warp: u64,
    },
    /// One at a time, with a block for each iteration of a map.
    Interpreter,
}

impl Options {
    fn shuffling(&self) -> ir::Shuffling {
        let widest = match (self.processor, self.block_size) {
            (Processor::Threads { warp }, Some(size)) => warp.min(1 << size.trailing_zeros()),
            (Processor::Threads { warp }, None) => warp,
            _ => 0,
        };
        let any_size = self.processor == Processor::Interpreter;
        ir::Shuffling { widest, any_size, faults_end_the_block: widest == 0 }
    }
}

/// What the target and the caller ask of the specialiser.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// `a * b + c` may round once.
    pub fuse: bool,
    /// Elementary functions are the target's own, not the library's.
    pub native_functions: bool,
    /// Indices are checked.
    pub bounds_checks: bool,
    /// How the target runs work-items.
    pub processor: Processor,
    /// The work-items that are to run at once, which is also the size of a map's blocks.
    pub block_size: Option<u64>,
    /// The order of values in a field.
    pub layout: FieldLayout,
}

/// Specialises `kernel` for one value of each generic parameter. Each of `replacements` has passed
/// [`check_replacement`](crate::check_replacement).
pub fn specialise(
    kernel: &Item,
    arguments: &[GenericArgument],
    replacements: &[Arc<Item>],
    options: Options,
) -> Result<ir::Kernel> {
    crate::with_deep_stack(|| {
        let replacements = replacements
            .iter()
            .filter_map(|new| Some((*originals(kernel, new.name()).first()?, &**new)));
        let mut specialiser = Specialiser::new(kernel, replacements.collect(), options);
        specialiser.kernel(arguments)?;
        let mut built = specialiser.builder.kernel;
        built.name = kernel.name().to_owned();
        built.finish(options.shuffling());
        Ok(built)
    })?
    .map_err(|error: Diagnostic| error.within(&kernel.source))
}

/// The state of one inlined call.
struct Frame<'a> {
    item: &'a Item,
    /// The type for each generic parameter; a constant's entry is unused.
    types: Vec<ScalarType>,
    /// The locals, then one slot for each [`Exit`], one for the returned value, and copies of the
    /// caller's slots that the arguments refer to.
    slots: Vec<Value>,
    /// Whether some memory in it is a borrowed small array.
    borrows_array: bool,
}

/// Flags that stand in for jumps. All are false wherever a statement is executed.
#[derive(Clone, Copy)]
enum Exit {
    /// The rest of the loop body or function is to be skipped.
    Skipping,
    Broken,
    Returned,
}

impl Frame<'_> {
    fn flag_slot(&self, flag: Exit) -> usize {
        self.item.definition.locals.len() + flag as usize
    }

    fn result_slot(&self) -> usize {
        self.flag_slot(Exit::Returned) + 1
    }
}

struct Specialiser<'a> {
    builder: Builder,
    options: Options,
    /// Each replaced function, with its replacement.
    replacements: Vec<(&'a Item, &'a Item)>,
    frame: Frame<'a>,
    /// The inner loop that is being built.
    items: Option<parallel::Items>,
    /// Stands for any value that a loop changes.
    changing: ir::Value,
    constants: constants::Known,
    tables: HashMap<Vec<Constant>, ir::MemoryId>,
    log: text::Log,
    /// How many branches and loops may keep the current code from running.
    guards: usize,
    /// Inside the library, sites and errors belong to the caller's line.
    in_library: bool,
    sites: HashMap<(usize, Span), Site>,
    steps: usize,
    depth: usize,
}

impl<'a> Specialiser<'a> {
    fn new(item: &'a Item, replacements: Vec<(&'a Item, &'a Item)>, options: Options) -> Self {
        let mut builder = Builder::default();
        builder.fuse = options.fuse;
        Specialiser {
            changing: builder.index(0),
            log: text::Log::new(&mut builder),
            builder,
            options,
            replacements,
            frame: Frame { item, types: Vec::new(), slots: Vec::new(), borrows_array: false },
            items: None,
            constants: constants::Known::default(),
            tables: HashMap::new(),
            guards: 0,
            in_library: false,
            sites: HashMap::new(),
            steps: 0,
            depth: 0,
        }
    }

    fn kernel(&mut self, arguments: &[GenericArgument]) -> Result<()> {
        let item = self.frame.item;
        let definition = &item.definition;
        let wrong = |message: String| Err(Diagnostic::new(definition.span, message));
        if definition.kind != Kind::Kernel {
            return wrong(format!("`{}` is not marked `#[kernel]`", item.name()));
        }
        if arguments.len() != definition.generics.len() {
            let (wanted, given) = (definition.generics.len(), arguments.len());
            return wrong(format!(
                "`{}` takes {wanted} generic arguments, found {given}",
                item.name()
            ));
        }
        self.locate(definition.span);
        let types = arguments.iter().map(|argument| match argument {
            GenericArgument::Type(ty) => *ty,
            GenericArgument::Constant(_) => ScalarType::U64,
        });
        self.frame = self.new_frame(item, types.collect());
        for (generic, argument) in definition.generics.iter().zip(arguments) {
            if let Some(wanted) = self.accept(&generic.kind, argument)? {
                return wrong(format!("`{}` must be {wanted}", generic.name));
            }
        }
        for parameter in &definition.parameters {
            self.locate(parameter.ty.span);
            let value =
                self.assemble(&parameter.ty, &parameter.name, &mut Self::launch_parameter)?;
            self.bind(&parameter.pattern, &value)?;
        }
        if let Some(body) = &definition.body {
            self.survive(|this| this.eval(body))?;
        }
        let mut body = self.builder.split();
        self.start_per_item_variables(&mut body);
        self.builder.kernel.body = body;
        Ok(())
    }

    /// Binds one generic argument of the kernel, or says what it should have been.
    fn accept(
        &mut self,
        parameter: &'a GenericKind,
        argument: &GenericArgument,
    ) -> Result<Option<String>> {
        let (local, written) = match (parameter, argument) {
            (GenericKind::Constant(local, written), _) => (*local, written),
            (GenericKind::Type(_), GenericArgument::Type(ty)) if ty.is_float() => return Ok(None),
            (GenericKind::Type(Bound::Number), GenericArgument::Type(ty))
                if ty.is_integer() && !ty.is_narrow() =>
            {
                return Ok(None);
            }
            (GenericKind::Type(Bound::Real), _) => return Ok(Some("f32 or f64".to_owned())),
            (GenericKind::Type(_), _) => return Ok(Some("a number type".to_owned())),
        };
        let blank = self.zero(written)?;
        let mut types: Vec<ScalarType> =
            blank.scalars().into_iter().map(|zero| self.builder.ty(zero)).collect();
        if let GenericArgument::Constant(values) = argument
            && values.iter().map(|value| value.ty()).eq(types.iter().copied())
        {
            let values: Vec<_> = values.iter().map(|&value| self.builder.constant(value)).collect();
            self.frame.slots[local] = blank.with_scalars(values);
            return Ok(None);
        }
        let count = if types.len() == 1 {
            "one constant".to_owned()
        } else {
            format!("{} constants", types.len())
        };
        types.dedup();
        Ok(Some(format!(
            "{count} of type {}",
            types.iter().map(|ty| ty.name()).collect::<Vec<_>>().join(", ")
        )))
    }

    fn new_frame(&mut self, item: &'a Item, types: Vec<ScalarType>) -> Frame<'a> {
        let mut slots = vec![Value::Absent; item.definition.locals.len()];
        slots.extend(vec![Value::Scalar(self.builder.constant(false)); 3]);
        slots.push(Value::Absent);
        Frame { item, types, slots, borrows_array: false }
    }

    fn flag(&self, flag: Exit) -> ir::Value {
        self.frame.slots[self.frame.flag_slot(flag)].scalar()
    }

    fn set_flag(&mut self, flag: Exit, truth: bool) {
        let slot = self.frame.flag_slot(flag);
        self.frame.slots[slot] = Value::Scalar(self.builder.constant(truth));
    }

    /// Attributes what is built next to `span`.
    fn locate(&mut self, span: Span) {
        if self.in_library {
            return;
        }
        let (source, sites) = (&self.frame.item.source, &mut self.builder.kernel.sites);
        self.builder.site =
            *self.sites.entry((Arc::as_ptr(source).addr(), span)).or_insert_with(|| {
                sites.push(Location { source: Arc::clone(source), span });
                Site(sites.len() - 1)
            });
    }

    fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        if self.in_library {
            let caller = &self.builder.kernel.sites[self.builder.site.0];
            return Diagnostic::new(caller.span, message).within(&caller.source);
        }
        Diagnostic::new(span, message).within(&self.frame.item.source)
    }

    /// Runs `work`, and gives `None` if the code that it specialises always panics. The slots are then
    /// as they were, since nothing will read them.
    fn survive<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<Option<R>> {
        let before = self.frame.slots.clone();
        match work(self) {
            Err(error) if error.nature == Nature::Panic => {
                self.frame.slots = before;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Counts `steps` of work against the limits.
    fn spend(&mut self, span: Span, steps: usize) -> Result<()> {
        self.steps += steps;
        if self.steps > MAX_STEPS || self.builder.kernel.nodes.len() > MAX_NODES {
            return Err(self
                .error(span, format!("the kernel is too large: it takes more than {MAX_NODES} operations, or {MAX_STEPS} steps to unroll"))
                .help("unroll less, or keep large arrays in `private(n)` memory"));
        }
        if self.guards > MAX_GUARDS {
            return Err(self
                .error(span, format!("branches and loops are nested more than {MAX_GUARDS} deep"))
                .help("each `else if`, and each early exit, nests all that follows it"));
        }
        if self.depth > MAX_DEPTH {
            return Err(self
                .error(span, format!("with its calls, this is nested more than {MAX_DEPTH} deep"))
                .help("split it with `let`"));
        }
        Ok(())
    }

    fn scalar_type(&self, ty: &Ty) -> ScalarType {
        match ty {
            Ty::Generic(position) => self.frame.types[*position],
            Ty::Mutable(target) => self.scalar_type(target),
            _ => ty.scalar().unwrap_or(ScalarType::U64),
        }
    }

    fn ty(&self, expr: &Expr) -> &'a Ty {
        &self.frame.item.checked.types[expr.id]
    }

    /// The type of a scalar expression.
    fn type_of(&self, expr: &Expr) -> ScalarType {
        self.scalar_type(self.ty(expr))
    }

    fn scalar(&mut self, expr: &'a Expr) -> Result<ir::Value> {
        Ok(self.eval(expr)?.scalar())
    }

    fn constant(&mut self, expr: &'a Expr) -> Result<Constant> {
        let value = self.scalar(expr)?;
        self.known_constant(expr.span, value)
    }

    fn known_constant(&self, span: Span, value: ir::Value) -> Result<Constant> {
        self.builder.kernel.constant(value).ok_or_else(|| {
            self.error(span, "this must be a constant, but it is known only at launch")
                .help("compute it from `const` parameters, whose values are chosen at run time")
        })
    }

    /// Evaluates extents whose product must not exceed `limit`.
    fn extents(&mut self, extents: &'a [Expr], limit: u64, what: &str) -> Result<Vec<u64>> {
        let mut product = 1u64;
        let mut extent = |expr: &'a Expr| {
            let extent = self.constant(expr)?.bits();
            product = product.saturating_mul(extent.max(1));
            if product > limit {
                return Err(self.error(
                    expr.span,
                    format!("an extent of {extent} gives more than {limit} {what}"),
                ));
            }
            Ok(extent)
        };
        extents.iter().map(&mut extent).collect()
    }

    fn array_length(&mut self, length: &'a Expr) -> Result<usize> {
        let extents = self.extents(
            std::slice::from_ref(length),
            MAX_ARRAY_LENGTH,
            "elements in a small array",
        );
        Ok(extents.map_err(|error| {
            error.help("small arrays live in registers; use `private(n)` for large ones")
        })?[0] as usize)
    }
}
