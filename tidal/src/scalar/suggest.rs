//! Guessing what a mistyped name was meant to be.

/// An error lists this many names at most.
const LISTED: usize = 30;

/// The candidate that the fewest edits lead to, if they are few for a name of its length.
pub(crate) fn nearest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let (name, allowed) = (name.to_lowercase(), (name.len() / 3).clamp(1, 4));
    let close = candidates.into_iter().filter(|other| other.len().abs_diff(name.len()) <= allowed);
    let scored = close.map(|other| (strsim::osa_distance(&name, &other.to_lowercase()), other));
    scored.filter(|&(edits, _)| edits <= allowed).min().map(|(_, other)| other)
}

/// Says that a name is unknown, and gives the nearest or else what there is.
pub(crate) fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> String {
    let known = Vec::from_iter(known);
    let contains = || {
        let name = Some(name.to_lowercase()).filter(|name| name.len() > 2)?;
        known
            .iter()
            .copied()
            .filter(|other| other.to_lowercase().contains(&name))
            .min_by_key(|o| o.len())
    };
    let advice = match nearest(name, known.iter().copied()).or_else(contains) {
        Some(nearest) => format!("did you mean {nearest:?}?"),
        None if known.is_empty() => "there are none".to_owned(),
        None if known.len() > LISTED => format!("there are {}, …", known[..LISTED].join(", ")),
        None => format!("there are {}", known.join(", ")),
    };
    format!("unknown {what} {name:?}; {advice}")
}
