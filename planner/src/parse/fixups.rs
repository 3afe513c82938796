//! Corrections to the tokens, for syntax that sqlparser would misread, ignore or not know.

use scrollql_engine::{Result, bail};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan, Word};

use super::At;

/// Whether syntax is refused that the first release misread. Text that it stored must still be read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Strictness {
    Strict,
    Lenient,
}

pub(super) fn apply(tokens: &mut Vec<TokenWithSpan>, strictness: Strictness) -> Result<()> {
    join_continued_text(tokens);
    if strictness == Strictness::Strict {
        for pair in tokens.windows(2) {
            refuse_misread(&pair[0], &pair[1]).at(|| pair[0].span.start)?;
        }
        tokens.iter_mut().for_each(make_global_a_name);
    }
    for position in (0..tokens.len()).rev() {
        if matches!(keyword_at(tokens, position), Keyword::FETCH | Keyword::FOR) {
            fetch_expression_to_limit(tokens, position)?;
            plain_lock_strength(tokens, position);
        }
    }
    if (0..tokens.len()).any(|position| begins_frame_distance(tokens, position)) {
        *tokens = with_frame_distances_in_parentheses(tokens);
    }
    Ok(())
}

fn keyword_at(tokens: &[TokenWithSpan], position: usize) -> Keyword {
    match tokens.get(position).map(|token| &token.token) {
        Some(Token::Word(word)) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// In standard SQL, quoted text goes on if the next line begins with more.
fn join_continued_text(tokens: &mut Vec<TokenWithSpan>) {
    tokens.dedup_by(|next, earlier| match (&mut earlier.token, &next.token) {
        (
            Token::SingleQuotedString(text)
            | Token::NationalStringLiteral(text)
            | Token::HexStringLiteral(text),
            Token::SingleQuotedString(more),
        ) if next.span.start.line > earlier.span.end.line => {
            text.push_str(more);
            earlier.span.end = next.span.end;
            true
        }
        _ => false,
    });
}

/// sqlparser would take the second of these tokens for an alias, or pass over it.
fn refuse_misread(first: &TokenWithSpan, second: &TokenWithSpan) -> Result<()> {
    let touches = first.span.end == second.span.start;
    match (&first.token, &second.token) {
        (
            Token::SingleQuotedString(_)
            | Token::NationalStringLiteral(_)
            | Token::HexStringLiteral(_),
            Token::SingleQuotedString(_),
        ) => bail!(
            Syntax,
            "syntax error: two quoted texts stand side by side; put a comma, || or AS between them"
        ),
        (Token::Word(prefix), Token::SingleQuotedString(_))
            if touches
                && prefix.quote_style.is_none()
                && (prefix.value.len() == 1 || prefix.value.starts_with('_')) =>
        {
            bail!(Unsupported, "the prefix {} on quoted text is not supported", prefix.value)
        }
        (before, Token::Word(bracketed)) if touches && is_subscript(before, bracketed) => {
            bail!(
                Unsupported,
                "arrays and subscripts are not supported; use -> on JSON, or put a space before a name in brackets"
            )
        }
        (Token::Number(..), Token::Word(unit)) if unit.keyword == Keyword::OCTETS => {
            bail!(Unsupported, "a length in OCTETS is not supported; lengths count characters")
        }
        _ => Ok(()),
    }
}

/// Whether a name in brackets is rather part of `a[i]`, `f(x)[1]` or `TEXT[]`.
fn is_subscript(before: &Token, bracketed: &Word) -> bool {
    let is_index = bracketed.value.bytes().all(|byte| byte.is_ascii_digit() || byte == b':');
    bracketed.quote_style == Some('[')
        && match before {
            Token::Word(word) => is_index || word.keyword == Keyword::NoKeyword,
            Token::RParen => is_index,
            _ => false,
        }
}

/// After a table, sqlparser takes GLOBAL for the start of a join, and drops it if none follows.
fn make_global_a_name(token: &mut TokenWithSpan) {
    if let Token::Word(word) = &mut token.token
        && word.keyword == Keyword::GLOBAL
    {
        word.keyword = Keyword::NoKeyword;
    }
}

/// sqlparser's FETCH takes only a literal, so `FETCH FIRST (n) ROWS ONLY` becomes `LIMIT (n)`. With ties, it
/// becomes `LIMIT (n) FETCH FIRST ROWS WITH TIES`.
fn fetch_expression_to_limit(tokens: &mut Vec<TokenWithSpan>, fetch: usize) -> Result<()> {
    let open = fetch + 2;
    if keyword_at(tokens, fetch) != Keyword::FETCH
        || !matches!(keyword_at(tokens, fetch + 1), Keyword::FIRST | Keyword::NEXT)
    {
        return Ok(());
    }
    let Some(close) = closing_parenthesis(tokens[open..].iter()).map(|ahead| open + ahead) else {
        return Ok(());
    };
    match [keyword_at(tokens, close + 1), keyword_at(tokens, close + 2)] {
        [Keyword::ROW | Keyword::ROWS, Keyword::ONLY] => {
            tokens.drain(close + 1..=close + 2);
            tokens.remove(fetch + 1);
            tokens[fetch].token = Token::make_keyword("LIMIT");
            Ok(())
        }
        [Keyword::ROW | Keyword::ROWS, Keyword::WITH] => {
            let limit =
                TokenWithSpan { token: Token::make_keyword("LIMIT"), span: tokens[fetch].span };
            tokens[fetch..=close].rotate_left(2);
            tokens.insert(fetch, limit);
            Ok(())
        }
        [Keyword::PERCENT, _] => {
            let refuse = || bail!(Unsupported, "PERCENT is not supported");
            refuse().at(|| tokens[fetch].span.start)
        }
        _ => Ok(()),
    }
}

/// `FOR NO KEY UPDATE` and `FOR KEY SHARE` lock what any other `FOR` does.
fn plain_lock_strength(tokens: &mut Vec<TokenWithSpan>, position: usize) {
    use Keyword::{FOR, KEY, NO, SHARE, UPDATE};
    match [0, 1, 2, 3].map(|ahead| keyword_at(tokens, position + ahead)) {
        [FOR, NO, KEY, UPDATE] => drop(tokens.drain(position + 1..position + 3)),
        [FOR, KEY, SHARE, _] => drop(tokens.remove(position + 1)),
        _ => {}
    }
}

/// If some tokens begin with a parenthesis, the position of the one that closes it.
pub(super) fn closing_parenthesis<'t>(
    tokens: impl Iterator<Item = &'t TokenWithSpan>,
) -> Option<usize> {
    let mut depth = 0;
    for (position, token) in tokens.enumerate() {
        match token.token {
            Token::LParen => depth += 1,
            Token::RParen if depth == 1 => return Some(position),
            Token::EOF => break,
            _ if depth == 0 => break,
            Token::RParen => depth -= 1,
            _ => {}
        }
    }
    None
}

/// Whether quoted text begins a window frame's distance, and an operator follows. sqlparser expects
/// PRECEDING or FOLLOWING there, and so could not read `'1 year'::INTERVAL PRECEDING`.
fn begins_frame_distance(tokens: &[TokenWithSpan], position: usize) -> bool {
    use Keyword::{AND, BETWEEN, FOLLOWING, GROUPS, PRECEDING, RANGE, ROW, ROWS};
    let before = |distance: usize| keyword_at(tokens, position.wrapping_sub(distance));
    matches!(tokens[position].token, Token::SingleQuotedString(_))
        && matches!(
            tokens[position + 1].token,
            Token::DoubleColon | Token::Plus | Token::Minus | Token::Mul | Token::Div
        )
        && matches!(
            [before(2), before(1)],
            [_, RANGE | ROWS | GROUPS]
                | [RANGE | ROWS | GROUPS, BETWEEN]
                | [PRECEDING | FOLLOWING | ROW, AND]
        )
}

fn with_frame_distances_in_parentheses(tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let mut enclosed = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        if begins_frame_distance(tokens, position) {
            let Span { start, end } = token.span;
            enclosed.push(TokenWithSpan::at(Token::LParen, start, start));
            enclosed.push(token.clone());
            enclosed.push(TokenWithSpan::at(Token::RParen, end, end));
        } else {
            enclosed.push(token.clone());
        }
    }
    enclosed
}

#[cfg(test)]
mod tests {
    use sqlparser::keywords::ALL_KEYWORDS;

    use crate::parse::{Syntax, statement};

    /// sqlparser reads many dialects, and an upgrade may teach it to pass over another word.
    #[test]
    fn no_keyword_that_is_added_to_a_query_is_passed_over() {
        const QUERIES: [&str; 4] = [
            "WITH w ( a ) AS ( VALUES ( 1 ) ) SELECT DISTINCT x.a AS b , * FROM w x JOIN u y ON a = 1 , ( SELECT 1 ) z WHERE a IN ( 1 ) GROUP BY a HAVING true ORDER BY a DESC LIMIT 1 OFFSET 2 ROWS",
            "SELECT sum ( a ) FILTER ( WHERE b ) OVER ( PARTITION BY c ORDER BY d ROWS 1 PRECEDING ) s FROM t x LEFT JOIN u y USING ( a ) WINDOW w AS ( ) FETCH FIRST 1 ROWS ONLY",
            "SELECT CAST ( a AS VARCHAR ( 3 ) ) c , CASE WHEN a LIKE 'x' THEN 1 END d , trim ( a ) e FROM t x UNION ALL SELECT TOP 1 a IS NULL n",
            "SELECT extract ( year FROM a ) y , INTERVAL '1' DAY i , EXISTS ( SELECT 1 o ) e FROM f ( 1 ) x CROSS JOIN t y",
        ];
        // These say what would be meant anyway.
        const NOISE: [&str; 2] = ["ALL", "AS"];
        let parsed = |sql: &str| match statement(sql, (1, 1).into()).ok()?.syntax {
            Syntax::Query(query) => Some(query),
            _ => None,
        };
        let mut ignored = Vec::new();
        for sql in QUERIES {
            let original = parsed(sql);
            assert!(original.is_some(), "{sql}");
            for (gap, _) in sql.match_indices(' ').chain([(sql.len(), "")]) {
                let keywords = ALL_KEYWORDS.iter().filter(|keyword| !NOISE.contains(keyword));
                let changed = keywords.map(|word| format!("{} {word}{}", &sql[..gap], &sql[gap..]));
                ignored.extend(changed.filter(|changed| parsed(changed) == original));
            }
        }
        assert_eq!(ignored, [""; 0]);
    }
}
