//! The defaults and rules of each section of a case.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::document::Document;
use super::error::Origin;
use super::value::{Entry, choice};
use super::{
    Axis, Case, CaseError, Choice, Constants, Field, Formula, Geostrophic, InitialSettings,
    Integrator, Math, Precision, Profile, Space, Sponge, TimeSettings, Tuning,
    resolve_boundary_layer, resolve_forcing, resolve_implicit, resolve_mesh, resolve_method,
    resolve_output,
};
use crate::expression::{Expression, Scope};
use crate::import::{Sounding, SoundingSource};
use crate::spelling::{closest, did_you_mean};

const MAX_ELEMENTS_PER_BLOCK: usize = 64;

pub const IN_A_SLICE: &str = "a 2-D box is an x-z slice, with winds u and w";

choice! {
    ProfileKind { Neutral = "neutral", Stratified = "stratified", Isothermal = "isothermal", Sounding = "sounding" }
}

pub fn case(name: String, document: &Document) -> Result<Case, CaseError> {
    let constants = constants(document)?;
    let method = resolve_method::method(document)?;
    let mut mesh = resolve_mesh::mesh(document, &constants, method.space)?;
    if method.space == Space::Fv {
        resolve_method::refuse_beyond_finite_volumes(document, &mesh)?;
    }
    let dimension = mesh.dimension();

    let mut define = BTreeMap::new();
    for (name, entry) in document.definitions() {
        define.insert(name.to_owned(), entry.expression()?);
    }
    let coordinates: Vec<_> = if mesh.is_sphere() {
        vec![("lon", 0), ("lat", 1), ("z", 2)]
    } else {
        Axis::spanning(dimension).iter().map(|&axis| (axis.name(), axis as usize)).collect()
    };
    let scope = Scope::new(&coordinates, &define).map_err(|error| document.locate(error))?;
    resolve_mesh::add_maps(&mut mesh, document, &scope)?;

    let initial = initial(document, &scope, dimension)?;
    let sponge = sponge(document, &scope)?;
    let boundary_layer = resolve_boundary_layer::boundary_layer(document, &scope, &mesh)?;
    let forcing = resolve_forcing::forcing(document, &scope, &constants)?;
    let surface = boundary_layer
        .iter()
        .flat_map(|it| [&it.heat_flux, &it.surface_temperature, &it.roughness_length]);
    let geostrophic = match forcing.as_ref().and_then(|forcing| forcing.geostrophic.as_ref()) {
        Some(Geostrophic::Given(wind)) => &wind[..],
        _ => &[],
    };
    let expressions = (define.values().chain(initial.expressions.values()))
        .chain(surface.flatten().chain(geostrophic).map(|formula| &formula.expression))
        .chain(resolve_mesh::expressions(&mesh))
        .chain(sponge.iter().map(|sponge| &sponge.rate.expression));
    refuse_unused_overrides(document, &expressions.flat_map(Expression::names).collect())?;

    let time = time(document, method.space)?;
    let precision = document.optional("precision", Entry::choice)?.unwrap_or(Precision::F64);
    let reference = reference(document, &constants)?;
    Ok(Case {
        name,
        precision,
        math: document.optional("math", Entry::choice)?.unwrap_or(Math::Fast),
        method,
        implicit: resolve_implicit::implicit(
            document,
            time.integrator,
            precision,
            &method,
            &mesh,
            &reference,
        )?,
        reference,
        output: resolve_output::output(document, &mesh, &time)?,
        forcing,
        tuning: Tuning {
            schedule: document.optional("tuning.schedule", Entry::choice)?,
            elements_per_block: document.optional("tuning.elements_per_block", |entry| {
                entry.count(1..=MAX_ELEMENTS_PER_BLOCK)
            })?,
            slice_workers: document
                .optional("tuning.slice_workers", |entry| entry.count(1..=mesh.order + 1))?,
            block_size: document.optional("tuning.block_size", |entry| entry.count(1..=1024))?,
            max_registers: document
                .optional("tuning.max_registers", |entry| entry.count(16..=255))?,
        },
        constants,
        mesh,
        define,
        initial,
        sponge,
        boundary_layer,
        time,
    })
}

/// Any name may be defined, so a misspelt `--set define.NAME` shows only by being unused.
fn refuse_unused_overrides(document: &Document, used: &BTreeSet<&str>) -> Result<(), CaseError> {
    let names = || document.definitions().map(|(name, _)| name);
    for (name, entry) in document.definitions() {
        if matches!(entry.origin, Origin::Override(_)) && !used.contains(name) {
            let hint = did_you_mean(closest(name, names().filter(|name| used.contains(name))));
            return Err(entry.invalid(format!("has no effect, as no expression uses it{hint}")));
        }
    }
    Ok(())
}

fn constants(document: &Document) -> Result<Constants, CaseError> {
    let positive = |key| document.optional(key, Entry::positive);
    let above_one = |entry: &Entry| entry.number_that("above 1", |gamma| gamma > 1.0);
    Ok(Constants {
        gas_constant: positive("constants.gas_constant")?.unwrap_or(287.0),
        gamma: document.optional("constants.gamma", above_one)?.unwrap_or(1.4),
        reference_pressure: positive("constants.reference_pressure")?.unwrap_or(1e5),
        gravity: document.optional("constants.gravity", Entry::non_negative)?.unwrap_or(9.80616),
        inverse_square_gravity: document
            .optional("constants.inverse_square_gravity", Entry::flag)?
            .unwrap_or(false),
        planet_radius: positive("constants.planet_radius")?.unwrap_or(6_371_220.0),
        rotation_rate: document.optional("constants.rotation_rate", Entry::number)?.unwrap_or(0.0),
    })
}

pub fn formula(
    document: &Document,
    scope: &Scope,
    key: &str,
) -> Result<Option<Formula>, CaseError> {
    document.optional(key, |entry| compiled(document, scope, entry))
}

pub fn compiled(document: &Document, scope: &Scope, entry: &Entry) -> Result<Formula, CaseError> {
    let expression = entry.expression()?;
    let program = scope.compile([&expression]).map_err(|error| document.locate(error))?;
    Ok(Formula { expression, program })
}

fn sponge(document: &Document, scope: &Scope) -> Result<Option<Sponge>, CaseError> {
    const VELOCITY_ONLY: &str = "sponge.velocity_only";
    let velocity_only = document.optional(VELOCITY_ONLY, Entry::flag)?.unwrap_or(false);
    let rate = formula(document, scope, "sponge.rate")?;
    if rate.is_none() {
        document.refuse_unused(VELOCITY_ONLY, "sponge.rate", "without `sponge.rate`")?;
    }
    Ok(rate.map(|rate| Sponge { rate, velocity_only }))
}

fn reference(document: &Document, constants: &Constants) -> Result<Profile, CaseError> {
    const KIND: &str = "reference.kind";
    const THETA: &str = "reference.theta";
    const FREQUENCY: &str = "reference.buoyancy_frequency";
    const TEMPERATURE: &str = "reference.temperature";
    const FILE: &str = "reference.file";
    const TEXT: &str = "reference.sounding";

    let source = document.either(FILE, TEXT)?.map(|entry| match entry.value.as_str() {
        _ if entry.key == FILE => document.path(entry).map(SoundingSource::File),
        Some(text) => Ok(SoundingSource::Sounding(text.to_owned())),
        None => Err(entry.expected("the lines of a sounding in quotes")),
    });
    let source = source.transpose()?;
    let usual = if source.is_some() { ProfileKind::Sounding } else { ProfileKind::Neutral };
    let kind = document.optional(KIND, Entry::choice)?.unwrap_or(usual);
    let theta = document.optional(THETA, Entry::positive)?.unwrap_or(300.0);
    let buoyancy_frequency = document.optional(FREQUENCY, Entry::positive)?.unwrap_or(0.01);
    let temperature = document.optional(TEMPERATURE, Entry::positive)?.unwrap_or(300.0);
    let (profile, unused): (_, &[_]) = match kind {
        ProfileKind::Neutral => (Profile::Neutral { theta }, &[FREQUENCY, TEMPERATURE, FILE, TEXT]),
        ProfileKind::Stratified if constants.gravity == 0.0 => {
            let rule = "cannot be \"stratified\" when `constants.gravity` is 0";
            return Err(document.invalid(KIND, rule));
        }
        ProfileKind::Stratified => {
            (Profile::Stratified { theta, buoyancy_frequency }, &[TEMPERATURE, FILE, TEXT])
        }
        ProfileKind::Isothermal => {
            (Profile::Isothermal { temperature }, &[THETA, FREQUENCY, FILE, TEXT])
        }
        ProfileKind::Sounding => {
            let sounding =
                Sounding::read(&source.ok_or_else(|| document.invalid(FILE, "is required"))?)?;
            (Profile::Sounding(sounding.into()), &[THETA, FREQUENCY, TEMPERATURE])
        }
    };
    for key in unused {
        document.refuse_unused(key, KIND, &format!("when `{KIND}` is {:?}", kind.name()))?;
    }
    Ok(profile)
}

fn initial(
    document: &Document,
    scope: &Scope,
    dimension: usize,
) -> Result<InitialSettings, CaseError> {
    let mut expressions = BTreeMap::new();
    let mut are_totals = [false; 2];
    for (i, total) in InitialSettings::TOTALS.into_iter().enumerate() {
        let keys = [InitialSettings::FIELDS[i].name(), total].map(|name| format!("initial.{name}"));
        are_totals[i] = document.either(&keys[0], &keys[1])?.is_some_and(|it| it.key == keys[1]);
    }
    let names = InitialSettings::names(are_totals);
    for name in names {
        let key = format!("initial.{name}");
        let expression = match document.get(&key) {
            Some(entry) => entry.expression()?,
            None => Expression::parse(&key, "0").map_err(|error| document.locate(error))?,
        };
        expressions.insert(name, expression);
    }
    let outputs = names.map(|name| &expressions[name]);
    let program = scope.compile(outputs).map_err(|error| document.locate(error))?;
    let default_winds = ["initial.u", "initial.v"].map(|key| document.get(key).is_none());
    if dimension == 2 {
        if let Some(entry) = document.get("initial.v") {
            return Err(entry.invalid(format!("has no effect: {IN_A_SLICE}")));
        }
        expressions.remove(Field::V.name());
    }
    Ok(InitialSettings { expressions, program, are_totals, default_winds })
}

fn time(document: &Document, space: Space) -> Result<TimeSettings, CaseError> {
    let start = document.optional("time.start", Entry::non_negative)?.unwrap_or(0.0);
    let end = document.required("time.end")?.non_negative()?;
    if end < start {
        let rule = format!("is {start:?}, which is after `time.end` = {end:?}");
        return Err(document.invalid("time.start", rule));
    }
    let dt = |entry: &Entry| interval(entry, start..end, TimeSettings::MAX_STEPS, "steps");
    Ok(TimeSettings {
        start,
        end,
        dt: document.optional("time.dt", dt)?,
        integrator: document
            .optional("time.integrator", Entry::choice)?
            .filter(|_| space != Space::Fv)
            .unwrap_or(Integrator::Lserk),
    })
}

/// A length of time that divides the `run` into at most `limit` `parts`.
pub fn interval(entry: &Entry, run: Range<f64>, limit: f64, parts: &str) -> Result<f64, CaseError> {
    let (length, end) = (entry.positive()?, run.end);
    if (end - run.start) / length > limit {
        let rule = format!("gives more than {limit:e} {parts} up to `time.end` = {end:?}");
        return Err(entry.invalid(rule));
    }
    if end / length > TimeSettings::MAX_STEPS {
        return Err(entry.invalid(format!("would be lost in the rounding of a clock at {end:?} s")));
    }
    Ok(length)
}
