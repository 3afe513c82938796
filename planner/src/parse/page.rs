//! PAGE.

use std::sync::Arc;

use scrollql_engine::{ErrorKind, Parameter};
use sqlparser::ast::Expr;
use sqlparser::tokenizer::Token;

use super::fixups::closing_parenthesis;
use super::reader::{Outcome, Reader};
use super::{PageSyntax, Syntax};

impl Reader {
    pub(super) fn page(&mut self) -> Outcome<Syntax> {
        let ahead = (0..).map(|ahead| self.parser.peek_nth_token_ref(ahead));
        let Some(length) = closing_parenthesis(ahead).filter(|close| *close > 1) else {
            return self.expected("a query in parentheses");
        };
        self.parser.advance_token();
        let origin = self.location();
        let first = self.parser.index();
        let mut used = Vec::new();
        for _ in 1..length {
            if let Token::Placeholder(name) = self.parser.next_token().token {
                used.push(Parameter::named(name.trim_start_matches(':')));
            }
        }
        let mut query = super::query_statement(&self.text_from(first), origin)?;
        query.parameters.retain(|parameter| used.contains(parameter));
        self.parser.advance_token();

        self.expect("SIZE")?;
        let size = self.parser.parse_expr()?;
        let mut page = PageSyntax {
            query: Arc::new(query),
            size,
            after: self.argument("AFTER")?,
            before: self.argument("BEFORE")?,
            at: None,
            is_last: self.word("LAST"),
            wants_total: false,
        };
        if self.word("OFFSET") {
            if page.after.is_some() || page.before.is_some() || page.is_last {
                return self.refuse(
                    ErrorKind::Invalid,
                    "a page with OFFSET cannot have AFTER, BEFORE or LAST",
                );
            }
            page.at = Some(self.parser.parse_expr()?);
        }
        page.wants_total = self.phrase("WITH", &["TOTAL"])?;
        Ok(Syntax::Page(Box::new(page)))
    }

    fn argument(&mut self, word: &str) -> Outcome<Option<Expr>> {
        Ok(self.word(word).then(|| self.parser.parse_expr()).transpose()?)
    }
}
