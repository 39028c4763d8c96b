//! How the loop follows its role. Each change between serving and standing by starts from a new
//! [`crate::gateway::Gateway`], so nothing that an earlier role meant to send is ever sent.

use std::time::{Duration, Instant};

use super::ears::{HEARTBEAT, position_of};
use super::witness::is_passed_on;
use super::{Duty, Mail, Member, Order, Report};
use crate::gateway::LinkReport;
use crate::identity::LinkName;
use crate::procedures::Changes;
use crate::runtime::keeper::StoreReport;
use crate::runtime::sip::SipInput;
use crate::runtime::{Runtime, now, seed};
use crate::store::StoreError;
use crate::store::postgres::Overheard;

/// Beyond these, a request is dropped as by a full socket, and its sender repeats it.
const MOST_HELD_SIP: usize = 4096;
const LONGEST_LEAVE: Duration = Duration::from_secs(2);

impl Runtime {
    /// Waits until the gateway has a role.
    pub(in crate::runtime) async fn join_set(&mut self) -> Result<(), StoreError> {
        if self.member.is_none() {
            return Ok(());
        }
        self.renew_gateway(true);
        while let Some(report) = self.keeper.reports.recv().await {
            let has_role = match &report {
                StoreReport::Set(Report::Refused(why)) => {
                    return Err(StoreError::Refused(why.clone()));
                }
                other => matches!(other, StoreReport::Set(Report::Serve(..) | Report::Duty(_))),
            };
            self.take_store_report(report);
            if has_role {
                break;
            }
        }
        if let Some(fault) = self.member.as_ref().and_then(|member| member.folder_fault.clone()) {
            self.gateway.handle_health(now(), Err(&fault));
        }
        Ok(())
    }

    /// Gives up the lease, so that a standby need not wait for its end.
    pub(in crate::runtime) async fn leave_set(&mut self) {
        let Some(member) = &self.member else { return };
        member.order(Order::Leave);
        let ended = async { while self.keeper.reports.recv().await.is_some() {} };
        tokio::time::timeout(LONGEST_LEAVE, ended).await.ok();
    }

    /// Whether nothing that was heard still waits to be stored.
    pub(in crate::runtime) fn is_settled(&self) -> bool {
        self.gateway.is_settled() && self.member.as_ref().is_none_or(|it| it.ears.is_settled())
    }

    pub(in crate::runtime) fn is_in_doubt(&mut self) -> bool {
        self.member.as_mut().is_some_and(|member| member.is_in_doubt(Instant::now()))
    }

    /// Why an operator cannot act here.
    pub(in crate::runtime) fn why_not_serving(&mut self) -> Option<String> {
        match self.is_in_doubt() {
            true => Some("this gateway may no longer be the active one; try again".to_owned()),
            false => self.member.as_ref()?.view().standby_notice(),
        }
    }

    pub(in crate::runtime) fn take_link_report(&mut self, link: &LinkName, report: LinkReport) {
        let now = now();
        if let (Some(member), LinkReport::Event(event)) = (&mut self.member, &report) {
            let is_serving = member.is_serving(now.instant);
            if let Some(link) = self.config.link(link).filter(|_| is_passed_on(event)) {
                let heard = member.ears.describe(now.instant, link, event.clone());
                // While older events wait, this one must not overtake them.
                match is_serving && member.ears.is_settled() {
                    true => member.ears.witnesses.note(now.instant, heard),
                    false => return member.ears.keep(now.instant, heard),
                }
            } else if !is_serving {
                return;
            }
        }
        self.gateway.handle_link(now, link, report);
    }

    /// Gives the input back, unless it must wait until the role is sure.
    pub(in crate::runtime) fn hold_if_in_doubt(&mut self, input: SipInput) -> Option<SipInput> {
        let is_held = self.is_in_doubt() && matches!(input, SipInput::Message { .. });
        let Some(member) = self.member.as_mut().filter(|_| is_held) else { return Some(input) };
        if member.held_sip.len() < MOST_HELD_SIP {
            member.held_sip.push(input);
        }
        None
    }

    /// Passes on or takes up what has waited. Says when to be called again.
    pub(in crate::runtime) fn attend_to_set(&mut self) -> Option<Instant> {
        let (member, now) = (self.member.as_mut()?, Instant::now());
        member.ears.note_turn(now);
        if member.is_in_doubt(now) {
            return Some(now + HEARTBEAT);
        }
        if member.mail_stored_by.take_if(|mark| self.gateway.has_stored(*mark)).is_some() {
            member.order(Order::Taken);
        }
        let held = std::mem::take(&mut member.held_sip);
        if member.is_serving(now) {
            for (at, heard) in member.ears.take_all() {
                self.take_overheard(at, heard);
            }
        } else if let Some(letter) = member.ears.poll_letter() {
            member.order(Order::Relay(letter));
        }
        held.into_iter().for_each(|input| self.take_sip_input(input));
        Some(now + HEARTBEAT)
    }

    pub(in crate::runtime) fn take_set_report(&mut self, report: Report) {
        let Some(member) = &mut self.member else { return };
        match report {
            Report::Serve(snapshot, duty) => {
                let fault = member.database_fault.clone();
                self.renew_gateway(false);
                if let Some(fault) = fault {
                    self.gateway.handle_health(now(), Err(&fault));
                }
                self.take_duty(duty);
                self.gateway.handle_restore(now(), snapshot);
            }
            Report::StepDown => {
                member.mail_stored_by = None;
                let unstored = self.renew_gateway(true);
                self.take_duty(Duty::Standby { active: None });
                self.member
                    .iter()
                    .zip([unstored])
                    .for_each(|(it, all)| it.order(Order::SteppedDown(all)));
            }
            Report::Duty(duty) => self.take_duty(duty),
            Report::Mail(mail) => self.take_mail(mail),
            Report::Relayed => member.ears.note_relayed(),
            Report::Untaken(first) => member.ears.note_untaken(first),
            Report::Database(fault) => {
                let before = std::mem::replace(&mut member.database_fault, fault.clone());
                match (before, fault) {
                    (None, Some(fault)) => self.gateway.handle_health(now(), Err(&fault)),
                    (Some(_), None) => {
                        self.gateway.handle_health(now(), Ok("the database works again"))
                    }
                    _ => {}
                }
            }
            Report::Journal(fault) => {
                let fault = fault.map(|fault| format!("the journal has failed: {fault}"));
                self.gateway.handle_health(
                    now(),
                    fault.as_deref().map_or(Ok("the journal works again"), Err),
                );
                member.journal_fault = fault;
            }
            Report::Refused(_) => {}
        }
    }

    /// Gives the changes that the old gateway had not stored.
    fn renew_gateway(&mut self, is_standby: bool) -> Changes {
        let seeds = [(); 2].map(|()| seed().unwrap_or_else(|_| fastrand::u64(..)));
        self.actions.clear();
        self.media.close_all();
        self.gateway.start_anew(now(), self.sockets.advertised(), seeds, is_standby)
    }

    fn take_duty(&mut self, duty: Duty) {
        let Some(member) = &mut self.member else { return };
        let before = member.view();
        (member.duty, member.in_doubt_since) = (duty, None);
        let view = member.view();
        self.desk.set.send_if_modified(|shown| shown.replace(view.clone()).as_ref() != Some(&view));
        if view == before {
            return;
        }
        let node = &member.node;
        match (&member.duty, view.standby_notice()) {
            (_, Some(notice)) => tracing::info!("{notice}"),
            (Duty::Alone, _) => {
                let fault = format!("{node} serves alone until the database is back");
                self.gateway.handle_health(now(), Err(&fault));
            }
            _ => self.gateway.handle_health(now(), Ok(&format!("{node} is now active"))),
        }
    }

    fn take_mail(&mut self, mail: Vec<Mail>) {
        for item in mail {
            match item {
                Mail::Overheard(at, heard) => self.take_overheard(at, heard),
                Mail::Journal(journalled) => self.gateway.handle_journal(now(), journalled),
            }
        }
        let mark = self.gateway.store_mark(now());
        self.member.iter_mut().for_each(|member| member.mail_stored_by = Some(mark));
    }

    fn take_overheard(&mut self, at: Instant, heard: Overheard) {
        let is_news = |member: &mut Member| member.ears.witnesses.admit(at, &heard);
        if !self.member.as_mut().is_some_and(is_news) {
            return;
        }
        let Some(link) = self.link_like(&heard) else { return };
        let (now, Overheard { mut event, fix_age, doubt, .. }) = (now(), heard);
        if let Some(position) = position_of(&mut event) {
            position.age = Some(fix_age.unwrap_or_default() + doubt + now.since(at));
        }
        let heard_at = now.wall.checked_sub(now.since(at)).unwrap_or(now.wall);
        self.gateway.handle_overheard(now, &link, event, heard_at);
    }

    /// An emergency from a link that only the standby has is still an emergency.
    fn link_like(&mut self, heard: &Overheard) -> Option<LinkName> {
        if self.config.link(&heard.link).is_some() {
            return Some(heard.link.clone());
        }
        if !super::witness::is_urgent(&heard.event) {
            return None;
        }
        let links = &self.config.links;
        let like = links.iter().find(|link| link.kind == heard.link_kind).or(links.first());
        let fate =
            like.map_or("is lost".to_owned(), |like| format!("is taken as from {}", like.name));
        let fault = format!(
            "a standby heard radio {} on link {}, which this gateway lacks, and the signal {fate}; \
             give each gateway of the set the same links",
            heard.event.unit, heard.link,
        );
        self.gateway.handle_health(now(), Err(&fault));
        like.map(|link| link.name.clone())
    }
}
