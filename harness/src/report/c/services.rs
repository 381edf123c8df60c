//! Writes the steps that stage nsswitch.conf and its services.

use std::collections::BTreeSet;

use super::syntax::expr::{Expr, call, exprs, ne};
use super::syntax::helpers::LOAD_SERVICE;
use super::syntax::strings::literal;
use super::writer::Writer;
use crate::model::case::{Service, ServiceChange};

impl Writer<'_> {
    /// Builds and loads the module of each service that the case names. This needs the compiler, so
    /// it must come before `/etc` is hidden.
    pub fn load_services(&mut self) {
        let mut named = BTreeSet::new();
        for change in self.case.service_changes() {
            let ServiceChange::Nsswitch(nsswitch) = change else { continue };
            for line in nsswitch.lines() {
                named.extend(
                    line.sources.iter().chain(&line.commented_out).map(|source| source.service),
                );
            }
        }
        for service in Service::STAGED.into_iter().filter(|service| named.contains(service)) {
            self.source.run(LOAD_SERVICE, vec![literal(service.library())]);
        }
    }

    pub fn change_services(&mut self, change: &ServiceChange) {
        let (name, bytes) = change.file();
        self.source.require("a libc that reads nsswitch.conf");
        let path = format!("/etc/{name}");
        let variable = name.replace('.', "_");
        // A second nsswitch.conf gets a new inode, so that a libc can tell that it has changed.
        if matches!(change, ServiceChange::Nsswitch(_)) && self.source.has(&variable) {
            let new_path = format!("{path}.new");
            self.write_file(&new_path, &variable, &bytes);
            let rename = call("rename", exprs![literal(new_path), literal(path)]);
            self.source.fail_setup_if(ne(rename, 0), "rename");
        } else {
            self.write_file(&path, &variable, &bytes);
        }
    }
}
