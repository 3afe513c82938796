//! LIKE patterns, matched without allocating and in at most `text × pattern` steps.

use std::str::Chars;

use crate::{Result, bail};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Case {
    Sensitive,
    Insensitive,
}

#[derive(Clone)]
pub(super) struct Pattern<'a> {
    rest: Chars<'a>,
    escape: Option<char>,
    case: Case,
}

enum Piece {
    AnyRun,
    AnyOne,
    Exactly(char),
}

impl<'a> Pattern<'a> {
    pub(super) fn new(pattern: &'a str, escape: &str, case: Case) -> Result<Self> {
        let mut characters = escape.chars();
        let (escape, None) = (characters.next(), characters.next()) else {
            bail!(InvalidValue, "the ESCAPE of LIKE must be one character, not '{escape}'");
        };
        if pattern.chars().rev().take_while(|last| Some(*last) == escape).count() % 2 == 1 {
            bail!(InvalidValue, "the LIKE pattern '{pattern}' ends with its escape character");
        }
        Ok(Self { rest: pattern.chars(), escape, case })
    }

    pub(super) fn matches(mut self, text: &str) -> bool {
        let mut text = text.chars();
        // Where to try again, one character later, if what follows the last `%` does not match.
        let mut retry: Option<(Self, Chars)> = None;
        loop {
            let matched = match self.piece() {
                Some(Piece::AnyRun) if self.rest.as_str().is_empty() => return true,
                Some(Piece::AnyRun) => {
                    text = self.skip_hopeless(text);
                    retry = Some((self.clone(), text.clone()));
                    true
                }
                Some(Piece::AnyOne) => text.next().is_some(),
                Some(Piece::Exactly(wanted)) => text.next().is_some_and(|c| self.same(c, wanted)),
                None if text.as_str().is_empty() => return true,
                None => false,
            };
            if !matched {
                let Some((pattern, later)) = &mut retry else { return false };
                if later.next().is_none() {
                    return false;
                }
                *later = pattern.skip_hopeless(later.clone());
                self = pattern.clone();
                text = later.clone();
            }
        }
    }

    /// The longest run of characters that stand for themselves. All text that matches has it, but for case.
    pub(super) fn longest_literal(mut self) -> String {
        let mut runs = vec![String::new()];
        while let Some(piece) = self.piece() {
            match (piece, runs.last_mut()) {
                (Piece::Exactly(character), Some(run)) => run.push(character),
                _ => runs.push(String::new()),
            }
        }
        runs.into_iter().max_by_key(String::len).unwrap_or_default()
    }

    /// Passes the text at which the pattern cannot begin, many bytes at a time.
    fn skip_hopeless<'t>(&self, text: Chars<'t>) -> Chars<'t> {
        match self.clone().piece() {
            Some(Piece::Exactly(first)) if self.case == Case::Sensitive => {
                let text = text.as_str();
                text[text.find(first).unwrap_or(text.len())..].chars()
            }
            _ => text,
        }
    }

    fn piece(&mut self) -> Option<Piece> {
        Some(match self.rest.next()? {
            escape if Some(escape) == self.escape => Piece::Exactly(self.rest.next()?),
            '%' => Piece::AnyRun,
            '_' => Piece::AnyOne,
            other => Piece::Exactly(other),
        })
    }

    fn same(&self, a: char, b: char) -> bool {
        a == b || (self.case == Case::Insensitive && a.to_lowercase().eq(b.to_lowercase()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_definition(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            ([], _) => text.is_empty(),
            (['%', rest @ ..], _) => (0..=text.len()).any(|n| by_definition(rest, &text[n..])),
            (['!', wanted, rest @ ..], [first, others @ ..]) => {
                wanted == first && by_definition(rest, others)
            }
            ([wanted, rest @ ..], [first, others @ ..]) => {
                (*wanted == '_' || wanted == first) && by_definition(rest, others)
            }
            _ => false,
        }
    }

    #[test]
    fn matching_agrees_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut word = |letters: &[char]| -> Vec<char> {
            (0..random.usize(0..7)).map(|_| letters[random.usize(0..letters.len())]).collect()
        };
        let mut matches = 0;
        for _ in 0..50_000 {
            let pattern = word(&['a', 'é', '%', '%', '_', '!']);
            let text = word(&['a', 'é', '%']);
            let written: String = pattern.iter().collect();
            let Ok(compiled) = Pattern::new(&written, "!", Case::Sensitive) else { continue };
            let matched = compiled.matches(&text.iter().collect::<String>());
            assert_eq!(matched, by_definition(&pattern, &text), "{text:?} LIKE {written}");
            matches += usize::from(matched);
        }
        assert!(matches > 1000);
    }
}
