//! PostgreSQL's ways to write the list of `ANY (...)` or `ALL (...)`, whose brackets the dialect takes for a name's.

use scrollql_engine::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

/// The function that `ARRAY[...]` becomes a call of. No name in SQL text can be this.
pub(crate) const ARRAY: &str = "ARRAY[]";

/// Within `ANY (...)`, makes `ARRAY[1, 2]` a call, and `$1::int[]` a cast to the type of the items.
pub(super) fn open_brackets(
    tokens: &mut Vec<TokenWithSpan>,
    tokenize: impl Fn(&str, Location) -> Result<Vec<TokenWithSpan>>,
) -> Result<()> {
    let keyword = |token: &TokenWithSpan| {
        if let Token::Word(word) = &token.token { word.keyword } else { Keyword::NoKeyword }
    };
    let mut depth = 0_usize;
    let mut position = 1;
    while let Some(token) = tokens.get(position) {
        let before = &tokens[position - 1];
        let span = token.span;
        match &token.token {
            Token::LParen
                if depth > 0
                    || matches!(keyword(before), Keyword::ANY | Keyword::SOME | Keyword::ALL) =>
            {
                depth += 1
            }
            Token::RParen => depth = depth.saturating_sub(1),
            Token::Word(word) if word.keyword == Keyword::SELECT => depth = 0,
            Token::Word(word)
                if depth > 0
                    && word.quote_style == Some('[')
                    && keyword(before) == Keyword::ARRAY =>
            {
                let mut items =
                    tokenize(&word.value, Location::new(span.start.line, span.start.column + 1))?;
                items.pop();
                items.insert(0, TokenWithSpan::at(Token::LParen, span.start, span.start));
                items.push(TokenWithSpan::at(Token::RParen, span.end, span.end));
                tokens[position - 1].token = Token::make_word(ARRAY, None);
                tokens.splice(position..=position, items);
                continue;
            }
            Token::Word(word)
                if depth > 0 && word.quote_style == Some('[') && word.value.is_empty() =>
            {
                tokens.remove(position);
                continue;
            }
            _ => {}
        }
        position += 1;
    }
    Ok(())
}
