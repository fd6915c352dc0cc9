//! Suggestions for a mistyped name, by edit distance.

/// An error lists at most this many names.
const MAX_LISTED: usize = 30;

/// The candidate that is the fewest edits from `name`, if those are few for a name of its length.
/// Case is ignored, and a tie goes to the first in alphabetical order.
pub(crate) fn nearest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let max_edits = (name.len() / 3).clamp(1, 4);
    let name = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= max_edits)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|&(edits, _)| edits <= max_edits)
        .min()
        .map(|(_, candidate)| candidate)
}

/// The shortest candidate that has `name` inside it. A name of one or two letters would be inside
/// too many.
fn shortest_containing<'a>(name: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let name = name.to_lowercase();
    if name.len() <= 2 {
        return None;
    }
    candidates
        .iter()
        .copied()
        .filter(|candidate| candidate.to_lowercase().contains(&name))
        .min_by_key(|candidate| candidate.len())
}

/// The message for an unknown name. It suggests a known one, or else lists them.
pub(crate) fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let guess = nearest(name, known.iter().copied()).or_else(|| shortest_containing(name, &known));
    let advice = match guess {
        Some(guess) => format!("did you mean {guess:?}?"),
        None if known.is_empty() => "there are none".to_owned(),
        None if known.len() > MAX_LISTED => {
            format!("there are {}, …", known[..MAX_LISTED].join(", "))
        }
        None => format!("there are {}", known.join(", ")),
    };
    format!("unknown {what} {name:?}; {advice}")
}
