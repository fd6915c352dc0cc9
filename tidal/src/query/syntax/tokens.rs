//! SQL text to tokens that are within the limits, and that sqlparser will read as they are meant.

use std::any::TypeId;

use sqlparser::dialect::{Dialect, GenericDialect};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::Place;
use crate::model::{Error, Result, limits};

/// The generic dialect's words, texts and comments. That one also runs a `/*! … */` as SQL.
#[derive(Debug)]
struct Words;

impl Dialect for Words {
    fn dialect(&self) -> TypeId {
        GenericDialect.dialect()
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        GenericDialect.is_identifier_start(letter)
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        GenericDialect.is_identifier_part(letter)
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    fn supports_string_escape_constant(&self) -> bool {
        true
    }

    fn supports_unicode_string_literal(&self) -> bool {
        true
    }
}

/// The tokens of a text, to which `params` values are bound, without its white space and comments.
pub(super) fn of(text: &str, params: usize) -> Result<Vec<TokenWithSpan>> {
    if text.len() > limits::SQL_BYTES {
        let reason = format!("the SQL is {} bytes long; the limit is 1 MiB", text.len());
        return Err(Error::query(reason, None));
    }
    let mut tokens = Tokenizer::new(&Words, text)
        .tokenize_with_location()
        .map_err(|error| Error::query(error.message.to_lowercase(), place_of(error.location)))?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    check_nesting(&tokens)?;
    mend_words(&mut tokens)?;
    number_placeholders(&mut tokens, params)?;
    Ok(tokens)
}

pub(super) fn place_of(at: Location) -> Place {
    (at.line > 0).then_some((at.line as usize, at.column as usize))
}

pub(super) fn unsupported<T>(what: impl std::fmt::Display, place: Place) -> Result<T> {
    Err(Error::query(format!("{what} is not supported"), place))
}

pub(super) fn too_deep(place: Place) -> Error {
    Error::query(format!("the SQL is nested past the limit of {}", limits::NESTING), place)
}

/// Brackets nest, and so do `CASE`s and a run of `NOT`s.
fn check_nesting(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut depth, mut nots) = (0_usize, 0);
    for token in tokens {
        let is = |keyword: &str| word(token).is_some_and(|word| word.eq_ignore_ascii_case(keyword));
        if token.token == Token::RParen || is("end") {
            depth = depth.saturating_sub(1);
        }
        depth += usize::from(token.token == Token::LParen || is("case"));
        nots = if is("not") { nots + 1 } else { 0 };
        if depth.max(nots) > limits::NESTING {
            return Err(too_deep(place_of(token.span.start)));
        }
    }
    Ok(())
}

/// sqlparser takes `1_000` for 1 with an alias, and a column named `top` for a clause.
fn mend_words(tokens: &mut [TokenWithSpan]) -> Result<()> {
    for at in 1..tokens.len() {
        let (before, after) = tokens.split_at_mut(at);
        let (first, next) = (&mut before[at - 1], &after[0]);
        match (&mut first.token, &next.token) {
            (Token::Number(digits, _), Token::Word(word)) if first.span.end == next.span.start => {
                return Err(Error::query(
                    format!("{digits}{word} is not a number"),
                    place_of(first.span.start),
                ));
            }
            (_, Token::Number(..) | Token::LParen) => {}
            (Token::Word(word), _) if word.keyword == Keyword::TOP => {
                word.keyword = Keyword::NoKeyword
            }
            _ => {}
        }
    }
    Ok(())
}

/// Turns each `?` into `$1`, `$2` and so on, and checks that as many values were bound.
fn number_placeholders(tokens: &mut [TokenWithSpan], bound: usize) -> Result<()> {
    let (mut next, mut wanted) = (0, 0);
    for token in tokens {
        let Token::Placeholder(mark) = &mut token.token else { continue };
        let number = if mark == "?" {
            next += 1;
            Some(next)
        } else {
            mark.get(1..).and_then(|digits| digits.parse().ok()).filter(|&number| number > 0)
        };
        let place = place_of(token.span.start);
        match number {
            None => {
                return unsupported(format_args!("the parameter {mark}, unlike ? or $1,"), place);
            }
            Some(number) if number > bound => {
                let reason = format!("parameter {number} has no value; {bound} were bound");
                return Err(Error::query(reason, place));
            }
            Some(number) => (*mark, wanted) = (format!("${number}"), wanted.max(number)),
        }
    }
    if wanted < bound {
        return Err(Error::query(
            format!("{bound} values were bound to {wanted} parameters"),
            None,
        ));
    }
    Ok(())
}

pub(super) fn word(token: &TokenWithSpan) -> Option<&str> {
    match &token.token {
        Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
        _ => None,
    }
}
