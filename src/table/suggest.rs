//! Finds the name that the user probably meant when a name is misspelt, so that an error message can suggest it.

/// Returns a hint to append to an error message, of the form "; the nearest is `x`". Here `x` is the name in `known`
/// that is most similar to `name`. Returns an empty string if `known` is empty.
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
