//! Putting new settings in force while the gateway runs.

use std::sync::Arc;
use std::time::Duration;

use iwf_adapters::Health;

use super::driver::link_spec;
use super::{Runtime, now};
use crate::config::Config;
use crate::gateway::LinkReport;
use crate::identity::LinkName;
use crate::time::Now;

const LINK_RETRY: Duration = Duration::from_secs(2);

/// The first setting that has changed but is read only at start.
fn needs_restart(old: &Config, new: &Config) -> Option<&'static str> {
    let http = |config: &Config| config.http.as_ref().map(|http| (http.listen, http.tls.clone()));
    let media = |config: &Config| (config.calls.media_address, config.calls.media_ports.clone());
    let changes = [
        (old.gateway.domain != new.gateway.domain, "`domain`"),
        (old.gateway.data_dir != new.gateway.data_dir, "`data_dir`"),
        (old.store != new.store, "[store]"),
        (old.sip.listen != new.sip.listen, "`listen` in [sip]"),
        (old.sip.advertise != new.sip.advertise, "`advertise`"),
        (old.sip.tls != new.sip.tls, "a certificate in [sip]"),
        (http(old) != http(new), "the address or certificate in [http]"),
        (media(old) != media(new), "the media address or ports in [calls]"),
    ];
    changes.into_iter().find(|(has_changed, _)| *has_changed).map(|(_, setting)| setting)
}

impl Runtime {
    pub(super) async fn reload(&mut self, loaded: Result<Arc<Config>, String>) {
        let checked = loaded.and_then(|config| match needs_restart(&self.config, &config) {
            Some(setting) => {
                Err(format!("{setting} has changed; change it back, or restart the gateway"))
            }
            None => Ok(config),
        });
        let config = match checked {
            Ok(config) => config,
            Err(reason) => {
                let fault =
                    format!("the reload failed, and the old settings stay in force: {reason}");
                self.gateway.handle_health(now(), Err(&fault));
                self.reload_fault = Some(fault);
                return;
            }
        };

        let is_same = |name: &LinkName| {
            let fingerprint = |config: &Config| config.link(name).map(|link| link.fingerprint);
            fingerprint(&self.config) == fingerprint(&config)
        };
        let changed = |of: &Config| {
            Vec::from_iter(of.links.iter().map(|it| it.name.clone()).filter(|it| !is_same(it)))
        };
        let (stopping, mut starting) = (changed(&self.config), changed(&config));
        for link in &stopping {
            self.links.stop(link).await;
        }
        // What they heard last is taken under the settings under which they heard it.
        while !stopping.is_empty()
            && let Some((link, report)) = self.links.try_recv()
        {
            self.take_link_report(&link, report);
        }
        starting.extend(
            self.unstarted
                .take()
                .into_iter()
                .flat_map(|(links, _)| links)
                .filter(|it| !stopping.contains(it)),
        );

        (self.config, self.reload_fault) = (Arc::clone(&config), None);
        self.desk.config.send_replace(Arc::clone(&config));
        self.gateway.handle_reload(now(), config);
        self.watch_hosts();
        self.unstarted = Some((starting, now().instant));
    }

    pub(super) fn start_unstarted_links(&mut self, now: Now) {
        let Some((mut links, _)) = self.unstarted.take_if(|(_, at)| *at <= now.instant) else {
            return;
        };
        links.retain(|name| {
            let started = self.config.link(name).map(|link| self.links.start(link_spec(link)));
            let Some(Err(error)) = started else { return false };
            self.gateway.handle_link(
                now,
                name,
                LinkReport::Health(Health::Down(error.to_string())),
            );
            true
        });
        self.unstarted = (!links.is_empty()).then(|| (links, now.after(LINK_RETRY)));
    }
}
