//! How an exchange shares its ranges between its consumer and its workers.

use super::request::Ticket;

/// The consumer's share starts even. It shrinks while the workers keep ahead and grows while they
/// are waited for, since the consumer has other work too, and cores are not always equally quick.
pub(super) struct Dealer {
    own_share: f64,
    /// The consumer takes a range whenever this is positive.
    owed: f64,
}

impl Dealer {
    pub(super) fn new(workers: usize) -> Self {
        Self { own_share: 1.0 / (workers + 1) as f64, owed: 0.0 }
    }

    pub(super) fn gives_next_away(&mut self) -> bool {
        self.owed += self.own_share;
        let is_own = self.owed > 0.0;
        self.owed -= f64::from(is_own);
        !is_own
    }

    /// Is given each ticket when its rows come to be wanted.
    pub(super) fn learn_from(&mut self, ticket: &Ticket) {
        self.own_share =
            (self.own_share * if ticket.is_ready() { 0.98 } else { 1.06 }).clamp(0.01, 0.8);
    }
}
