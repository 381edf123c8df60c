//! Writes a call that is made in a new thread, in a child process or in an atexit handler.

use super::check::Check;
use super::syntax::expr::{Expr, call_helper, exprs, ne};
use super::syntax::helpers::{CALL_AT_THREAD_EXIT, CALL_IN_CHILD, CALL_IN_THREAD, RUN_EXIT_CALL};
use super::writer::Writer;
use crate::model::case::{Action, Context};

impl Writer<'_> {
    /// Registers the atexit handler, if the case has a call for it. That is done first of all, so
    /// that the handler runs after any of the library's own.
    pub fn register_exit_handler(&mut self) {
        if self.case.actions().any(|action| action.call.context == Context::AtExit) {
            self.source.add_helper(RUN_EXIT_CALL);
            self.source.statement("atexit(run_exit_call)");
        }
    }

    /// Writes the action with `write_call`, in the action's context. For the main thread, returns
    /// the call's check. For any other context, the call goes into a C function of its own that
    /// asserts the check, and this returns `None`.
    pub fn in_context(
        &mut self,
        action: &Action,
        write_call: impl FnOnce(&mut Self) -> Option<Check>,
    ) -> Option<Check> {
        let helper = match action.call.context {
            Context::Main => return write_call(self),
            Context::NewThread => Some(CALL_IN_THREAD),
            Context::ThreadExit => Some(CALL_AT_THREAD_EXIT),
            Context::Child => Some(CALL_IN_CHILD),
            Context::AtExit => None,
        };
        let name = self.source.fresh_name("call");
        self.source.begin_function("", "static int ", &name, exprs!["void"]);
        if let Some(check) = write_call(self) {
            self.assert(&check);
        }
        self.source.statement("return 0");
        self.source.end_function();
        match helper {
            Some(helper) => self.source.when(ne(call_helper(helper, exprs![name]), 0), "return 1"),
            None => self.source.set("exit_call", name),
        }
        None
    }
}
