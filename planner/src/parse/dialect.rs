//! ScrollQL's dialect, for sqlparser.

use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::dialect::{Dialect, Precedence};
use sqlparser::keywords::{self, Keyword};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

#[derive(Debug)]
pub(super) struct ScrollDialect;

impl Dialect for ScrollDialect {
    fn is_identifier_start(&self, ch: char) -> bool {
        ch.is_alphabetic() || ch == '_' || ch == '@'
    }

    fn is_identifier_part(&self, ch: char) -> bool {
        ch.is_alphanumeric() || ch == '_' || ch == '$'
    }

    fn is_delimited_identifier_start(&self, ch: char) -> bool {
        matches!(ch, '"' | '[' | '`')
    }

    fn is_table_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        *keyword != Keyword::OPTION && !keywords::RESERVED_FOR_TABLE_ALIAS.contains(keyword)
    }

    fn is_column_alias(&self, keyword: &Keyword, _: &mut Parser) -> bool {
        !matches!(keyword, Keyword::OPTION | Keyword::FOR)
            && !keywords::RESERVED_FOR_COLUMN_ALIAS.contains(keyword)
    }

    fn allow_extract_custom(&self) -> bool {
        true
    }

    fn allow_extract_single_quotes(&self) -> bool {
        true
    }

    fn supports_comma_separated_trim(&self) -> bool {
        true
    }

    fn supports_parens_around_table_factor(&self) -> bool {
        true
    }

    fn supports_window_clause_named_window_reference(&self) -> bool {
        true
    }

    fn supports_cte_materialization(&self) -> bool {
        true
    }

    fn supports_dollar_placeholder(&self) -> bool {
        true
    }

    fn supports_filter_during_aggregation(&self) -> bool {
        true
    }

    fn supports_in_empty_list(&self) -> bool {
        true
    }

    fn supports_limit_comma(&self) -> bool {
        true
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    /// sqlparser would take VALUES for a function, and the other words for column names, and so
    /// report the mistake further on. The [limits](super::limits) count on their not being operands.
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        use Keyword::{AND, ELSE, FROM, GROUP, HAVING, JOIN, ON, OR, ORDER, THEN, WHEN, WHERE};
        if parser.peek_keyword(Keyword::VALUES)
            && parser.get_current_token().token == Token::LParen
            && parser.peek_nth_token_ref(1).token == Token::LParen
        {
            return Some(parser.parse_query().map(Expr::Subquery));
        }
        parser.peek_one_of_keywords(&[
            AND, ELSE, FROM, GROUP, HAVING, JOIN, ON, OR, ORDER, THEN, WHEN, WHERE,
        ])?;
        Some(parser.expected_ref("an expression", parser.peek_token_ref()))
    }

    /// As in PostgreSQL, `||` binds less tightly than arithmetic. XOR lies between AND and OR.
    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        match &parser.peek_token_ref().token {
            Token::StringConcat => Some(Ok(self.prec_value(Precedence::PgOther))),
            Token::Word(word) if word.keyword == Keyword::XOR => {
                Some(Ok(self.prec_value(Precedence::Or) + 1))
            }
            _ => None,
        }
    }

    /// Reads a whole chain of ANDs or of ORs into a balanced tree, so that it may be of any length.
    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        let (keyword, operator) = match parser.peek_one_of_keywords(&[Keyword::AND, Keyword::OR]) {
            Some(Keyword::AND) => (Keyword::AND, BinaryOperator::And),
            Some(_) => (Keyword::OR, BinaryOperator::Or),
            None => return None,
        };
        let mut terms = vec![left.clone()];
        while parser.parse_keyword(keyword) {
            match parser.parse_subexpr(precedence) {
                Ok(term) => terms.push(term),
                Err(error) => return Some(Err(error)),
            }
        }
        Some(Ok(balance(terms, &operator)))
    }
}

fn balance(mut terms: Vec<Expr>, operator: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.swap_remove(0);
    }
    let right = Box::new(balance(terms.split_off(terms.len() / 2), operator));
    Expr::BinaryOp { left: Box::new(balance(terms, operator)), op: operator.clone(), right }
}
