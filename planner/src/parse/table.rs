//! The columns and constraints of CREATE TABLE, and ALTER TABLE.

use std::sync::Arc;

use scrollql_engine::storage::AutoIncrement;
use scrollql_engine::{Error, ErrorKind};
use sqlparser::ast::{ColumnOption, ColumnOptionDef, DataType, TableConstraint};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::ddl::define;
use super::reader::{Outcome, Reader};
use super::tokens::tokenize;
use super::{AlterAction, AlterTable, ColumnSyntax, DefineAction, Element, Syntax, Written, place};

impl Reader {
    /// A column or a table constraint.
    pub(super) fn element(&mut self) -> Outcome<Element> {
        let first = self.parser.index();
        let Some(constraint) = self.parser.parse_optional_table_constraint()? else {
            return self.column().map(Element::Column);
        };
        let sql = if let TableConstraint::Check(_) = constraint {
            self.text_in_parentheses(first)?
        } else {
            self.refuse_dropped_words(first, &constraint.to_string())?;
            String::new()
        };
        Ok(Element::Constraint(Written { syntax: constraint, sql }))
    }

    fn column(&mut self) -> Outcome<ColumnSyntax> {
        let name = self.parser.parse_identifier()?;
        let is_serial = self.one_of(&["SERIAL", "BIGSERIAL", "SMALLSERIAL"]).is_some();
        let data_type =
            if is_serial { DataType::Integer(None) } else { self.parser.parse_data_type()? };
        let mut column = ColumnSyntax {
            name,
            data_type,
            options: Vec::new(),
            numbering: is_serial.then(AutoIncrement::default),
        };
        loop {
            if let Some(numbering) = self.numbering()? {
                if column.numbering.replace(numbering).is_some() {
                    return self.refuse(
                        ErrorKind::Invalid,
                        format!("column {} is told twice to number its rows", column.name),
                    );
                }
                continue;
            }
            let name =
                self.word("CONSTRAINT").then(|| self.parser.parse_identifier()).transpose()?;
            let first = self.parser.index();
            let option = self.parser.parse_optional_column_option()?;
            let sql = match &option {
                Some(ColumnOption::Default(_)) => self.text_from(first + 1),
                Some(ColumnOption::Check(_)) => self.text_in_parentheses(first)?,
                other => {
                    let kept = other.as_ref().map(ToString::to_string).unwrap_or_default();
                    self.refuse_dropped_words(first, &kept)?;
                    String::new()
                }
            };
            if option.is_none() && name.is_some() {
                return self.expected("a constraint");
            }
            let Some(option) = option else { return Ok(column) };
            column.options.push(Written { syntax: ColumnOptionDef { name, option }, sql });
        }
    }

    /// The ways in which SQLite, MySQL, SQL Server and the standard ask for numbered rows.
    fn numbering(&mut self) -> Outcome<Option<AutoIncrement>> {
        let mut numbering = AutoIncrement::default();
        match self.one_of(&["AUTOINCREMENT", "AUTO_INCREMENT", "IDENTITY", "GENERATED"]) {
            Some("IDENTITY") => match self.optional_list(Self::integer)?[..] {
                [] => {}
                [first, step] => (numbering.first, numbering.step) = (first, step),
                _ => {
                    return self
                        .refuse(ErrorKind::Syntax, "IDENTITY takes a first number and a step");
                }
            },
            Some("GENERATED") => {
                numbering.is_always = !self.phrase("BY", &["DEFAULT"])?;
                numbering.is_always.then(|| self.expect("ALWAYS")).transpose()?;
                self.expect("AS")?;
                if !self.word("IDENTITY") {
                    return self.unsupported("a computed column");
                }
                self.optional_list(|reader| reader.sequence_options(&mut numbering))?;
            }
            Some(_) => {}
            None => return Ok(None),
        }
        Ok(Some(numbering))
    }

    fn sequence_options(&mut self, numbering: &mut AutoIncrement) -> Outcome<()> {
        while let Some(option) = self.one_of(&["START", "INCREMENT"]) {
            self.one_of(&["WITH", "BY"]);
            *(if option == "START" { &mut numbering.first } else { &mut numbering.step }) =
                self.integer()?;
        }
        self.next_word().map_or(Ok(()), |word| self.unsupported(&format!("{word} for an identity")))
    }

    fn integer(&mut self) -> Outcome<i64> {
        let sign = if self.parser.consume_token(&Token::Minus) { "-" } else { "" };
        match &self.parser.peek_token_ref().token {
            Token::Number(digits, _) if let Ok(number) = format!("{sign}{digits}").parse() => {
                self.parser.advance_token();
                Ok(number)
            }
            _ => self.expected("a whole number"),
        }
    }

    /// What lies between the first parenthesis from token `first` on, and the last token read.
    fn text_in_parentheses(&mut self, first: usize) -> Outcome<String> {
        if self.parser.get_current_token().token != Token::RParen {
            self.parser.prev_token();
            return self.unsupported("an option of CHECK");
        }
        let open = (first..self.parser.index())
            .find(|position| self.parser.token_at(*position).token == Token::LParen);
        self.parser.prev_token();
        let text = self.text_from(open.unwrap_or(first) + 1);
        self.parser.advance_token();
        Ok(text)
    }

    /// sqlparser passes over the options of other dialects, and keeps no trace of them. So each word
    /// from token `first` on is looked for in the text of what it has kept.
    fn refuse_dropped_words(&self, first: usize, kept: &str) -> Outcome<()> {
        let word_of = |token: &TokenWithSpan| match &token.token {
            Token::Word(word)
                if word.quote_style.is_none() && word.keyword != Keyword::NoKeyword =>
            {
                Some(word.keyword)
            }
            _ => None,
        };
        let mut kept: Vec<_> =
            tokenize(kept, self.location())?.iter().filter_map(word_of).collect();
        for token in (first..self.parser.index()).map(|position| self.parser.token_at(position)) {
            match word_of(token).map(|word| kept.iter().position(|keyword| *keyword == word)) {
                Some(Some(position)) => drop(kept.swap_remove(position)),
                Some(None) => {
                    let message =
                        format!("{} is not supported here", token.to_string().to_uppercase());
                    return Err(Error::new(ErrorKind::Unsupported, message)
                        .at(place(token.span.start))
                        .into());
                }
                None => {}
            }
        }
        Ok(())
    }

    pub(super) fn alter(&mut self) -> Outcome<Syntax> {
        if let Some(other) = self.next_word().filter(|word| word != "TABLE") {
            return self.unsupported(&format!("ALTER {other}"));
        }
        self.expect("TABLE")?;
        let is_conditional = self.phrase("IF", &["EXISTS"])?;
        self.word("ONLY");
        let table = self.parser.parse_object_name(false)?;
        let mut actions = Vec::new();
        while actions.is_empty() || self.parser.consume_token(&Token::Comma) {
            actions.push(self.alter_action()?);
        }
        Ok(define(
            is_conditional,
            DefineAction::AlterTable(Arc::new(AlterTable { table, actions })),
        ))
    }

    fn alter_action(&mut self) -> Outcome<AlterAction> {
        let Some(verb) = self.one_of(&["ADD", "DROP", "RENAME", "ALTER"]) else {
            return self.expected("ADD, DROP, RENAME or ALTER");
        };
        if verb == "RENAME" && self.word("TO") {
            return Ok(AlterAction::RenameTable(self.parser.parse_identifier()?));
        }
        let names_column = self.word("COLUMN");
        if verb == "ADD" {
            let is_conditional = self.phrase("IF", &["NOT", "EXISTS"])?;
            let element = if names_column || is_conditional {
                Element::Column(self.column()?)
            } else {
                self.element()?
            };
            return Ok(AlterAction::Add { element: Box::new(element), is_conditional });
        }
        if verb == "DROP" {
            let is_constraint = !names_column && self.word("CONSTRAINT");
            let is_conditional = self.phrase("IF", &["EXISTS"])?;
            let name = self.parser.parse_identifier()?;
            self.word("RESTRICT");
            return Ok(if is_constraint {
                AlterAction::DropConstraint { name, is_conditional }
            } else {
                AlterAction::DropColumn { name, is_conditional }
            });
        }
        let column = self.parser.parse_identifier()?;
        if verb == "RENAME" {
            self.expect("TO")?;
            return Ok(AlterAction::RenameColumn {
                from: column,
                to: self.parser.parse_identifier()?,
            });
        }
        if self.parser.parse_keywords(&[Keyword::SET, Keyword::DATA, Keyword::TYPE])
            || self.word("TYPE")
        {
            let data_type = self.parser.parse_data_type()?;
            let using = self.word("USING").then(|| self.parser.parse_expr()).transpose()?;
            return Ok(AlterAction::SetType { column, data_type, using: using.map(Box::new) });
        }
        match (self.one_of(&["SET", "DROP"]), self.one_of(&["DEFAULT", "NOT"])) {
            (Some("SET"), Some("DEFAULT")) => {
                let first = self.parser.index();
                let syntax = Box::new(self.parser.parse_expr()?);
                Ok(AlterAction::SetDefault {
                    column,
                    default: Some(Written { syntax, sql: self.text_from(first) }),
                })
            }
            (Some(_), Some("DEFAULT")) => Ok(AlterAction::SetDefault { column, default: None }),
            (Some("SET"), Some(_)) => self.expect("NULL").map(|()| AlterAction::ForbidNull(column)),
            (Some(_), Some(_)) => self.expect("NULL").map(|()| AlterAction::AllowNull(column)),
            _ => self.unsupported(
                "changing anything of a column but its name, TYPE, DEFAULT and NOT NULL",
            ),
        }
    }
}
