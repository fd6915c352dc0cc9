//! Tokenizing SQL text.
//!
//! The tokens are checked before sqlparser parses them, so that its recursion is bounded and it
//! reads them as their author meant.

use std::any::TypeId;
use std::fmt::Display;

use sqlparser::dialect::{Dialect, GenericDialect};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::model::{Error, Result, limits};
use crate::scalar::expr::Place;

/// The generic dialect's words, texts and comments. That dialect itself would also run the inside
/// of a `/*! … */` comment as SQL.
#[derive(Debug)]
struct TokenDialect;

impl Dialect for TokenDialect {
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

/// The tokens of a text, without its white space and comments. `bound` is the number of values
/// that were given for its parameters.
pub(super) fn tokenize(text: &str, bound: usize) -> Result<Vec<TokenWithSpan>> {
    if text.len() > limits::SQL_BYTES {
        let reason = format!("the SQL is {} bytes long; the limit is 1 MiB", text.len());
        return Err(Error::query(reason, None));
    }
    let mut tokens = Tokenizer::new(&TokenDialect, text)
        .tokenize_with_location()
        .map_err(|error| Error::query(error.message.to_lowercase(), place_of(error.location)))?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    quote_keywords_in_paths(&mut tokens);
    check_nesting(&tokens)?;
    check_numbers(&tokens)?;
    free_the_name_top(&mut tokens);
    number_parameters(&mut tokens, bound)?;
    Ok(tokens)
}

/// sqlparser gives line 0 for a location that it does not know.
pub(crate) fn place_of(location: Location) -> Place {
    (location.line > 0).then_some((location.line as usize, location.column as usize))
}

/// The text of a token that is an unquoted word.
pub(super) fn bare_word(token: &TokenWithSpan) -> Option<&str> {
    match &token.token {
        Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
        _ => None,
    }
}

pub(super) fn is_keyword(token: &TokenWithSpan, keyword: &str) -> bool {
    bare_word(token).is_some_and(|word| word.eq_ignore_ascii_case(keyword))
}

pub(crate) fn unsupported(what: impl Display, place: Place) -> Error {
    Error::query(format!("{what} is not supported"), place)
}

pub(super) fn too_deep(place: Place) -> Error {
    Error::query(format!("the SQL is nested past the limit of {}", limits::NESTING), place)
}

/// Brackets nest, and so do `CASE`s and a run of `NOT`s.
fn check_nesting(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut depth = 0_usize;
    let mut nots_in_a_row = 0;
    for token in tokens {
        if token.token == Token::LParen || is_keyword(token, "case") {
            depth += 1;
        } else if token.token == Token::RParen || is_keyword(token, "end") {
            depth = depth.saturating_sub(1);
        }
        nots_in_a_row = if is_keyword(token, "not") { nots_in_a_row + 1 } else { 0 };
        if depth.max(nots_in_a_row) > limits::NESTING {
            return Err(too_deep(place_of(token.span.start)));
        }
    }
    Ok(())
}

/// Refuses a word that touches a number. sqlparser would take `1_000` for 1 with an alias.
fn check_numbers(tokens: &[TokenWithSpan]) -> Result<()> {
    for (token, next) in tokens.iter().zip(tokens.iter().skip(1)) {
        if let Token::Number(digits, _) = &token.token
            && let Token::Word(word) = &next.token
            && token.span.end == next.span.start
        {
            let reason = format!("{digits}{word} is not a number");
            return Err(Error::query(reason, place_of(token.span.start)));
        }
    }
    Ok(())
}

/// A word beside a dot is a name. sqlparser would take the `user` of `user.country` for a function.
fn quote_keywords_in_paths(tokens: &mut [TokenWithSpan]) {
    for position in 0..tokens.len() {
        let around = &tokens[position.saturating_sub(1)..tokens.len().min(position + 2)];
        let is_beside_a_dot = around.iter().any(|each| each.token == Token::Period);
        if let Token::Word(word) = &mut tokens[position].token
            && word.keyword != Keyword::NoKeyword
            && is_beside_a_dot
        {
            word.keyword = Keyword::NoKeyword;
            word.quote_style = Some('"');
        }
    }
}

/// sqlparser would take a column named `top` for the clause `TOP n`. It stays a keyword only
/// before a number or a bracket, so that the clause is still refused by name.
fn free_the_name_top(tokens: &mut [TokenWithSpan]) {
    for next in 1..tokens.len() {
        let starts_a_count = matches!(tokens[next].token, Token::Number(..) | Token::LParen);
        if let Token::Word(word) = &mut tokens[next - 1].token
            && word.keyword == Keyword::TOP
            && !starts_a_count
        {
            word.keyword = Keyword::NoKeyword;
        }
    }
}

/// Turns each `?` into `$1`, `$2` and so on, and checks that just as many values were bound.
fn number_parameters(tokens: &mut [TokenWithSpan], bound: usize) -> Result<()> {
    let mut question_marks = 0;
    let mut highest = 0;
    for token in tokens {
        let Token::Placeholder(mark) = &mut token.token else { continue };
        let place = place_of(token.span.start);
        let number = if mark == "?" {
            question_marks += 1;
            question_marks
        } else {
            let written = mark.get(1..).and_then(|digits| digits.parse().ok());
            let Some(number @ 1..) = written else {
                let what = format!("the parameter {mark}, unlike ? or $1,");
                return Err(unsupported(what, place));
            };
            number
        };
        if number > bound {
            let reason = format!("parameter {number} has no value; {bound} were bound");
            return Err(Error::query(reason, place));
        }
        *mark = format!("${number}");
        highest = highest.max(number);
    }
    if highest < bound {
        let reason = format!("{bound} values were bound to {highest} parameters");
        return Err(Error::query(reason, None));
    }
    Ok(())
}
