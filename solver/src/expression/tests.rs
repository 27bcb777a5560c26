use std::collections::BTreeMap;

use super::*;

/// Evaluates `text` at x = 3, z = 4.
fn evaluate(text: &str, definitions: &[(&str, &str)]) -> Result<f64, ExpressionError> {
    let mut parsed = BTreeMap::new();
    for (name, text) in definitions {
        parsed.insert(name.to_string(), Expression::parse(&format!("define.{name}"), text)?);
    }
    let expression = Expression::parse("initial.u", text)?;
    let program = Scope::new(&[("x", 0), ("z", 2)], &parsed)?.compile([&expression])?;
    let mut value = [0.0];
    program.evaluate([3.0, 0.0, 4.0], &mut value);
    Ok(value[0])
}

fn message(text: &str, definitions: &[(&str, &str)]) -> String {
    evaluate(text, definitions).unwrap_err().to_string()
}

#[test]
fn arithmetic_follows_mathematical_convention() {
    for (text, expected) in [
        ("1/2", 0.5),
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2^-1 * 4", 2.0),
        ("10 - 4 - 3", 3.0),
        ("24 / 4 / 2", 3.0),
        ("1 + 2 * -z", -7.0),
        ("+.5e1 + 2.E-1", 5.2),
        ("sqrt(x^2\n + z^2)", 5.0),
        ("cos(pi)", -1.0),
        ("mod(-1, z)", 3.0),
        ("1 || 0 && 0", 1.0),
        ("x <= 3 && z != 4", 0.0),
        ("if(x + 2 > z, 7, sqrt(-1))", 7.0),
        ("x < 0 && sqrt(-x) > 1", 0.0),
    ] {
        assert_eq!(evaluate(text, &[]).unwrap(), expected, "{text}");
    }
}

#[test]
fn undefined_values_are_not_hidden() {
    for text in ["if(sqrt(-1) < 1, 1, 2)", "max(0, log(-1))", "1 && 0/0"] {
        assert!(evaluate(text, &[]).unwrap().is_nan(), "{text}");
    }
}

#[test]
fn definitions_are_shared_and_may_chain_to_any_length() {
    // Each link uses the next twice: evaluating per use would take 2^20000 steps.
    let mut chain: Vec<_> =
        (0..20_000).map(|i| (format!("a{i}"), format!("(a{0} + a{0}) / 2 + 1", i + 1))).collect();
    chain.push(("a20000".into(), "x".into()));
    let chain: Vec<_> = chain.iter().map(|(name, text)| (name.as_str(), text.as_str())).collect();
    assert_eq!(evaluate("a0", &chain).unwrap(), 20_003.0);
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    let nested = |depth| format!("{}1{}", "(".repeat(depth), ")".repeat(depth));
    assert_eq!(evaluate(&nested(parser::MAX_NESTING), &[]).unwrap(), 1.0);
    for text in [nested(parser::MAX_NESTING + 1), "-".repeat(100_000), "2^".repeat(100_000)] {
        let message = message(&text, &[]);
        assert!(message.contains("nested more than 100") && message.len() < 400, "{message}");
    }
    assert_eq!(evaluate(&["1"; 100_000].join("+"), &[]).unwrap(), 1e5);
}

#[test]
fn the_caret_points_at_the_fault() {
    assert_eq!(
        message("θ * radus", &[("θ", "1"), ("radius", "2")]),
        "`initial.u`: unknown name `radus` (the coordinates are x, z); did you mean `radius`?\n    \
         θ * radus\n        ^"
    );
}

#[test]
fn each_fault_is_named() {
    for (text, expected) in [
        ("", "expected a number"),
        ("(1", "expected an operator or `)`"),
        ("2 x", "expected an operator or the end"),
        ("1.2.3", "`1.2.3` is not a finite number"),
        ("1e999", "not a finite number"),
        ("x**2", "written with `^`"),
        ("0 < x < 1", "cannot be chained"),
        ("sqr(x)", "did you mean `sqrt`?"),
        ("sin + 1", "`(` after a function"),
        ("if(x, 1)", "takes 3 argument(s), not 2"),
        ("y", "the coordinates are x, z)\n"),
    ] {
        assert!(message(text, &[]).contains(expected), "{}", message(text, &[]));
    }
    assert!(message("1", &[("a", "b"), ("b", "1 + a")]).contains("b -> a -> b"));
    assert!(message("1", &[("pi", "3")]).contains("cannot be redefined"));
    assert!(message("1", &[("a-b", "3")]).contains("a name is made of"));
}
