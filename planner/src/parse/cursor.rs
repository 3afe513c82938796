//! DECLARE, FETCH and MOVE.

use scrollql_engine::ErrorKind;
use sqlparser::ast::Query;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::reader::{Outcome, Reader};
use super::{Count, CursorSyntax, Declare, Motion, Syntax};

impl Reader {
    pub(super) fn cursor_name(&mut self) -> Outcome<String> {
        if matches!(self.parser.peek_nth_token_ref(1).token, Token::Word(_)) {
            self.word("GLOBAL");
        }
        Ok(self.parser.parse_identifier()?.value)
    }

    /// Both forms: `[INSENSITIVE] [[NO] SCROLL] CURSOR`, and `CURSOR` followed by its options.
    pub(super) fn declare(&mut self) -> Outcome<Syntax> {
        if self.next_word().is_some_and(|name| name.starts_with('@')) {
            return self.unsupported("declaring a variable");
        }
        let name = self.parser.parse_identifier()?.value;
        let insensitive = self.word("INSENSITIVE");
        let no_scroll = self.phrase("NO", &["SCROLL"])?;
        let mut scrolls = !no_scroll && self.word("SCROLL");
        self.expect("CURSOR")?;
        let opens_itself = insensitive || no_scroll || scrolls;
        if !opens_itself {
            self.one_of(&["LOCAL", "GLOBAL"]);
            scrolls = self.one_of(&["FORWARD_ONLY", "SCROLL"]) != Some("FORWARD_ONLY");
            if !self.word("STATIC") {
                return self.refuse(ErrorKind::Unsupported, "only STATIC cursors are supported");
            }
            self.word("READ_ONLY");
            self.word("TYPE_WARNING");
        }
        self.phrase("WITH", &["HOLD"])?;
        self.expect("FOR")?;
        let query = self.cursor_query()?;
        self.phrase("FOR", &["READ", "ONLY"])?;
        Ok(Syntax::Cursor(name, CursorSyntax::Declare(Declare { query, scrolls, opens_itself })))
    }

    /// The query alone: sqlparser would take a FOR that follows it as the query's own.
    fn cursor_query(&mut self) -> Outcome<Box<Query>> {
        let (origin, mut tokens, mut depth) = (self.location(), Vec::new(), 0_i64);
        loop {
            match &self.parser.peek_token_ref().token {
                Token::LParen => depth += 1,
                Token::RParen => depth -= 1,
                Token::Word(word) if depth == 0 && word.keyword == Keyword::FOR => break,
                Token::EOF | Token::SemiColon => break,
                _ => {}
            }
            tokens.push(self.parser.next_token());
        }
        tokens.push(TokenWithSpan::at(Token::EOF, self.location(), self.location()));
        Ok(Self::read(tokens, origin, |reader| Ok(reader.parser.parse_query()?))?)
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
