//! The message for each of validator's built-in rules.

use serde_json::Value;
use validator::ValidationError;

/// Returns the rule's own message, or one that states the rule and its bounds.
///
/// validator keeps the rejected value in the parameter `value`, and for `must_match` the second value in `other`.
/// Either may be a password, so no message may quote them.
pub(super) fn message(error: &ValidationError) -> String {
    if let Some(own) = &error.message {
        return own.to_string();
    }
    let built_in = match &*error.code {
        "range" => describe_bounds(error).map(|bounds| format!("must be {bounds}")),
        "length" => describe_bounds(error).map(|bounds| {
            let is_text = error.params.get("value").is_some_and(Value::is_string);
            let unit = if is_text { "character" } else { "item" };
            format!("must have {bounds} {unit}{}", if bounds.ends_with(" 1") { "" } else { "s" })
        }),
        "contains" => error.params.get("needle").map(|needle| format!("must contain {needle}")),
        "does_not_contain" => {
            error.params.get("needle").map(|needle| format!("must not contain {needle}"))
        }
        "email" => Some("must be an email address".into()),
        "url" => Some("must be a URL".into()),
        "ip" => Some("must be an IP address of the right version".into()),
        "credit_card" => Some("must be a credit card number".into()),
        "non_control_character" => Some("must not contain control characters".into()),
        "regex" => Some("must match the required pattern".into()),
        "must_match" => Some("must match the other field".into()),
        "required" => Some("is required".into()),
        _ => None,
    };
    built_in.unwrap_or_else(|| "is invalid".into())
}

/// Writes the bounds of a `range` or `length` rule, as in "at least 1 and at most 80".
fn describe_bounds(error: &ValidationError) -> Option<String> {
    const PHRASES: [(&str, &str); 5] = [
        ("equal", "exactly"),
        ("min", "at least"),
        ("exclusive_min", "greater than"),
        ("max", "at most"),
        ("exclusive_max", "less than"),
    ];
    let stated = PHRASES.iter().filter_map(|(name, phrase)| {
        Some(format!("{phrase} {}", bound_text(error.params.get(*name)?)))
    });
    stated.reduce(|first, second| format!("{first} and {second}"))
}

fn bound_text(bound: &Value) -> String {
    match bound.as_f64().filter(|_| bound.is_f64()) {
        // serde_json widens an `f32`, which turns 0.1 into 0.10000000149011612. Narrow it again.
        Some(float) if float.fract() != 0.0 && f64::from(float as f32) == float => {
            (float as f32).to_string()
        }
        Some(float) => float.to_string(),
        None => bound.to_string(),
    }
}
