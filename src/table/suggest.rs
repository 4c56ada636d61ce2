//! Suggests the intended name in an error message about a misspelt one.

/// Returns the text "; the nearest is `x`", where `x` is the most similar of `known`. Returns an empty string if
/// `known` is empty.
pub(crate) fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: Vec<char> = name.chars().take(200).collect();
    let nearest = known.min_by_key(|other| (edit_distance(&name, other), *other));
    nearest.map(|other| format!("; the nearest is `{other}`")).unwrap_or_default()
}

/// Returns the Levenshtein distance between `a` and `b`.
pub(super) fn edit_distance(a: &[char], b: &str) -> usize {
    let mut row: Vec<usize> = (0..=a.len()).collect();
    for from in b.chars() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (index, &to) in a.iter().enumerate() {
            let cost = (diagonal + usize::from(from != to)).min(row[index].min(row[index + 1]) + 1);
            diagonal = std::mem::replace(&mut row[index + 1], cost);
        }
    }
    row[a.len()]
}
