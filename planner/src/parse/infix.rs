//! The precedence of operators, which is PostgreSQL's, and the operators that are read by hand.

use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::dialect::Precedence;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::dialect::{keyword_ahead, parentheses_before_query, subquery};

/// An operator of greater strength binds more tightly.
pub(super) fn strength(precedence: Precedence) -> u8 {
    use Precedence as P;
    match precedence {
        P::Period => 13,
        P::DoubleColon => 12,
        P::AtTz => 11,
        P::MulDivModOp => 10,
        P::PlusMinus => 9,
        P::PgOther | P::Ampersand | P::Caret | P::Pipe | P::Colon => 8,
        P::Between | P::Like => 7,
        P::Eq => 6,
        P::Is => 5,
        P::UnaryNot => 4,
        P::And => 3,
        P::Xor => 2,
        P::Or => 1,
    }
}

/// For the operators that sqlparser would put in another class, or take for an alias.
pub(super) fn strength_of_next(parser: &Parser) -> Option<u8> {
    match parser.peek_token_ref().token {
        Token::StringConcat => Some(strength(Precedence::PgOther)),
        ref other if symbol_operator(other).is_some() => Some(strength(Precedence::PgOther)),
        _ => null_test(parser).map(|_| strength(Precedence::Is)),
    }
}

/// Reads the next operator and its right side, unless sqlparser can be left to.
pub(super) fn parse(
    parser: &mut Parser,
    left: &Expr,
    strength: u8,
) -> Option<Result<Expr, ParserError>> {
    if let Some(test) = null_test(parser) {
        parser.advance_token();
        return Some(Ok(test(Box::new(left.clone()))));
    }
    if let Some(op) = symbol_operator(&parser.peek_token_ref().token) {
        parser.advance_token();
        let left = Box::new(left.clone());
        return Some(parser.parse_subexpr(strength).map(|right| Expr::BinaryOp {
            left,
            op,
            right: Box::new(right),
        }));
    }
    match keyword_ahead(parser, 0) {
        Keyword::AND | Keyword::OR => Some(chain(parser, left, strength)),
        _ => quantified(parser, left),
    }
}

/// PostgreSQL's operators for bits, regular expressions and JSON, which all have one strength.
fn symbol_operator(token: &Token) -> Option<BinaryOperator> {
    use BinaryOperator as B;
    Some(match token {
        Token::Ampersand => B::BitwiseAnd,
        Token::Pipe => B::BitwiseOr,
        Token::Sharp => B::PGBitwiseXor,
        Token::ShiftLeft => B::PGBitwiseShiftLeft,
        Token::ShiftRight => B::PGBitwiseShiftRight,
        Token::Tilde => B::PGRegexMatch,
        Token::TildeAsterisk => B::PGRegexIMatch,
        Token::ExclamationMarkTilde => B::PGRegexNotMatch,
        Token::ExclamationMarkTildeAsterisk => B::PGRegexNotIMatch,
        Token::Arrow => B::Arrow,
        Token::LongArrow => B::LongArrow,
        Token::HashArrow => B::HashArrow,
        Token::HashLongArrow => B::HashLongArrow,
        Token::AtArrow => B::AtArrow,
        Token::ArrowAt => B::ArrowAt,
        _ => return None,
    })
}

/// The test that ISNULL or NOTNULL stands for, if one of them is next.
fn null_test(parser: &Parser) -> Option<fn(Box<Expr>) -> Expr> {
    match &parser.peek_token_ref().token {
        Token::Word(word) if word.quote_style.is_some() => None,
        Token::Word(word) if word.value.eq_ignore_ascii_case("ISNULL") => Some(Expr::IsNull),
        Token::Word(word) if word.value.eq_ignore_ascii_case("NOTNULL") => Some(Expr::IsNotNull),
        _ => None,
    }
}

/// Reads a whole chain of ANDs or of ORs into a balanced tree, so that it may be of any length.
fn chain(parser: &mut Parser, first: &Expr, strength: u8) -> Result<Expr, ParserError> {
    let keyword = keyword_ahead(parser, 0);
    let operator = if keyword == Keyword::AND { BinaryOperator::And } else { BinaryOperator::Or };
    let mut terms = vec![first.clone()];
    while parser.parse_keyword(keyword) {
        terms.push(parser.parse_subexpr(strength)?);
    }
    Ok(balance(terms, &operator))
}

fn balance(mut terms: Vec<Expr>, operator: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.swap_remove(0);
    }
    let right = Box::new(balance(terms.split_off(terms.len() / 2), operator));
    Expr::BinaryOp { left: Box::new(balance(terms, operator)), op: operator.clone(), right }
}

/// Reads a comparison with ANY, SOME or ALL of a subquery or a list. sqlparser would apply the operators that
/// follow to the subquery, and not to the comparison.
fn quantified(parser: &mut Parser, left: &Expr) -> Option<Result<Expr, ParserError>> {
    let quantifier = keyword_ahead(parser, 1);
    if !matches!(quantifier, Keyword::ANY | Keyword::SOME | Keyword::ALL) {
        return None;
    }
    (parser.peek_nth_token_ref(2).token == Token::LParen).then_some(())?;
    let has_query = parentheses_before_query(parser, 2).is_some();
    let compare_op = match parser.peek_token_ref().token {
        Token::Eq | Token::DoubleEq => BinaryOperator::Eq,
        Token::Neq => BinaryOperator::NotEq,
        Token::Lt => BinaryOperator::Lt,
        Token::LtEq => BinaryOperator::LtEq,
        Token::Gt => BinaryOperator::Gt,
        Token::GtEq => BinaryOperator::GtEq,
        _ => return None,
    };
    parser.advance_token();
    parser.advance_token();
    let left = Box::new(left.clone());
    let right = if has_query { subquery(parser) } else { list(parser) };
    Some(right.map(Box::new).map(|right| match quantifier {
        Keyword::ALL => Expr::AllOp { left, compare_op, right },
        _ => Expr::AnyOp { left, compare_op, right, is_some: quantifier == Keyword::SOME },
    }))
}

fn list(parser: &mut Parser) -> Result<Expr, ParserError> {
    parser.expect_token(&Token::LParen)?;
    let list = parser.parse_expr()?;
    parser.expect_token(&Token::RParen).map(|_| list)
}
