//! Cancelling an alert (TR 24.883 112.1.3.2), or a group's state (12.1.3.3), on one of our groups.

use super::receipt;
use crate::identity::{GroupId, UserId};
use crate::mcptt::{Info, Warning};
use crate::procedures::Procedures;
use crate::procedures::alert::Cancel;
use crate::procedures::dispatch::{Denial, Handled, Incoming};
use crate::procedures::group_state::{Priority, Telling};
use crate::procedures::permissions::unauthorised;

impl Procedures {
    pub(in crate::procedures) fn handle_cancel(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        user: &UserId,
    ) -> Handled {
        let may_cancel = self.may_cancel_alert(user, Some(group));
        let is_in_emergency = self.is_in_progress(group, Priority::Emergency);
        // What the sender is told of the group's emergency, if it asked to end it.
        let emergency = match info.emergency {
            Some(false) if self.may_end_emergency(user, group) => Some(false),
            Some(false) if is_in_emergency => Some(true),
            _ => None,
        };
        let ends_emergency = emergency == Some(false) && is_in_emergency;
        let originator = info.originated_by.as_ref().unwrap_or(user);

        if may_cancel {
            let cancel = Cancel { ends_emergency, ..Cancel::asked_by(user, info) };
            self.cancel_on_own_group(group, originator, cancel);
        } else if ends_emergency {
            self.set_priority((group, Priority::Emergency), false, Some(user), Telling::Alone);
        } else {
            let emergency = emergency.filter(|holds| *holds);
            return Err(unauthorised(Info { alert: Some(true), emergency, ..Info::default() }));
        }
        self.accept(incoming);
        let (alert, alert_received) = (Some(!may_cancel), Some(true));
        self.send_receipt(
            user,
            originator,
            Info { alert, alert_received, emergency, ..receipt(info, group) },
        );
        Ok(())
    }

    /// Step 2, for a cancel that is authorised. The text has no error for an unknown alert, and
    /// members may know of one that we do not, so they are told in any case.
    pub(in crate::procedures) fn cancel_on_own_group(
        &mut self,
        group: &GroupId,
        originator: &UserId,
        cancel: Cancel,
    ) {
        if cancel.ends_emergency {
            self.set_priority(
                (group, Priority::Emergency),
                false,
                Some(&cancel.by),
                Telling::WithAlert,
            );
            self.note_cancel_in_call(group, originator);
        }
        match self.ledger.find_open(originator, Some(group)) {
            Some(alert) => self.close(alert.id, cancel),
            None => self.post_cancel(group, originator, &cancel, self.sip_members(group)),
        }
    }

    /// 12.1.3.3, and the same for imminent peril.
    pub(in crate::procedures) fn handle_priority_cancel(
        &mut self,
        incoming: &Incoming,
        info: &Info,
        group: &GroupId,
        user: &UserId,
    ) -> Handled {
        let priority = self.authorize_priority_cancel(info, group, user)?;
        self.set_priority((group, priority), false, Some(user), Telling::Alone);
        self.accept(incoming);
        if priority == Priority::Emergency {
            let receipt = Info {
                emergency: Some(false),
                emergency_received: Some(true),
                ..receipt(info, group)
            };
            self.send_receipt(user, user, receipt);
        }
        Ok(())
    }

    /// Which state the request ends, if the user may end it. Only a call can begin one.
    pub(in crate::procedures) fn authorize_priority_cancel(
        &self,
        info: &Info,
        group: &GroupId,
        user: &UserId,
    ) -> Result<Priority, Denial> {
        match (info.emergency, info.imminent_peril) {
            (Some(false), _) if self.may_end_emergency(user, group) => Ok(Priority::Emergency),
            (Some(false), _) => {
                Err(unauthorised(Info { emergency: Some(true), ..Info::default() }))
            }
            (None, Some(false))
                if self.is_granted(user, group, |flags| flags.cancel_imminent_peril) =>
            {
                Ok(Priority::ImminentPeril)
            }
            (None, Some(false)) => {
                Err(unauthorised(Info { imminent_peril: Some(true), ..Info::default() }))
            }
            _ => Err(Denial::forbidden(Warning::InvalidCombination)),
        }
    }
}
