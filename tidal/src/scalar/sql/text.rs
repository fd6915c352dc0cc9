//! One SQL text while it is parsed: its tokens, its parameters, and the places for its errors.
//!
//! sqlparser's tree does not say where most clauses were, so places are found among the tokens.

use sqlparser::ast::{self, Spanned};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::{bare_word, is_keyword, place_of, tokenize, too_deep, unsupported};
use crate::model::{Error, Result, limits};
use crate::scalar::expr::{Expr, Place};
use crate::scalar::suggest::nearest;

/// sqlparser builds a chain such as `a OR b OR …` as a tree as deep as it is long, and drops it
/// recursively. So parsing a text needs a stack in proportion to its tokens.
const STACK_PER_TOKEN: usize = 512;
/// Finding where a part of that tree starts takes far more, so it is done only in shorter texts.
const MAX_LOCATED_TOKENS: usize = 2000;
const STACK_PER_LOCATED_TOKEN: usize = 16 << 10;

/// The keywords that are suggested for a mistyped first word, and for a later one.
const FIRST_KEYWORDS: [&str; 6] = ["SELECT", "EXPLAIN", "CREATE", "DROP", "DELETE", "SHOW"];
const CLAUSE_KEYWORDS: [&str; 7] = ["FROM", "WHERE", "GROUP", "HAVING", "ORDER", "LIMIT", "OFFSET"];

pub(crate) struct SqlText<'a> {
    /// From the first that is not a semicolon.
    tokens: &'a [TokenWithSpan],
    params: &'a [Expr],
}

impl SqlText<'_> {
    /// Tokenizes a text, and runs `translate` with a parser over it, on a stack that is large
    /// enough. `params` stand in for `?` or `$1`, and are never read as SQL.
    pub(crate) fn parse<T>(
        text: &str,
        params: &[Expr],
        translate: impl FnOnce(&SqlText<'_>, Parser<'_>) -> Result<T>,
    ) -> Result<T> {
        let tokens = tokenize(text, params.len())?;
        let parser = Parser::new(&GenericDialect)
            .with_recursion_limit(3 * limits::NESTING)
            .with_tokens_with_locations(tokens.clone());
        let semicolons = tokens.iter().take_while(|token| token.token == Token::SemiColon).count();
        let text = SqlText { tokens: &tokens[semicolons..], params };

        let located_tokens = tokens.len().min(MAX_LOCATED_TOKENS) + 16;
        let stack_bytes = tokens.len() * STACK_PER_TOKEN + located_tokens * STACK_PER_LOCATED_TOKEN;
        stacker::maybe_grow(stack_bytes, stack_bytes, || translate(&text, parser))
    }

    /// The value of a parameter such as `$1`.
    pub(super) fn param(&self, mark: &str) -> Option<&Expr> {
        let number: usize = mark.strip_prefix('$')?.parse().ok()?;
        self.params.get(number.checked_sub(1)?)
    }

    /// The token at this position, if it is an unquoted word.
    pub(crate) fn word_at(&self, position: usize) -> Option<&str> {
        self.tokens.get(position).and_then(bare_word)
    }

    pub(crate) fn has_keyword_at(&self, position: usize, keyword: &str) -> bool {
        self.tokens.get(position).is_some_and(|token| is_keyword(token, keyword))
    }

    /// Whether a semicolon or the end of the text is at this position.
    pub(crate) fn ends_at(&self, position: usize) -> bool {
        self.tokens.get(position).is_none_or(|token| token.token == Token::SemiColon)
    }

    pub(crate) fn place_of_start(&self) -> Place {
        place_of(self.tokens.first()?.span.start)
    }

    pub(crate) fn place_of_semicolon(&self) -> Place {
        let semicolon = self.tokens.iter().find(|token| token.token == Token::SemiColon)?;
        place_of(semicolon.span.start)
    }

    pub(super) fn place_of_expr(&self, sql: &ast::Expr) -> Place {
        if self.tokens.len() > MAX_LOCATED_TOKENS {
            return None;
        }
        place_of(sql.span().start)
    }

    /// Where a clause is. The first word in capitals of its description is the keyword to look for.
    pub(crate) fn place_of_clause(&self, description: &str) -> Place {
        let is_in_capitals =
            |word: &&str| word.len() > 1 && word.chars().all(|letter| letter.is_ascii_uppercase());
        let keyword = description.split([' ', ',']).find(is_in_capitals)?;
        let token = self.tokens.iter().find(|token| is_keyword(token, keyword))?;
        place_of(token.span.start)
    }

    /// Refuses a clause that is not supported, if it is present.
    pub(crate) fn refuse_if(&self, is_present: bool, description: &str) -> Result<()> {
        if is_present {
            return Err(unsupported(description, self.place_of_clause(description)));
        }
        Ok(())
    }

    /// Refuses a query over several tables, if it is one. `description` is how it joins them.
    pub(crate) fn refuse_join_if(&self, is_present: bool, description: &str) -> Result<()> {
        if !is_present {
            return Ok(());
        }
        let reason = format!(
            "{description} is not supported, since a query reads one table; to count events by a \
             field of their records, declare a derived signal by item.FIELD"
        );
        Err(Error::query(reason, self.place_of_clause(description)))
    }

    /// Rewords sqlparser's error, takes the place out of its message, and looks there for a
    /// mistyped keyword.
    pub(crate) fn syntax_error(&self, error: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error
        else {
            return too_deep(None);
        };
        let (reason, place) = match split_off_place(&message) {
            Some(located) => located,
            None => (message.as_str(), self.tokens.last().and_then(|last| place_of(last.span.end))),
        };
        let mut reason = reason
            .replacen("Expected:", "expected", 1)
            .replacen("found:", "found", 1)
            .replace("found EOF", "found the end");
        if let Some(advice) = self.suggest_keyword(place) {
            reason.push_str(&advice);
        }
        Error::query(reason, place)
    }

    /// A mistyped keyword is often taken for an alias, and only the word after it is refused. So
    /// this tries the token at the error, and then the one before it.
    fn suggest_keyword(&self, error_place: Place) -> Option<String> {
        let is_reached = |token: &&TokenWithSpan| place_of(token.span.start) <= error_place;
        let reached = self.tokens.iter().take_while(is_reached).count();
        for position in (0..reached).rev().take(2) {
            let Some(word) = self.word_at(position) else { continue };
            let keywords: &[&str] = if position == 0 { &FIRST_KEYWORDS } else { &CLAUSE_KEYWORDS };
            if let Some(keyword) = nearest(word, keywords.iter().copied())
                && !keyword.eq_ignore_ascii_case(word)
            {
                return Some(format!("; did you mean {keyword} for {word}?"));
            }
        }
        None
    }
}

/// Splits a message of sqlparser's that ends in ` at Line: 1, Column: 8`.
fn split_off_place(message: &str) -> Option<(&str, Place)> {
    let (reason, place) = message.rsplit_once(" at Line: ")?;
    let (line, column) = place.split_once(", Column: ")?;
    let line = line.parse().ok()?;
    let column = column.parse().ok()?;
    Some((reason, Some((line, column))))
}

/// The clause that a word may be a mistyping of.
pub(crate) fn suggest_clause(word: &str) -> Option<&'static str> {
    nearest(word, CLAUSE_KEYWORDS)
}

/// Fails if any token follows the expression or statement that has been parsed.
pub(crate) fn expect_end(parser: &Parser<'_>, what: &str) -> Result<(), ParserError> {
    let next = parser.peek_token();
    if next.token == Token::EOF {
        return Ok(());
    }
    parser.expected(&format!("the end of the {what}"), next)
}
