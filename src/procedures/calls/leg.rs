//! One member's dialog in a call.

use std::time::{Duration, Instant};

use super::Level;
use super::tidings::Tidings;
use crate::identity::{GroupId, UserId};
use crate::mcptt::Info;
use crate::mcptt::sdp::{Description, Format, LocalDescription};
use crate::procedures::peers::Route;
use crate::sip::{Dialog, DialogId, IncomingId, Request, RequestId, SessionTimer};
use crate::time::earliest;

/// What we propose as Session-Expires (RFC 4028 4).
const SESSION_INTERVAL: Duration = Duration::from_mins(30);

#[derive(Debug)]
pub(super) enum Stage {
    /// The member's INVITE waits for ports.
    Calling(Box<Offer>),
    /// Our INVITE waits for ports, or for its answer.
    Invited,
    Joined,
    /// Out of the call. The BYE has to wait for an ACK, or for the outcome of a cancelled INVITE.
    Leaving,
}

/// The member's side of the media, and the format chosen from it.
#[derive(Debug, Clone)]
pub(super) struct Remote {
    pub description: Description,
    pub format: Format,
}

/// An INVITE or UPDATE that is to be accepted.
#[derive(Debug)]
pub(super) struct Offer {
    pub id: IncomingId,
    pub request: Request,
    /// Absent if the request has no SDP.
    pub remote: Option<Remote>,
    /// The true state, if a part of what was asked is refused (6.3.3.1.18).
    pub correction: Option<Info>,
}

/// Our 2xx, until its ACK.
#[derive(Debug)]
pub(super) struct Answered {
    pub id: IncomingId,
    pub opens_dialog: bool,
    pub wants_floor: bool,
    pub correction: Option<Info>,
}

/// Our INVITE or re-INVITE, until its outcome.
#[derive(Debug)]
pub(super) struct SentInvite {
    pub id: RequestId,
    pub tidings: Tidings,
    pub give_up_at: Instant,
}

#[derive(Debug)]
pub(super) struct Leg {
    pub group: GroupId,
    pub user: UserId,
    pub route: Route,
    pub stage: Stage,
    pub dialog: Dialog,
    pub dialog_id: DialogId,
    pub session_timer: SessionTimer,
    /// Absent until the ports are open.
    pub local: Option<LocalDescription>,
    pub remote: Option<Remote>,
    /// Ours, in floor packets.
    pub ssrc: u32,
    /// The priority that the dialog has.
    pub level: Level,
    pub declared_emergency: bool,
    /// The member affiliated during the call, and so knows of no open alert.
    pub is_late: bool,
    pub answered: Option<Answered>,
    pub invite: Option<SentInvite>,
    pub must_refresh: bool,
    /// How often in a row our INVITE was told to come again, and when it may.
    pub setbacks: u32,
    pub resume_at: Option<Instant>,
}

impl Leg {
    pub fn new(
        (group, user): (&GroupId, &UserId),
        route: Route,
        dialog: Dialog,
        stage: Stage,
        ssrc: u32,
    ) -> Self {
        Self {
            group: group.clone(),
            user: user.clone(),
            route,
            stage,
            dialog_id: dialog.id(),
            dialog,
            session_timer: SessionTimer::new(SESSION_INTERVAL),
            local: None,
            remote: None,
            ssrc,
            level: None,
            declared_emergency: false,
            is_late: false,
            answered: None,
            invite: None,
            must_refresh: false,
            setbacks: 0,
            resume_at: None,
        }
    }

    /// Whether the member is owed an INVITE or a re-INVITE, in a call at this level.
    pub fn is_owed_invite(&self, level: Level) -> bool {
        match self.stage {
            Stage::Invited => true,
            Stage::Joined => self.level != level || self.must_refresh,
            Stage::Calling(_) | Stage::Leaving => false,
        }
    }

    /// RFC 3261 14.1: one INVITE at a time, in either direction.
    pub fn is_free(&self) -> bool {
        self.invite.is_none() && self.answered.is_none() && self.resume_at.is_none()
    }

    pub fn awaits(&self, id: IncomingId) -> bool {
        matches!(&self.stage, Stage::Calling(offer) if offer.id == id)
            || self.answered.as_ref().is_some_and(|answered| answered.id == id)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let give_up_at = self.invite.as_ref().map(|invite| invite.give_up_at);
        earliest([self.session_timer.poll_deadline(), give_up_at, self.resume_at])
    }
}
