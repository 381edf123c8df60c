//! The rules for getlogin, cuserid and sysconf.

use libc::{EINVAL, ENOTTY, ERANGE};

use super::builder::{ADA, BO, TestCall, call, passwd, sysconf};
use crate::model::case::{Descriptor, Login, LoginUid, UtmpKind};

/// A user with the default effective uid, whose name does not fit in cuserid's 9 bytes.
const LONG_NAME: &str = "alexandrina:x:1001:100::/:/bin/sh";

/// `user` is logged in on the controlling terminal, which descriptors 0 to 2 are on.
fn session_of(user: &str) -> Login {
    Login {
        controlling: true,
        descriptors: [Descriptor::Terminal; 3],
        utmp: Some(vec![(UtmpKind::Session, user.into())]),
        ..Login::default()
    }
}

/// There is no terminal, and the loginuid is Ada's.
fn loginuid_of_ada() -> Login {
    Login { loginuid: LoginUid::Is(1001), ..Login::default() }
}

/// There is no login, but the environment names root.
fn logname_root() -> Login {
    Login { logname: Some("root".into()), ..Login::default() }
}

fn getlogin() -> TestCall {
    call("getlogin")
}

rule_tests! {
    LoginNameRight {
        wrong the_loginuid_must_not_override_the_name_used_at_login:
            passwd(&[ADA])
                .login(Login { loginuid: LoginUid::Is(1001), ..session_of("alias") })
                .then(getlogin().gives_name("ada")),
        lawful getlogin_gives_the_name_used_at_login:
            passwd(&[ADA])
                .login(Login { loginuid: LoginUid::Is(1001), ..session_of("alias") })
                .then(getlogin().gives_name("alias")),
    }
    LoginIgnoresEnvironment {
        wrong getlogin_must_not_trust_logname:
            passwd(&[]).login(logname_root()).then(getlogin().gives_name("root")),
        lawful getlogin_fails_although_logname_is_set:
            passwd(&[]).login(logname_root()).then(getlogin().errno(ENOTTY)),
    }
    LoginHasBasis {
        wrong getlogin_must_not_give_a_name_when_there_is_no_login:
            passwd(&[ADA]).then(getlogin().gives_name("ada")),
        lawful getlogin_may_give_the_name_of_the_loginuid:
            passwd(&[ADA]).login(loginuid_of_ada()).then(getlogin().gives_name("ada")),
    }
    LoginFound {
        wrong getlogin_must_not_fail_on_the_login_terminal:
            passwd(&[]).login(session_of("ada")).then(getlogin().errno(ENOTTY)),
        lawful getlogin_may_fail_if_no_descriptor_is_on_the_terminal:
            passwd(&[])
                .login(Login { descriptors: [Descriptor::Null; 3], ..session_of("ada") })
                .then(getlogin().errno(ENOTTY)),
    }
    LoginFallsBack {
        wrong ignoring_the_loginuid_is_a_difference:
            passwd(&[ADA]).login(loginuid_of_ada()).then(getlogin().errno(ENOTTY)),
        lawful getlogin_fails_if_the_loginuid_has_no_entry:
            passwd(&[BO]).login(loginuid_of_ada()).then(getlogin().errno(ENOTTY)),
    }
    LoginSizeExact {
        wrong getlogin_r_must_not_refuse_a_buffer_that_just_fits:
            passwd(&[]).login(session_of("ada")).then(call("getlogin_r").size(4).returns(ERANGE)),
        lawful getlogin_r_refuses_a_buffer_with_no_room_for_the_terminator:
            passwd(&[]).login(session_of("ada")).then(call("getlogin_r").size(3).returns(ERANGE)),
    }
    LoginFailureSetsErrno {
        wrong getlogin_must_not_fail_without_setting_errno:
            passwd(&[]).then(getlogin()),
        lawful getlogin_sets_errno_when_it_fails:
            passwd(&[]).then(getlogin().errno(ENOTTY)),
    }
    LoginNameMax {
        wrong a_login_name_must_not_exceed_login_name_max:
            passwd(&[])
                .login(session_of("ninechars"))
                .then(sysconf("_SC_LOGIN_NAME_MAX").returns(9))
                .then(getlogin().gives_name("ninechars")),
        lawful a_login_name_and_its_terminator_may_fill_login_name_max:
            passwd(&[])
                .login(session_of("ninechars"))
                .then(sysconf("_SC_LOGIN_NAME_MAX").returns(10))
                .then(getlogin().gives_name("ninechars")),
    }
    CuseridRight {
        wrong cuserid_must_not_name_another_user:
            passwd(&[ADA, BO]).then(call("cuserid").gives_name("bo")),
        lawful cuserid_names_the_effective_uid_and_not_the_real_one:
            passwd(&[ADA, BO])
                .login(Login { uid: 1001, euid: 1002, ..Login::default() })
                .then(call("cuserid").gives_name("bo")),
    }
    CuseridWhole {
        wrong cuserid_must_not_cut_a_long_name:
            passwd(&[LONG_NAME]).then(call("cuserid").gives_name("alexandr")),
        lawful cuserid_may_give_nothing_for_a_long_name:
            passwd(&[LONG_NAME]).then(call("cuserid")),
    }
    SizeHintValid {
        wrong sysconf_must_not_fail_for_the_buffer_size:
            passwd(&[]).then(sysconf("_SC_GETPW_R_SIZE_MAX").returns(-1).errno(EINVAL)),
        lawful sysconf_may_give_minus_one_with_errno_unchanged:
            passwd(&[]).then(sysconf("_SC_GETPW_R_SIZE_MAX").returns(-1)),
    }
    SizeHintUnlimited {
        wrong suggesting_a_buffer_size_is_a_difference:
            passwd(&[]).then(sysconf("_SC_GETGR_R_SIZE_MAX").returns(1024)),
        lawful sysconf_suggests_no_buffer_size:
            passwd(&[]).then(sysconf("_SC_GETGR_R_SIZE_MAX").returns(-1)),
    }
}
