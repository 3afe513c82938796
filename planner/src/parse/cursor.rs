//! FETCH and MOVE.

use sqlparser::tokenizer::Token;

use super::reader::{Outcome, Reader};
use super::{Count, CursorSyntax, Motion, Syntax};

impl Reader {
    pub(super) fn cursor_name(&mut self) -> Outcome<String> {
        if matches!(self.parser.peek_nth_token_ref(1).token, Token::Word(_)) {
            self.word("GLOBAL");
        }
        Ok(self.parser.parse_identifier()?.value)
    }

    pub(super) fn fetch(&mut self) -> Outcome<Syntax> {
        let motion = self.motion()?;
        Ok(Syntax::Cursor(self.cursor_name()?, CursorSyntax::Fetch(motion)))
    }

    pub(super) fn move_cursor(&mut self) -> Outcome<Syntax> {
        let motion = self.motion()?;
        Ok(Syntax::Cursor(self.cursor_name()?, CursorSyntax::Move(motion)))
    }

    fn motion(&mut self) -> Outcome<Motion> {
        const WORDS: [&str; 8] =
            ["NEXT", "PRIOR", "FIRST", "LAST", "ABSOLUTE", "RELATIVE", "FORWARD", "BACKWARD"];
        let one = || Count::Literal(1);
        let motion = match self.one_of(&WORDS) {
            Some("NEXT") => Motion::Next,
            Some("PRIOR") => Motion::Prior,
            Some("FIRST") => Motion::First,
            Some("LAST") => Motion::Last,
            Some("ABSOLUTE") => Motion::Absolute(self.required_count()?),
            Some("RELATIVE") => Motion::Relative(self.required_count()?),
            Some("FORWARD") => Motion::Forward(self.count_or_all()?.unwrap_or_else(one)),
            Some(_) => Motion::Backward(self.count_or_all()?.unwrap_or_else(one)),
            None => self.count_or_all()?.map_or(Motion::Next, Motion::Forward),
        };
        self.one_of(&["FROM", "IN"]);
        Ok(motion)
    }

    fn count_or_all(&mut self) -> Outcome<Option<Count>> {
        match self.parser.peek_token_ref().token {
            Token::Number(..) | Token::Minus | Token::Plus | Token::Placeholder(_) => {
                self.required_count().map(Some)
            }
            _ => Ok(self.word("ALL").then_some(Count::All)),
        }
    }

    fn required_count(&mut self) -> Outcome<Count> {
        let is_negative =
            !self.parser.consume_token(&Token::Plus) && self.parser.consume_token(&Token::Minus);
        let count = match &self.parser.peek_token_ref().token {
            Token::Placeholder(name) if !is_negative => Some(Count::Parameter(name.clone())),
            Token::Number(digits, _) => {
                digits.parse().ok().map(|n: i128| Count::Literal(if is_negative { -n } else { n }))
            }
            _ => None,
        };
        let Some(count) = count else { return self.expected("a whole number of rows") };
        self.parser.advance_token();
        Ok(count)
    }
}
