//! Which settings the test alerts speak for, and when they decide nothing.

use super::report::Report;
use crate::config::{Confirmation, Peer};
use crate::mcptt::Booleans;

/// What became of a test alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trial {
    Receipted,
    /// It got no receipt, but the peer told its members, of whom the gateway is one.
    Notified,
    /// It got a 2xx, which a server also gives to a body that it ignores.
    OnlyAccepted,
    Refused,
    Unanswered,
}

impl Trial {
    /// Whether the other form of booleans might do better.
    pub fn leaves_form_open(self) -> bool {
        matches!(self, Self::OnlyAccepted | Self::Refused)
    }
}

pub fn other(booleans: Booleans) -> Booleans {
    match booleans {
        Booleans::Wrapped => Booleans::Bare,
        Booleans::Bare => Booleans::Wrapped,
    }
}

pub fn word(booleans: Booleans) -> &'static str {
    match booleans {
        Booleans::Wrapped => "wrapped",
        Booleans::Bare => "bare",
    }
}

pub fn give(report: &mut Report, peer: &Peer, trials: &[(Booleans, Trial)]) {
    let with = |wanted| trials.iter().find(|(_, trial)| *trial == wanted).map(|(form, _)| *form);
    let (booleans, confirmation) = if let Some(booleans) = with(Trial::Receipted) {
        (booleans, "receipt")
    } else if let Some(booleans) = with(Trial::Notified) {
        report.note(
            "with \"2xx\" a radio is acknowledged on the server's 200 alone, so first ask the \
             peer's operator whether receipts can be turned on",
        );
        (booleans, "2xx")
    } else if with(Trial::OnlyAccepted).is_some() {
        return report.fail(
            "the evidence does not decide: a 2xx is all that came, and a server that ignores an \
             alert gives that too. Check that the peer can send to the gateway's SIP port. Then \
             probe again while someone watches a client in the test group, and only if an alert \
             shows there, set `booleans` to that alert's form and `confirmation` to \"2xx\"",
        );
    } else {
        return report.fail(
            "no test alert was accepted, so the evidence does not decide the settings; ask the \
             peer's operator to let that user alert the group, or name another with `--user`",
        );
    };
    match (booleans == peer.booleans, peer.confirmation, confirmation) {
        (true, Confirmation::Receipt, "receipt") | (true, Confirmation::Response, "2xx") => {
            report.pass("the configuration has the settings that this peer needs");
        }
        (true, Confirmation::Response, _) => {
            report.note("confirmation = \"2xx\" works, but this peer's receipts are safer");
        }
        _ => report.fail("this peer needs other settings than the configuration has"),
    }
    report.heading(format_args!(
        "\n# In the [[peer]] named {}:\nbooleans = \"{}\"\nconfirmation = \"{confirmation}\"\n",
        peer.name,
        word(booleans)
    ));
}
